"""From a stream of bytes to frames, with an account of whatever was lost on the way."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Array, Bools, Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.errors import InputError
from sketchlidar.wire import packets
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import Damage, Deframer, Packet, packet_end
from sketchlidar.wire.kernels import take_pixels
from sketchlidar.wire.records import lead_bytes, pixel_size, unpack_leads, unpack_records


@dataclass(frozen=True)
class Loss:
    """Something that did not arrive."""

    reason: str
    frames: int = 0
    """How many frames this accounts for, of those that give no `Frame` at all."""


Decoded = Frame | Loss | Packet
"""A `Packet` is one of a kind that is not the core's."""


class Decoder:
    """Decodes a stream that arrives in pieces of any size, and carries on after damage.

    A frame whose header arrived is always handed out, with its missing pixels marked.
    """

    def __init__(self) -> None:
        self._deframer = Deframer()
        self._arriving: _Arriving | None = None
        self._number: int | None = None  # Of the frame last heard of.
        self._found: list[Decoded] = []

    def feed(self, data: bytes) -> list[Decoded]:
        """All that `data` completes. A sound packet of a newer version raises `InputError`."""
        at, found, data = 0, [], bytes(data)
        while at < len(data):
            at, more = self.step(data, at)
            found += more
        return found

    def step(self, data: bytes, at: int) -> tuple[int, list[Decoded]]:
        """Take any run of pixels from `at`, and one packet more. Return where that ends too."""
        if self._arriving is not None and self._deframer.between_packets:
            at = self._arriving.skim(data, at)
        end = packet_end(data, at)
        for item in self._deframer.feed(data[at:end]):
            if isinstance(item, Damage):
                self._found.append(Loss(item.reason))
            elif item.kind in (packets.HEADER, packets.PIXELS, packets.TRAILER):
                try:
                    self._take(item)
                except InputError as error:
                    self._found.append(Loss(f"a packet with a sound CRC makes no sense: {error}"))
            else:
                self._found.append(item)
        return end, self._hand_over()

    def finish(self) -> list[Decoded]:
        """At the end of the stream, whatever was still arriving."""
        self._found += [Loss(damage.reason) for damage in self._deframer.finish()]
        self._close()
        return self._hand_over()

    def _take(self, packet: Packet) -> None:
        if len(packet.payload) <= packets.NUMBER_BYTES:
            raise InputError("it is too short")
        number = int.from_bytes(packet.payload[: packets.NUMBER_BYTES], "little")
        rest = packet.payload[packets.NUMBER_BYTES :]
        arriving = self._arriving
        if packet.kind == packets.HEADER:
            arriving = _Arriving.from_header(number, rest, packet.version)
            self._move_to(number)
            self._arriving = arriving
        elif arriving is None or not arriving.continues_with(number, packet.kind, rest):
            if arriving is not None or number != self._number:
                self._move_to(number)
                self._found.append(Loss(f"frame {number} came without its header", frames=1))
            return
        elif packet.version != packets.version(arriving.core):
            raise InputError(f"its version, {packet.version}, is not that of its frame's header")
        elif packet.kind == packets.PIXELS:
            arriving.add_pixels(rest)
        else:
            arriving.add_trailer(rest)
        arriving.link_bytes += packet.link_bytes
        if packet.kind == packets.TRAILER:
            self._close()

    def _move_to(self, number: int) -> None:
        self._close()
        if self._number is not None:
            gap = (number - self._number - 1) % packets.FRAME_NUMBERS
            # Numbers go backwards only when the core was reset, and then start again from zero.
            if lost := gap if gap < packets.FRAME_NUMBERS // 2 else number:
                self._found.append(Loss(f"{lost} frames before frame {number} never came", lost))
        self._number = number

    def _close(self) -> None:
        if self._arriving is None:
            return
        frame, self._arriving = self._arriving.frame(), None
        if missing := np.count_nonzero(frame.missing):
            lacks = f"{missing} of its {frame.registers.pixels} pixels"
            self._found.append(Loss(f"frame {frame.number} lacks {lacks}"))
        if not frame.left_out:
            self._found.append(Loss(f"frame {frame.number} lacks its counts of photons left out"))
        self._found.append(frame)

    def _hand_over(self) -> list[Decoded]:
        found, self._found = self._found, []
        return found


@dataclass
class _Arriving:
    """The packets of one frame so far."""

    number: int
    core: Core
    registers: Registers
    records: Array
    """A row for each pixel: its lead and its record."""
    missing: Bools
    next_pixel: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    link_bytes: int = 0

    @classmethod
    def from_header(cls, number: int, data: bytes, version: int) -> "_Arriving":
        core, registers = _read_header(data, version)
        if not 1 <= registers.pixels <= core.pixels:
            raise InputError(f"it has {registers.pixels} pixels of {core.pixels} in use")
        limits.SKETCH_VALUES.check(registers.pixels * core.m)
        records = np.empty((registers.pixels, pixel_size(core)), np.uint8)
        return cls(number, core, registers, records, np.ones(len(records), bool))

    def skim(self, data: bytes, at: int) -> int:
        """Do as `add_pixels` for the packets from `at` that are just what is due."""
        head = packets.version(self.core) | packets.PIXELS << 8 | self.number << 16
        first, gates = self.next_pixel, (lead_bytes(self.core)[0], self.registers.period)
        end, self.next_pixel = take_pixels(
            np.frombuffer(data, np.uint8), at, head, first, self.records, *gates
        )
        self.missing[first : self.next_pixel] = False
        self.link_bytes += end - at
        return end

    def continues_with(self, number: int, kind: int, data: bytes) -> bool:
        """Pixels only ever go forwards, so an earlier one is of another frame, after a reset."""
        behind = kind == packets.PIXELS and _first_pixel(data) < self.next_pixel
        return number == self.number and not behind

    def add_pixels(self, data: bytes) -> None:
        first, records = _first_pixel(data), data[packets.PIXEL_BYTES :]
        pixels, spare = divmod(len(records), self.records.shape[1])
        if spare or not pixels or first + pixels > self.registers.pixels:
            raise InputError(f"{len(records)} bytes from pixel {first} on do not fit the frame")
        rows = np.frombuffer(records, np.uint8).reshape(pixels, -1)
        if self.core.gates and (start := self._leads(rows)[0].max()) >= self.registers.period:
            raise InputError(f"a gate starts at bin {start} of {self.registers.period}")
        self.next_pixel = first + pixels
        self.records[first : self.next_pixel], self.missing[first : self.next_pixel] = rows, False

    def add_trailer(self, data: bytes) -> None:
        size, reasons = packets.TALLY_BYTES, packets.reasons(self.core)
        if len(data) != size * len(reasons):
            raise InputError(f"a trailer cannot hold {len(data)} bytes")
        for index, reason in enumerate(reasons):
            self.left_out[reason] = int.from_bytes(data[index * size :][:size], "little")

    def frame(self) -> Frame:
        core, missing, starts, cycles = self.core, self.missing, None, None
        if np.count_nonzero(missing):
            self.records[missing] = 0
        count, sums = unpack_records(core, self.records[:, -core.record_bytes :])
        if core.has_options:
            starts, cycles = self._leads(self.records)
        return Frame(
            number=self.number,
            core=core,
            registers=self.registers,
            count=count,
            sums=sums,
            missing=missing,
            left_out=self.left_out,
            link_bytes=self.link_bytes,
            starts=starts if core.gates else None,
            cycle_counters=cycles if self.registers.cycles else None,
        )

    def _leads(self, rows: Array) -> tuple[Ints, Ints]:
        return unpack_leads(self.core, rows[:, : -self.core.record_bytes])


_read_header = lru_cache(maxsize=4)(packets.read_header)


def _first_pixel(data: bytes) -> int:
    return int.from_bytes(data[: packets.PIXEL_BYTES], "little")
