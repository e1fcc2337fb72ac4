"""The tracker on a board, in a replay and live."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.device.pattern import Pattern
from sketchlidar.io.capture_notes import Note
from sketchlidar.wire.packets import HEADER, PIXELS
from sketchlidar_boards.link import Plan, board_sketch, capture_frames
from sketchlidar_sim.engine import rtl_sketch
from sketchlidar_sim.virtual_board.board import VirtualBoard
from tests.boards.link.test_capture import saved
from tests.sim.virtual_board import rig
from tests.sim.virtual_board.rig import CLOCK_HZ, CORE, WITH_OPTIONS, Spoil

pytestmark = pytest.mark.thorough

PATTERN = Pattern(WITH_OPTIONS)
TOF = np.linspace(0, 1990, 81).reshape(9, 9, 1) + 3 * np.arange(3)[:, None, None, None]
MOVING = sl.simulate(tof=TOF, fraction=0.6, photons=80, irf="gaussian:2", period=2000)


@pytest.fixture
def board():
    """Its pins show a scan of 4x5 pixels, at the depths of the pixels' numbers and 30."""
    tof = 30 + np.arange(20).reshape(4, 5, 1)
    scan = sl.simulate(tof=tof, fraction=0.8, photons=60, irf="gaussian:1", period=200)
    with VirtualBoard(WITH_OPTIONS, clock_hz=CLOCK_HZ, photons=sl.select_photons(scan)) as running:
        yield running


def scene(connection, frames, gate=128):
    return Plan.scene(connection.identity, frames=frames).gated(gate)


@pytest.mark.parametrize(("core", "m"), [(WITH_OPTIONS, 3), (WITH_OPTIONS, 5), (CORE, 3)])
def test_a_replay_is_the_fixed_engines_with_or_without_the_option(core, m):
    with VirtualBoard(core, clock_hz=CLOCK_HZ) as board:
        board.to_host = spoil = Spoil(PIXELS, rig.flipped, turns=(9, 14))
        sketch = board_sketch(MOVING, m, board.port, gate="auto")
    expected = sl.fixed_sketch(MOVING, m, replace(WITH_OPTIONS, m=m), gate="auto")
    rig.assert_same(sketch, expected)
    assert sketch.left_out == expected.left_out and sketch.left_out["outside_gate"]
    assert spoil.hits == 2


def test_the_rtl_is_the_fixed_engine_too():
    settings = {"rows": 8, "cols": 8, "feature_bits": 5, "lanes": 1}
    sketch = rtl_sketch(MOVING, 3, settings, gate=64)
    rig.assert_same(sketch, sl.fixed_sketch(MOVING, 3, settings, gate=64))
    assert sketch.settings["core"]["gates"] and sketch.left_out["outside_gate"]


@pytest.mark.parametrize("frames", [1, 4])
def test_a_live_capture_is_gated_checked_and_stored(connection, tmp_path, frames):
    plan = scene(connection, frames)
    captured = list(capture_frames(connection, plan))
    assert [(f.number, f.whole, f.fault) for f in captured] == [
        (n, True, None) for n in range(frames)
    ]
    sketch = saved(captured, tmp_path)
    assert sketch.settings["self_test"] == "passed" and sketch.gates.width[-1] <= 181
    photons = sketch.taken.sum() + sum(sketch.left_out.values())
    assert photons == frames * plan.run.length * CORE.ports
    error = sl.reconstruct(sketch, PATTERN.irf).tof[-1, ..., 0] - PATTERN.tof
    assert abs(error).max() < 4 and abs(error.mean()) < 0.4
    assert sl.describe(tmp_path / "packets.bin").facts["shape"] == [frames, 10, 7]


def test_a_scan_is_all_search_or_all_gate(connection, tmp_path):
    options = {"window": sl.Window(0, 200), "shape": (4, 5)}
    plan = Plan.pins(connection.identity, frames=3, **options).gated(32)
    sketch = saved(capture_frames(connection, plan, self_test=False), tmp_path)
    assert sketch.gates.share.tolist() == [0, 1, 1]
    found = sl.run_pipeline(sketch, "gaussian:1")
    assert found.result.tof[2].ravel() == pytest.approx(30 + np.arange(20), abs=0.7)
    assert sl.judge(found).level == "good"
    with pytest.raises(sl.InputError, match="raise `frames`"):
        Plan.pins(connection.identity, **options).gated(32)


@pytest.mark.parametrize(("kind", "turn", "lost"), [(HEADER, 4, 70), (PIXELS, 12, 32)])
def test_an_exposure_that_the_line_damages_loses_no_track(
    board, connection, tmp_path, kind, turn, lost
):
    board.to_host = Spoil(kind, rig.flipped, turns=(turn,))
    sketch = saved(capture_frames(connection, scene(connection, 4), self_test=False), tmp_path)
    assert sketch.lost.sum(axis=(1, 2)).tolist() == [0, 0, lost, 0]
    assert sketch.gates.width[3] == 128 and sketch.gates.share[3] > 0.9
    assert abs(sl.reconstruct(sketch, PATTERN.irf).tof[3, ..., 0] - PATTERN.tof).max() < 4


def test_a_file_with_a_damaged_note_or_no_end_is_not_misread(connection, caplog):
    frames = list(capture_frames(connection, scene(connection, 4), self_test=False))
    stream = b"".join(frame.packets for frame in frames)
    sketches = list(sl.decode_sketches(Spoil(Note.EXPOSURE, rig.flipped, turns=(4,))(stream)))
    assert [sketch.lost.all() for sketch in sketches] == [False, False, True, False]
    assert "lacks one of its exposures" in caplog.text
    rig.assert_same(sketches[3], frames[3].sketch)
    assert len(list(sl.decode_sketches(stream[: stream.rindex(b'"share"')]))) == 3


def test_an_endless_capture_stops_when_asked(connection):
    stop, numbers = threading.Event(), []
    for frame in capture_frames(connection, scene(connection, None), self_test=False, stop=stop):
        numbers.append(frame.number)
        if frame.number == 2:
            stop.set()
    assert numbers == [0, 1, 2]


def test_the_command_captures_with_gates_or_says_how_to_get_them(cli, board, tmp_path):
    words = "capture", "--gate", "auto", "--frames", 3, "-o", tmp_path, "--port"
    assert "in 2 frames" in cli(*words, board.port).out
    results = []
    for name in "sketch.h5", "packets.bin":
        assert cli("reconstruct", tmp_path / name, "--strict", "-o", tmp_path / name[0]).status == 0
        results.append(sl.load_result(tmp_path / name[0] / "result.h5").tof)
    assert np.array_equal(*results)
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ) as plain:
        refused = cli(*words, plain.port)
    assert refused.status == 2 and "--gates" in refused.err
