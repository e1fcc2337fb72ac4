"""A large cell array of numbers in a MATLAB v5 file, read some cells at a time."""

import io
import itertools
import math
import struct
from collections.abc import Iterator
from functools import partial

import numpy as np

from sketchlidar.arrays import Array
from sketchlidar.errors import InputError
from sketchlidar.io.formats import Format, damage_error, parsing
from sketchlidar.io.variables.kinds import LOADED_BYTES, Cells, Run, Shape, run_of
from sketchlidar.io.variables.matlab5_elements import (
    COMPLEX,
    NUMBER_TYPES,
    NUMERIC,
    PIECE,
    Opener,
    read_heading,
    read_tag,
)

_CELLS_TRIED = 64
_USUAL_HEADING = (6, 8, 5, 8, 1, 0)
"""The types and lengths of a cell's flags, of its two sides, and of its empty name."""


def streamed_cells(opener: Opener, offset: int, shape: Shape, order: str) -> Cells | None:
    """The cells that begin at `offset`, unless the first few hold anything but numbers."""
    where = opener, offset, math.prod(shape), order
    try:
        list(itertools.islice(_cell_contents(*where), _CELLS_TRIED))
    except _NotNumbersError:
        return None
    return Cells(shape, partial(_cell_contents, *where), joined=partial(_cell_runs, *where))


class _NotNumbersError(InputError):
    pass


def _cell_contents(opener: Opener, offset: int, cells: int, order: str) -> Iterator[Array]:
    # In small pieces, as most callers want only the first few.
    for piece, starts in _cell_pieces(opener, offset, cells, order, PIECE // 64 + 8):
        yield from _each_cell(piece, starts, order)


def _cell_runs(opener: Opener, offset: int, cells: int, order: str) -> Iterator[Run]:
    for piece, starts in _cell_pieces(opener, offset, cells, order, PIECE):
        yield _usual_cells(piece, starts, order) or run_of(list(_each_cell(piece, starts, order)))


def _cell_pieces(
    opener: Opener, offset: int, cells: int, order: str, size: int
) -> Iterator[tuple[bytes, list[int]]]:
    """The bytes of some whole cells at a time, and where each begins and the last ends."""
    length_at = struct.Struct(f"{order}4xI").unpack_from
    with parsing(Format.MATLAB_5), opener() as stream:
        stream.seek(offset)
        while cells:
            piece, starts, at = stream.read(size), [0], 0
            while cells and (at < len(piece) or not at):
                if at + 8 > len(piece):  # The piece ends within a tag.
                    piece += stream.read(at + 8 - len(piece))
                starts.append(at := at + 8 + length_at(piece, at)[0])
                cells -= 1
            LOADED_BYTES.check(at - len(piece))
            if len(piece := piece + stream.read(max(at - len(piece), 0))) < at:
                raise damage_error(Format.MATLAB_5, "it ends within a cell")
            yield piece, starts


def _each_cell(piece: bytes, starts: list[int], order: str) -> Iterator[Array]:
    with parsing(Format.MATLAB_5):
        for start, stop in itertools.pairwise(starts):
            if not (cell := piece[start + 8 : stop]):
                yield np.zeros(0)
                continue
            flags, shape, _ = read_heading(stream := io.BytesIO(cell), order)
            if flags & 0xFF not in NUMERIC or flags & COMPLEX:
                if 0 not in shape:
                    raise _NotNumbersError("a cell holds no numbers; give each its pixel's stamps")
                yield np.zeros(0)
                continue
            code, stored, _ = read_tag(stream, order)
            dtype = np.dtype(order + NUMBER_TYPES[code])
            if stored != math.prod(shape) * dtype.itemsize:
                raise damage_error(
                    Format.MATLAB_5, "a cell does not hold as many values as it says"
                )
            yield np.ndarray(shape, dtype, cell, stream.tell(), order="F")


def _usual_cells(piece: bytes, starts: list[int], order: str) -> Run | None:
    """All at once, as an image has a great many. None unless each is a sound list of numbers."""
    first, size = np.array(starts[:-1]), np.diff(starts)
    filled = size > 8
    first, size = first[filled], size[filled]
    if not len(first) or (size < 56).any() or (first % 8).any():
        return None
    words = np.frombuffer(piece, order + "u4", len(piece) // 4)
    w = words[first // 4 + np.arange(2, 14)[:, None]].astype(np.int64)
    short = w[10] >> 16  # Up to four bytes share a word with their tag.
    code, stored = w[10] & 0xFFFF, np.where(short, short, w[11])
    at, count = np.where(short, 52, 56), w[6] * w[7]
    usual = (w[[0, 1, 4, 5, 8, 9]].T == _USUAL_HEADING).all(axis=1) & (w[6:8].min(axis=0) <= 1)
    usual &= np.isin(w[2] & (0xFF | COMPLEX), NUMERIC) & np.isin(code, list(NUMBER_TYPES))
    if not (usual & (at + stored <= size) & (w[6:8] < 2**31).all(axis=0)).all():
        return None
    types = {each: np.dtype(order + NUMBER_TYPES[each]) for each in set(code.tolist())}
    if any((stored != count * t.itemsize)[code == each].any() for each, t in types.items()):
        return None
    types = {each: dtype for each, dtype in types.items() if count[code == each].any()}
    values = np.empty(count.sum(), np.result_type(bool, *types.values()))
    for each, dtype in types.items():
        mine, numbers = code == each, np.frombuffer(piece, dtype, len(piece) // dtype.itemsize)
        origin = (first + at)[mine] // dtype.itemsize - (np.cumsum(count[mine]) - count[mine])
        index = np.repeat(origin, count[mine]) + np.arange(count[mine].sum())
        values[np.repeat(mine, count)] = numbers[index]
    lengths = np.zeros(len(filled), np.int64)
    lengths[filled] = count
    return lengths, values
