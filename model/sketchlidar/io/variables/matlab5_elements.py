"""The elements of which a MATLAB v5 file is made: their tags and headings, compressed or not."""

import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sketchlidar.io.formats import Format, damage_error
from sketchlidar.io.variables.kinds import Shape

NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
NUMBER_TYPES |= {7: "f4", 9: "f8"}
NUMERIC, OPAQUE = range(6, 16), 17  # classes of array
COMPLEX = 0x800
PIECE = 2**20  # bytes read at once

Opener = Callable[[], IO[bytes]]


def read_tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """An element's type, its bytes and its padding. Up to four bytes share a word with the tag."""
    (word,) = struct.unpack(f"{order}I", stream.read(4))
    if word >> 16 > 4:
        raise damage_error(Format.MATLAB_5, "an element has an impossible type or length")
    if word >> 16:
        return word & 0xFFFF, word >> 16, 4 - (word >> 16)
    (length,) = struct.unpack(f"{order}I", stream.read(4))
    return word, length, -length % 8


def read_heading(stream: IO[bytes], order: str) -> tuple[int, Shape, str]:
    """An array's flags, shape and name."""
    flags = struct.unpack_from(f"{order}I", _field(stream, order))[0]
    sides = b"" if flags & 0xFF == OPAQUE else _field(stream, order)
    shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
    return flags, shape, _field(stream, order).decode("latin-1")


def _field(stream: IO[bytes], order: str) -> bytes:
    _, length, padding = read_tag(stream, order)
    return stream.read(min(length + padding, PIECE))[:length]


def open_element(path: Path, start: int, length: int, compressed: bool) -> IO[bytes]:
    file = path.open("rb")
    file.seek(start + 8 * compressed)
    return io.BufferedReader(_Inflated(file, length), PIECE // 16 + 8) if compressed else file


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
        while len(self._ahead) < min(len(buffer), PIECE) + 8 and not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail):
                packed = self._file.read(min(self._left, 2**16))
                self._left -= len(packed)
            self._ahead += (unpacked := self._zlib.decompress(packed, PIECE))
            if not packed and not unpacked:
                raise damage_error(Format.MATLAB_5, "its compressed data stop early")
        count = min(len(buffer), len(self._ahead) if self._zlib.eof else len(self._ahead) - 8)
        buffer[:count], self._ahead = self._ahead[:count], self._ahead[count:]
        self._position += count
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        while self._position < target and self.read(min(target - self._position, PIECE)):
            pass
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()
