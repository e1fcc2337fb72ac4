"""Nothing that an earlier command wrote stays where it would pass for a later one's work."""

import json
import shutil

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar_boards.link import Archive
from sketchlidar_boards.link.capture import Captured
from sketchlidar_cli.main import main
from tests.cli.test_keeping_captures import RELEASED, contents
from tests.one_process import one_process  # noqa: F401

pytestmark = pytest.mark.usefixtures("unreported")

QUICKLY = ["--irf", "gaussian:15", "--method", "ifft"]
DERIVED = {"result.h5", "cloud.ply", "depth.png", "report.html", "summary.json"}


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.fixture(scope="module")
def first_run(scene_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert main(["run", str(scene_file), *QUICKLY, "--las", "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def used(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "used")


def capture_into(folder):
    frame = sl.load_sketch(RELEASED / "sketch.h5")[1]
    with Archive(folder) as archive:
        archive.add(Captured(number=0, sketch=frame, missing=0, whole=True, fault=None))


def test_a_second_run_leaves_no_las_of_the_first(cli, scene_file, used):
    assert cli("run", scene_file, *QUICKLY, "-o", used).status == 0
    assert names(used) == {"sketch.h5", *DERIVED}


def test_a_run_that_fails_to_fit_leaves_its_sketch_alone(cli, scene_file, used):
    assert cli("run", scene_file, *QUICKLY, "--mask", used / "absent.npy", "-o", used).status == 2
    assert names(used) == {"sketch.h5"}


def test_a_refused_run_changes_nothing(cli, first_run, used):
    assert cli("run", used / "absent.npz", "-o", used).status == 2
    assert contents(used) == contents(first_run)


def test_a_sketch_stays_only_with_its_own_result(cli, first_run, used):
    assert cli("reconstruct", used / "sketch.h5", *QUICKLY, "-o", used).status == 0
    assert names(used) == {"sketch.h5", *DERIVED}
    assert cli("reconstruct", RELEASED.with_name("sketch.h5"), *QUICKLY, "-o", used).status == 0
    assert names(used) == {"earlier-1", *DERIVED}
    assert contents(used / "earlier-1") == {"sketch.h5": contents(first_run)["sketch.h5"]}


def test_a_users_own_files_stay(cli, used):
    own = dict.fromkeys(["cloud.las", "result.h5", "cloud.ply", "sketch.h5", "notes.txt"], b"mine")
    own["depth.png"] = (used / "depth.png").read_bytes() + b"retouched"
    for name, data in own.items():
        (used / name).write_bytes(data)
    assert cli("reproduce", "circular-mean", "--trials", 20, "-o", used).status == 0
    assert contents(used).items() > own.items()


def test_a_study_leaves_no_depth_beside_its_summary(cli, used):
    assert cli("reproduce", "circular-mean", "--trials", 20, "-o", used).status == 0
    assert names(used) == {"earlier-1", "report.html", "summary.json"}


def test_several_recordings(cli, scene_file, first_run, used, tmp_path):
    for name in ("bad", "other"):
        shutil.copytree(first_run, used / name)
    (used / "summary.json").write_text(json.dumps({"recordings": [{"output": "/was/other"}]}))
    np.save(tmp_path / "bad.npy", -np.ones((2, 2, 50)))
    done = cli("run", scene_file, tmp_path / "bad.npy", *QUICKLY, "-o", used)
    assert done.status == 2 and "folders of an earlier run: other" in done.err
    assert names(used) == {"scene", "bad", "other", "earlier-1", "summary.json"}
    assert names(used / "bad") == {"earlier-1"}
    assert contents(used / "bad" / "earlier-1") == contents(used / "other") == contents(first_run)


def test_a_capture_takes_what_was_made_of_it_along(cli, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "frames")
    assert cli("reconstruct", folder / "sketch.h5", *QUICKLY, "-o", folder).status == 0
    before = contents(folder)
    capture_into(folder)
    assert names(folder) == {"earlier-1", "sketch.h5", "packets.bin"}
    assert contents(folder / "earlier-1") == before


def test_a_capture_replaces_a_whole_run(used):
    capture_into(used)
    assert names(used) == {"sketch.h5", "packets.bin"}


def test_an_export_under_another_name(cli, tmp_path):
    (tmp_path / "mine.v").write_text("module mine; endmodule")
    for name in ("first", "second"):
        assert cli("export", "--shape", "2x2", "-m", 1, "--name", name, "-o", tmp_path).status == 0
    assert {path.name for path in tmp_path.glob("**/*.v") if "earlier-1" not in path.parts} == {
        *("mine.v", "second.v", "second_tb.v")
    }
    assert names(tmp_path / "earlier-1") == {"first.v", "first_tb.v", "datasheet.md", "core.toml"}


def test_a_build_for_another_board(cli, tmp_path):
    earlier = {"sketchlidar.bin", "sketchlidar.pcf", "netlist.json", "nextpnr.log"}
    for name in (*earlier, "mine.log"):
        (tmp_path / name).touch()
    (tmp_path / "summary.json").write_text('{"preset": "icebreaker", "bitstream": "a"}')
    assert cli("build", "arty-a7", "--shape", "2x2", "-m", 1, "-o", tmp_path).status == 0
    assert names(tmp_path / "earlier-1") == earlier
