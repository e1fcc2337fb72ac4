"""The one description of a core, from which model, gateware and decoder take every width."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from sketchlidar import limits
from sketchlidar.errors import InputError, unknown_name

Settings = Mapping[str, Any]
"""Some of `Core`'s fields by name. The rest are left open."""

GENERATORS = ("cordic", "table")

RANGES = {
    "rows": (1, 2**16 - 1),
    "cols": (1, 2**16 - 1),
    "m": (1, limits.HARMONICS.most),
    "lanes": (1, limits.HARMONICS.most),
    "feature_bits": (4, 18),
    "count_bits": (1, 44),
    "readout_bits": (2, 62),
    "stamp_bits": (4, 36),
    "tally_bits": (4, 48),
    "stages": (1, 24),
    "banks": (1, 2),
    "ports": (1, 64),
    "cycle_bits": (2, 48),
}
"""The least and the most of each numeric setting. They keep every word within 62 bits."""

OPTIONS: Settings = {"gates": False, "cycle_bits": 0, "array": False}
"""The settings that came with version 2 of the formats, each as it is when it is left out."""

EXPOSURE_BITS = 24
"""Of the one counter of an array's exposures, in a core whose pixels have no counters of cycles."""

_OPTIONAL = ("lanes", "readout_bits", "stages")
_MOST_TABLE_PHASE_BITS = 16


@dataclass(frozen=True, kw_only=True)
class Core:
    """What is fixed when a core is built. The window and the harmonics are set at run time.

    >>> core = Core(rows=16, cols=16, m=8, lanes=2, count_bits=10)
    >>> core.slots, core.sum_bits, core.record_bytes
    (4, 18, 38)
    """

    rows: int = 32
    cols: int = 32
    m: int = 10
    """Harmonics in a sketch."""
    lanes: int | None = None
    """The most harmonics that a port works on at once. None: all m."""
    feature_bits: int = 8
    """Of a cosine or a sine, with its sign."""
    count_bits: int = 16
    """Of a pixel's photon counter."""
    readout_bits: int | None = None
    """The most bits of a sum that are sent, in block floating point. None: all of them."""
    stamp_bits: int = 16
    tally_bits: int = 48
    """Of each count of photons left out of a frame."""
    generator: str = "cordic"
    """What turns a phase into a cosine and a sine: "cordic" or "table"."""
    stages: int | None = None
    """Of the CORDIC. None: one more than `feature_bits`."""
    banks: int = 1
    """Two are ping-pong banks: one fills while the other is read out."""
    ports: int = 1
    """Photon inputs, each of which owns `slice_pixels` consecutive pixels."""
    gates: bool = False
    """Keeps the start of a range gate for each pixel, for frames whose registers ask for gates."""
    cycle_bits: int = 0
    """Of a pixel's counter of laser cycles, for frames whose registers ask for them. Zero: none."""
    array: bool = False
    """Has an input for a SPAD array's exposures, for frames whose registers ask for it."""

    def __post_init__(self) -> None:
        for name, value in check_settings(vars(self)).items():
            object.__setattr__(self, name, value)
        limits.PIXELS.check(self.pixels)
        if (self.ports - 1) * self.slice_pixels >= self.pixels:
            raise InputError(
                f"ports = {self.ports} leaves a port with none of the {self.pixels} pixels, "
                f"at {self.slice_pixels} to a port; use fewer ports"
            )
        if self.array and self.pixels % self.ports:
            raise InputError(
                f"the lanes of an array carry equal shares, and {self.pixels} pixels do not divide "
                f"among {self.ports} ports; change the ports or the pixels"
            )

    def with_settings(self, settings: Settings) -> "Core":
        """This core with some settings overridden."""
        return replace(self, **check_settings(settings))

    @property
    def settings(self) -> dict[str, Any]:
        """Every field by name, in values that JSON can hold, but for options that are left out."""
        return {k: v for k, v in vars(self).items() if k not in OPTIONS or v}

    @property
    def has_options(self) -> bool:
        return self.gates or self.cycle_bits > 0 or self.array

    @property
    def shares_cycles(self) -> bool:
        """Whether one count of an array's exposures stands for the cycles of every pixel."""
        return self.array and not self.cycle_bits

    @property
    def sent_cycle_bits(self) -> int:
        """Of a pixel's cycles as they are sent."""
        return EXPOSURE_BITS if self.shares_cycles else self.cycle_bits

    @property
    def plain(self) -> "Core":
        """This core without its options. It sends the same bytes for a frame that uses none."""
        return self.with_settings(OPTIONS)

    @property
    def pixels(self) -> int:
        """Pixels are numbered row * cols + col."""
        return self.rows * self.cols

    @property
    def pixel_bits(self) -> int:
        """Of a pixel's number, with room for one that is outside the array."""
        return self.pixels.bit_length()

    @property
    def slice_pixels(self) -> int:
        """Pixel p belongs to port p // slice_pixels. The last port may own fewer."""
        return -(-self.pixels // self.ports)

    @property
    def slots(self) -> int:
        """The initiation interval: the clocks that a port spends on each photon."""
        return -(-self.m // (self.lanes or self.m))

    @property
    def lane_count(self) -> int:
        """Lanes built for each port: the fewest that cover m in `slots` clocks."""
        return -(-self.m // self.slots)

    @property
    def stage_count(self) -> int:
        return self.stages or self.feature_bits + 1

    @property
    def step_bits(self) -> int:
        """Of a phase step, whose rounding adds up to under 2^-(feature_bits + 9) of a turn."""
        return self.stamp_bits + self.feature_bits + 8

    @property
    def phase_bits(self) -> int:
        """Of the phase that the generator takes. A turn is 2^phase_bits."""
        bits = self.feature_bits + 4
        return min(bits, _MOST_TABLE_PHASE_BITS) if self.generator == "table" else bits

    @property
    def angle_bits(self) -> int:
        """Inside the CORDIC a turn is 2^angle_bits."""
        return max(self.phase_bits + 2, self.stage_count + 5)

    @property
    def guard_bits(self) -> int:
        """Bits that the CORDIC keeps below a feature's last."""
        return max(3, (self.stage_count - 2).bit_length())

    @property
    def amplitude(self) -> int:
        """The feature that stands for 1."""
        return (1 << self.feature_bits - 1) - 1

    @property
    def full_count(self) -> int:
        """A pixel that holds this many photons is full, and takes no more."""
        return (1 << self.count_bits) - 1

    @property
    def most_cycles(self) -> int:
        """One pulse more sets a pixel's counter of cycles to all ones, and the pixel is full."""
        return max(0, (1 << self.sent_cycle_bits) - 2)

    @property
    def full_tally(self) -> int:
        """A count of photons left out stops here."""
        return (1 << self.tally_bits) - 1

    @property
    def sum_bits(self) -> int:
        """Enough for `full_count` features of either sign, so that a sum cannot wrap."""
        return self.feature_bits + self.count_bits

    @property
    def mantissa_bits(self) -> int:
        """Of a sum as it is sent."""
        return min(self.readout_bits or self.sum_bits, self.sum_bits)

    @property
    def exponent_bits(self) -> int:
        """Of the exponent that a pixel's sums share. Zero where they are sent whole."""
        return (self.sum_bits - self.mantissa_bits).bit_length()

    @property
    def record_bytes(self) -> int:
        """One pixel in a packet: count, exponent and 2m mantissas, padded to whole bytes."""
        return -(-(self.count_bits + self.exponent_bits + 2 * self.m * self.mantissa_bits) // 8)

    @property
    def memory_bits(self) -> int:
        """All that the pixels hold, before block RAM rounds it up."""
        options = self.gates * self.stamp_bits + self.cycle_bits
        return self.banks * self.pixels * (self.count_bits + 2 * self.m * self.sum_bits + options)


def check_settings(settings: Settings) -> dict[str, Any]:
    """The settings as plain values, if each is one that a core can have."""
    known = [field.name for field in fields(Core)]
    for name in settings:
        if name not in known:
            raise unknown_name("core setting", name, known)
    return {name: _checked(name, value) for name, value in settings.items()}


def _checked(name: str, value: Any) -> Any:
    if name == "generator":
        if value not in GENERATORS:
            raise unknown_name("generator", str(value), GENERATORS)
        return value
    if name in ("gates", "array"):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if value is None and name in _OPTIONAL:
        return None
    if name == "cycle_bits" and isinstance(value, Integral) and not value:
        return 0
    least, most = RANGES[name]
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        allowed = "0 or " * (name in OPTIONS) + f"a whole number from {least} to {most}"
        raise InputError(f"{name} must be {allowed}, not {value!r}")
    return int(value)
