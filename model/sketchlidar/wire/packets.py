"""The payloads of a frame's three kinds of packet. Every number is little-endian.

header   frame number, the core's settings, the registers
pixels   frame number, first pixel, one record for each pixel
trailer  frame number, the photons left out for each of `REASONS`

In version 2 the header ends with the options in use, and they add to the records and the trailer.
"""

import struct
from dataclasses import replace

from sketchlidar.core.config import GENERATORS, Core
from sketchlidar.core.registers import Registers, register_bytes
from sketchlidar.errors import InputError
from sketchlidar.gating.gate import OUTSIDE_GATE
from sketchlidar.wire.framing import OPTIONS_VERSION, VERSION
from sketchlidar.wire.records import lead_bytes

HEADER, PIXELS, TRAILER = 1, 2, 3
"""Kinds of packet. Those from 0x10 up are free for whatever surrounds the core."""

NUMBER_BYTES = 2
PIXEL_BYTES = 3
TALLY_BYTES = 6

FRAME_NUMBERS = 1 << 8 * NUMBER_BYTES

REASONS = ("outside_array", "outside_window", "pixel_full")
"""Why a core leaves a photon out, in the order in which it asks."""

OPTION_BYTES = 2

_CORE_FIELDS = {
    "rows": "H",
    "cols": "H",
    "m": "H",
    "lanes": "H",
    "feature_bits": "B",
    "count_bits": "B",
    "readout_bits": "B",
    "stamp_bits": "B",
    "tally_bits": "B",
    "generator": "B",
    "stages": "B",
    "banks": "B",
    "ports": "B",
}
_CORE = struct.Struct("<" + "".join(_CORE_FIELDS.values()))

CORE_BYTES = _CORE.size

_MOST_RECORD_BYTES = 512


def describe_core(core: Core) -> bytes:
    """The core's settings in `CORE_BYTES` bytes, with zero for one that is None.

    >>> read_core(describe_core(Core(m=4))) == Core(m=4)
    True
    """
    settings = core.settings | {"generator": GENERATORS.index(core.generator)}
    return _CORE.pack(*(settings[name] or 0 for name in _CORE_FIELDS))


def read_core(data: bytes) -> Core:
    """The inverse of `describe_core`. Bytes that describe no core raise `InputError`."""
    if len(data) != CORE_BYTES:
        raise InputError(f"a core is described in {CORE_BYTES} bytes, not in {len(data)}")
    values = dict(zip(_CORE_FIELDS, _CORE.unpack(data), strict=True))
    code = values.pop("generator")
    generator = GENERATORS[code] if code < len(GENERATORS) else f"number {code}"
    return Core().with_settings(
        {k: v or None for k, v in values.items()} | {"generator": generator}
    )


def describe_options(core: Core) -> bytes:
    return bytes([core.gates | core.array << 1, core.cycle_bits])


def read_options(core: Core, data: bytes) -> Core:
    """`core` with the options that `describe_options` described."""
    if len(data) != OPTION_BYTES or data[0] > 0b11:
        raise InputError(f"the bytes {data.hex(' ')} describe no options of a core")
    return core.with_settings(
        {"gates": bool(data[0] & 1), "array": bool(data[0] & 2), "cycle_bits": data[1]}
    )


def version(used: Core) -> int:
    """Of a frame's packets, given the core with the options that the frame uses."""
    return OPTIONS_VERSION if used.has_options else VERSION


def reasons(used: Core) -> tuple[str, ...]:
    """Those that a trailer counts, in its order. The gate is asked before `pixel_full`."""
    return (*REASONS, OUTSIDE_GATE) if used.gates else REASONS


def write_header(core: Core, registers: Registers) -> bytes:
    """What follows the frame number."""
    used, data = registers.in_use(core), describe_core(core) + registers.to_bytes(core)
    if version(used) == VERSION:
        return data
    period = registers.period.to_bytes(lead_bytes(used)[0], "little")
    return data + describe_options(used) + period


def read_header(data: bytes, packet_version: int) -> tuple[Core, Registers]:
    """The inverse of `write_header`. The core has only the options that the frame uses."""
    core = read_core(data[:CORE_BYTES])
    end = len(data) if packet_version == VERSION else CORE_BYTES + register_bytes(core)
    registers = Registers.from_bytes(core, data[CORE_BYTES:end])
    if packet_version == VERSION:
        return core, registers
    used, rest = read_options(core, data[end:][:OPTION_BYTES]), data[end + OPTION_BYTES :]
    period = int.from_bytes(rest, "little") % (1 << core.stamp_bits)
    if len(rest) != lead_bytes(used)[0]:
        raise InputError(f"a header cannot hold {len(data)} bytes")
    if used.gates and period < max(registers.length, 1):
        raise InputError(f"a gate of {registers.length} bins does not fit a period of {period}")
    return used, replace(registers, period=period, cycles=used.cycle_bits > 0, array=used.array)


def pixels_per_packet(core: Core) -> int:
    """The largest power of two whose records fit 512 bytes, options aside, and at least one."""
    return 1 << max(0, (_MOST_RECORD_BYTES // core.record_bytes).bit_length() - 1)
