"""What the tests of the link share: one awkward core, recordings for it, and faults to order."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.device.commands import Command, Source
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import select_photons
from sketchlidar.wire.framing import DELIMITER, Deframer, Packet
from sketchlidar.wire.packets import TRAILER
from sketchlidar_boards.link import connection

# Nothing divides evenly, a frame takes three packets, and there is more than one of everything.
CORE = Core(
    rows=10, cols=7, m=3, lanes=2, ports=3, banks=2, feature_bits=5, count_bits=8, stamp_bits=12
)
WITH_OPTIONS = replace(CORE, gates=True, cycle_bits=12)
CLOCK_HZ = 10_000_000


def random_photons(count, shape=(1, 10, 7), stamps=(0, 100), seed=0, **selection):
    rng = np.random.default_rng(seed)
    frame, row, col = rng.integers(shape, size=(count, 3)).T
    time = rng.integers(*stamps, size=count)
    recording = Recording.from_events(frame=frame, row=row, col=col, time=time, shape=shape)
    return select_photons(recording, **({"window": stamps} | selection))


def assert_same(sketch, expected):
    assert sketch.harmonics == expected.harmonics
    assert sketch.window == expected.window
    assert np.array_equal(sketch.count, expected.count)
    assert np.array_equal(sketch.z, expected.z)
    assert np.array_equal(sketch.full, expected.full)
    assert np.array_equal(sketch.lost, expected.lost)
    assert (sketch.gates is None) == (expected.gates is None)
    for name, values in expected.gates.arrays.items() if expected.gates else ():
        assert np.array_equal(sketch.gates.arrays[name], values), name


def assert_identical(sketch, expected):
    assert_same(sketch, expected)
    for name in ("bin_width", "pool", "left_out", "settings"):
        assert getattr(sketch, name) == getattr(expected, name), name


def flipped(packet):
    return packet[:-3] + bytes([packet[-3] ^ 0x10 or 1]) + packet[-2:]


def cut(packet):
    return packet[: len(packet) // 2] + DELIMITER


def dropped(packet):
    return b""


def doubled(packet):
    return 2 * packet


def run_on(packet):
    """With no delimiter, which spoils the next packet too."""
    return packet[:-1]


class Spoil:
    """A fault that applies `how` to some packets of one kind: those whose turn is in `turns`."""

    def __init__(self, kind, how, turns=(0,)):
        self._kind, self._how, self._turns = kind, how, turns
        self._turn = itertools.count()
        self._held = b""
        self.hits = 0

    def __call__(self, data):
        *ended, self._held = (self._held + data).split(DELIMITER)
        return b"".join(self._pass(packet + DELIMITER) for packet in ended)

    def _pass(self, encoded):
        kinds = [found.kind for found in Deframer().feed(encoded) if isinstance(found, Packet)]
        if kinds != [self._kind] or next(self._turn) not in self._turns:
            return encoded
        self.hits += 1
        return self._how(encoded)


ALWAYS = range(10**9)


def chain(*faults):
    def both(data):
        for fault in faults:
            data = fault(data)
        return data

    return both


def during_capture(board, fault):
    """Put `fault` on the way to the host once a live run starts, and so after the self-test."""

    def watch(encoded):
        (start,) = Deframer().feed(encoded)
        if start.payload[1] != Source.REPLAY:
            board.to_host = fault
        return encoded

    board.to_device = Spoil(Command.START, watch, ALWAYS)
    return fault


def let_time_pass_only(monkeypatch, when):
    """Stop the host's clock except `when()`, so that a busy machine times nothing out."""
    now = 0.0

    def monotonic():
        nonlocal now
        now += 0.05 * bool(when())
        return now

    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=monotonic))
    return monotonic


class Silence:
    """A fault that passes `frames` trailers and then nothing.

    It is `complete` when it is next called, since all that it passed has then reached the port.
    """

    def __init__(self, frames):
        self._trailers, self._frames = Spoil(TRAILER, bytes, ALWAYS), frames
        self.complete = False

    def __call__(self, data):
        self.complete = self._trailers.hits == self._frames
        return b"".join(
            self._trailers(bytes([byte])) for byte in data if self._trailers.hits < self._frames
        )
