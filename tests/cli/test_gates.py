"""`--gate`, from a recording to its report."""

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.io.recording_file import save_events
from tests.model.gating.scenes import LOST, drifting, errors, recorded

pytestmark = pytest.mark.thorough

TOF = drifting(4, side=8)


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    save_events(path := tmp_path_factory.mktemp("gates") / "moving.npz", recorded(TOF), {})
    return path


def test_run_equals_sketch_and_then_reconstruct(cli, moving, tmp_path):
    options = moving, "--gate", "2ns", "--bin-width", "10ps", "--engine", "fixed"
    summary = cli("run", *options, "--auto", "--strict", "--json", "-o", tmp_path / "run").json
    assert summary["verdict"] == "good" and summary["gates"]["narrowest"] == 200
    assert cli("sketch", *options, "-o", tmp_path / "sketch.h5").status == 0
    assert cli("reconstruct", tmp_path / "sketch.h5", "--strict", "-o", tmp_path).status == 0
    ran, later = (sl.load_result(folder / "result.h5") for folder in (tmp_path / "run", tmp_path))
    assert np.array_equal(ran.tof, later.tof) and abs(errors(ran, TOF)[1:]).max() < LOST


@pytest.mark.parametrize(
    "option", [["--spatial"], ["--method", "ifft"], ["--detector", "first-photon"]]
)
def test_what_does_not_work_with_gates_is_refused_before_any_work(cli, moving, tmp_path, option):
    finished = cli("run", moving, "--gate", "auto", *option, "-o", tmp_path)
    assert finished.status == 2 and "without --gate" in finished.err
    assert not list(tmp_path.iterdir())
