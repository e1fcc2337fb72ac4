"""No command replaces a capture. These use one that the first release made."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import sketchlidar as sl

pytestmark = pytest.mark.usefixtures("unreported")

RELEASED = Path(__file__).parents[1] / "model" / "io" / "released" / "1" / "capture"
QUICKLY = ["--irf", "gaussian:4", "--method", "ifft"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "frames"))


@pytest.mark.parametrize("command", ["run", "sketch", "reconstruct", "validate"])
def test_a_command_that_writes_over_one_keeps_it_whole(cli, folder, scene_file, command):
    argv = {
        "run": [scene_file, *QUICKLY, "-o", folder],
        "sketch": [scene_file, "-o", folder / "sketch.h5"],
        "reconstruct": [RELEASED.with_name("sketch.h5"), *QUICKLY, "-o", folder],
        "validate": [scene_file, "--irf", "gaussian:15", "-o", folder],
    }[command]
    done = cli(command, *argv)
    assert (done.status, f"is kept in {folder / 'earlier-1'}" in done.err) == (0, True), done.err
    assert contents(folder / "earlier-1") == contents(RELEASED)
    if command == "sketch":  # What can be made again is simply replaced.
        assert cli(command, *argv).status == 0
        assert not (folder / "earlier-2").exists()


@pytest.mark.parametrize("name", ["scan.h5", "scan-2.h5", "scan.summary.json", "scan.packets.bin"])
def test_the_library_keeps_a_named_capture_with_all_its_parts(folder, name):
    for path in list(folder.iterdir()):
        path.rename(folder / ("scan.h5" if path.suffix == ".h5" else f"scan.{path.name}"))
    shutil.copy(folder / "scan.h5", folder / "scan-2.h5")
    (folder / "earlier-1").mkdir()
    before, sketch = contents(folder), sl.load_sketch(folder / "scan.h5")
    for unrelated in ("scan-4.h5", "scan-4.h5", "sketch.h5"):
        sl.save_sketch(folder / unrelated, sketch)
    assert not (folder / "earlier-2").exists()
    sl.save_sketch(folder / name, sketch)
    assert contents(folder / "earlier-2") == before


@pytest.mark.parametrize("left", ["sketch.h5", "packets.bin", "summary.json"])
def test_any_one_file_of_a_capture_is_enough(folder, left):
    sketch = sl.load_sketch(folder / "sketch.h5")
    for name in contents(folder).keys() - {left}:
        (folder / name).unlink()
    sl.save_sketch(folder / left, sketch)
    assert contents(folder / "earlier-1") == {left: contents(RELEASED)[left]}


def test_reconstructing_in_place_adds_to_the_captures_summary(cli, folder):
    record = json.loads((folder / "summary.json").read_text())
    for name in ("sketch.h5", "packets.bin"):
        done = cli("reconstruct", folder / name, *QUICKLY, "-o", folder, "--json")
        summary = json.loads((folder / "summary.json").read_text())
        assert summary == done.json and summary["surfaces_found"] > 0
        assert summary["capture"] == record and record.keys() <= summary.keys()
        assert summary["frame_numbers"]["lost"] == [0, 2, 5]
        assert (folder / name).read_bytes() == contents(RELEASED)[name]
    assert summary["flagged"]["lost"] == 3 * 14


def test_the_hidden_remains_of_a_killed_capture_are_pointed_out(cli, tmp_path):
    shutil.copy(RELEASED / "packets.bin", tmp_path / ".partial-0a1b2c3d.bin")
    done = cli("info", tmp_path / "sketch.h5")
    remedy = shlex.split(re.search(r"`sketchlidar (sketch .*)` makes it", done.err)[1])
    assert "does not apply to packets" in cli(*remedy, "--pool", 2).err
    assert (done.status, cli(*remedy).status) == (2, 0)
    assert sl.load_sketch(remedy[-1]).shape == (6, 2, 7)
    assert ".partial" not in cli("info", remedy[-1]).err
    shutil.copy(RELEASED / "sketch.h5", tmp_path / ".partial-4e5f6a7b.h5")
    assert ".partial-4e5f6a7b.h5 is the sketch file of a capture" in cli("info", tmp_path).err
