"""The options of `capture` that run a laser, a detector and a scanner."""

import shlex

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar_sim.virtual_board.board import VirtualBoard
from sketchlidar_sim.virtual_board.timing import Returns
from tests.boards.link.test_controls import CLOCK_HZ, CONVERTER, CORE, STAIRS

pytestmark = pytest.mark.thorough

METRES_A_SECOND = 299_792_458 / 2


@pytest.fixture(scope="module")
def port():
    light = Returns(tof=STAIRS, jitter=1e-9, photons=100)
    built = {"clock_hz": CLOCK_HZ, "converter": CONVERTER, "controls": True}
    with VirtualBoard(CORE, **built, returns=light) as board:
        yield board.port


@pytest.fixture
def capture(cli, port, tmp_path):
    return lambda *options: cli("capture", "--port", port, "-o", tmp_path, *options)


def test_a_histogram_gives_the_irf_and_the_zero_of_a_scan(cli, capture, tmp_path):
    timed = ("--source", "tdc", "--window", "0:100ns")
    assert capture(*timed, "--histogram", "--duration", "200us").status == 0
    times, counts = np.loadtxt(tmp_path / "histogram.csv", delimiter=",", skiprows=1).T
    assert np.average(times, weights=counts) == pytest.approx(10.5, abs=0.2)
    assert capture(*timed, "--shape", "5x7", "--frame-sync").status == 0
    known = ("--irf", tmp_path / "histogram.csv", "--range-zero", "10.5ns")
    assert cli("reconstruct", tmp_path / "sketch.h5", *known, "-o", tmp_path / "depth").status == 0
    errors = sl.load_result(tmp_path / "depth/result.h5").range.ravel()
    errors -= (STAIRS - STAIRS[0]) * METRES_A_SECOND
    # The IRF's highest bin is its zero, and that is up to half a bin of 15 cm from its middle.
    assert errors.std() < 0.025 and abs(errors.mean()) < 0.1


def test_a_second_histogram_keeps_the_first(capture, tmp_path):
    options = ("--source", "tdc", "--laser-period", "100ns", "--histogram", "--duration")
    capture(*options, "20us")
    first = (tmp_path / "histogram.csv").read_bytes()
    capture(*options, "40us", "--frames", 2)
    assert (tmp_path / "earlier-1/histogram.csv").read_bytes() == first
    assert (tmp_path / "histogram.csv").read_bytes() != first
    assert not (tmp_path / "earlier-2").exists()


def test_the_command_that_follows_a_hold_off_runs(cli, capture):
    done = capture("--source", "tdc", "--laser-period", "95ns", "--hold-off", "--shape", "1x2")
    assert "fired every 100ns" in done.out and "410ns, +- 10ns" in done.out
    following = shlex.split(done.out.partition("sketchlidar reconstruct")[2])
    assert following[1:5] == ["--detector", "free-running", "--dead-time", "410"]
    assert cli("reconstruct", *following, "--irf", "gaussian:1ns").status == 0


def test_a_scan_of_another_shape_than_the_scanners_fails(capture):
    done = capture("--source", "tdc", "--window", "0:100ns", "--shape", "6x7", "--frame-sync")
    assert done.status == 1 and "advanced 35 times" in done.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--histogram", "--histogram is for the pins"),
        ("--source tdc", "needs --window"),
        ("--source tdc --window 0:100ns --histogram --scan", "leave --scan out"),
        ("--source tdc --window 0:100ns --detector-gate 20:80ns", "add --laser-period"),
        ("--source tdc --laser-period 100ns --detector-gate 20:80", "has no unit"),
        ("--source tdc --laser-period 100ns --scan --gate auto --frames 3", "leave --gate out"),
        ("--source tdc --window 0:3m", "not START:STOP in time"),
    ],
)
def test_options_that_do_not_go_together_are_refused(capture, options, words):
    done = capture(*options.split())
    assert done.status == 2 and words in done.err
