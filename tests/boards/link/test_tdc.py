"""From picoseconds at a pin to metres, on the virtual board."""

import json
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.core.config import Core
from sketchlidar.device.replies import Identity
from sketchlidar.measurement.units import metres_per_stamp
from sketchlidar.tdc.taps import typical_delays
from sketchlidar_boards.link import Connection, LinkError, Plan, capture_frames
from sketchlidar_boards.link.tdc_check import check_tdc
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from sketchlidar_sim.virtual_board.timing import FrontEnd, Returns

pytestmark = pytest.mark.thorough

TOF = np.array([21.3, 33.37, 45.01, 52.525, 67.89, 78.6]) * 1e-9
SIX = Returns(tof=TOF, jitter=100e-12)

# The boards' converters beside a core that is quick to simulate, with a shorter calibration.
# Its features are wide, or their rounding would hide the errors of a pulse with no jitter.
_LIGHT = Core(m=2, feature_bits=12, count_bits=12, banks=2, cycle_bits=16)
LINE = {"core": _LIGHT, "clock_hz": 100_000_000}
LINE["converter"] = replace(PRESETS["ulx3s"].converter, hit_bits=15)
DESERIALISER = {"core": replace(_LIGHT, rows=8, cols=8), "clock_hz": 40_500_000}
DESERIALISER["converter"] = PRESETS["tang-nano-9k"].converter

for_each_kind = pytest.mark.parametrize("kind", [LINE, DESERIALISER], ids=["line", "deserialiser"])


@contextmanager
def connected(kind, returns=SIX, **front_end):
    board = VirtualBoard(**kind, returns=returns, front_end=FrontEnd(**front_end))
    with board, Connection(board.port) as connection:
        yield connection


def captured(connection, shape=(2, 3), frames=1):
    device = connection.identity
    window = sl.Window(0, round(100e-9 / device.converter.bin_width(device.clock_hz)))
    plan = Plan.tdc(device, window=window, shape=shape, frames=frames)
    return [frame.sketch for frame in capture_frames(connection, plan, self_test=False)]


def mean_times(sketch):
    """By the phase of the first harmonic."""
    return np.angle(sketch.z[..., 0]).ravel() / (2 * np.pi) % 1 * 100e-9


def assert_within(cli, board, millimetres, folder):
    options = ("--source", "tdc", "--window", "0:100ns", "--shape", "2x3", "--json")
    summary = cli("capture", "--port", board.port, "-o", folder, *options).json
    assert (summary["photons"], summary["self_test"]) == (6000, "passed")
    assert not any(summary["left_out"].values())
    done = cli("reconstruct", folder / "sketch.h5", "-o", folder / "depth", "--json")
    assert done.json["verdict"] == "good"
    metres = sl.load_result(folder / "depth" / "result.h5").tof.ravel()
    metres *= metres_per_stamp(sl.load_sketch(folder / "sketch.h5").bin_width)
    assert np.std(metres - TOF * 299_792_458 / 2) < millimetres / 1e3


@pytest.mark.parametrize(
    ("name", "millimetres"),
    [
        ("tang-nano-9k", 15),
        ("ulx3s", 3),
        pytest.param("icebreaker-tdc", 15, marks=pytest.mark.slow),
    ],
)
def test_a_preset_gives_six_returns_and_passes_its_self_test(cli, tmp_path, name, millimetres):
    preset = PRESETS[name]
    built = {"clock_hz": preset.clock_hz, "converter": preset.converter}
    wired = {"returns": SIX, "front_end": FrontEnd(jumper="detector")}
    with VirtualBoard(preset.core, **built, controls=preset.controls, **wired) as board:
        assert_within(cli, board, millimetres, tmp_path)
        assert cli("check-tdc", "--port", board.port, "-o", tmp_path).status == 0


@for_each_kind
def test_each_frame_has_its_returns_and_counts_its_cycles(kind):
    """Four pixels, so that the scanner begins again before the list does."""
    with connected(kind, SIX) as connection:
        sketches = captured(connection, (2, 2), frames=2)
    for sketch in sketches:
        assert (sketch.count == 1000).all() and not any(sketch.left_out.values())
        assert ((sketch.cycles >= 3000) & (sketch.cycles <= 3008)).all()
        assert np.abs(mean_times(sketch) - TOF[:4]).max() < 80e-12


@for_each_kind
def test_every_photon_on_the_pin_is_in_a_sum_or_counted(kind):
    """A detector that is blind for t of each 1/r gives r / (1 + r t)."""
    light = Returns(tof=[0], photons=1, flux=1 / 600, background=8, dead_time=6e-9)
    with connected(kind, light) as connection:
        (sketch,) = captured(connection, (1, 4))
    photons = sketch.count.sum() + sum(sketch.left_out.values())
    assert sketch.left_out["core_busy"] > 50
    assert not sketch.full.any()
    assert photons == pytest.approx(sketch.cycles.sum() * 8 / (1 + 8 * 0.06), rel=0.02)


def test_a_line_that_warms_is_followed_and_calibrated_again():
    """A pixel has so few shots that they meet only a part of the line, whose errors add up."""
    light = replace(SIX, jitter=0, photons=60)
    with connected(LINE, light, warming=5) as connection:
        sketches = captured(connection, frames=40)
    assert sum(sketch.left_out["dead_time"] + sketch.left_out["no_sync"] for sketch in sketches)
    errors = np.array([mean_times(sketch) - TOF for sketch in sketches])
    assert errors.std() < 20e-12


@pytest.mark.parametrize(
    ("front_end", "cause"),
    [
        ({"oscillator": 40e-9}, "too many hits"),
        ({"delays": np.zeros(480)}, "gave no hits"),
        ({"delays": np.linspace(0, 9e-9, 480)}, "does not outlast a clock"),
    ],
    ids=["locked", "destroyed", "short"],
)
def test_a_line_that_cannot_be_calibrated_says_why(front_end, cause):
    with connected(LINE, **front_end) as connection:
        with pytest.raises(LinkError, match=cause):
            captured(connection)
        connection.reset()
        plan = Plan.pins(connection.identity, window=sl.Window(0, 10), shape=(1, 2))
        (frame,) = capture_frames(connection, plan, self_test=False)
    assert frame.sketch.count.sum() == 2000


@pytest.mark.parametrize(
    ("kind", "channel", "least", "most"),
    [(LINE, "detector", 18, 30), (DESERIALISER, "laser", 350, 365)],
    ids=["line", "deserialiser"],
)
def test_a_sound_converter_passes_its_self_test(cli, tmp_path, kind, channel, least, most):
    with VirtualBoard(**kind, front_end=FrontEnd(jumper=channel)) as board:
        done = cli("check-tdc", "--port", board.port, "--channel", channel, "-o", tmp_path)
    found = json.loads((tmp_path / f"tdc-{channel}.json").read_text())
    assert done.status == 0 and least < found["precision_ps"] < most
    assert (tmp_path / f"tdc-{channel}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "order",
    [
        np.arange(20)[::-1],
        np.arange(20).reshape(2, 10)[:, ::-1].ravel(),
        np.arange(20).reshape(10, 2)[:, ::-1].ravel(),
        np.roll(np.arange(20), 10),
        np.r_[:7, 8, 7, 9:20],
    ],
    ids=["reversed", "halves reversed", "edges swapped", "halves swapped", "two bits swapped"],
)
def test_the_self_test_finds_a_wrong_bit_order(order):
    delays = typical_delays(DESERIALISER["converter"], DESERIALISER["clock_hz"])[order]
    with connected(DESERIALISER, delays=delays, jumper="detector") as connection:
        assert check_tdc(connection).faults


def test_the_self_test_asks_for_its_wire():
    refusal = pytest.raises(sl.InputError, match="0 edges came back to the detector pin")
    with connected(DESERIALISER, jumper="laser") as connection, refusal:
        check_tdc(connection)


@pytest.mark.parametrize(
    ("name", "advised"), [("icebreaker", "icebreaker-tdc"), ("ulx3s-wide", "ulx3s")]
)
def test_a_preset_without_a_converter_names_one_that_has(name, advised):
    with pytest.raises(sl.InputError, match=f"`sketchlidar build {advised} -o DIR --program`"):
        Plan.tdc(PRESETS[name].identity, window=sl.Window(0, 100))


def test_a_window_beyond_the_stamps_is_refused():
    device = Identity(0, _LIGHT, 100_000_000, 1, LINE["converter"])
    with pytest.raises(sl.InputError, match=r"reach 65024, or 1\.27us, not 2us"):
        Plan.tdc(device, window=sl.Window(0, 102_400))
