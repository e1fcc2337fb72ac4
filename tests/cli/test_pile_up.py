"""`--detector`, from a file of photons to result.h5."""

import shlex

import h5py
import numpy as np
import pytest

import sketchlidar as sl

pytestmark = pytest.mark.thorough

TOF = np.linspace(150, 850, 64).reshape(8, 8)


@pytest.fixture(autouse=True)
def geiger(tmp_path, monkeypatch):
    """A first-photon detector in daylight, drawn from its closed form. The file has no cycles."""
    monkeypatch.chdir(tmp_path)
    pulse = np.exp(-0.5 * ((np.arange(1000) - TOF[..., None]) / 10) ** 2)
    arrivals = 2 / 1000 + 0.3 * pulse / pulse.sum(axis=-1, keepdims=True)
    armed = np.exp(-np.cumsum(arrivals, axis=-1))
    chances = -np.diff(armed, prepend=1, append=0)
    np.save("geiger.npy", np.random.default_rng(0).multinomial(2000, chances)[..., :-1])


def depths_are_right(folder):
    return np.all(abs(sl.load_result(f"{folder}/result.h5").tof[0, ..., 0] - TOF) < 10)


@pytest.mark.parametrize("window", ["0:1000", "100:900"])
def test_the_verdicts_advice_runs_as_printed(cli, window):
    plain = cli("run", "geiger.npy", "--window", window, "-o", "out", "--json").json
    assert plain["verdict"] == "bad" and not depths_are_right("out")
    assert cli(*shlex.split(plain["findings"][0]["try"])[1:]).status == 0
    assert depths_are_right("out")


def test_auto_keeps_the_whole_period(cli):
    options = "--auto --strict --engine fixed --detector first-photon --cycles 2000 --json"
    done = cli("run", "geiger.npy", *options.split(), "-o", "out")
    assert done.status == 0 and depths_are_right("out")
    assert "--window" not in done.json["command"]
    with h5py.File("out/result.h5") as file:
        assert np.median(file["flux"]) == pytest.approx(0.3, rel=0.05)


def test_cycles_come_with_the_sketch_or_after_it(cli):
    fit = ["--detector", "first-photon", "--irf", "gaussian:10"]
    assert cli("sketch", "geiger.npy", "--cycles", 2000, "-o", "with.h5").status == 0
    assert cli("sketch", "geiger.npy", "-o", "without.h5").status == 0
    refused = cli("reconstruct", "without.h5", *fit, "-o", "out")
    assert refused.status == 2 and "add --cycles" in refused.err
    assert cli("reconstruct", "with.h5", *fit, "-o", "a").status == 0
    assert cli("reconstruct", "without.h5", *fit, "--cycles", 2000, "-o", "b").status == 0
    assert depths_are_right("a") and depths_are_right("b")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--dead-time 40", "--dead-time goes with --detector free-running"),
        ("--jitter 3", "--jitter goes with --detector"),
        ("--detector first-photon --spatial", "--spatial, unlike --pool, assumes an ideal"),
    ],
)
def test_options_that_do_not_go_together(cli, options, cause):
    done = cli("run", "geiger.npy", *options.split(), "-o", "out")
    assert done.status == 2 and cause in done.err
