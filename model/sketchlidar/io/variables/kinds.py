"""The kinds of variable. Shapes are as the file's author saw them, whatever the order on disk."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from sketchlidar.arrays import Array
from sketchlidar.errors import InputError, quoted, unknown_name
from sketchlidar.io.formats import Format, damage_error, parsing
from sketchlidar.limits import Limit

Shape = tuple[int, ...]
Box = tuple[slice, ...]
Run = tuple[Array, Array]
"""Successive cells: how many values each has, and all those values."""

LOADED_BYTES = Limit(
    "bytes to unpack at once", 2**32, "save the data as HDF5 or MATLAB v7.3, in small chunks"
)
_SHORTEST_THINNED = 8
_RUN = 2**18  # values, or cells


@dataclass(frozen=True)
class Dense:
    """An array of numbers, or of records with named fields."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Iterable[Box]], Iterator[Array]]
    """Yields the values in each box. A box must be one run in storage order, as from `boxes`."""
    column_major: bool = False
    chunk_shape: Shape | None = None
    """The shape of the chunks in which the array is compressed."""
    time_axis: int = -1
    """Where the format's users usually put time."""
    of_records: bool = False
    """Whether each value is a field of a record of its own, as a log's temperatures are."""

    @classmethod
    def in_memory(cls, values: Array) -> "Dense":
        def read(boxes: Iterable[Box]) -> Iterator[Array]:
            return (np.asarray(values[box]) for box in boxes)

        return cls(values.shape, values.dtype, read, np.isfortran(values))

    @classmethod
    def in_stream(
        cls,
        opener: Callable[[], AbstractContextManager[IO[bytes]]],
        offset: int,
        form: Format,
        *,
        shape: Shape,
        dtype: np.dtype[Any],
        column_major: bool,
    ) -> "Dense":
        """Values that lie end to end from `offset`. A memory map would keep them resident."""
        order: Any = "F" if column_major else "C"

        def read(boxes: Iterable[Box]) -> Iterator[Array]:
            with parsing(form), opener() as stream:
                for box in boxes:
                    sides = [side.stop - side.start for side in box]
                    first = np.ravel_multi_index([side.start for side in box], shape, order=order)
                    stream.seek(offset + int(first) * dtype.itemsize)
                    data = stream.read(size := math.prod(sides) * dtype.itemsize)
                    if len(data) < size:
                        raise damage_error(form, "it ends within an array")
                    yield np.frombuffer(bytearray(data), dtype).reshape(sides, order=order)

        return cls(shape, dtype, read, column_major)

    def __str__(self) -> str:
        kind = f"records of {quoted(*self.dtype.names)}" if self.dtype.names else self.dtype.name
        return f"{sides_text(self.shape)} {kind}"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether one axis at most is longer than 1: MATLAB has no 1-D arrays."""
        return len(self.shape) <= 2 and sum(side != 1 for side in self.shape) <= 1

    def boxes(self, size: int) -> Iterator[Box]:
        """Boxes of about `size` values that cover the array in storage order, in whole chunks."""
        if self.size == 0:
            return
        axes = list(range(len(self.shape)))[:: -1 if self.column_major else 1]
        step = list(self.chunk_shape or [1] * len(axes))
        for axis in reversed(axes):
            step[axis] = min(self.shape[axis], step[axis] * max(1, size // math.prod(step)))
        for starts in itertools.product(*(range(0, self.shape[a], step[a]) for a in axes)):
            corner = sorted(zip(axes, starts, strict=True))
            yield tuple(slice(at, min(at + step[a], self.shape[a])) for a, at in corner)

    def pieces_with_boxes(self, size: int) -> Iterator[tuple[Box, Array]]:
        """All the values, about `size` at a time, each with where it lies."""
        return zip(self.boxes(size), self.read(self.boxes(size)), strict=True)

    def start(self, size: int) -> Array:
        """The first box of about `size` values."""
        for _, values in self.pieces_with_boxes(size):
            corner = list(values.shape)
            while math.prod(corner) > 2 * size:
                corner[int(np.argmax(corner))] //= 2
            return values[tuple(map(slice, corner))]
        return self.whole()

    def thinned(self, size: int) -> Array:
        """At most `size` values, evenly spread. The axes likeliest to be time are thinned last."""
        steps, sides = [1] * len(self.shape), list(self.shape)
        spared = (self.time_axis % len(sides), int(np.argmax(sides)))
        while math.prod(sides) > size:
            wide = [a for a, side in enumerate(sides) if side >= 2 * _SHORTEST_THINNED]
            axis = max(
                wide or range(len(sides)), key=lambda a: (a not in spared, a != spared[0], sides[a])
            )
            steps[axis] *= 2
            sides[axis] = -(-self.shape[axis] // steps[axis])

        def place(box: Box) -> Box:
            return tuple(
                slice(-(-s.start // n), -(-s.stop // n)) for s, n in zip(box, steps, strict=True)
            )

        kept = np.zeros(sides, self.dtype)
        boxes = [box for box in self.boxes(size) if kept[place(box)].size]
        for box, values in zip(boxes, self.read(boxes), strict=True):
            within = tuple(slice(-s.start % n, None, n) for s, n in zip(box, steps, strict=True))
            kept[place(box)] = values[within]
        return kept

    def pieces(self, length: int, axis: int | None = None, line: int = 0) -> Iterator[Array]:
        """A vector, or one `line` along a matrix's `axis`, `length` values at a time."""
        if self.size == 0:
            return iter(())
        if not self.shape:
            return (values.ravel() for values in self.read([()]))
        along = int(np.argmax(self.shape)) if axis is None else axis
        total = self.shape[along]
        # Where the other axis is the faster on disk, whole rows are the runs.
        interleaved = len(self.shape) == 2 and along == int(self.column_major)
        across = slice(0, self.shape[1 - along]) if interleaved else slice(line, line + 1)
        boxes = (
            tuple(
                slice(at, min(at + length, total)) if a == along else across
                for a in range(len(self.shape))
            )
            for at in range(0, total, length)
        )
        return (v.take(line, 1 - along) if interleaved else v.ravel() for v in self.read(boxes))

    def whole(self) -> Array:
        LOADED_BYTES.check(self.size * self.dtype.itemsize)
        if self.size == 0:
            return np.zeros(self.shape, self.dtype)
        (values,) = self.read([tuple(slice(0, side) for side in self.shape)])
        return values


@dataclass(frozen=True)
class Cells:
    """A MATLAB cell array, or an HDF5 array of variable-length rows."""

    shape: Shape
    contents: Callable[[], Iterator[Array]]
    """Yields each cell's array, in storage order."""
    column_major: bool = True
    paired: bool = False
    """Whether each cell is a histogram as rows of (bin, count)."""
    joined: Callable[[], Iterator[Run]] | None = None
    """A faster way to the `runs`, if the format has one."""

    def __str__(self) -> str:
        return f"{sides_text(self.shape)} cells" + " of (bin, count) pairs" * self.paired

    def runs(self) -> Iterator[Run]:
        """All the cells, which must be rows or columns, some at a time."""
        if self.joined is not None:
            yield from self.joined()
            return
        waiting, held = [], 0
        for cell in self.contents():
            waiting.append(cell)
            if (held := held + max(cell.size, 1)) >= _RUN:
                yield run_of(waiting)
                waiting, held = [], 0
        yield run_of(waiting)


def run_of(cells: list[Array]) -> Run:
    filled = [cell for cell in cells if cell.size]
    for cell in filled:
        if cell.ndim > 1 and cell.size != max(cell.shape):
            raise InputError(
                f"a cell holds a {sides_text(cell.shape)} matrix; "
                "give each a row or a column of its pixel's stamps"
            )
    lengths = np.array([cell.size for cell in cells], np.int64)
    return lengths, np.concatenate(filled, axis=None) if filled else np.zeros(0)


@dataclass(frozen=True)
class Sparse:
    """A sparse matrix."""

    shape: Shape
    entries: Callable[[], Iterator[tuple[Array, Array, Array]]]
    """Yields rows, columns and values, a piece at a time."""

    def __str__(self) -> str:
        return f"{sides_text(self.shape)} sparse"


@dataclass(frozen=True)
class Unreadable:
    """Something that holds no numbers, or that must not be loaded."""

    what: str

    def __str__(self) -> str:
        return self.what


Variable = Dense | Cells | Sparse | Unreadable


def sides_text(shape: Shape) -> str:
    return "x".join(map(str, shape)) or "scalar"


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Whether values of this type are real numbers, or records of something."""
    return not dtype.hasobject and (dtype.kind in "buif" or dtype.names is not None)


def leaf(name: str) -> str:
    """A variable's own name, without its groups, in lower case."""
    return name.rpartition("/")[2].lower()


def listing(variables: Mapping[str, object], most: int = 20) -> str:
    entries = [
        f"{quoted(name)} ({what})" for name, what in itertools.islice(variables.items(), most)
    ]
    more = f" and {len(variables) - most} more" if len(variables) > most else ""
    return ", ".join(entries) + more or "nothing"


def resolve(name: str, known: Iterable[str]) -> str:
    """The one of the `known` names that is meant: "s.a", "/s/a" and, if unique, "a" are "s/a"."""
    names = list(known)
    wanted = name.strip("/").replace(".", "/")
    for matches in (
        [n for n in names if n == name.strip("/")],
        [n for n in names if n == wanted],
        [n for n in names if n.lower() == wanted.lower() or leaf(n) == wanted.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    if not names:
        raise InputError(f"there is no variable {name!r}, nor any other")
    raise unknown_name("variable", name, names)
