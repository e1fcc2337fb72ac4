import os
import time
from pathlib import Path

import numpy as np
import pytest

from sketchlidar.errors import CheckError, InputError
from sketchlidar.golden.engine import fixed_sketch
from sketchlidar_boards.link import Connection, LinkError, Plan, board_sketch, capture_frames
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from sketchlidar_sim.virtual_board.faults import noise
from tests.sim.virtual_board.rig import CLOCK_HZ, CORE, assert_same, random_photons

either_port = pytest.mark.parametrize("socket", [None, 0], ids=["terminal", "socket"])


def goes_to_sleep(board):
    """Whether the simulator comes to rest, rather than waiting for a core."""
    stat = Path(f"/proc/{board._simulator.pid}/stat")
    asleep, deadline = 0, time.monotonic() + 60
    while asleep < 20 and time.monotonic() < deadline:
        asleep = asleep + 1 if stat.read_text().split()[2] == "S" else 0
        time.sleep(0.01)
    return asleep == 20


@either_port
def test_it_serves_one_client_after_another_and_rests_between(socket):
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ, socket=socket) as board:
        for seed in range(2):
            photons = random_photons(300, seed=seed)
            sketch = board_sketch(photons, None, board.port)
            assert_same(sketch, fixed_sketch(photons, [1, 2, 3], CORE))
        if Path("/proc/self/stat").exists():
            assert goes_to_sleep(board)


@either_port
def test_pulling_the_plug_is_noticed_at_once(socket):
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ, socket=socket) as board:
        connection = Connection(board.port, timeout=600)
        frames = capture_frames(connection, Plan.scene(connection.identity, frames=None))
        next(frames)
    with connection, pytest.raises(LinkError, match="lost the device"):
        list(frames)


def test_a_simulator_that_dies_is_reported():
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ) as board:
        os.kill(board._simulator.pid, 9)
        with pytest.raises(CheckError, match="status -9"):
            board.wait()


def test_a_crowded_pixel_reaches_the_core_through_the_pins_with_no_loss():
    photons = random_photons(400, (1, 1, 2), stamps=(0, 7))
    with (
        VirtualBoard(CORE, clock_hz=CLOCK_HZ, photons=photons) as board,
        Connection(board.port) as connection,
    ):
        plan = Plan.pins(connection.identity, window=photons.window, shape=(1, 2))
        (frame,) = capture_frames(connection, plan)
    assert_same(frame.sketch, fixed_sketch(photons, [1, 2, 3], CORE))


def test_a_recording_too_large_for_the_pins_is_refused():
    board = VirtualBoard(CORE, clock_hz=CLOCK_HZ, photons=random_photons(10, (1, 25, 7)))
    with pytest.raises(InputError, match="try `pool=3`"), board:
        pass


def test_noise_hits_at_its_rate_however_the_stream_is_cut():
    data = bytes(100_000)
    whole, by_pieces = noise(0.01, seed=5)(data), noise(0.01, seed=5)
    assert b"".join(by_pieces(data[i : i + 37]) for i in range(0, len(data), 37)) == whole
    assert np.count_nonzero(list(whole)) == pytest.approx(1000 / 3, rel=0.2)
    assert len(whole) != len(data)


@pytest.mark.slow
def test_a_real_divisor():
    photons = random_photons(100)
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ, baud=CLOCK_HZ // 27) as board:
        assert board_sketch(photons, None, board.port).count.sum() == 100


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_every_preset_with_every_source(preset):
    core = preset.core
    scan = random_photons(300, (1, 3, 4))
    with VirtualBoard(
        core, clock_hz=preset.clock_hz, photons=scan, ethernet=preset.ethernet
    ) as board:
        photons = random_photons(5000, (1, core.rows, core.cols))
        sketch = board_sketch(photons, None, board.port)
        assert_same(sketch, fixed_sketch(photons, sketch.harmonics, core))
        with Connection(board.port) as connection:
            device = connection.identity
            (scene,) = capture_frames(connection, Plan.scene(device, duration=500e-6))
            (live,) = capture_frames(
                connection, Plan.pins(device, window=scan.window, shape=(3, 4))
            )
    assert (scene.whole, scene.fault) == (True, None)
    assert_same(live.sketch, fixed_sketch(scan, sketch.harmonics, core))
