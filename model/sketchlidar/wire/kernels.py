"""The decoder's inner loops. They take only what is sound, and leave the rest to plain Python.

The short ones keep the GIL, as winning it back from another thread would take longer than they do.
"""

import zlib

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar.arrays import Array, Complexes, Floats, Ints

SLACK = 16
"""Bytes that must follow the last record, as records are read in whole words."""

_HEAD_BYTES, _PREFIX_BYTES, _CRC_BYTES = 4, 7, 4  # Up to the first pixel, and up to its record.
_RESIDUE = zlib.crc32(zlib.crc32(b"").to_bytes(_CRC_BYTES, "little"))
_LONGEST_GROUP = 255
_MOST_RECORD_BYTES = 8192

# Row k is what a byte does to the CRC with k bytes behind it, so that eight can be taken at once.
_CRC_TABLES = np.array(
    [
        [zlib.crc32(bytes([b]) + bytes(k)) ^ zlib.crc32(bytes(1 + k)) for b in range(256)]
        for k in range(8)
    ],
    np.uint32,
)


@inner
def _word(octets: Array, at: int) -> np.uint64:
    """The eight bytes from `at`, lowest first. The compiler makes one load of them."""
    word, first = np.uint64(0), np.uint64(at)
    for k in range(8):
        word |= np.uint64(octets[first + np.uint64(k)]) << np.uint64(8 * k)
    return word


@inner
def _number(octets: Array, at: int, size: int) -> int:
    """In up to seven bytes."""
    return int(np.int64(_word(octets, at)) & (1 << 8 * size) - 1)


@inner
def _crc_holds(body: Array, size: int) -> bool:
    crc, byte = np.uint64(0xFFFFFFFF), np.uint64(0xFF)
    for at in range(0, size - 7, 8):
        word, crc = _word(body, at) ^ crc, np.uint64(0)
        for k in range(8):
            crc ^= _CRC_TABLES[7 - k, word >> np.uint64(8 * k) & byte]
    for at in range(size - size % 8, size):
        crc = _CRC_TABLES[0, (crc ^ body[at]) & byte] ^ crc >> np.uint64(8)
    return bool(crc ^ np.uint64(0xFFFFFFFF) == _RESIDUE)


@inner
def _copy(source: Array, first: int, target: Array, place: int, size: int) -> None:
    """Unsigned indices let the compiler take many bytes at once."""
    for k in range(np.uint64(size)):
        target[np.uint64(place) + k] = source[np.uint64(first) + k]


@inner
def _next_zero(stream: Array, at: int) -> int:
    ones, tops = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)
    while at + 8 <= len(stream):
        word = _word(stream, at)
        if (word - ones) & ~word & tops:
            break
        at += 8
    while at < len(stream) and stream[at]:
        at += 1
    return at


@inner
def _unstuff(stream: Array, at: int, body: Array) -> tuple[int, int]:
    """Undo COBS. The body's size, or 0 for no whole packet that fits; and where the next begins.

    Groups are short, so all are copied at once, and then each code becomes its zero.
    """
    end = _next_zero(stream, at)
    if not 0 < end - at < len(body) - SLACK or end == len(stream):
        return 0, at
    skipped = at + 1  # How far a byte of the body lies behind its place in the stream.
    _copy(stream, skipped, body, 0, end - skipped)
    while True:
        group = int(stream[np.uint64(at)])
        at += group
        if at >= end:
            return (end - skipped) * (at == end), end + 1
        if group < _LONGEST_GROUP:
            body[np.uint64(at - skipped)] = 0
        else:
            skipped += 1
            _copy(stream, at + 1, body, at + 1 - skipped, end - at - 1)


@compiled()
def take_pixels(
    stream: Array, at: int, head: int, pixel: int, records: Array, start_bytes: int, period: int
) -> tuple[int, int]:
    """Copy records from the packets at `at` for as long as they are sound and follow on.

    `head` is their first bytes up to the frame's number, and `pixel` the first that is due. A
    gate's start must be below `period`. Return where it stopped, and the pixel that is then due.
    """
    pixels, size = records.shape
    flat, body = records.reshape(-1), np.empty(_MOST_RECORD_BYTES + size, np.uint8)
    while True:
        length, following = _unstuff(stream, at, body)
        count, spare = divmod(length - _PREFIX_BYTES - _CRC_BYTES, size)
        if count < 1 or spare or pixel + count > pixels or not _crc_holds(body, length):
            return at, pixel
        if _number(body, 0, _PREFIX_BYTES) != head | pixel << 8 * _HEAD_BYTES:
            return at, pixel
        for k in range(count if start_bytes else 0):
            if _number(body, _PREFIX_BYTES + k * size, start_bytes) >= period:
                return at, pixel
        _copy(body, _PREFIX_BYTES, flat, pixel * size, count * size)
        at, pixel = following, pixel + count


@inner
def _field(octets: Array, bit: int, width: int) -> np.uint64:
    """Moved to the top of a word. It has from 1 to 62 bits."""
    word = _word(octets, bit >> 3) >> np.uint64(bit & 7)
    if width > 57:
        word |= np.uint64(octets[(bit >> 3) + 8]) << np.uint64(1) << np.uint64(63 - (bit & 7))
    return word << np.uint64(64 - width)


@compiled(nogil=False)
def unpack_sums(
    octets: Array,
    size: int,
    count_bits: int,
    exponent_bits: int,
    width: int,
    count: Ints,
    sums: Floats,
) -> None:
    """From records of `size` bytes. Each mantissa becomes the middle of the sums that give it."""
    for k in range(len(sums)):
        bit, scale = 8 * size * k + count_bits, 1.0
        count[k] = _field(octets, bit - count_bits, count_bits) >> np.uint64(64 - count_bits)
        if exponent_bits:
            exponent = _field(octets, bit, exponent_bits) >> np.uint64(64 - exponent_bits)
            scale = float(np.uint64(1) << exponent)
        for j in range(sums.shape[1]):
            mantissa = (
                np.int64(_field(octets, bit + exponent_bits + j * width, width)) >> 64 - width
            )
            sums[k, j] = mantissa * scale + (scale - 1) / 2


@compiled(nogil=False)
def mean_features(sums: Floats, count: Ints, unit: complex, leak: Complexes, z: Complexes) -> None:
    """sums / count / unit - leak, or zero for an empty pixel. It divides as NumPy does."""
    ratio = unit.imag / unit.real
    scale = 1 / (unit.real + unit.imag * ratio)
    for k in range(len(z)):
        share = 1 / count[k] if count[k] else 0.0
        for j in range(z.shape[1]):
            cos, sin = sums[k, 2 * j] * share, sums[k, 2 * j + 1] * share
            mean = complex((cos + sin * ratio) * scale, (sin - cos * ratio) * scale)
            z[k, j] = mean - leak[j] if count[k] else 0
