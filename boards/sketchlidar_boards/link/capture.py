"""Live frames from a device, one at a time, each with an account of what it lacks."""

import itertools
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from sketchlidar.device.commands import Command
from sketchlidar.device.controls import Mode
from sketchlidar.gating.gate import Gate, gate_width
from sketchlidar.gating.tracker import Tracker
from sketchlidar.io.capture_notes import CaptureHeader, ExposureNote, Note
from sketchlidar.io.packet_stream import Gathered, Received, StreamReader
from sketchlidar.progress import log
from sketchlidar.sketches.gated import gate_setting
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.wire.decoder import Loss
from sketchlidar_boards.link.connection import Connection
from sketchlidar_boards.link.plan import Plan
from sketchlidar_boards.link.self_test import SelfTest
from sketchlidar_boards.link.transport import LinkError

_MOST_WARNINGS = 20
_SYNC_PATIENCE = 1.0  # Seconds at the least, for the edge that ends a scan's last image.
_COUNT_PATIENCE = 0.5


@dataclass(frozen=True, kw_only=True)
class Captured:
    """One frame of a capture. Those that were lost are handed out too, so time has no gaps."""

    number: int
    sketch: Sketch
    """Pixels that did not arrive are empty, and marked `lost`."""
    missing: int
    """How many did not."""
    whole: bool
    """All its pixels arrived, and so did the core's counts of photons left out."""
    fault: str | None
    """How it, or the device before the capture, failed the self-test."""
    packets: bytes = field(default=b"", repr=False)
    """The stream since the frame before. Those of all frames, joined, decode to their sketches."""
    checked: int = 0
    """The frames of the test pattern, so far, that the self-test has held against the model."""


def capture_frames(
    connection: Connection,
    plan: Plan,
    *,
    self_test: bool = True,
    stop: threading.Event | None = None,
) -> Iterator[Captured]:
    """Run the plan and yield its frames in order, in bounded memory, until `stop` is set.

    The device is reset, so frames count from 0 and the scene is the same in every capture.
    `self_test` first replays test frames through the device, and then holds each frame of the scene
    against the model. The verdict so far is in each sketch's `settings["self_test"]`. Damaged
    packets are logged as warnings. If the link fails, all that came is yielded before `LinkError`.
    """
    if plan.gate is not None:
        connection.require_gates()
    kind = _ScanCapture if plan.mode else _Capture if plan.gate is None else _GatedCapture
    capture = kind(connection, plan, SelfTest(connection, plan) if self_test else None)
    for frame in capture.frames(stop or threading.Event()):
        yield frame
        if frame.number + 1 == plan.frames:
            break
    if plan.mode or not plan.run.frames:
        connection.reset()


def _header(connection: Connection, plan: Plan) -> CaptureHeader:
    return CaptureHeader(
        core=plan.registers.in_use(connection.core),
        shape=plan.shape,
        window=plan.window,
        harmonics=plan.harmonics,
        bin_width=plan.bin_width,
        frames=plan.frames if plan.gate is None else None,
        settings={
            "engine": "board",
            "input": {"source": plan.source},
            "port": connection.port,
            "clock_hz": connection.identity.clock_hz,
            "frame_seconds": plan.duration,
            **plan.settings,
            **({} if plan.gate is None else {"gate": gate_setting(_narrowest(plan), plan.window)}),
        },
        scan=plan.mode,
    )


def _narrowest(plan: Plan) -> int | None:
    return gate_width(plan.gate or "auto", plan.window, len(plan.harmonics), plan.bin_width)


def _turns(connection: Connection, stop: threading.Event) -> Iterator[object]:
    """Turns at listening until `stop`, and then enough for what had arrived by that time."""
    yield from iter(stop.is_set, True)
    yield from range(connection.backlog)


class _Capture:
    """Reads the device's stream as it will be stored, and cuts it into each frame's share."""

    def __init__(self, connection: Connection, plan: Plan, test: SelfTest | None) -> None:
        self._connection, self._plan, self._test = connection, plan, test
        self._reader = StreamReader()
        self._unclaimed = bytearray()
        self._verdict: dict[str, str] = {}
        self._losses = 0
        self._parts: list[Received] = []
        self._latest: Received | None = None
        self._fault: str | None = None
        connection.reset()
        self._pieces = connection.record()
        self._header = _header(connection, plan)
        self._pieces.append(self._header.packet())

    def frames(self, stop: threading.Event) -> Iterator[Captured]:
        try:
            yield from self._run(stop)
        except LinkError:
            yield from self._read()
            yield from self._captured(self._reader.finish())
            raise

    def _run(self, stop: threading.Event) -> Iterator[Captured]:
        self._connection.start(self._plan.registers, self._plan.run)
        yield from self._listen(stop)

    def _listen(self, stop: threading.Event) -> Iterator[Captured]:
        """Until the run that has begun is over."""
        connection, plan = self._connection, self._plan
        remind_at = time.monotonic() + connection.timeout
        for _ in _turns(connection, stop):
            connection.listen()
            if connection.arrivals:
                remind_at = float("inf")
                connection.arrivals.clear()
            yield from self._read()
            if connection.idle:
                connection.counters()  # In case the last frame's report was lost.
                self._pieces.append(Note.END.packet({}))
                yield from self._read()
                return
            if time.monotonic() > remind_at and plan.duration is None:
                remind_at = float("inf")
                log.warning(
                    f"still waiting for {plan.run.length} pulses on the advance pin; "
                    "with no scanner, give `duration`"
                )
        if self._reader.complete:
            yield from self._captured(self._reader.finish())

    def _read(self) -> Iterator[Captured]:
        while self._pieces:
            piece, at = self._pieces.popleft(), 0
            while at < len(piece):
                end, found = self._reader.step(piece, at)
                self._unclaimed += memoryview(piece)[at:end]
                at = end
                yield from self._captured(found)

    def _captured(self, found: Iterable[Received | Loss]) -> Iterator[Captured]:
        checked = []
        for item in found:
            if isinstance(item, Loss):
                self._warn(item)
            else:
                checked.append((item, self._test.check(item) if self._test else None))
        if checked and self._test and self._test.verdict != self._verdict:
            # Ahead of the frames that it speaks of, so that no file has them without it.
            self._verdict = self._test.verdict
            self._unclaimed[:0] = Note.SELF_TEST.packet(self._verdict)
        for received, fault in checked:
            stale = received.self_test != self._verdict
            self._latest = replace(received, self_test=self._verdict) if stale else received
            self._parts.append(self._latest)
            self._fault = self._fault or fault
            if (frame := Gathered(self._parts)).complete:
                yield self._handed_out(frame)

    def _handed_out(self, frame: Gathered) -> Captured:
        sketch, packets, fault = frame.sketch(), bytes(self._unclaimed), self._fault
        self._parts, self._unclaimed, self._fault = [], bytearray(), None
        missing = reduce(np.logical_or, (part.frame.missing for part in frame.parts))
        return Captured(
            number=frame.number,
            sketch=sketch,
            missing=int(np.count_nonzero(missing)),
            whole=frame.whole,
            fault=fault,
            packets=packets,
            checked=self._test.checked if self._test else 0,
        )

    def _warn(self, loss: Loss) -> None:
        self._losses += 1
        if self._losses <= _MOST_WARNINGS:
            log.warning(loss.reason)
        if self._losses == _MOST_WARNINGS:
            log.warning("further damage is counted, but not described")


class _ScanCapture(_Capture):
    """The device sends pixels for as long as it is let, and knows nothing of their images."""

    def _run(self, stop: threading.Event) -> Iterator[Captured]:
        try:
            yield from super()._run(stop)
        except LinkError:
            yield from self._end(cut=True)
            raise

    def _listen(self, stop: threading.Event) -> Iterator[Captured]:
        yield from self._read()  # The header.
        connection, reader, scan = self._connection, self._reader, self._reader.scan
        assert scan is not None
        position, frames, asked_at, reminded = 0, 0, 0.0, False
        began = moved_at = time.monotonic()
        for _ in _turns(connection, stop):
            connection.listen()
            connection.arrivals.clear()
            for frame in self._read():
                frames, asked_at = frames + 1, 0
                yield frame
            now = time.monotonic()
            if scan.position != position:
                position, moved_at = scan.position, now
            # A scanner that stops after its last image gives no further edge on the frame pin.
            last = scan.awaits_sync and frames + 1 == self._plan.frames and not reader.awaits_report
            patience = max(_SYNC_PATIENCE, (moved_at - began) / (frames + 1))
            if connection.idle or (last and now > moved_at + patience):
                yield from self._end(cut=False)
                return
            if reader.awaits_report and now > asked_at + _COUNT_PATIENCE:
                connection.send(Command.COUNT)
                asked_at = now
            if now > moved_at + connection.timeout and not reminded:
                reminded = True
                pins = (
                    "the frame pin and " * (Mode.FRAME_SYNC in self._plan.mode) + "the advance pin"
                )
                log.warning(f"still waiting for pulses on {pins}, after {position:,} pixels")
        if scan.awaits_sync:
            yield from self._end(cut=True)
        else:
            yield from self._captured(reader.finish())

    def _end(self, *, cut: bool) -> Iterator[Captured]:
        self._pieces.append(Note.END.packet({"cut": True} if cut else {}))
        yield from self._read()


class _StoppedError(Exception):
    """The capture was stopped in the middle of an exposure."""


class _GatedCapture(_Capture):
    """Each exposure is a run of its own, as its gates follow from the one before."""

    def _run(self, stop: threading.Event) -> Iterator[Captured]:
        plan, exposures = self._plan, itertools.count()
        tracker = Tracker(
            plan.registers.pixels,
            plan.window,
            plan.harmonics,
            _narrowest(plan),
            divisible=plan.divisible,
        )
        finished: list[Captured] = []

        def expose(frame: int, share: float, gate: Gate | None) -> Sketch:
            width, starts = (0, None) if gate is None else (gate.width, gate.start)
            note = ExposureNote(number=next(exposures), frame=frame, share=share, width=width)
            run = replace(plan.run, length=plan.length_of(share), frames=1)
            self._pieces.append(note.packet())
            self._connection.start(note.registers(self._header), run, starts)
            finished.extend(self._listen(stop))
            if self._latest is None or self._latest.exposure != note:
                raise _StoppedError
            self._latest.frame.check_starts(starts)
            return self._latest.sketch()

        for frame in itertools.count():
            try:
                (tracker.split if plan.frames == 1 else tracker.follow)(partial(expose, frame))
            except _StoppedError:
                return
            except LinkError:
                yield from finished
                raise
            yield from finished
            finished.clear()
            if stop.is_set():
                return
