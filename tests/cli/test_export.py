import re
import tomllib

import pytest

from sketchlidar.core.config import Core
from sketchlidar.io.core_file import load_core_file

SMALL = ("--shape", "1x2", "--feature-bits", 4, "--count-bits", 3)


def test_flags_override_a_file_which_overrides_a_preset(cli, tmp_path):
    settings, out = tmp_path / "core.toml", tmp_path / "out"
    settings.write_text("harmonics = [1, 3]\nfeature_bits = 6\nstamp_bits = 8\nlanes = 1\n")
    done = cli(
        *("export", "-o", out, "--preset", "icebreaker", "--core", settings, *SMALL),
        *("--window", "200:328", "--name", "lidar", "--json"),
    )
    assert done.status == 0
    core = Core(rows=1, cols=2, m=2, lanes=1, feature_bits=4, count_bits=3, stamp_bits=8)
    expected = {name: value for name, value in core.settings.items() if name != "tally_bits"}
    assert done.json["core"].items() >= expected.items()
    assert done.json["core"]["tally_bits"] < core.tally_bits  # Only the preset narrows it.
    assert done.json["registers"] == {
        "cfg_start": 200,
        "cfg_length": 128,
        "cfg_pixels": 2,
        "cfg_step_0": 2**20 // 128,
        "cfg_step_1": 3 * 2**20 // 128,
    }
    assert "beyond the core's 8-bit stamps" in done.err

    written = sorted(path.relative_to(out).as_posix() for path in out.rglob("*.*"))
    assert written == ["core.toml", "datasheet.md", "lidar.v", "testbench/lidar_tb.v"]
    stored = load_core_file(out / "core.toml")
    assert (stored.harmonics, stored.applied_to(Core()).settings) == ((1, 3), done.json["core"])
    ports = (out / "lidar.v").read_text().partition("module lidar (")[2].partition(");")[0]
    placed = re.findall(r"^  \.(\w+)\(", (out / "datasheet.md").read_text(), re.M)
    assert placed == re.findall(r"(\w+),? +//", ports)


@pytest.mark.parametrize("options", [(), ("--gates",)])
def test_the_time_of_a_frame_says_that_it_leaves_the_options_out(cli, tmp_path, options):
    done = cli("export", "-o", tmp_path, "-m", 1, *SMALL, *options)
    assert ("clocks if it uses no option" in done.out) == bool(options)


def test_its_own_settings_give_the_same_files_again(cli, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    done = cli("export", "-o", first, "-m", 1, *SMALL)
    assert done.status == 0 and "1 x 2 pixels, m = 1, 4-bit features" in done.out
    assert tomllib.loads((first / "core.toml").read_text())["harmonics"] == [1]
    assert cli("export", "-o", second, "--core", first / "core.toml").status == 0
    for name in ("sketchlidar.v", "datasheet.md", "core.toml", "testbench/sketchlidar_tb.v"):
        assert (first / name).read_bytes() == (second / name).read_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--preset", "icebraker"), "did you mean 'icebreaker'"),
        (("--feature-bits", 3), "from 4 to 18"),
        (("--shape", "70000x1"), "rows must be"),
        (("--window", "0:70000"), "stamp_bits"),
        (("--window", "0:12"), "too high for a period of 12"),
        (("--window", "9:9"), "empty"),
        (("--harmonics", "2,4"), "common factor"),
        (("--harmonics", "1,2", "-m", 3), "leave out -m"),
        (("--name", "2fast"), "cannot name a module"),
    ],
)
def test_bad_settings_are_refused_and_nothing_is_written(cli, tmp_path, options, cause):
    done = cli("export", "-o", tmp_path / "out", *options)
    assert done.status == 2 and cause in done.err
    assert not (tmp_path / "out").exists()


def test_the_settings_that_it_reads_are_not_replaced(cli, tmp_path):
    settings = tmp_path / "core.toml"
    settings.write_text("m = 2\n")
    done = cli("export", "-o", tmp_path, "--core", settings)
    assert done.status == 2 and "would replace the input" in done.err
    assert settings.read_text() == "m = 2\n"


def test_the_options_for_a_system_on_a_chip(cli, tmp_path):
    options = ("--preset", "ecpix-5-array", "--shape", "1x6", "-m", 1, "--axi-lite", "--drop")
    summary = cli("export", *options, "--output-bits", 64, "-o", tmp_path, "--json").json
    assert summary["core"]["array"] and summary["files"][-1] == str(tmp_path / "sketchlidar.h")
    ports = (tmp_path / "sketchlidar.v").read_text().partition(");")[0]
    assert all(name in ports for name in ("s_axil_wdata", "[7:0] m_axis_tkeep", "array_axis_tuser"))
    assert "s_axis_0_tready" not in ports
