"""What travels on the core's ports."""

from amaranth import signed
from amaranth.lib import data

from sketchlidar.core.config import Core
from sketchlidar.core.registers import option_widths

PACKET_BYTE = data.StructLayout({"data": 8, "last": 1})


def options_layout(core: Core) -> data.StructLayout:
    """Those that a frame uses."""
    return data.StructLayout({"gated": 1, "cycles": 1, **({"array": 1} if core.array else {})})


def photon_layout(core: Core) -> data.StructLayout:
    """With `laser`, a cycle of the pixel begins before the photon. With `empty` there is none."""
    cycles = {"laser": 1, "empty": 1} if core.cycle_bits else {}
    return data.StructLayout({"pixel": core.pixel_bits, "stamp": core.stamp_bits, **cycles})


def beat_layout(core: Core) -> data.StructLayout:
    """What an array gives at once: a stamp on each lane. `first` marks an exposure's first beat."""
    return data.StructLayout({"stamps": data.ArrayLayout(core.stamp_bits, core.ports), "first": 1})


def gate_layout(core: Core) -> data.StructLayout:
    return data.StructLayout({"pixel": core.pixel_bits, "start": core.stamp_bits})


def register_layout(core: Core) -> data.StructLayout:
    """`Registers`, bit for bit as `to_payload` lays them out. The core ignores the padding."""
    return data.StructLayout(
        {
            "start": _whole_bytes(core.stamp_bits),
            "length": _whole_bytes(core.stamp_bits),
            "pixels": _whole_bytes(core.pixel_bits),
            "steps": data.ArrayLayout(_whole_bytes(core.step_bits), core.m),
            **{name: _whole_bytes(bits) for name, bits in option_widths(core).items()},
        }
    )


def pair_layout(bits: int) -> data.StructLayout:
    """A feature, or a sum of features."""
    return data.StructLayout({"cos": signed(bits), "sin": signed(bits)})


def _whole_bytes(bits: int) -> int:
    return -(-bits // 8) * 8
