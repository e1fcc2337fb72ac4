"""Saving a capture as it arrives."""

import io
import os
import tempfile
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, Self

from sketchlidar.errors import InputError
from sketchlidar.io.atomic import PathLike, atomic_path, let_go, vacate
from sketchlidar.io.capture_files import CaptureFiles, check_finished, lock, rebuilding, remains
from sketchlidar.io.interrupts import uninterrupted
from sketchlidar.io.sketch_writer import SketchWriter
from sketchlidar.io.stale import clear_outputs
from sketchlidar.progress import log
from sketchlidar.sketches.sketch import Sketch, worst_self_test
from sketchlidar_boards.link.capture import Captured

_MOST_LISTED = 1000
_SECONDS_BETWEEN_SYNCS = 1.0


class Archive:
    """Writes packets.bin and sketch.h5 into the folder `path`, and keeps a tally.

    A `path` such as scan.h5 gives that file and scan.packets.bin instead. Each frame is in the
    packets as soon as it is added, and the sketch file appears however the `with` block ends. The
    first frame moves an earlier capture aside. On a full disk the sketch file gives way to the
    packets, from which it can be made again, and `OSError` says so.
    """

    def __init__(self, path: PathLike) -> None:
        path = Path(path)
        self._files = CaptureFiles.at(path)
        if path.exists() and path.is_dir() == (path == self._files.sketch):
            raise InputError(f"{path} is in the way; give a folder, or the name of a file in .h5")
        self.sketch_paths = [self._files.sketch]
        self.packets_path, self.summary_path = self._files.packets, self._files.summary
        self.packets: IO[bytes] = io.BytesIO()
        """What is written here is saved with the next frame, if that brings no `packets`."""
        self.frames = self.photons = 0
        self.left_out: Counter[str] = Counter()
        self.troubled: Counter[str] = Counter()
        """Frames that are "damaged" in part, wholly "lost", or "wrong" by the self-test."""
        self._numbers: dict[str, list[int]] = {"damaged": [], "lost": [], "wrong": []}
        self._gate_widths: Counter[int] = Counter()
        self._link_bytes = self._pixels = self._checked = 0
        self._self_test: dict[str, Any] = {}
        self._writer = SketchWriter(self._files.sketch)
        self._failure: OSError | None = None
        self._closing = ExitStack()
        self._syncing: Future[None] | None = None

    def __enter__(self) -> Self:
        # Whatever would stop the first frame from being saved is better met before it is taken.
        folder = self.packets_path.parent
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if blocked := next(filter(Path.is_dir, self._files.names), None):
            raise InputError(f"the folder {blocked} is in the way; write elsewhere")
        check_finished(self._files)
        for remark in remains(folder, hidden_only=True):
            log.warning(remark)
        return self

    @uninterrupted()
    def __exit__(self, *outcome: Any) -> None:
        if not self.frames:
            return
        try:
            with self._closing, self._writer:
                os.fsync(self._stream.fileno())
                if self._syncing is not None:
                    self._syncing.result()
        except OSError as error:
            self._failure = self._failure or error
        self.sketch_paths = self._writer.paths
        if self._failure is not None and not isinstance(outcome[1], OSError):
            raise self._explained(self._failure)

    @uninterrupted()
    def add(self, frame: Captured) -> None:
        self.packets.seek(0)
        data = frame.packets or self.packets.read()
        self.packets.truncate(0)
        if self.frames:
            self._append(data)
        else:
            self._begin(data)
        self._count(frame)
        self._add_sketch(frame.sketch)

    def summary(self) -> dict[str, Any]:
        """The tally, in values that JSON can hold. Each list stops at its first 1000 frames."""
        return {
            "frames": self.frames,
            **{f"{trouble}_frames": self.troubled[trouble] for trouble in self._numbers},
            "frame_numbers": self._numbers,
            "photons": self.photons,
            "left_out": dict(self.left_out),
            "frames_by_gate_width": dict(self._gate_widths.most_common()),
            "link_bytes": self._link_bytes,
            "bits_per_pixel": 8 * self._link_bytes / self._pixels if self._pixels else None,
            "self_test": self._self_test.get("self_test"),
            "self_test_fault": self._self_test.get("self_test_fault"),
            "self_test_frames": self._checked,
            "sketch_files": self.sketch_paths,
            "packets_file": self.packets_path,
        }

    def _begin(self, data: bytes) -> None:
        # An earlier capture stays where it is until this one has a frame on the disk.
        with atomic_path(self.packets_path) as scratch:
            scratch.write_bytes(data)
            if self._files == CaptureFiles.in_folder(folder := self.packets_path.parent):
                clear_outputs(folder, new_sketch=True)
            for path in self._files.names:
                vacate(path)
        self._stream = self._closing.enter_context(self.packets_path.open("ab", buffering=0))
        lock(self._stream)
        self._beside = self._closing.enter_context(ThreadPoolExecutor(1))
        self._synced = time.monotonic()

    def _append(self, data: bytes) -> None:
        end = self._stream.tell()
        try:
            while data:
                try:
                    data = data[os.write(self._stream.fileno(), data) :]
                except OSError as error:
                    if self._failure is not None:
                        raise
                    self._give_up_sketch(error)
            if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
                self._sync()
        except OSError as error:
            with suppress(OSError):
                self._stream.truncate(end)
            raise self._explained(error) from None

    def _sync(self) -> None:
        """Beside the capture, which cannot wait for a disk. A failure is raised by the next."""
        if self._syncing is None or self._syncing.done():
            last = self._syncing
            self._syncing = self._beside.submit(_write_out, self._stream.fileno())
            self._synced = time.monotonic()
            if last is not None:
                last.result()

    def _add_sketch(self, sketch: Sketch) -> None:
        if self._failure is None:
            try:
                self._writer.append(sketch)
            except OSError as error:
                self._give_up_sketch(error)

    def _give_up_sketch(self, error: OSError) -> None:
        """It is some times larger than the packets, so its room lets the capture go on."""
        self._failure = error
        self._writer.discard()
        log.warning(f"{error.strerror}: going on with {self.packets_path} alone")

    def _explained(self, error: OSError) -> OSError:
        words = f"{error.strerror}; the {self.frames:,} frames so far are in {self.packets_path}"
        if self._failure is not None:
            command = rebuilding(self.packets_path, self._files.sketch)
            words += f", and once there is room, {command} makes their sketch file"
        return OSError(error.errno, words)

    def _count(self, frame: Captured) -> None:
        sketch = frame.sketch
        self.frames += 1
        self._checked = frame.checked
        self.photons += int(sketch.taken.sum())
        self.left_out.update(sketch.left_out)
        self._gate_widths.update(filter(None, sketch.gates.width.tolist()) if sketch.gates else ())
        self._link_bytes += sketch.settings.get("link_bytes", 0)
        self._pixels += sketch.count.size - frame.missing
        self._self_test = worst_self_test(self._self_test, sketch.settings)
        lost = frame.missing == sketch.count.size
        troubles = {"lost": lost, "damaged": not (frame.whole or lost), "wrong": frame.fault}
        for trouble in filter(troubles.get, troubles):
            self.troubled[trouble] += 1
            if self.troubled[trouble] <= _MOST_LISTED:
                self._numbers[trouble].append(frame.number)


def _write_out(descriptor: int) -> None:
    os.fsync(descriptor)
    let_go(descriptor)
