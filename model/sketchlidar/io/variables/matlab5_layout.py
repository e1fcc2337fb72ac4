"""Where a MATLAB v5 file keeps each variable, so that large ones can be read in pieces.

SciPy can only load a variable whole, and a cube of doubles is often gigabytes.
"""

import math
import struct
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from sketchlidar.errors import quoted
from sketchlidar.io.formats import Format, damage_error
from sketchlidar.io.variables.kinds import LOADED_BYTES, Cells, Dense
from sketchlidar.io.variables.matlab5_cells import streamed_cells
from sketchlidar.io.variables.matlab5_elements import (
    COMPLEX,
    NUMBER_TYPES,
    NUMERIC,
    OPAQUE,
    PIECE,
    Opener,
    open_element,
    read_heading,
    read_tag,
)

_FILE_HEADER = 128
_MATRIX, _COMPRESSED, _TEXT_TYPES = 14, 15, (16, 17, 18)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION = 1, 2, 3, 4, 5, 16
_LARGEST_LOADED = 2**16  # bytes of cells; a small array may hold settings of any kind
_LARGEST_WALKED = 2**20  # bytes; more that is compressed is left to its checksum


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
            opener = partial(open_element, path, start, length, kind == _COMPRESSED)
            if (entry := _entry(opener, order)).compound:
                with opener() as stream:
                    _, unpacked, _ = read_tag(stream, order)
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
    flags, shape, _ = read_heading(stream, order)
    kind, size = flags & 0xFF, math.prod(shape)
    plain, arrays, name_length = [], 0, 0
    while stream.tell() < end:
        code, length, padding = read_tag(stream, order)
        following = stream.tell() + length + padding
        is_plain = code in NUMBER_TYPES or code in _TEXT_TYPES
        if following - padding > end or not (is_plain or code == _MATRIX):
            raise damage_error(Format.MATLAB_5, "an element has an impossible type or length")
        if is_plain:
            plain.append(length // np.dtype(NUMBER_TYPES.get(code, "u1")).itemsize)
            if kind in (_STRUCT, _OBJECT) and (code, length) == (5, 4):
                (name_length,) = struct.unpack(f"{order}i", stream.read(4))
        else:
            _check_matrix(stream, following, order)
            arrays += 1
        stream.seek(following)
    parts = 1 + bool(flags & COMPLEX)
    if kind in (_STRUCT, _OBJECT):
        is_whole = len(plain) == kind and name_length > 0
        is_whole = is_whole and arrays == size * (plain[-1] // name_length) and size <= end - start
    elif kind == _SPARSE:  # The rows, where each column starts, and the values.
        is_whole = (
            len(plain) == 2 + parts and len(shape) == 2 and plain[1] > shape[1] and not arrays
        )
    elif kind == _CHAR:
        is_whole = len(plain) == 1 and size <= max(plain[0], PIECE) and not arrays
    elif kind in NUMERIC:
        is_whole = plain == [size] * parts and not arrays
    else:
        is_whole = (not plain and arrays == size) if kind == _CELL else kind in (_FUNCTION, OPAQUE)
    if not is_whole or min(shape, default=0) < 0:
        raise damage_error(Format.MATLAB_5, "an array does not hold the parts that it says")


def _entry(opener: Opener, order: str) -> Entry:
    with opener() as stream:
        origin = stream.tell()
        _, length, _ = read_tag(stream, order)
        flags, shape, name = read_heading(stream, order)
        if (kind := flags & 0xFF) == _CELL and 8 * math.prod(shape) > length:
            raise damage_error(Format.MATLAB_5, f"{quoted(name)} is too short for its cells")
        is_large = kind == _CELL and length > _LARGEST_LOADED and math.prod(shape) > 1
        if is_large and (cells := streamed_cells(opener, stream.tell(), shape, order)) is not None:
            return Entry(name, cells)
        if kind not in NUMERIC or flags & COMPLEX:
            return Entry(name, compound=kind in (_CELL, _STRUCT, _SPARSE))
        # MATLAB stores doubles in the narrowest type that holds them.
        code, stored, _ = read_tag(stream, order)
        dtype, offset = np.dtype(order + NUMBER_TYPES[code]), stream.tell()
    if stored != math.prod(shape) * dtype.itemsize or offset - origin + stored > length + 8:
        raise damage_error(
            Format.MATLAB_5, f"{quoted(name)} does not hold as many values as it says"
        )
    layout = Dense.in_stream(
        opener, offset, Format.MATLAB_5, shape=shape, dtype=dtype, column_major=True
    )
    return Entry(name, layout)
