"""A scan's pixels as a device sends them, and the images that they make."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import BITS_A_BYTE
from sketchlidar.device.controls import SERIAL_BITS
from sketchlidar.device.replies import COUNTER_BITS, PIXEL_REASONS, Identity, Reply
from sketchlidar.wire.decoder import Decoded, Loss
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import Damage, Deframer, frame_packet
from sketchlidar.wire.records import pixel_size, unpack_leads, unpack_records

_CLOCKS_A_BYTE = 3.5  # For the device to send a pixel, where the link is faster than that.
_FIELD_BYTES = (SERIAL_BITS // 8, SERIAL_BITS // 8, 1, *[COUNTER_BITS // 8] * len(PIXEL_REASONS))


@dataclass(frozen=True)
class ScannedPixel:
    """All but the record are running counts, which wrap, and are as of the packet's sending."""

    serial: int
    """The pixels begun before this one. An edge on `frame` begins one, as an `advance` does."""
    marked: int
    """The serial of the pixel that the latest edge on `frame` began."""
    marks: int
    """Edges on `frame`."""
    left_out: tuple[int, ...]
    """Photons, for each of `PIXEL_REASONS`."""
    record: bytes
    """With its cycles before it and its sums whole, whatever the core's `readout_bits`."""

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields = []
        for size in _FIELD_BYTES:
            fields.append(int.from_bytes(data[:size], "little"))
            data = data[size:]
        serial, marked, marks, *left_out = fields
        return cls(serial, marked, marks, tuple(left_out), data)


def pixel_link_bytes(core: Core) -> int:
    """What a scan's pixel takes on the link."""
    return len(frame_packet(Reply.PIXEL, bytes(sum(_FIELD_BYTES) + _record_bytes(core))))


def _as_sent(core: Core) -> Core:
    return replace(core, gates=False, readout_bits=None)


def _record_bytes(core: Core) -> int:
    return pixel_size(_as_sent(core))


class ScanAssembler:
    """Puts each pixel in its place by its serial, so one that is lost shifts no other.

    `registers.pixels` are an image's. With `synced`, an image lies between two edges on `frame`,
    and ends with the flyback, which is dropped. If those edges are any other distance apart,
    nobody can tell from where on the pixels are misplaced, so the whole image is lost.
    """

    def __init__(self, core: Core, registers: Registers, *, synced: bool) -> None:
        self._core, self._registers, self._synced = core, registers, synced
        self._size, self._record_bytes = registers.pixels, _record_bytes(core)
        self._packet_bytes = pixel_link_bytes(core)
        self.position = 0
        """The serial that is due next, without wrapping."""
        self._start: int | None = None if synced else 0
        self._ends: deque[tuple[int, str | None]] = deque()  # With what is wrong with each image.
        self._marks = self._marked = self._number = self._link_bytes = 0
        self._left_out = self._told = (0,) * len(PIXEL_REASONS)
        self._records: dict[int, bytes] = {}
        self._deframer, self._damaged = Deframer(), False

    @property
    def awaits_sync(self) -> bool:
        """An image has come, and only the edge on `frame` that would prove it has not."""
        return self._start is not None and self.position >= self._start + self._size

    def feed(self, data: bytes) -> Iterator[Decoded]:
        """As for a `Decoder`, but the core's own frame is of no use, and stays in packets."""
        for item in self._deframer.feed(data):
            if isinstance(item, Damage):
                self._damaged = True  # Which explains the next gap.
                yield Loss(item.reason)
            elif item.kind == Reply.PIXEL:
                yield from self.add(item.payload)
            else:
                yield item

    def add(self, payload: bytes) -> Iterator[Frame | Loss]:
        pixel = ScannedPixel.from_bytes(payload)
        gap = _distance(self.position, pixel.serial)
        if gap < 0 or len(pixel.record) != self._record_bytes:
            yield Loss("a pixel with a sound CRC is out of order, or of another core")
            return
        # With `synced`, the serials before the first edge are passed over.
        if gap and self._start is not None and not self._damaged:
            yield Loss(
                f"the scanner outran the link, so {gap:,} pixels are lost from frame "
                f"{self._number} on; dwell longer on each, or pause between rows"
            )
        place, self._damaged = self.position + gap, False
        self.position = place + 1
        if self._synced and pixel.marks != self._marks:
            self._mark(place + _distance(place, pixel.marked), pixel.marks)
        yield from self._close_up_to(place)
        self._left_out = pixel.left_out
        if self._start is not None and 0 <= place - self._start < self._size:
            self._records[place - self._start] = pixel.record
            self._link_bytes += self._packet_bytes
        yield from self._close_up_to(self.position)

    def finish(self) -> Iterator[Frame | Loss]:
        """Once no more will come, the image that has begun."""
        if self._records:
            yield from self._close(self._ends[0][1] if self._ends else None)

    def _mark(self, place: int, marks: int) -> None:
        images, advances = (marks - self._marks) % 256, place - self._marked
        if self._start is None:
            self._start = place
        elif advances == images * (self._size + 1):
            self._ends += [(place - k * (self._size + 1), None) for k in reversed(range(images))]
        else:
            self._ends += [(place, f"{(advances - images) / images:,.10g}")] * images
        self._marks, self._marked = marks, place

    def _close_up_to(self, place: int) -> Iterator[Frame | Loss]:
        while self._start is not None:
            end: int | None = self._start + self._size
            assert end is not None
            if not self._synced and place >= end:
                miscount = None
            elif self._ends and place >= min(end, self._ends[0][0]):
                end, miscount = self._ends.popleft()
            elif place > end + 1:
                end, miscount = None, f"over {self._size:,}"
            else:
                return
            self._start = end
            yield from self._close(miscount)

    def _close(self, miscount: str | None) -> Iterator[Frame | Loss]:
        frame = Frame.blank(self._number, self._core, self._registers)
        if miscount:
            yield Loss(
                f"frame {frame.number} is lost, as the scanner advanced {miscount} times between "
                f"two edges on the frame pin, not {self._size:,}; check `shape` and the wires"
            )
        elif self._records:
            self._fill(frame)
            if missing := frame.missing.sum():
                yield Loss(f"frame {frame.number} lacks {missing} of its {self._size} pixels")
            yield from _false_start(frame)
        counts = zip(PIXEL_REASONS, self._left_out, self._told, strict=True)
        left_out = {why: (now - before) % (1 << COUNTER_BITS) for why, now, before in counts}
        yield replace(frame, left_out={"outside_array": 0, **left_out}, link_bytes=self._link_bytes)
        self._records, self._told, self._link_bytes = {}, self._left_out, 0
        self._number += 1

    def _fill(self, frame: Frame) -> None:
        sent, pixels = _as_sent(self._core), list(self._records)
        data = np.frombuffer(b"".join(self._records.values()), np.uint8).reshape(len(pixels), -1)
        leads, records = np.split(data, [-sent.record_bytes], axis=1)
        assert frame.cycle_counters is not None
        frame.cycle_counters[pixels] = unpack_leads(sent, leads)[1]
        frame.count[pixels], frame.sums[pixels] = unpack_records(sent, records)
        frame.missing[pixels] = False


def _false_start(frame: Frame) -> Iterator[Loss]:
    """A scanner that pulses `advance` as a pixel begins leaves the first one next to no time."""
    cycles, unfilled = frame.cycles, ~frame.missing & ~frame.full
    assert cycles is not None
    if unfilled[0] and 4 * cycles[0] < (usual := np.median(cycles[unfilled])):
        yield Loss(
            f"the first pixel of frame {frame.number} had {cycles[0]:,} laser cycles, most "
            f"{usual:,.0f}; if the scanner advances as a pixel begins, and not as it ends, the "
            "image is one pixel late"
        )


def _distance(position: int, serial: int) -> int:
    """To the nearest place that has this serial."""
    half = 1 << SERIAL_BITS - 1
    return (serial - position + half) % (2 * half) - half


def pixel_rate(device: Identity) -> float:
    """The pixels a second that a device's link carries in scan mode."""
    rate = device.clock_hz / _CLOCKS_A_BYTE if device.on_ethernet else device.baud / BITS_A_BYTE
    return rate / pixel_link_bytes(device.core)
