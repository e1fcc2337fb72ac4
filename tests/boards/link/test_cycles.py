"""Laser cycles, from the virtual board's pins to a sketch."""

from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.core.config import Core
from sketchlidar_boards.link import Connection, Plan, capture_frames
from sketchlidar_sim.virtual_board import board as boards
from sketchlidar_sim.virtual_board.optics import ADVANCE, DETECTOR, LASER
from tests.sim.virtual_board.rig import CLOCK_HZ, WITH_OPTIONS, assert_same, random_photons

pytestmark = pytest.mark.thorough

ONE_BANK = Core(rows=2, cols=3, m=4, lanes=1, count_bits=9, stamp_bits=8, cycle_bits=10)
either_core = pytest.mark.parametrize("core", [WITH_OPTIONS, ONE_BANK], ids=["two banks", "one"])

PERIOD = 11  # No whole number of either core's issue slots.


def captured(core, photons=None, **plan):
    with (
        boards.VirtualBoard(core, clock_hz=CLOCK_HZ, photons=photons) as board,
        Connection(board.port) as connection,
    ):
        plan = Plan.pins(connection.identity, **plan)
        frames = list(capture_frames(connection, plan, self_test=False))
    assert all(frame.whole for frame in frames)
    return [frame.sketch for frame in frames]


def show(monkeypatch, **pulses):
    """Have the board play these times on its pins, in place of a recording."""
    clocks = np.unique(np.concatenate(list(pulses.values())))
    records = np.diff(clocks, append=clocks[-1] + 2**40) << 3
    for name, pin in (("laser", LASER), ("detector", DETECTOR), ("advance", ADVANCE)):
        records[np.searchsorted(clocks, pulses.get(name, []))] |= pin

    def write(file, *_):
        file.write(records.tobytes())
        file.flush()

    monkeypatch.setattr(boards, "write_pulses", write)


def steady_laser(cycles):
    """Each cycle has one photon, at any of its clocks, and four or more from the next."""
    laser, stamps = PERIOD * np.arange(cycles), [0, 0, 10, 10, 3, 9, 2, 1, 5, 8, 7, 4, 6]
    return {"laser": laser, "detector": laser + np.resize(stamps, cycles)}


def first_photon_recording(count, cycles):
    rng = np.random.default_rng(0)
    cycles = np.array(cycles, ndmin=3)
    cube = rng.multinomial(np.array(count, ndmin=3), np.full(20, 1 / 20))
    photons = sl.select_photons(cube, window=(0, 20))
    return replace(photons, recording=replace(photons.recording, cycles=cycles))


def test_a_recordings_own_cycles_reach_the_sketch():
    cycles = np.random.default_rng(1).integers(1, 250, size=(5, 6))
    cycles[2, 2] = 0
    photons = first_photon_recording(cycles * np.arange(6) // 5, cycles)
    (sketch,) = captured(WITH_OPTIONS, photons, window=photons.window, shape=(5, 6))
    assert sketch.cycles[0].tolist() == cycles.tolist()
    assert_same(sketch, sl.fixed_sketch(photons, core=WITH_OPTIONS))


def test_a_pixel_stops_counting_when_either_counter_fills():
    photons = first_photon_recording([[300, 1000, 400]], np.array([[300, 4000, 8000]]))
    (sketch,) = captured(WITH_OPTIONS, photons, window=photons.window, shape=(1, 3))
    assert sketch.full.all()
    (count,), (cycles,) = sketch.count[0], sketch.cycles[0]
    assert (count[0], cycles[0], count[1], cycles[2]) == (255, 255, 255, 2**12 - 2)
    assert count / cycles == pytest.approx([1, 1 / 4, 1 / 20], rel=0.15)
    assert abs(sketch.z).max() < 0.2, "the photons that were kept are no fair sample"


@either_core
def test_a_scanner_that_moves_in_mid_cycle_splits_none(core, monkeypatch):
    dwells = np.random.default_rng(2).integers(150, 250, size=60) * PERIOD + np.arange(60) % PERIOD
    advance = np.cumsum(dwells)
    pulses = steady_laser(advance[-1] // PERIOD + 9)
    show(monkeypatch, **pulses, advance=advance)
    sketches = captured(core, window=sl.Window(0, PERIOD), shape=(2, 3), frames=8)
    for sketch in sketches:
        assert np.array_equal(sketch.cycles, sketch.count) and sketch.count.all()
        assert sketch.left_out["core_busy"] == 0
    truth = np.bincount(np.searchsorted(advance, pulses["laser"], side="right"))
    whole = 8 if core.banks == 2 else 1  # One bank misses cycles while it is read out.
    counted = np.ravel([sketch.cycles for sketch in sketches[:whole]])
    assert counted.tolist() == truth[: 6 * whole].tolist()
    assert (sketches[3].left_out["dead_time"] > 0) == (core.banks == 1)


@either_core
def test_timed_frames_of_one_pixel_split_no_cycle(core, monkeypatch):
    show(monkeypatch, **steady_laser(20_000))
    sketches = captured(core, window=sl.Window(0, PERIOD), shape=(1, 1), duration=2e-4, frames=30)
    for sketch in sketches:
        assert sketch.cycles.item() == sketch.count.item()
        assert sketch.count.item() == pytest.approx(2e-4 * CLOCK_HZ / PERIOD, abs=2)
    assert (sketches[9].left_out["dead_time"] > 0) == (core.banks == 1)


@either_core
def test_a_frame_ends_though_its_laser_has_stopped(core, monkeypatch):
    show(monkeypatch, **steady_laser(50))
    sketches = captured(core, window=sl.Window(0, PERIOD), shape=(1, 1), duration=1e-4, frames=2)
    assert [(each.cycles.item(), each.count.item()) for each in sketches] == [(50, 50), (0, 0)]


def test_a_laser_too_fast_for_the_core_has_its_lost_photons_counted(monkeypatch):
    laser = 3 * np.arange(400)
    show(monkeypatch, laser=laser, detector=laser)
    (sketch,) = captured(ONE_BANK, window=sl.Window(0, PERIOD), shape=(1, 1), duration=2e-4)
    assert 0 < sketch.left_out["core_busy"] == 400 - sketch.count.item()
    assert sketch.cycles.item() >= sketch.count.item()


@pytest.mark.parametrize(("cycles", "said"), [(3, "too close together"), (2**30, "at most")])
def test_cycles_that_cannot_be_played_are_told_of(cycles, said):
    photons = random_photons(400, (1, 1, 2), stamps=(0, 7))
    photons = replace(photons, recording=replace(photons.recording, cycles=cycles))
    with boards.VirtualBoard(WITH_OPTIONS, clock_hz=CLOCK_HZ, photons=photons) as board:
        assert said in board.miscount


def test_they_are_in_both_of_a_captures_files(cli, tmp_path):
    cycles = np.array([[[40, 50], [60, 70]], [[400, 30], [20, 10]]])
    photons = first_photon_recording(cycles // 2, cycles)
    with boards.VirtualBoard(WITH_OPTIONS, clock_hz=CLOCK_HZ, photons=photons) as board:
        pins = ["--source", "pins", "--window", "0:20", "--shape", "2x2"]
        done = cli(
            "capture", "--port", board.port, *pins, "--frames", "2", "-o", tmp_path, "--json"
        )
    assert (done.status, done.json["self_test"]) == (0, "passed")
    for sketch in sl.load_sketch(tmp_path / "sketch.h5"), sl.load_packets(tmp_path / "packets.bin"):
        assert sketch.cycles.tolist() == cycles.tolist()
