import os
import time
import zlib
from contextlib import closing

import numpy as np
import pytest
import serial
from cobs import cobs

from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import Command, Run, Source, encode_command, encode_photons
from sketchlidar.device.replies import Counters, Identity, Receipt, read_reply
from sketchlidar.measurement.window import Window
from sketchlidar.wire.decoder import Decoder
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import Packet, frame_packet
from sketchlidar_boards.link import Connection, LinkError, Plan, board_sketch, capture_frames
from sketchlidar_boards.link.transport import SerialTransport
from sketchlidar_sim.virtual_board.ports import Terminal
from tests.sim.virtual_board import rig
from tests.sim.virtual_board.rig import CLOCK_HZ, CORE, Spoil, random_photons

REGISTERS = Registers.of(CORE, Window(0, 100), [1, 2, 3])
SET = encode_command(Command.SET, 0, REGISTERS.to_bytes(CORE))


def start(run):
    return SET + encode_command(Command.START, 1, run.to_bytes())


def state_after(port, data, tag=99):
    """The answer to a poll that follows `data`, with none of the host's care."""
    decoder, deadline = Decoder(), time.monotonic() + 30
    with serial.Serial(port, timeout=0.01) as line:
        line.write(data + b"\0" + encode_command(Command.POLL, tag))
        while time.monotonic() < deadline:
            for item in decoder.feed(line.read(4096)):
                reply = read_reply(item) if isinstance(item, Packet) else None
                if isinstance(reply, Receipt) and reply.tag == tag:
                    return reply
    raise TimeoutError


def sealed(body):
    return cobs.encode(body + zlib.crc32(body).to_bytes(4, "little")) + b"\0"


def test_the_device_says_what_it_is(connection):
    assert connection.identity == Identity(connection.identity.tag, CORE, CLOCK_HZ, CLOCK_HZ)
    assert connection.counters() == Counters(0, (0, 0, 0))


def test_no_single_flipped_bit_gets_a_command_accepted(board):
    bits = range(8 * (len(SET) - 1))
    number = int.from_bytes(SET, "little")
    state = state_after(
        board.port, b"".join((number ^ 1 << bit).to_bytes(len(SET), "little") for bit in bits)
    )
    assert state.accepted == 0
    assert state.rejected > 0


@pytest.mark.parametrize(
    "packet",
    [
        encode_command(Command.STOP, 1),
        frame_packet(0x17, b"\0"),
        frame_packet(0x34, b"\0"),
        frame_packet(Command.PHOTONS, bytes(250)),
        frame_packet(Command.PHOTONS, bytes(257)),
        frame_packet(Command.POLL, b""),
        sealed(bytes([2, Command.STOP, 0])),
        sealed(b""),
    ],
    ids=["early", "unknown", "alias", "long", "longer", "short", "newer", "empty"],
)
def test_a_sound_packet_that_is_not_the_next_command_is_rejected(board, packet):
    state = state_after(board.port, packet + encode_command(Command.STOP, 0))
    assert (state.accepted, state.rejected) == (1, 1)


def test_a_full_queue_rejects_and_keeps_what_it_holds(board):
    # STOP is not done until its frame has been read out, so the commands behind it pile up.
    stop = encode_command(Command.STOP, 2)
    assert state_after(board.port, start(Run(Source.REPLAY))).accepted == 2
    flood = b"".join(encode_command(Command.COUNT, number) for number in range(3, 9))
    state = state_after(board.port, stop + flood, tag=100)
    assert (state.accepted, state.rejected) == (6, 3)


@pytest.mark.parametrize("source", [Source.PINS, Source.SCENE])
def test_stop_ends_a_free_run_and_another_can_follow(connection, source):
    connection.start(REGISTERS, Run(source, length=2**31, frames=0))
    connection.send(Command.STOP)
    connection.send(Command.PHOTONS, b"\0\0\0\0")  # Passed over, as no replay is going on.
    for pixel in (3, 69):
        connection.start(REGISTERS, Run(Source.REPLAY))
        photon = encode_photons(CORE, np.array([pixel]), np.array([0]))
        connection.send(Command.PHOTONS, photon + b"\5\5\5")  # START forgets an unfinished group.
    connection.send(Command.STOP)
    assert connection.counters().frames == 3
    frames = [item for item in connection.arrivals if isinstance(item, Frame)]
    assert [frame.number for frame in frames] == [0, 1, 2]
    assert [np.flatnonzero(frame.count).tolist() for frame in frames[1:]] == [[3], [69]]


@pytest.mark.parametrize(
    "left_behind",
    [
        SET[:-5],
        start(Run(Source.SCENE, length=50, frames=0)),
        start(Run(Source.PINS, length=2**32 - 1)),
        start(Run(Source.REPLAY)) + encode_command(Command.PHOTONS, 2, b"\1\xff\1\1\1"),
        np.random.default_rng(0).bytes(3000),
    ],
    ids=["mid-packet", "streaming", "exposing", "mid-replay", "garbage"],
)
def test_a_new_client_takes_over_from_any_state(board, left_behind):
    with serial.Serial(board.port) as line:
        line.write(left_behind)
        time.sleep(0.05)
    sketch = board_sketch(random_photons(100), None, board.port)
    assert sketch.count.sum() == 100
    assert sketch.settings["commands_resent"] == sketch.settings["readouts_repeated"] == 0


def test_a_lost_greeting_is_repeated(board):
    board.to_device = fault = Spoil(Command.RESET, rig.flipped, turns=(0, 1))
    with Connection(board.port) as connection:
        assert (connection.core, fault.hits) == (CORE, 2)


def test_a_silent_port_times_out_in_words():
    with closing(Terminal()) as silent:
        with pytest.raises(LinkError, match=r"no sketchlidar device .* 0.3 s .*no packet came"):
            Connection(silent.name, timeout=0.3)
        assert os.read(silent.fileno(), 100)


def test_a_port_that_is_something_else_is_told_apart(monkeypatch):
    echoes, read = [], SerialTransport.read
    monkeypatch.setattr(SerialTransport, "read", lambda *a: echoes.append(read(*a)) or echoes[-1])
    rig.let_time_pass_only(monkeypatch, lambda: any(echoes))
    with pytest.raises(LinkError, match="bytes came, but no answer"):
        Connection("loop://", timeout=0.5)


@pytest.mark.parametrize("name", ["no-such-port", "nonsense://x"])
def test_a_port_that_cannot_be_opened(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(LinkError, match=f"cannot open the port {name}"):
        Connection(name)


def test_two_programs_cannot_share_a_port(connection):
    with pytest.raises(LinkError, match="no other program"):
        Connection(connection.port)


def test_a_device_that_falls_silent_times_out(board, connection):
    board.to_host, connection.timeout = rig.dropped, 0.3
    connection.send(Command.STOP)
    with pytest.raises(LinkError, match=r"has not answered for 0.3 s"):
        connection.finish()


def test_a_frame_may_last_longer_than_the_time_out(connection, monkeypatch):
    connection.timeout = 1.5
    clock = rig.let_time_pass_only(monkeypatch, lambda: not connection._asking)
    connection.start(REGISTERS, Run(Source.PINS, length=2**32 - 1))
    while clock() < 5:
        connection.listen()
    assert not connection.idle


def test_a_device_that_resets_itself_is_noticed(board, connection):
    board.to_device = Spoil(Command.START, lambda _: encode_command(Command.RESET, 0))
    with pytest.raises(LinkError, match="was reset while in use"):
        next(capture_frames(connection, Plan.scene(connection.identity)))


def test_the_line_never_hands_over_part_of_a_packet():
    with closing(Terminal()) as far, closing(SerialTransport(far.name, 9600, timeout=1)) as line:
        far.write(b"whole\0pa")
        assert line.read(30) == b"whole\0"
        far.write(b"rt\0")
        assert line.read(30) == b"part\0"
