"""A device's own Ethernet gateware, behind a UDP port on the loopback interface."""

import re
import socket
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import Command, Run, Source, encode_command
from sketchlidar.device.datagrams import GIGABIT, Datagram, Ethernet
from sketchlidar.device.pattern import Pattern
from sketchlidar.errors import InputError
from sketchlidar.golden.engine import fixed_sketch
from sketchlidar.io.packet_stream import decode_sketches
from sketchlidar_boards.link import Connection, LinkError, Plan, board_sketch, capture_frames
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from sketchlidar_sim.virtual_board.faults import mishaps
from tests.sim.virtual_board.rig import assert_identical, assert_same, random_photons

pytestmark = pytest.mark.thorough

# A frame takes several datagrams, and the device's clock is no neighbour of the wire's.
CORE = Core(
    rows=18,
    cols=20,
    m=2,
    lanes=1,
    ports=3,
    banks=2,
    feature_bits=5,
    count_bits=8,
    stamp_bits=12,
    array=True,
)
CLOCK_HZ = 70_000_000
PATIENT = {"timeout": 60}


@pytest.fixture
def board():
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ, ethernet=Ethernet()) as running:
        yield running


@pytest.fixture
def connection(board):
    with Connection(board.port, **PATIENT) as opened:
        yield opened


def address_of(board):
    url = urlsplit(board.port)
    assert (url.scheme, url.hostname) == ("udp", "127.0.0.1")
    return url.hostname, url.port


def test_the_pattern_comes_through_the_array_input_with_its_exposures(connection):
    assert (connection.core, connection.identity.baud) == (CORE, GIGABIT)
    plan = Plan.scene(connection.identity, frames=3, duration=25.5 * 120 * 2 / CLOCK_HZ)
    frames = list(capture_frames(connection, plan))
    for frame in frames:
        assert frame.whole and frame.sketch.settings["self_test"] == "passed"
        assert (frame.sketch.count == 25).all() and (frame.sketch.cycles == 25).all()
    again = decode_sketches(frame.packets for frame in frames)
    for frame, decoded in zip(frames, again, strict=True):
        assert_identical(decoded, frame.sketch)
    z = sum(frame.sketch for frame in frames).z[0, ..., 0]
    assert np.median(abs(np.angle(z * np.exp(-2j * np.pi * Pattern(CORE).tof / 1024)))) < 0.08
    assert connection.datagrams[1:] == (0, 0, 0, 0)


def test_from_a_capture_on_a_bad_network_to_a_good_verdict(board, cli, tmp_path):
    board.to_host_datagrams = lambda datagram: [datagram] * 2
    done = cli("capture", "--port", board.port, "--timeout", 60, "-o", tmp_path, "--json")
    counts = done.json["datagrams"]
    assert (done.status, done.json["self_test_frames"], counts["lost"]) == (0, 1, 0)
    assert abs(2 * counts["doubled"] - counts["received"]) <= 1
    options = ("--irf", Pattern(CORE).irf.description, "-o", tmp_path / "depth", "--json")
    assert cli("reconstruct", tmp_path / "sketch.h5", *options).json["verdict"] == "good"


@pytest.mark.slow
def test_gates_leave_the_array_input_out_of_a_capture():
    core = replace(CORE, rows=3, cols=4, gates=True)
    board = VirtualBoard(core, clock_hz=CLOCK_HZ, ethernet=Ethernet())
    with board, Connection(board.port, **PATIENT) as connection:
        frames = list(
            capture_frames(connection, Plan.scene(connection.identity, frames=2).gated("auto"))
        )
    assert [frame.sketch.settings["self_test"] for frame in frames] == ["passed"] * 2


@pytest.mark.parametrize("array", [False, True])
def test_a_replay_loses_nothing_on_a_bad_network(board, array):
    photons = random_photons(3000, (1, 20, 20), stamps=(0, 120), window=(1, 100))
    board.to_device_datagrams, board.to_host_datagrams = mishaps(0.1, 1), mishaps(0.1, 2)
    sketch = board_sketch(photons, 2, board.port, array=array, **PATIENT)
    expected = fixed_sketch(photons, 2, CORE.plain)
    assert_same(sketch, expected)
    assert sketch.left_out == expected.left_out and sketch.left_out["outside_window"]
    assert sketch.settings["commands_resent"] and any(
        list(sketch.settings["datagrams"].values())[1:]
    )


def test_doubled_and_overtaken_datagrams_cost_no_pixel(board, connection):
    held = []

    def swap_and_double(datagram):
        if len(datagram) > 500 and not held:
            held.append(datagram)
            return []
        return [datagram, datagram, *(held.pop() for _ in held[:])]

    board.to_host_datagrams, board.to_device_datagrams = swap_and_double, lambda each: [each] * 2
    frames = list(
        capture_frames(connection, Plan.scene(connection.identity, frames=3, duration=1e-4))
    )
    assert all(frame.whole and not frame.fault for frame in frames) and len(frames) == 3
    counts = connection.datagrams
    assert counts.doubled and counts.reordered and not counts.lost


def test_lost_datagrams_are_counted_and_their_pixels_marked(board, connection):
    plan, lost = Plan.scene(connection.identity, frames=4, duration=1e-4), []
    whole = list(capture_frames(connection, plan, self_test=False))

    def lose_two(datagram):
        if len(datagram) > 600 and len(lost) < 2:
            lost.append(datagram)
            return []
        return [datagram]

    board.to_host_datagrams = lose_two
    frames = list(capture_frames(connection, plan, self_test=False))
    assert connection.datagrams.lost == 2 and len(frames) == 4 and frames[-1].whole
    assert sum(frame.missing for frame in frames) >= sum(map(len, lost)) // 12
    for frame, expected in zip(frames, whole, strict=True):
        kept = ~frame.sketch.lost
        assert np.array_equal(frame.sketch.z[kept], expected.sketch.z[kept])


def test_a_stranger_has_no_effect_on_a_capture(board, connection):
    reset = b"\0" + encode_command(Command.RESET, 9)
    frames = capture_frames(connection, Plan.scene(connection.identity, frames=6, duration=1e-4))
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as stranger:
        for frame in frames:
            assert frame.whole and not frame.fault
            for kind in Datagram:
                stranger.sendto(kind.wrap(2**31 + frame.number, reset), address_of(board))
            for junk in (b"", reset, bytes(3000)):
                stranger.sendto(junk, address_of(board))
        assert frame.number == 5 and not connection.resent
        connection.counters()
        stranger.setblocking(False)
        with pytest.raises(BlockingIOError):
            stranger.recv(2048)


def test_a_second_host_is_kept_out_until_the_first_has_gone(board):
    with Connection(board.port, **PATIENT) as first:
        with pytest.raises(LinkError, match="no other host is using the board"):
            Connection(board.port, timeout=3)  # Longer than a lease, which the first must renew.
        assert first.counters().frames == 0
    Connection(board.port, **PATIENT).__exit__()


def test_a_board_whose_host_vanished_in_a_run_is_taken_over(board):
    registers = Registers.of(CORE, (0, 1024), [1, 2])
    commands = encode_command(Command.SET, 0, registers.to_bytes(CORE))
    commands += encode_command(Command.START, 1, Run(Source.SCENE, 1000, frames=0).to_bytes())
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as host:
        host.sendto(Datagram.COMMANDS.wrap(0, commands), address_of(board))
        while len(host.recv(2048)) < 500:
            pass
    with Connection(board.port, **PATIENT) as connection:
        assert connection.counters().frames == 0


def test_a_host_that_is_killed_says_farewell(board):
    farewell = threading.Event()

    def listen(datagram):
        if datagram[3] == Datagram.FAREWELL:
            farewell.set()
        return [datagram]

    board.to_device_datagrams = listen
    script = "from sketchlidar_boards.link import Connection\n"
    script += f"held = Connection({board.port!r}, timeout=60); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as host:
        assert host.stdout.readline() == b"\n"
        assert not farewell.is_set()
        host.kill()
    assert farewell.wait(60)


@pytest.mark.parametrize(
    "port",
    [
        "udp://",
        "udp:127.0.0.1",
        "udp://127.0.0.1:0",
        "udp://127.0.0.1:70000",
        "udp://127.0.0.1:x",
        "udp://127.0.0.1:5/a",
    ],
)
def test_a_port_that_is_no_address_is_refused(port):
    with pytest.raises(LinkError, match="is not udp://HOST:NUMBER"):
        Connection(port)


def test_a_board_that_has_gone_is_named(board):
    with pytest.raises(InputError, match="one speed"):
        Connection(board.port, baud=115200)
    with Connection(board.port, **PATIENT) as connection:
        board.__exit__()
        with pytest.raises(LinkError, match="nothing listens on udp:"):
            connection.counters()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "photons", "frames_per_second", "slots_per_second"),
    [
        ("ecpix-5", 100, 1000, 124e6),
        ("ecpix-5-array", 70, 100, 160e6),
        ("ecpix-5-fast", 800, 200, 7e8),
    ],
)
def test_the_presets_frame_rates_in_simulated_time(
    name, photons, frames_per_second, slots_per_second
):
    preset = PRESETS[name]
    ends = []
    board = VirtualBoard(preset.core, clock_hz=preset.clock_hz, ethernet=preset.ethernet)
    with board, Connection(board.port, **PATIENT) as connection:
        duration = photons * preset.core.slice_pixels / preset.clock_hz
        plan = Plan.scene(connection.identity, frames=4, duration=duration)

        def time_trailers(datagram):
            ends.extend(
                [board.network.seconds] * len(re.findall(rb"\0[^\0][\x01\x02]\x03", datagram[8:]))
            )
            return [datagram]

        board.to_host_datagrams = time_trailers
        frames = list(capture_frames(connection, plan, self_test=False))
    assert all(frame.whole and not any(frame.sketch.left_out.values()) for frame in frames)
    rate = (len(ends) - 1) / (ends[-1] - ends[0])
    print(f"{name}: {rate:.1f} frames/s, {rate * frames[0].sketch.count.sum() / 1e6:.1f} M slots/s")
    assert rate >= frames_per_second and rate * frames[0].sketch.count.sum() >= slots_per_second
