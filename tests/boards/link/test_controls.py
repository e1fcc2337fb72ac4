"""Scan mode, the trigger, the gate and the histogram, on a virtual board."""

import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.core.config import Core
from sketchlidar.device.replies import Identity, Reply
from sketchlidar.errors import InputError
from sketchlidar.measurement.window import Window
from sketchlidar.tdc.config import Converter
from sketchlidar_boards.link import Connection, Plan, Rig, capture_frames, capture_histograms
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from sketchlidar_sim.virtual_board.timing import Returns, scene_returns
from tests.sim.virtual_board.rig import Spoil, assert_identical, flipped, random_photons

pytestmark = pytest.mark.thorough

CORE = Core(rows=4, cols=4, m=4, lanes=2, count_bits=9, stamp_bits=12, cycle_bits=16, gates=True)
CONVERTER = Converter(steps=20, taps=20, lag=4)
CLOCK_HZ, BIN = 50_000_000, 1e-9
DEVICE = Identity(0, CORE, CLOCK_HZ, 2_000_000, CONVERTER, controls=True)
FIRED = Rig(laser_period=100e-9)
STAIRS = 1e-9 * (10.5 + 2 * np.arange(35))  # Each in the middle of a bin.


@contextmanager
def connected(**light):
    with (
        VirtualBoard(CORE, clock_hz=CLOCK_HZ, converter=CONVERTER, controls=True, **light) as board,
        Connection(board.port) as connection,
    ):
        connection.board = board
        yield connection


def captured(connection, plan=Plan.tdc, **options):
    """The frames, once it is seen that their packets decode to just the same."""
    frames = list(capture_frames(connection, plan(connection.identity, **options), self_test=False))
    assert_decodes(frames)
    return frames


def assert_decodes(frames):
    decoded = sl.decode_sketches(b"".join(frame.packets for frame in frames))
    for frame, again in zip(frames, decoded, strict=True):
        assert_identical(again, frame.sketch)
        assert np.array_equal(again.cycles, frame.sketch.cycles)


def mean_stamps(sketch):
    turns = np.angle(sketch.z[0, ..., 0]).ravel() / (2 * np.pi) % 1
    return sketch.window.start + sketch.window.period * turns


def assert_stairs(frame):
    """Every pixel that came is its own."""
    came = ~frame.sketch.lost.ravel()
    assert mean_stamps(frame.sketch)[came] == pytest.approx((STAIRS / BIN - 0.5)[came], abs=0.2)


@pytest.mark.parametrize("count", [20_000, 150], ids=["bright", "quicker than the link"])
def test_a_scan_larger_than_the_core_equals_the_fixed_engines_sketch(count):
    photons = random_photons(count, (2, 7, 9), stamps=(0, 60))
    with connected(photons=photons) as connection:
        frames = captured(connection, Plan.pins, window=Window(0, 60), shape=(7, 9), frames=2)
    expected = sl.fixed_sketch(photons, [1, 2, 3, 4], core=CORE)
    for frame in frames:
        assert frame.whole and not any(frame.sketch.left_out.values())
        assert np.array_equal(frame.sketch.count, expected[frame.number].count)
        assert np.array_equal(frame.sketch.z, expected[frame.number].z)
    assert len(frames) == 2


def test_a_laser_that_the_board_fires_gives_the_window_and_the_cycles():
    with connected(returns=Returns(tof=STAIRS, photons=60)) as connection:
        (frame,) = captured(connection, shape=(5, 7), rig=FIRED)
    assert_stairs(frame)
    assert frame.whole and frame.sketch.window == Window(0, 100)
    assert frame.sketch.settings["laser_period"] == 100
    # A return in every third shot, and five shots in which the scanner moves.
    assert (frame.sketch.count == 60).all() and (frame.sketch.cycles.ravel()[1:] == 185).all()


def test_a_recording_waits_for_the_trigger():
    photons = random_photons(300, (1, 2, 3), stamps=(0, 30))
    with connected(photons=photons) as connection:
        rig = Rig(laser_period=47 / CLOCK_HZ)
        (frame,) = captured(connection, Plan.pins, window=Window(0, 30), shape=(2, 3), rig=rig)
    assert np.array_equal(frame.sketch.z, sl.fixed_sketch(photons, [1, 2, 3, 4], core=CORE).z)


def test_a_gated_detector_sees_nothing_outside_its_gate():
    with connected(returns=Returns(tof=STAIRS, photons=60)) as connection:
        (frame,) = captured(
            connection, shape=(5, 7), rig=replace(FIRED, detector_gate=(2e-8, 6e-8))
        )
    assert frame.sketch.window == Window(20, 60) and not any(frame.sketch.left_out.values())
    assert np.array_equal(frame.sketch.count.ravel(), 60 * ((STAIRS > 2e-8) & (STAIRS < 6e-8)))


def test_a_scanner_that_outruns_the_link_loses_pixels_but_shifts_none(caplog):
    with connected(returns=Returns(tof=STAIRS, photons=10)) as connection:
        frames = captured(connection, shape=(5, 7), rig=FIRED, frames=6)
    assert len(frames) == 6 and 50 < sum(frame.missing for frame in frames) < 180
    assert "the scanner outran the link" in caplog.text
    for frame in frames:
        assert_stairs(frame)
    counted = sum(frame.sketch.count.sum() + frame.sketch.left_out["dead_time"] for frame in frames)
    assert counted == 6 * 35 * 10


def test_a_pixel_that_the_line_damages_is_lost_in_its_place(caplog):
    with connected(returns=Returns(tof=STAIRS, photons=60)) as connection:
        connection.board.to_host = Spoil(Reply.PIXEL, flipped, [3, 34, 69])
        frames = captured(connection, shape=(5, 7), rig=FIRED, frames=2)
    assert [np.flatnonzero(frame.sketch.lost).tolist() for frame in frames] == [[3, 34], [34]]
    assert "outran" not in caplog.text
    for frame in frames:
        assert_stairs(frame)


def test_frame_sync_finds_the_first_pixel_of_a_scanner_that_runs_free(caplog):
    synced = replace(FIRED, frame_sync=True)
    with connected(returns=Returns(tof=STAIRS, photons=60, first_pixel=20)) as connection:
        for frame in captured(connection, shape=(5, 7), rig=synced, frames=2):
            assert frame.whole
            assert_stairs(frame)
        for cols, said in [(8, "advanced 35 times"), (6, "advanced over 30 times")]:
            (frame,) = captured(connection, shape=(5, cols), rig=synced)
            assert frame.sketch.lost.all() and said in caplog.text


def test_a_scan_that_is_stopped_keeps_its_whole_frames_and_stops_the_laser():
    stop, frames = threading.Event(), []
    with connected(returns=Returns(tof=STAIRS, photons=60)) as connection:
        plan = Plan.tdc(connection.identity, shape=(5, 7), rig=FIRED, frames=None)
        for frame in capture_frames(connection, plan, stop=stop):
            frames.append(frame)
            if frame.number == 2:
                stop.set()
        assert connection.counters().frames == 0
    assert len(frames) >= 3 and all(frame.whole for frame in frames)
    assert_decodes(frames)


def histogram_of(returns, rig, **options):
    with connected(returns=returns) as connection:
        plan = Plan.tdc(connection.identity, shape=(1, 1), rig=rig, **options)
        first, *rest = capture_histograms(connection, plan)
    return sum(rest, first)


def test_a_histogram_in_parts_is_the_pulse_and_its_file_is_an_irf(tmp_path):
    returns = Returns(tof=[47e-9], jitter=2e-9)
    histogram = histogram_of(returns, FIRED, window=Window(35, 70), duration=5e-3, frames=3)
    assert histogram.seconds == pytest.approx(3 * 5e-3 / 16, rel=0.01)  # As a bin filled, twice.
    assert histogram.counts.sum() == pytest.approx(histogram.seconds / 300e-9, rel=0.05)
    assert np.average(histogram.times, weights=histogram.counts) == pytest.approx(
        46.5e-9, abs=2e-10
    )
    assert ["pile-up" in caution for caution in histogram.cautions(100e-9)] == [True]
    histogram.save(tmp_path / "irf.csv")
    pulse = sl.load_irf(tmp_path / "irf.csv", bin_width=BIN).samples
    assert np.sqrt(np.cov(np.arange(len(pulse)), aweights=pulse, ddof=0)) == pytest.approx(2, 0.06)


def test_a_hold_off_of_whole_periods_leaves_no_shadow_behind_a_bright_return():
    """With the detector's own dead time of 45 ns, daylight dims behind the pulse."""
    returns = Returns(tof=[10e-9], flux=1, background=1, dead_time=45e-9, photons=10**6)
    shadows = []
    for rig in (FIRED, replace(FIRED, hold_off="period")):
        counts = histogram_of(returns, rig, window=Window(20, 100), duration=1e-3).counts
        shadows.append(counts[:20].sum() / counts[-20:].sum())
    assert shadows[0] < 0.6 and shadows[1] == pytest.approx(1, abs=0.15)


def test_a_hold_off_is_stored_as_the_dead_time_that_models_it():
    light = Returns(tof=[31e-9, 72e-9], jitter=2e-9, flux=1.5, photons=3000, dead_time=45e-9)
    with connected(returns=light) as connection:
        (frame,) = captured(connection, shape=(1, 2), rig=replace(FIRED, hold_off="period"))
    assert frame.sketch.settings["hold_off"] == {"dead_time": 410, "spread": 20}
    result = sl.reconstruct(frame.sketch, irf="gaussian:2", detector="free-running", dead_time=410)
    assert result.tof.ravel() == pytest.approx([30.5, 71.5], abs=0.3)
    assert sl.reconstruct(frame.sketch, irf="gaussian:2").tof.ravel()[0] < 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rig": Rig()}, "need a `window`"),
        ({"rig": Rig(laser_period=1e-8)}, "from 40ns to 1.3107ms"),
        ({"rig": Rig(laser_period=float("nan"))}, "`laser_period` is from"),
        ({"rig": FIRED, "window": Window(0, 101)}, "outlasts"),
        ({"rig": Rig(detector_gate=(0, 1e-7)), "window": Window(0, 99)}, "add `laser_period`"),
        ({"rig": replace(FIRED, detector_gate=(6e-8, 12e-8))}, "within the laser's period"),
        ({"rig": replace(FIRED, hold_off=1e-7)}, "`hold_off` is from 400ns"),
        ({"rig": FIRED, "shape": (9, 9), "duration": 1e-3}, "leave `duration` out"),
        ({"rig": FIRED, "shape": (5000, 5000)}, "lower `shape`"),
    ],
)
def test_what_a_device_cannot_do_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        Plan.tdc(DEVICE, **options)


@pytest.mark.parametrize("options", [{"rig": FIRED}, {"shape": (17, 16), "window": Window(0, 99)}])
def test_a_device_without_the_controls_names_a_build_that_has_them(options):
    old = PRESETS["ulx3s"]
    device = Identity(0, replace(old.core.plain, rows=16, cols=16), old.clock_hz, old.baud)
    with pytest.raises(InputError, match=r"needs the controls.*`sketchlidar build ulx3s -o"):
        Plan.pins(device, **options)


def test_a_scene_gives_its_picture():
    truth = np.array(scene_returns((12, 12)))
    with connected(returns=Returns(tof=truth, jitter=1e-9, photons=100)) as connection:
        (frame,) = captured(connection, shape=(12, 12), rig=FIRED)
    tof = sl.reconstruct(frame.sketch, irf="gaussian:1").tof.ravel()
    assert np.abs(tof + 0.5 - truth / BIN).max() < 0.5


def test_a_scan_goes_on_when_the_laser_fills_every_issue_slot():
    """The Tang Nano's slots last 98.8 ns. Its 18 images are more than its FIFO holds."""
    preset, light = PRESETS["tang-nano-9k"], Returns(tof=STAIRS, photons=200)
    built = {"clock_hz": preset.clock_hz, "converter": preset.converter, "controls": True}
    with VirtualBoard(preset.core, **built, returns=light) as board, Connection(board.port) as link:
        rig = Rig(frame_sync=True)
        frames = captured(link, window=Window(0, 81), shape=(5, 7), rig=rig, frames=18)
    assert len(frames) == 18 and all(frame.whole for frame in frames)
    for frame in frames:
        # The first pixel's early returns meet a backlog from the last one's, which are late.
        assert (frame.sketch.count.ravel()[1:] == 200).all()
        assert mean_stamps(frame.sketch) / 810e6 == pytest.approx(STAIRS, abs=0.7e-9)
    busy = sum(frame.sketch.left_out["core_busy"] for frame in frames)
    assert busy >= sum(200 - frame.sketch.count[0, 0, 0] for frame in frames)
