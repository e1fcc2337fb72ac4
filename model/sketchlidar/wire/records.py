"""One pixel in a packet: its count, then cos, sin, cos, sin, ... in block floating point.

Fields are packed from the lowest bit up, and a record is padded to whole bytes. In a frame that
uses options, a lead goes before it: the gate's start, then the cycles, each in whole bytes.
"""

import numpy as np

from sketchlidar.arrays import Array, Floats, Ints
from sketchlidar.core.config import Core
from sketchlidar.wire.kernels import SLACK, unpack_sums


def pack_records(core: Core, count: Ints, sums: Ints) -> Array:
    """Bytes of shape (pixels, record_bytes), from counts (pixels,) and sums (pixels, 2m).

    The exponent is the least that makes every floor(sum / 2^exponent) fit its mantissa.
    """
    largest = np.maximum(sums, ~sums).max(axis=1, keepdims=True)
    too_large = 1 << np.arange(core.mantissa_bits - 1, core.sum_bits - 1)
    exponent = (largest >= too_large).sum(axis=1, keepdims=True)
    bits = (
        _to_bits(count[:, None], core.count_bits),
        _to_bits(exponent, core.exponent_bits),
        _to_bits(sums >> exponent, core.mantissa_bits),
    )
    return np.packbits(np.concatenate(bits, axis=1), axis=1, bitorder="little")


def unpack_records(core: Core, records: Array) -> tuple[Ints, Floats]:
    """Counts and sums. A mantissa stands for the middle of the sums that give it, so that
    cutting them short adds no bias: sum = mantissa * 2^exponent + (2^exponent - 1) / 2.
    """
    count, sums = np.empty(len(records), np.int64), np.empty((len(records), 2 * core.m))
    widths = core.count_bits, core.exponent_bits, core.mantissa_bits
    unpack_sums(_padded(records), records.shape[1], *widths, count, sums)
    return count, sums


def lead_bytes(used: Core) -> tuple[int, int]:
    """The bytes of a pixel's start and of its cycles. An option that is not in use has none."""
    return used.gates * -(-used.stamp_bits // 8), -(-used.sent_cycle_bits // 8)


def pixel_size(used: Core) -> int:
    """The bytes of a pixel in a packet: its lead and its record."""
    return sum(lead_bytes(used)) + used.record_bytes


def pack_leads(used: Core, starts: Ints, cycles: Ints) -> Array:
    """Bytes of shape (pixels, sum(lead_bytes))."""
    pairs = zip((starts, cycles), lead_bytes(used), strict=True)
    bits = [_to_bits(values[:, None], 8 * size) for values, size in pairs]
    return np.packbits(np.concatenate(bits, axis=1), axis=1, bitorder="little")


def unpack_leads(used: Core, leads: Array) -> tuple[Ints, Ints]:
    start, cycles = lead_bytes(used)
    return _from_bytes(leads[:, :start]), _from_bytes(leads[:, start:][:, :cycles])


def _to_bits(values: Ints, width: int) -> Array:
    octets = np.ascontiguousarray(values, "<i8")[..., None].view(np.uint8)
    bits = np.unpackbits(octets, axis=-1, count=width, bitorder="little")
    return bits.reshape(len(values), values.shape[1] * width)


def _from_bytes(octets: Array) -> Ints:
    words = np.zeros((len(octets), 8), np.uint8)
    words[:, : octets.shape[1]] = octets
    return words.view("<i8")[:, 0]


def _padded(records: Array) -> Array:
    octets = np.empty(records.size + SLACK, np.uint8)
    octets[: records.size].reshape(records.shape)[:] = records
    return octets
