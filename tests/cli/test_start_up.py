"""What is loaded, which is what start-up costs."""

import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sketchlidar
from sketchlidar_cli import commands, lazy
from sketchlidar_cli.main import COMMANDS


def modules_after(program):
    script = f"import sys\ntry:\n    {program}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize("argv", [["--help"], ["run", "--help"], ["--version"]])
def test_help_loads_no_numerical_library(argv):
    loaded = modules_after(f"from sketchlidar_cli.main import main; main({argv})")
    assert "argparse" in loaded
    assert not loaded & {"numpy", "amaranth", "matplotlib"}


def test_the_whole_library_loads_neither_amaranth_nor_matplotlib():
    loaded = modules_after("from sketchlidar import *")
    assert "numba" in loaded
    assert not loaded & {"amaranth", "matplotlib"}


def test_a_helper_draws_the_same_report_and_spares_the_command_matplotlib(
    cli, scene_file, tmp_path
):
    argv = ["run", str(scene_file), "--irf", "gaussian:15", "-o", str(tmp_path)]
    loaded = modules_after(
        "import os, sketchlidar.helper as helper; from sketchlidar_cli.main import main; "
        "os.environ.pop('NUMBA_NUM_THREADS', 0); helper._processors = lambda: 2; "
        f"sys.argv[1:] = {argv}; main()"
    )
    assert "numba" in loaded
    assert "matplotlib" not in loaded
    helped = (tmp_path / "report.html").read_text()
    assert cli(*argv).status == 0
    assert (tmp_path / "report.html").read_text() == helped


def test_every_module_of_a_command_is_offered():
    assert sorted(COMMANDS) == sorted(m.name for m in pkgutil.iter_modules(commands.__path__))


def test_the_lazy_names_are_those_in_use_and_all_exist():
    source = "".join(path.read_text() for path in Path(lazy.__file__).parent.rglob("*.py"))
    used = set(re.findall(r"\blazy\.(\w+)", source)) - {"pyi"}
    assert used == set(lazy._modules())
    assert all(hasattr(lazy, name) for name in used)
    assert not hasattr(lazy, "nothing")


@pytest.mark.parametrize("name", sketchlidar.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(sketchlidar, name).__doc__
