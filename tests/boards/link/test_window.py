"""How many commands are on their way, against a USB bridge in simulated time and the gateware."""

import heapq
import math
from dataclasses import astuple, replace
from types import SimpleNamespace

import pytest

from sketchlidar.device.commands import MOST_PAYLOAD, QUEUE_DEPTH, Command
from sketchlidar.device.replies import Identity, Receipt, Reply
from sketchlidar.golden.engine import fixed_sketch
from sketchlidar.wire.framing import Deframer, frame_packet
from sketchlidar_boards.link import Connection, board_sketch, connection
from sketchlidar_boards.link.connection import photon_window
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from tests.sim.virtual_board.rig import CORE, assert_same, random_photons

LATENCY = 0.016

SERIAL = {name: preset for name, preset in PRESETS.items() if not preset.ethernet}


class Bridge:
    """A `Transport` whose answers are held until FTDI's timer next runs out.

    The device behind it does each command as it arrives, but for those whose turn is in `damaged`.
    """

    name, backlog = "a bridge", 0

    def __init__(self, identity, damaged=()):
        self.identity, self.damaged = identity, damaged
        self.now = self.line_free = 0.0
        self.commands = 0
        self.state = Receipt(0, 0, 0, 0, False)
        self.answers = []

    def set_baud(self, baud):
        assert baud == self.identity.baud

    def write(self, data):
        for packet in Deframer().feed(data):
            self.line_free = (
                max(self.line_free, self.now) + 10 * packet.link_bytes / self.identity.baud
            )
            due = math.ceil(self.line_free / LATENCY) * LATENCY + 0.002
            heapq.heappush(self.answers, (due, self.line_free, self._answer(packet)))

    def read(self, seconds):
        if not self.answers or self.answers[0][0] > self.now + seconds:
            self.now += seconds
            return b""
        due, _, answer = heapq.heappop(self.answers)
        self.now = max(self.now, due)
        return answer

    def close(self):
        self.answers.clear()

    def _answer(self, packet):
        number, state = packet.payload[0], self.state
        if packet.kind == Command.RESET:
            self.state = Receipt(number, 0, 0, 0, False)
            return frame_packet(Reply.IDENTITY, replace(self.identity, tag=number).to_bytes())
        self.commands += packet.kind != Command.POLL
        if packet.kind == Command.POLL:
            self.state = replace(state, tag=number)
        elif number == state.accepted and self.commands not in self.damaged:
            self.state = replace(state, done=(number + 1) % 256, accepted=(number + 1) % 256)
        else:
            self.state = replace(state, rejected=(state.rejected + 1) % 256)
        return frame_packet(Reply.RECEIPT, bytes(astuple(self.state)[:5]))


def identity_of(preset):
    return Identity(0, preset.core, preset.clock_hz, preset.baud)


def share_of_the_line(monkeypatch, bridge, commands=1000):
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=lambda: bridge.now))
    with Connection(bridge, baud=bridge.identity.baud) as opened:
        for _ in range(commands):
            opened.send(Command.PHOTONS, bytes(MOST_PAYLOAD))
        opened.finish()
        assert bridge.state.done == commands % 256
    return commands * (MOST_PAYLOAD + 9) * 10 / bridge.identity.baud / bridge.now


@pytest.mark.parametrize("preset", SERIAL.values(), ids=SERIAL)
def test_a_replay_fills_the_line_through_a_bridge_that_holds_receipts(preset, monkeypatch):
    assert share_of_the_line(monkeypatch, Bridge(identity_of(preset))) > 0.95
    monkeypatch.setattr(connection, "photon_window", lambda device: QUEUE_DEPTH)
    assert share_of_the_line(monkeypatch, Bridge(identity_of(preset))) < 0.45


def test_a_bad_line_narrows_the_window(monkeypatch):
    bridge = Bridge(identity_of(PRESETS["ulx3s"]), damaged=range(0, 10**6, 20))
    share_of_the_line(monkeypatch, bridge)
    assert bridge.commands < 1500


def test_only_photons_go_beyond_the_queue(monkeypatch):
    bridge = Bridge(identity_of(PRESETS["ulx3s"]))
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=lambda: bridge.now))
    with Connection(bridge, baud=bridge.identity.baud) as opened:
        began = bridge.now
        for kind in [Command.START] + [Command.PHOTONS] * (QUEUE_DEPTH - 1):
            opened.send(kind)
        assert bridge.now == began
        opened.send(Command.PHOTONS)
        assert bridge.now > began


@pytest.mark.thorough
def test_the_slowest_gateware_that_gets_a_wide_window_keeps_up_with_it():
    # Stamps of one byte make the most photons of a command.
    core, baud = replace(CORE, stamp_bits=8, m=6, lanes=1), 3_000_000
    assert photon_window(Identity(0, core, 2 * baud, baud)) == QUEUE_DEPTH
    assert photon_window(Identity(0, core, 3 * baud, baud)) == 50
    photons = random_photons(15_000)
    with VirtualBoard(core, clock_hz=3 * baud, baud=baud) as board:
        sketch = board_sketch(photons, None, board.port)
    assert sketch.settings["commands_resent"] == 0
    assert_same(sketch, fixed_sketch(photons, sketch.harmonics, core))
