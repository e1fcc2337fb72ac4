"""What a host sends to a device. A command is a packet whose payload begins with its number."""

from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import ArrayLike

from sketchlidar.arrays import Array, Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.controls import Controls
from sketchlidar.errors import InputError
from sketchlidar.measurement.units import format_duration
from sketchlidar.wire.framing import DELIMITER, frame_packet

QUEUE_DEPTH = 4
"""Commands in the device's FIFO. A host may send this many ahead of the last one done."""

MOST_PAYLOAD = 240
"""Bytes in a command, after its number."""

BITS_A_BYTE = 10
"""On the serial line, with its start and stop bits."""

LENGTH_BITS = 32
FRAME_BITS = 16
ARRAY_BIT, CONTROLS_BIT, FINE_BIT = 2, 3, 4

SHORTEST_LENGTH = 2
PATTERN_REST = 15
"""Slots for which a frame stays open after the test pattern's last photon, while that travels."""

_LARGEST_GROUP = 256


class Command(IntEnum):
    """Packet kinds. RESET and POLL act on arrival, and the rest wait their turn in the FIFO."""

    RESET = 0x10
    POLL = 0x11
    SET = 0x12
    START = 0x13
    STOP = 0x14
    PHOTONS = 0x15
    COUNT = 0x16
    GATES = 0x17
    """Only a device whose core has gates knows this one."""


class Source(IntEnum):
    """Where a run's photons come from, and what ends each of its frames."""

    REPLAY = 0
    """PHOTONS commands, until STOP."""
    SCENE = 1
    """The test pattern, until each port has had `length` photons."""
    PINS = 2
    """The pins, for `length` + 1 slots."""
    SCAN = 3
    """The pins, until `length` pulses have advanced the pixel."""


class TdcTest(IntFlag):
    """A run that tests the fine converter. An oscillator goes out on the `armed` pin.

    Each edge that comes back is a photon, and its pixel is its place within its clock.
    """

    OFF = 0
    ON = 1
    LASER = 2
    """It comes back on the laser's pin, and not on the detector's."""
    INTERVALS = 4
    """Its pixel is the stamps since the edge before, modulo `ring_pixels`."""


@dataclass(frozen=True)
class Run:
    """The payload of START: frames that follow one another with no word from the host.

    A port takes one photon in each slot, whose length is the initiation interval, `core.slots`.

    >>> Run(Source.SCENE, length=1000, frames=3).to_bytes().hex(" ")
    '01 e8 03 00 00 03 00'
    """

    source: Source
    length: int = SHORTEST_LENGTH
    frames: int = 1
    """Zero runs until stopped."""
    burst: bool = False
    """The test pattern crowds onto a few pixels of each port. Older devices ignore this."""
    gated: bool = False
    """This, `cycles` and `array` turn the core's options on. `opening` sets them."""
    cycles: bool = False
    fine: bool = False
    """The pins go through the fine converter. Only a device that has one may be asked."""
    test: TdcTest = TdcTest.OFF
    controls: Controls | None = None
    """Only for a device that has them."""
    array: bool = False
    """A replay or the test pattern goes through the array input, in whole exposures."""

    def __post_init__(self) -> None:
        if not SHORTEST_LENGTH <= self.length < 1 << LENGTH_BITS:
            raise InputError(
                f"a frame's length is from {SHORTEST_LENGTH} to 2^{LENGTH_BITS} - 1 slots or "
                f"pixels, not {self.length}"
            )
        if not 0 <= self.frames < 1 << FRAME_BITS:
            raise InputError(
                f"a device counts up to {(1 << FRAME_BITS) - 1} frames, not {self.frames}"
            )

    def to_bytes(self) -> bytes:
        length = self.length.to_bytes(LENGTH_BITS // 8, "little")
        frames = self.frames.to_bytes(FRAME_BITS // 8, "little")
        flags = self.fine << FINE_BIT | self.gated << 5 | self.cycles << 6 | self.burst << 7
        flags |= (self.controls is not None) << CONTROLS_BIT | self.array << ARRAY_BIT
        # The controls and the test go first, so that a START without them puts the rest in place.
        before = self.controls.to_bytes() if self.controls else b""
        before += bytes([self.test] * bool(self.fine or before))
        return before + bytes([self.source | flags]) + length + frames


def opening(
    core: Core, registers: Registers, run: Run, starts: ArrayLike | None = None
) -> list[tuple[Command, bytes]]:
    """The commands that begin a run, with their payloads. A gated one needs its `starts`."""
    used, checked = registers.in_use(core), registers.checked_starts(starts)
    period = registers.period.to_bytes(used.gates * stamp_bytes(core), "little")
    data = {Command.SET: period + registers.to_bytes(core)}
    if checked is not None:
        data[Command.GATES] = encode_photons(core, np.arange(len(checked)), checked)
    options = replace(run, gated=registers.gated, cycles=registers.cycles, array=registers.array)
    data[Command.START] = options.to_bytes()
    return [(kind, part) for kind, whole in data.items() for part in split_payload(whole)]


def stand_in_lasers(stamp: Ints) -> Ints:
    """A replay and the test pattern have no laser. To test its counters, odd stamps stand in."""
    return stamp & 1


def spare_slots(source: Source) -> int:
    """The slots by which a timed frame outlasts its `length`."""
    return 1 + PATTERN_REST if source is Source.SCENE else 1


def timed_length(source: Source, duration: float, core: Core, clock_hz: int) -> int:
    """The `length` of the frame that is nearest to `duration` seconds."""
    slot, spare = core.slots / clock_hz, spare_slots(source)
    length = round(duration / slot) - spare
    if not SHORTEST_LENGTH <= length < 1 << LENGTH_BITS:
        least, most = (slot * (n + spare) for n in (SHORTEST_LENGTH, (1 << LENGTH_BITS) - 1))
        raise InputError(
            f"this device times frames from {format_duration(least)} to {format_duration(most)}, "
            f"not {format_duration(duration)}; change `duration`"
        )
    return length


def encode_command(kind: Command, number: int, payload: bytes = b"") -> bytes:
    """One command as it goes on the line. Queued commands are numbered from 0 after RESET.

    The number of a RESET or a POLL is only a tag, which the answer repeats.
    """
    if len(payload) > MOST_PAYLOAD:
        raise ValueError(f"a command carries {MOST_PAYLOAD} bytes at most, not {len(payload)}")
    return frame_packet(kind, bytes([number % 256]) + payload)


def split_payload(data: bytes) -> list[bytes]:
    """The payloads that carry `data`. SET, GATES and PHOTONS may be cut at any byte."""
    return [data[first : first + MOST_PAYLOAD] for first in range(0, len(data), MOST_PAYLOAD)]


def pixel_bytes(core: Core) -> int:
    return max(1, -(-(core.pixels - 1).bit_length() // 8))


def stamp_bytes(core: Core) -> int:
    return -(-core.stamp_bits // 8)


def encode_photons(core: Core, pixel: Ints, stamp: Ints) -> bytes:
    """Photons as PHOTONS carries them, in groups: a pixel, n - 1 in one byte, and n stamps.

    The photons of a pixel keep their order, so one that fills up keeps the same ones.

    >>> pixel, stamp = np.array([5, 2, 5]), np.array([0x1234, 7, 9])
    >>> encode_photons(Core(rows=16, cols=16), pixel, stamp).hex(" ")
    '02 00 07 00 05 01 34 12 09 00'
    """
    if ((pixel < 0) | (pixel >= core.pixels) | (stamp >> core.stamp_bits != 0)).any():
        raise InputError(
            f"this device takes pixels below {core.pixels} and stamps below 2^{core.stamp_bits}"
        )
    order = np.argsort(pixel, kind="stable")
    pixel, stamp = pixel[order], stamp[order]
    rank = np.arange(len(pixel)) - np.searchsorted(pixel, pixel)
    first = np.flatnonzero(rank % _LARGEST_GROUP == 0)
    sizes = np.diff(first, append=len(pixel))
    head = pixel_bytes(core) + 1
    heads = _little_endian(pixel[first] | (sizes - 1) << 8 * pixel_bytes(core), head)
    stamps = _little_endian(stamp, stamp_bytes(core))
    return np.insert(stamps, np.repeat(first * stamp_bytes(core), head), heads).tobytes()


def no_photon(core: Core) -> int:
    """The stamp that a device's array input takes for none."""
    return (1 << core.stamp_bits) - 1


def encode_exposures(core: Core, stamps: Ints) -> bytes:
    """Exposures, a row for each, as PHOTONS carries them to the array input.

    A group is one beat, with a stamp for each lane. The beat's number stands in for the pixel.

    >>> core = Core(rows=2, cols=2, ports=2, stamp_bits=8)
    >>> encode_exposures(core, np.array([[1, 2, 3, 4]])).hex(" ")
    '00 01 01 03 01 01 02 04'
    """
    beat = np.arange(core.pixels) % core.slice_pixels
    return b"".join(encode_photons(core, beat, exposure) for exposure in stamps)


def replay_rate(core: Core, baud: int) -> float:
    """The photons a second that a link of `baud` carries to the device, in full groups."""
    photons = np.zeros(_LARGEST_GROUP, np.int64)
    framing = len(encode_command(Command.PHOTONS, 0, bytes(MOST_PAYLOAD))) / MOST_PAYLOAD
    return baud / BITS_A_BYTE / framing * len(photons) / len(encode_photons(core, photons, photons))


def _little_endian(values: Ints, size: int) -> Array:
    return values.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :size].ravel()


FAREWELL = DELIMITER + encode_command(Command.RESET, 0)
"""A host's last bytes: a reset that wants no answer."""
