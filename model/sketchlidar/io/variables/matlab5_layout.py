"""Where a MATLAB v5 file keeps each variable, so that large ones can be read in pieces.

SciPy can only load a variable whole, and a cube of doubles is often gigabytes.
"""

import io
import itertools
import math
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sketchlidar.arrays import Array
from sketchlidar.errors import InputError, quoted
from sketchlidar.io.formats import Format, damage_error, parsing
from sketchlidar.io.variables.kinds import LOADED_BYTES, Cells, Dense, Run, Shape, run_of

_FILE_HEADER = 128
_MATRIX, _COMPRESSED, _TEXT_TYPES = 14, 15, (16, 17, 18)
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_NUMBER_TYPES |= {7: "f4", 9: "f8"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_PIECE = 2**20
_LARGEST_LOADED = 2**16  # bytes of cells; a small array may hold settings of any kind
_LARGEST_WALKED = 2**20  # bytes; more that is compressed is left to its checksum
_CELLS_TRIED = 64
_USUAL_HEADING = (6, 8, 5, 8, 1, 0)
"""The types and lengths of a cell's flags, of its two sides, and of its empty name."""

Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Entry:
    """A variable. One that is neither `streamed` nor `compound` holds no real numbers."""

    name: str
    streamed: Dense | Cells | None = None
    compound: bool = False
    """A small cell array, a struct or a sparse matrix: SciPy loads those."""


def entries(path: Path) -> Iterator[Entry]:
    size = path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_FILE_HEADER)[_FILE_HEADER - 2 :])
        if order is None:
            raise damage_error(Format.MATLAB_5, "its header is incomplete")
        while (start := file.tell()) < size:
            kind, length = struct.unpack(f"{order}II", file.read(8))
            if start + 8 + length > size:
                raise damage_error(Format.MATLAB_5, "it ends within a variable")
            if kind not in (_MATRIX, _COMPRESSED):
                raise damage_error(Format.MATLAB_5, "a variable has an impossible type")
            opener = partial(_open, path, start, length, kind == _COMPRESSED)
            if (entry := _entry(opener, order)).compound:
                with opener() as stream:
                    _, unpacked, _ = _tag(stream, order)
                    LOADED_BYTES.check(unpacked)
                    if kind == _COMPRESSED and unpacked > _LARGEST_WALKED:
                        stream.seek(sys.maxsize)  # To the checksum, before SciPy trusts the data.
                    else:
                        _check_matrix(stream, stream.tell() + unpacked, order)
            yield entry
            file.seek(start + 8 + length)


def _check_matrix(stream: IO[bytes], end: int, order: str) -> None:
    """SciPy trusts every type and size, and on a wrong one may crash or fill the memory."""
    if (start := stream.tell()) == end:
        return
    flags, shape, _ = _heading(stream, order)
    kind, size = flags & 0xFF, math.prod(shape)
    plain, arrays, name_length = [], 0, 0
    while stream.tell() < end:
        code, length, padding = _tag(stream, order)
        following = stream.tell() + length + padding
        is_plain = code in _NUMBER_TYPES or code in _TEXT_TYPES
        if following - padding > end or not (is_plain or code == _MATRIX):
            raise damage_error(Format.MATLAB_5, "an element has an impossible type or length")
        if is_plain:
            plain.append(length // np.dtype(_NUMBER_TYPES.get(code, "u1")).itemsize)
            if kind in (_STRUCT, _OBJECT) and (code, length) == (5, 4):
                (name_length,) = struct.unpack(f"{order}i", stream.read(4))
        else:
            _check_matrix(stream, following, order)
            arrays += 1
        stream.seek(following)
    parts = 1 + bool(flags & _COMPLEX)
    if kind in (_STRUCT, _OBJECT):
        is_whole = len(plain) == kind and name_length > 0
        is_whole = is_whole and arrays == size * (plain[-1] // name_length) and size <= end - start
    elif kind == _SPARSE:  # The rows, where each column starts, and the values.
        is_whole = (
            len(plain) == 2 + parts and len(shape) == 2 and plain[1] > shape[1] and not arrays
        )
    elif kind == _CHAR:
        is_whole = len(plain) == 1 and size <= max(plain[0], _PIECE) and not arrays
    elif kind in _NUMERIC:
        is_whole = plain == [size] * parts and not arrays
    else:
        is_whole = (not plain and arrays == size) if kind == _CELL else kind in (_FUNCTION, _OPAQUE)
    if not is_whole or min(shape, default=0) < 0:
        raise damage_error(Format.MATLAB_5, "an array does not hold the parts that it says")


def _entry(opener: Opener, order: str) -> Entry:
    with opener() as stream:
        origin = stream.tell()
        _, length, _ = _tag(stream, order)
        flags, shape, name = _heading(stream, order)
        if (kind := flags & 0xFF) == _CELL and 8 * math.prod(shape) > length:
            raise damage_error(Format.MATLAB_5, f"{quoted(name)} is too short for its cells")
        if kind == _CELL and length > _LARGEST_LOADED and math.prod(shape) > 1:
            where = opener, stream.tell(), math.prod(shape), order
            if _begins_with_numbers((contents := partial(_cell_contents, *where))()):
                return Entry(name, Cells(shape, contents, joined=partial(_cell_runs, *where)))
        if kind not in _NUMERIC or flags & _COMPLEX:
            return Entry(name, compound=kind in (_CELL, _STRUCT, _SPARSE))
        # MATLAB stores doubles in the narrowest type that holds them.
        code, stored, _ = _tag(stream, order)
        dtype, offset = np.dtype(order + _NUMBER_TYPES[code]), stream.tell()
    if stored != math.prod(shape) * dtype.itemsize or offset - origin + stored > length + 8:
        raise damage_error(
            Format.MATLAB_5, f"{quoted(name)} does not hold as many values as it says"
        )
    layout = Dense.in_stream(
        opener, offset, Format.MATLAB_5, shape=shape, dtype=dtype, column_major=True
    )
    return Entry(name, layout)


def _heading(stream: IO[bytes], order: str) -> tuple[int, Shape, str]:
    """An array's flags, shape and name."""
    flags = struct.unpack_from(f"{order}I", _field(stream, order))[0]
    sides = b"" if flags & 0xFF == _OPAQUE else _field(stream, order)
    shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
    return flags, shape, _field(stream, order).decode("latin-1")


def _begins_with_numbers(cells: Iterator[Array]) -> bool:
    try:
        list(itertools.islice(cells, _CELLS_TRIED))
    except _NotNumbersError:
        return False
    return True


class _NotNumbersError(InputError):
    pass


def _cell_contents(opener: Opener, offset: int, cells: int, order: str) -> Iterator[Array]:
    # In small pieces, as most callers want only the first few.
    for piece, starts in _cell_pieces(opener, offset, cells, order, _PIECE // 64 + 8):
        yield from _each_cell(piece, starts, order)


def _cell_runs(opener: Opener, offset: int, cells: int, order: str) -> Iterator[Run]:
    for piece, starts in _cell_pieces(opener, offset, cells, order, _PIECE):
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
            last_tag = len(piece) - 8
            while cells and (at <= last_tag or not at):
                starts.append(at := at + 8 + length_at(piece, at)[0])
                cells -= 1
            if cells and at < len(piece):  # The piece ends within a tag.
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
            flags, shape, _ = _heading(stream := io.BytesIO(cell), order)
            if flags & 0xFF not in _NUMERIC or flags & _COMPLEX:
                if 0 not in shape:
                    raise _NotNumbersError("a cell holds no numbers; give each its pixel's stamps")
                yield np.zeros(0)
                continue
            code, stored, _ = _tag(stream, order)
            dtype = np.dtype(order + _NUMBER_TYPES[code])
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
    usual &= np.isin(w[2] & (0xFF | _COMPLEX), _NUMERIC) & np.isin(code, list(_NUMBER_TYPES))
    if not (usual & (at + stored <= size) & (w[6:8] < 2**31).all(axis=0)).all():
        return None
    types = {each: np.dtype(order + _NUMBER_TYPES[each]) for each in set(code.tolist())}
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


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """An element's type, its bytes and its padding. Up to four bytes share a word with the tag."""
    (word,) = struct.unpack(f"{order}I", stream.read(4))
    if word >> 16 > 4:
        raise damage_error(Format.MATLAB_5, "an element has an impossible type or length")
    if word >> 16:
        return word & 0xFFFF, word >> 16, 4 - (word >> 16)
    (length,) = struct.unpack(f"{order}I", stream.read(4))
    return word, length, -length % 8


def _field(stream: IO[bytes], order: str) -> bytes:
    _, length, padding = _tag(stream, order)
    return stream.read(min(length + padding, _PIECE))[:length]


def _open(path: Path, start: int, length: int, compressed: bool) -> IO[bytes]:
    file = path.open("rb")
    file.seek(start + 8 * compressed)
    return io.BufferedReader(_Inflated(file, length), _PIECE // 16 + 8) if compressed else file


class _Inflated(io.RawIOBase):
    """The bytes within `length` bytes of zlib data. It seeks forwards only."""

    def __init__(self, file: IO[bytes], length: int) -> None:
        self._file, self._left = file, length
        self._zlib = zlib.decompressobj()
        self._position = 0
        self._ahead = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # Reading past the padding that may end the data makes zlib reach its checksum.
        while len(self._ahead) < min(len(buffer), _PIECE) + 8 and not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail):
                packed = self._file.read(min(self._left, 2**16))
                self._left -= len(packed)
            self._ahead += (unpacked := self._zlib.decompress(packed, _PIECE))
            if not packed and not unpacked:
                raise damage_error(Format.MATLAB_5, "its compressed data stop early")
        count = min(len(buffer), len(self._ahead) if self._zlib.eof else len(self._ahead) - 8)
        buffer[:count], self._ahead = self._ahead[:count], self._ahead[count:]
        self._position += count
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        while self._position < target and self.read(min(target - self._position, _PIECE)):
            pass
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()
