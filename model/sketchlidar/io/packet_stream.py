"""From a stream of packets to a sketch for each frame, with lost frames in their places.

A live capture is read by the same code, and from the same bytes, as its packets.bin is later.
What the device's packets cannot say, the host writes between them as notes.
"""

import json
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from sketchlidar.arrays import Array
from sketchlidar.device.controls import Mode
from sketchlidar.device.replies import REASONS, Counters, Receipt, read_reply
from sketchlidar.device.scan import ScanAssembler
from sketchlidar.errors import InputError
from sketchlidar.gating.gate import Gate
from sketchlidar.io.capture_notes import CaptureHeader, ExposureNote, Note
from sketchlidar.measurement.harmonics import truncated_harmonics
from sketchlidar.measurement.window import Window
from sketchlidar.progress import log
from sketchlidar.sketches.gated import Exposure, gated_frame
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.wire.decoder import Decoded, Decoder, Loss
from sketchlidar.wire.frame import Frame, sketch_frames
from sketchlidar.wire.framing import Packet, packet_end
from sketchlidar.wire.packets import FRAME_NUMBERS

Piece = bytes | bytearray | memoryview | Array

_NOTES = frozenset(Note)
_AT_RESET = Counters(0, (0,) * len(REASONS))


@dataclass(frozen=True, eq=False)
class Received:
    """One frame in its place, blank if it was lost, with what the rest of the stream says of it."""

    number: int
    """Unlike the frame's own, it does not wrap."""
    frame: Frame
    dropped: Mapping[str, int]
    """Photons that did not reach the core, by reason."""
    header: CaptureHeader | None
    self_test: Mapping[str, Any]
    exposure: ExposureNote | None = None

    def sketch(self) -> Sketch:
        if (header := self.header) is None:
            sketch = self.frame.sketch()
            return replace(sketch, left_out={**self.dropped, **sketch.left_out})
        meaning = (1, *header.shape), header.window, header.harmonics
        if self.exposure and (width := self.exposure.width):
            meaning = meaning[0], Window(0, width), truncated_harmonics(len(header.harmonics))
        settings = {**header.settings, **self.self_test}
        return sketch_frames(
            [self.frame],
            *meaning,
            bin_width=header.bin_width,
            dropped=self.dropped,
            settings=settings,
        )


@dataclass(frozen=True, eq=False)
class Gathered:
    """One frame of a capture. With gates, it has a part for each exposure."""

    parts: Sequence[Received]

    @property
    def number(self) -> int:
        first = self.parts[0]
        return first.number if first.exposure is None else first.exposure.frame

    @property
    def complete(self) -> bool:
        """No exposure is absent, though any may have been lost on the link."""
        return sum(part.exposure.share if part.exposure else 1 for part in self.parts) > 1 - 1e-9

    @property
    def whole(self) -> bool:
        return self.complete and all(part.frame.whole for part in self.parts)

    def sketch(self) -> Sketch:
        if (header := self.parts[0].header) is None or self.parts[0].exposure is None:
            return self.parts[0].sketch()
        exposures = []
        for part in self.parts:
            assert part.exposure is not None
            starts = part.frame.starts
            gate = None if starts is None else Gate(starts, part.exposure.width)
            exposures.append(Exposure(part.exposure.share, gate, part.sketch()))
        sketch = gated_frame(exposures, header.window, header.harmonics)
        return replace(sketch, lost=sketch.lost | (not self.complete))


def gathered(items: Iterable[Received | Loss]) -> Iterator[Gathered | Loss]:
    """The core's frames as the capture's. One that the stream's end cuts short is left out."""
    parts: list[Received] = []
    for item in items:
        if isinstance(item, Loss):
            yield item
            continue
        if parts and (earlier := Gathered(parts)).number != Gathered([item]).number:
            yield Loss(f"frame {earlier.number} lacks one of its exposures")
            yield earlier
            parts = []
        if (frame := Gathered(parts := [*parts, item])).complete:
            yield frame
            parts = []


def decode_sketches(stream: Piece | Iterable[Piece]) -> Iterator[Sketch]:
    """Decode a captured stream as it arrives.

    Parameters
    ----------
    stream
        Its bytes, whole or in pieces of any size. A piece may be an array of the unsigned words of
        an exported core's wide output, such as a DMA transfer.

    Returns
    -------
    iterator of Sketch
        One for each frame. Each loss is given as a notice. Lost pixels are empty and marked, and so
        are lost frames.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> model = sl.GoldenCore(core := sl.Core(rows=2, cols=2, m=1))
    >>> stream = model.start(sl.Registers.of(core, (0, 100), [1])) + model.stop()
    >>> [sketch.shape for sketch in sl.decode_sketches(stream)]
    [(1, 2, 2)]
    """
    whole = isinstance(stream, bytes | bytearray | memoryview | np.ndarray)
    for item in gathered(read_stream(map(_as_bytes, [stream] if whole else stream))):
        if isinstance(item, Loss):
            log.warning(item.reason)
        else:
            yield item.sketch()


def _as_bytes(piece: Any) -> bytes:
    if not isinstance(piece, np.ndarray):
        return bytes(memoryview(piece))
    if piece.dtype.kind not in "ui":
        raise InputError(f"a stream holds bytes or whole words, not {piece.dtype}")
    return piece.astype(piece.dtype.newbyteorder("<"), copy=False).tobytes()


def read_stream(pieces: Iterable[bytes]) -> Iterator[Received | Loss]:
    reader = StreamReader()
    for piece in pieces:
        yield from reader.feed(piece)
    yield from reader.finish()


class StreamReader:
    """Follows the frames, the device's replies and the host's notes, in pieces of any size."""

    def __init__(self) -> None:
        self._self_test: Mapping[str, Any] = {}
        self._begin(None)

    @property
    def complete(self) -> bool:
        """Every frame that was asked for has come or is known to be lost."""
        return self._header is not None and self._due == self._end

    @property
    def awaits_report(self) -> bool:
        """A frame of a scan is whole, and the host should ask for the device's counters."""
        return bool(self._ready)

    def feed(self, data: bytes) -> Iterator[Received | Loss]:
        at = 0
        while at < len(data):
            at, found = self.step(data, at)
            yield from found

    def step(self, data: bytes, at: int) -> tuple[int, Iterator[Received | Loss]]:
        """As the decoder's, for a note may end a frame that it is still gathering."""
        items: Iterable[Decoded]
        if self.scan:
            end = packet_end(data, at)
            items = self.scan.feed(data[at:end])
        else:
            end, items = self._decoder.step(data, at)
        return end, chain.from_iterable(map(self._take, items))

    def finish(self) -> Iterator[Received | Loss]:
        """At the end of the stream. A frame that had sent only its header had not yet closed."""
        for item in self._decoder.finish():
            if not (isinstance(item, Frame) and item.missing.all()):
                yield from self._take(item)
        if self._header is None and self._idle and self._reports:
            yield from self._lose(_gap(self._due or 0, self._reports[-1].frames))
        yield from self._release(waiting=False)

    def _begin(self, header: CaptureHeader | None) -> None:
        self._header, self._decoder = header, Decoder()
        self.scan: ScanAssembler | None = None
        if header is not None and header.scan:
            synced = Mode.FRAME_SYNC in header.scan
            self.scan = ScanAssembler(header.core, header.registers, synced=synced)
        self._blank = None if header is None else Frame.blank(0, header.core, header.registers)
        self._end = None if header is None else header.frames
        self._exposure: ExposureNote | None = None
        # Both are unknown in a stream that is joined after its start.
        self._due: int | None = None if header is None else 0
        self._counted = None if header is None else _AT_RESET
        self._reports: deque[Counters] = deque()
        self._ready: deque[tuple[int, Frame]] = deque()
        self._idle = False

    def _take(self, item: Decoded) -> Iterator[Received | Loss]:
        if isinstance(item, Loss):
            if not (self.scan and self.complete):  # The scanner may run on beyond the last frame.
                yield item
        elif isinstance(item, Frame) and self.scan:
            if not self.complete:
                self._reports.clear()
            self._queue(item)
        elif isinstance(item, Frame):
            yield from self._place(item)
        elif item.kind in _NOTES:
            yield from self._read_note(item)
        elif isinstance(reply := read_reply(item), Counters):
            self._reports.append(reply)
        elif isinstance(reply, Receipt):
            self._idle = not reply.busy
            if self._due is None and not self._reports:  # The answer to the run's own commands.
                self._due, self._counted = 0, _AT_RESET
        yield from self._release(waiting=True)

    def _read_note(self, packet: Packet) -> Iterator[Received | Loss]:
        try:
            entries = dict(json.loads(packet.payload))
            header = CaptureHeader.from_entries(entries) if packet.kind == Note.CAPTURE else None
            exposure = ExposureNote.from_entries(entries) if packet.kind == Note.EXPOSURE else None
            registers = exposure and self._header and exposure.registers(self._header)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            yield Loss(f"a note with a sound CRC makes no sense: {error}")
            return
        if header is not None:
            yield from self.finish()
            self._begin(header)
        elif packet.kind == Note.SELF_TEST:
            self._self_test = entries
        elif self._header is not None:
            for item in (self.scan or self._decoder).finish():
                yield from self._take(item)
            if not entries.get("cut"):
                yield from self._lose(min((self._end or 0) - (self._due or 0), FRAME_NUMBERS))
            yield from self._release(waiting=False)
            if exposure and registers:
                self._blank = Frame.blank(0, replace(self._header.core, gates=True), registers)
                self._exposure, self._due, self._end = (
                    exposure,
                    exposure.number,
                    exposure.number + 1,
                )

    def _place(self, frame: Frame) -> Iterator[Loss]:
        if frame.registers.gated and self._header is not None and self._exposure is None:
            yield Loss(f"frame {frame.number} is gated, and no note says what it is a part of")
            return
        if self._header is None:
            self._blank = Frame.blank(0, frame.core, frame.registers)
            self._due = frame.number if self._due is None else self._due
            if (skipped := _gap(self._due, frame.number)) < 0:  # The core was reset.
                self._due, self._counted, skipped = 0, None, frame.number
        elif self._blank and (frame.core, frame.registers) == (
            self._blank.core,
            self._blank.registers,
        ):
            skipped = (frame.number - (self._due or 0)) % FRAME_NUMBERS
        else:
            yield Loss(f"frame {frame.number} was made with other registers: {frame.registers}")
            return
        # The decoder tells of gaps between frames, but cannot know of one before the first.
        yield from self._lose(skipped, told=bool(self._due))
        self._queue(frame)

    def _lose(self, frames: int, *, told: bool = False) -> Iterator[Loss]:
        if self._blank is None or frames < 1:
            return
        if not told:
            yield Loss(f"{frames} frames are lost, from frame {self._due} on")
        for _ in range(frames):
            self._queue(self._blank)

    def _queue(self, frame: Frame) -> None:
        if not self.complete:
            self._ready.append((self._due or 0, frame))
            self._due = (self._due or 0) + 1

    def _release(self, *, waiting: bool) -> Iterator[Received]:
        """Reports hold running totals, so a damaged one only moves its counts to the next frame.

        The last frame has no next, and so is kept `waiting` for a report. So is every frame
        of a scan, whose reports come when they are asked for.
        """
        while self._ready:
            number, frame = self._ready[0]
            ahead = [_gap(number + 1, report.frames) for report in self._reports]
            last = self.complete and len(self._ready) == 1
            if self.scan:
                ahead, last = [0] * len(self._reports), True
            if waiting and last and max(ahead, default=-1) < 0:
                return
            before = now = self._counted
            for _ in range(sum(gap <= 0 for gap in ahead)):
                now = self._reports.popleft()
            self._counted = now
            dropped = now.since(before) if now and before else {}
            self._ready.popleft()
            yield Received(number, frame, dropped, self._header, self._self_test, self._exposure)


def _gap(first: int, later: int) -> int:
    """From one frame number to another, the short way round."""
    return (later - first + FRAME_NUMBERS // 2) % FRAME_NUMBERS - FRAME_NUMBERS // 2
