"""A sketch.h5 that is written as its frames arrive."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Array
from sketchlidar.errors import InputError
from sketchlidar.io.atomic import PathLike, let_go, to_json
from sketchlidar.io.capture_files import sketch_part, unfinished
from sketchlidar.io.hdf5_store import create_store
from sketchlidar.io.interrupts import uninterrupted
from sketchlidar.io.sketch_file import stored_arrays, write_description
from sketchlidar.sketches.sketch import Sketch, continued_settings

_GATHERED_BYTES = 2**22  # A call to HDF5 costs more than a small frame may take to arrive.


class SketchWriter:
    """A sketch.h5 that grows by frames, in bounded memory. Use it in a `with` block.

    However the block ends, the file appears with every frame that was appended, unless writing it
    failed. With no frame there is no file. When it holds as much as `load_sketch` takes, the next
    frames go to sketch-2.h5, and so on.
    """

    def __init__(self, path: PathLike) -> None:
        self.frames = 0
        self.paths: list[Path] = []
        """The files that are finished."""
        self._path, self._begun = Path(path), 0
        self._growing: _Growing | None = None
        self._finishing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @uninterrupted()
    def append(self, sketch: Sketch) -> None:
        """Add the sketch's frames. Pixels, harmonics and window must be those of the first."""
        if (full := self._growing) is not None:
            sketch.check_alike(full.first, ignoring_frames=True)
            if (sketch.cycles is None) != (full.first.cycles is None):
                raise InputError("the frames of one file must all have `cycles`, or none")
            if full.values + sketch.z.size > limits.SKETCH_VALUES.most:
                self._await_earlier()
                # Its checksum takes seconds, in which a fast link would overflow.
                beside, self._growing = ThreadPoolExecutor(1), None
                self._finishing = beside.submit(self._finish, full)
                beside.shutdown(wait=False)
        try:
            if self._growing is None:
                self._begun += 1
                self._growing = _Growing(sketch_part(self._path, self._begun))
            self._growing.extend(sketch)
        except BaseException:
            self.discard()
            raise
        self.frames += sketch.shape[0]

    @uninterrupted()
    def close(self) -> None:
        last, self._growing = self._growing, None
        try:
            self._await_earlier()
        finally:
            if last is not None:
                self._finish(last)

    @uninterrupted()
    def discard(self) -> None:
        """Delete the file that is growing."""
        last, self._growing = self._growing, None
        if last is not None:
            with suppress(OSError, EOFError), last.closing:
                raise EOFError

    def _finish(self, file: "_Growing") -> None:
        file.finish()
        self.paths.append(file.path)

    def _await_earlier(self) -> None:
        finishing, self._finishing = self._finishing, None
        if finishing is not None:
            finishing.result()


class _Growing:
    """One file. Frames gather in memory, while a thread writes those that came before."""

    def __init__(self, path: Path) -> None:
        self.path, self.values, self.closing = path, 0, ExitStack()
        self._left_out: Counter[str] = Counter()
        self._gathered = self._written = 0
        self._writing: Future[None] | None = None
        self._settings: Mapping[str, Any] = {}
        self._datasets: dict[str, h5py.Dataset] = {}
        self._filling: dict[str, Array] = {}
        self._spare: dict[str, Array] = {}

    def extend(self, sketch: Sketch) -> None:
        if self.values:
            self._settings = continued_settings(self._settings, sketch.settings)
        else:
            self._create(sketch)
        self.values += sketch.z.size
        self._left_out.update(sketch.left_out)
        arrays = stored_arrays(sketch)
        for frame in range(sketch.shape[0]):
            for name, values in arrays.items():
                self._filling[name][self._gathered] = values[frame]
            self._gathered += 1
            if self._gathered == len(self._filling["sketch"]):
                self._await_write()
                self._writing = self._beside.submit(self._write, self._filling, self._gathered)
                self._filling, self._spare, self._gathered = self._spare, self._filling, 0

    def finish(self) -> None:
        with self.closing:
            self._await_write()
            self._write(self._filling, self._gathered)
            totals = {"left_out": self._left_out, "settings": self._settings}
            self._file.attrs.update({name: to_json(value) for name, value in totals.items()})

    def _create(self, sketch: Sketch) -> None:
        store = create_store(self.path, unfinished(self.path))
        self._file, self._guard = self.closing.enter_context(store)
        self._beside = self.closing.enter_context(ThreadPoolExecutor(1))
        self.first, self._settings = sketch, sketch.settings
        write_description(self._file, sketch)
        arrays, room = stored_arrays(sketch), max(1, _GATHERED_BYTES // sketch.z[0].nbytes)
        self._filling, self._spare = (
            {name: np.zeros((room, *v.shape[1:]), v.dtype) for name, v in arrays.items()}
            for _ in range(2)
        )
        self._guard.check()

    def _await_write(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _write(self, arrays: Mapping[str, Array], frames: int) -> None:
        for name, values in arrays.items() if frames else ():
            if name not in self._datasets:
                # A chunk for each write. Left to guess, HDF5 takes megabytes for a small frame.
                frame = values.shape[1:]
                growing = {"maxshape": (None, *frame), "chunks": (frames, *frame)}
                self._datasets[name] = self._file.create_dataset(
                    name, (0, *frame), values.dtype, **growing
                )
            dataset = self._datasets[name]
            dataset.resize(self._written + frames, axis=0)
            start = (self._written, *[0] * (values.ndim - 1))
            dataset.id.write_direct_chunk(
                start, values[: dataset.chunks[0]].reshape(-1).view(np.uint8)
            )
        self._written += frames
        let_go(self._guard.fileno())
        self._guard.check()
