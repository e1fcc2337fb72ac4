"""What a release documented keeps its import path, its parameters, its members and its flags."""

import gc
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import sketchlidar
from sketchlidar import _released
from sketchlidar_hdl.core import SketchCore
from tests.api_surface import breaches, broken_calls

RELEASED = Path(__file__).with_name("released_api.txt").read_text(encoding="utf-8").splitlines()


def python(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_all_that_was_released_is_still_there():
    assert len(RELEASED) > 400
    assert {line: found for line in RELEASED if (found := breaches(line))} == {}


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_the_core_keeps_its_ports():
    ports = ["photons", "start", "stop", "o", "exposing", "idle", "left_out"]
    assert set(ports) <= set(SketchCore(sketchlidar.Core()).signature.members)
    gc.collect()  # The warning comes as the core is freed, and must not land in another test.


@pytest.mark.parametrize(
    "line",
    [
        "sketchlidar.nowhere",
        "sketchlidar.golden.nowhere.Core",
        "sketchlidar.Result:depth",
        "sketchlidar.Result:range()",
        "sketchlidar.Sketch:pooled",
        "sketchlidar.Sketch:pooled(side)",
        "sketchlidar.design:contests:loser",
        "$ nothing --json",
        "$ info input! --nothing",
        "$ info input! --decimal=;",
        "$ info input",
    ],
)
def test_a_removal_would_be_noticed(line):
    assert breaches(line)


@pytest.mark.parametrize(
    ("now", "compatible"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a=0, b=1, d=3, c=2)", True),
        ("(a, d=3, b=1, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, b, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_only_additions_to_the_parameters_pass(now, compatible):
    assert (not broken_calls("(a, b=1, *, c=2)", now)) == compatible


@pytest.mark.parametrize(("old", "new"), _released.MOVED.items())
def test_an_old_path_gives_the_very_same_module(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new


@pytest.mark.parametrize("use", ["{old}", "import {old}", "from {parent} import {leaf}"])
def test_old_paths_work_on_first_use_and_cost_nothing_before(use):
    program = ["import sys, sketchlidar", "assert 'numpy' not in sys.modules"]
    for old, new in _released.MOVED.items():
        parent, _, leaf = old.rpartition(".")
        program += [use.format(old=old, parent=parent, leaf=leaf)]
        program += [f"assert {old} is sys.modules[{new!r}]"]
    python("\n".join(program))


def test_the_modules_of_a_moved_package_are_not_loaded_twice():
    python(
        "import sketchlidar._released as released\n"
        "released.MOVED['sketchlidar.former'] = 'sketchlidar.measurement'\n"
        "from sketchlidar.former.window import Window as old\n"
        "from sketchlidar.measurement.window import Window as new\n"
        "assert old is new"
    )


@pytest.mark.parametrize(("old", "new"), _released.MOVED_NAMES.items())
def test_an_old_name_gives_the_very_same_object(old, new):
    module, _, name = old.rpartition(".")
    home, _, _ = new.rpartition(".")
    python(
        f"import sketchlidar\nfirst = {old}\nfrom {module} import {name}\nimport {home}\n"
        f"assert first is {name} is {new}"
    )
