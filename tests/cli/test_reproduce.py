"""Every experiment runs once at few trials, and is held to what mathematics says it must give."""

import contextlib
import io
import json
import math
import re

import numba
import numpy as np
import pytest

from sketchlidar.studies.paper.catalogue import EXPERIMENTS
from sketchlidar_cli.main import main

pytestmark = pytest.mark.thorough

TRIALS = 64


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    threads = numba.get_num_threads()
    numba.set_num_threads(1)  # Worker processes would only repeat the imports.
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["reproduce", "--trials", str(TRIALS), "-o", str(folder)]) == 0
    finally:
        numba.set_num_threads(threads)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return json.loads((folder / "summary.json").read_text())["experiments"]


def values(table):
    return np.array(table["value"], float)


def verdicts(findings):
    return [claim["agrees"] for claim in findings["claims"]]


def test_the_report_is_self_contained_and_shows_every_claim(folder, found):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert list(found) == list(EXPERIMENTS)
    assert re.findall(r'src="(.{15})', page) == ["data:image/png;"] * 14
    every = [verdict for findings in found.values() for verdict in verdicts(findings)]
    for word, verdict in (("agrees", True), ("differs", False), ("not comparable", None)):
        assert page.count(f"<td>{word}</td>") == every.count(verdict) > 0
    assert page.count("<figcaption>The simulated surrogate") == 2


def test_circular_mean(found):
    estimates = found["circular-mean"]["data"]["estimates"]
    assert np.mean(estimates["circular mean"]) == pytest.approx(320, abs=3)
    assert np.mean(estimates["plain mean"]) == pytest.approx((320 + 499.5) / 2, abs=4)
    assert sum(found["circular-mean"]["data"]["first_histogram"]) == 600
    assert verdicts(found["circular-mean"])[:2] == [True, True]


def test_central_limit(found):
    points = found["central-limit"]["data"]["points"]
    # Var = (1 - a H_2) / (2 n (a w H_1)^2), which is 161.3^2 / n here.
    assert [p["limit"] * p["photons"] ** 0.5 for p in points] == pytest.approx([161.3] * 4, 0.005)
    assert [p["rmse_over_limit"]["value"] for p in points[1:]] == pytest.approx([1] * 3, abs=0.3)
    assert np.diff(points[-1]["edges"]) @ points[-1]["density"] == pytest.approx(1)
    assert verdicts(found["central-limit"])[1]


def test_efficiency(found):
    data = found["efficiency"]["data"]
    at_20 = data["measurements"].index(20)
    for scene, expected in (("one surface", [0.78, 2.59]), ("two surfaces", [1.13, 9.93])):
        truncated = np.array(data["percentage"]["short tail"][scene]["truncated"])
        assert truncated[:, at_20] == pytest.approx(expected, abs=0.006)
    for pulse in data["percentage"].values():
        for schemes in pulse.values():
            assert all(np.nanmin(np.array(curve, float)) > 0 for curve in schemes.values())
            assert (np.diff(schemes["truncated"]) < 0).all()
    assert 20 < found["efficiency"]["claims"][1]["ours"]["2m needed, short tail"] <= 24
    assert verdicts(found["efficiency"])[3:] == [True, True]


def test_pulse_width(found):
    data = found["pulse-width"]["data"]
    rmse = {name: values(table) for name, table in data["rmse"].items()}
    bright = np.array(data["sbr"]) >= 2
    assert rmse["sketch bound"][:, -1] == pytest.approx(5 / math.sqrt(100), rel=0.05)
    assert (rmse["SMLE"] / rmse["sketch bound"])[:, bright].mean() == pytest.approx(1, abs=0.1)
    wide = rmse["coarse, sigma 0.4 coarse bins"] / rmse["coarse bound, best pulse"]
    assert 1 < wide[:, bright].mean() < 1.5
    blind = np.array(data["periods"]) / math.sqrt(12)
    assert rmse["coarse, sigma 0.4 T"][:, 0] == pytest.approx(blind, rel=0.2)
    assert verdicts(found["pulse-width"]) == [None, None, None, True, True, None]


def test_contours(found):
    data = found["contours"]["data"]
    sizes = np.array(data["measurements"])
    least = {
        (level, method): values(table)
        for level, methods in data["least_sbr"].items()
        for method, table in methods.items()
    }
    # With one harmonic, 2^2 = (1 - 0.969 a) / (2 * 100 * (0.02493 a)^2) at a = 0.745.
    assert least["RMSE 2", "sketch bound"][0, 0] == pytest.approx(0.745 / 0.255, rel=0.05)
    for level in ("RMSE 2", "95% within 3"):
        assert least[level, "smle"][:, 0] == pytest.approx(least[level, "sketch bound"][:, 0], 0.5)
    assert (least["RMSE 10", "smle"][1] < least["RMSE 10", "smle"][0]).all()
    # A bin of width w leaves an RMSE of w / sqrt(12), and errors up to w / 2.
    for level, fewest in (("RMSE 10", 10), ("95% within 10", 16), ("RMSE 2", 50)):
        reached = np.isfinite(least[level, "coarse-matched-filter"][1])
        assert reached[sizes >= fewest].all()
        assert not reached[sizes <= 0.65 * fewest].any()
    assert verdicts(found["contours"])[6:8] == [False, False]


def test_photon_starved(found):
    data = found["photon-starved"]["data"]
    smle, matched = (values(data["rmse"][name]) for name in ("smle", "matched-filter"))
    assert values(data["ratio"]) == pytest.approx(smle / matched)
    assert smle[0] == pytest.approx(matched[0], rel=1e-3)  # One photon allows only one answer.
    assert smle[:, 0].mean() == pytest.approx(100 / math.sqrt(12), rel=0.08)
    assert np.median(smle[2:, -1] * np.sqrt(data["photons"][2:])) == pytest.approx(3, rel=0.15)


def test_ifft(found):
    ratio = {name: values(table) for name, table in found["ifft"]["data"]["ratio"].items()}
    # The pulse is a hundredth of the period, so two harmonics cannot see its shape.
    assert ratio["corrected"][2:, 2:] == pytest.approx(1, abs=0.03)
    assert ratio["uncorrected"][-1, -1] < 0.2
    assert verdicts(found["ifft"])[1] is False


def test_head(found):
    rmse = {
        (name, int(size)): estimate["value"]
        for name, sizes in found["head"]["data"]["rmse"].items()
        for size, estimate in sizes.items()
    }
    assert found["head"]["trials"] == TRIALS
    assert rmse["coarse-matched-filter", 20] == pytest.approx(4613 / 20 / math.sqrt(12), rel=0.25)
    assert rmse["smle", 2] > rmse["smle", 8] > rmse["smle", 20] > rmse["log-matched-filter", 0]
    assert rmse["smle", 50] == pytest.approx(rmse["log-matched-filter", 0], rel=0.25)
    assert verdicts(found["head"])[1::2] == [True, True]


def test_camouflage(found):
    rmse = found["camouflage"]["data"]["rmse"]
    assert rmse["em"]["0"]["value"] == pytest.approx(2.5 / math.sqrt(871 * 0.3), rel=0.3)
    assert rmse["smle"]["30"]["value"] == pytest.approx(rmse["em"]["0"]["value"], rel=0.05)
    assert verdicts(found["camouflage"])[1:] == [True, True, True]


def test_one_experiment_gives_the_same_figures_alone(cli, found, tmp_path):
    arguments = "reproduce", "circular-mean", "--trials", TRIALS, "-o", tmp_path, "--json"
    assert cli(*arguments).json["experiments"] == {"circular-mean": found["circular-mean"]}
    assert (
        cli(*arguments, "--seed", 1).json["experiments"]["circular-mean"] != found["circular-mean"]
    )


def test_bad_arguments_are_refused_before_any_work(cli, tmp_path):
    refused = cli("reproduce", "head", "contour", "-o", tmp_path / "new")
    assert (refused.status, "did you mean 'contours'" in refused.err) == (2, True)
    assert not (tmp_path / "new").exists()
    (tmp_path / "file").touch()
    assert "give -o a folder" in cli("reproduce", "-o", tmp_path / "file").err
    assert "address is empty" in cli("reproduce", "--scheduler", "", "-o", tmp_path).err
