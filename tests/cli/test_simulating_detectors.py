"""`simulate` with a detector that loses photons."""

import numpy as np
import pytest

import sketchlidar as sl


@pytest.mark.parametrize(
    "light",
    ["--flux 2 --cycles 500", "--flux 2 --photons 1000", "--cycles 500 --photons 1000"],
)
def test_the_file_keeps_its_cycles_and_its_truth(cli, tmp_path, light):
    path = tmp_path / "a.npz"
    argv = ["--shape", "6x6", "--sbr", 3, "--detector", "first-photon", *light.split()]
    assert cli("simulate", *argv, "-o", path, "--json").json["cycles"] == 500
    truth, photons = np.load(path), sl.select_photons(sl.read_recording(path))
    assert (photons.cycles == 500).all()
    assert (truth["true_flux"].mean(), truth["true_background"].mean()) == pytest.approx((1.5, 0.5))
    seen = -np.expm1(-truth["true_flux"][..., 0] - 0.5)
    assert (abs(photons.counts() - 500 * seen) < 4 * np.sqrt(500 * seen * (1 - seen))).all()


def test_a_dead_time_may_have_a_unit(cli, tmp_path):
    argv = "--shape 2x2 --flux 50 --cycles 100 --detector free-running --dead-time 160ns"
    said = cli("simulate", *argv.split(), "-o", tmp_path / "a.npz", "--json").json
    assert said["dead_time"] == 10_000
    assert said["photons"] == pytest.approx(4 * 10, abs=2)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("--detector first-photon", "add --flux"),
        ("--flux 1 --cycles 5 --photons 9", "leave one of them out"),
        ("--flux 1 --dead-time 30", "go together"),
        ("--flux 5000", "lower --flux"),
        ("--flux 1 --detector free-running --dead-time 1s", "check --dead-time and its unit"),
    ],
)
def test_light_that_is_not_settled_is_refused(cli, tmp_path, argv, message):
    done = cli("simulate", "--shape", "2x2", *argv.split(), "-o", tmp_path / "a.npz")
    assert done.status == 2 and message in done.err
