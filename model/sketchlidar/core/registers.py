"""What a core is told at the start of each frame: the window, the phase steps, the pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.errors import InputError
from sketchlidar.measurement.harmonics import Harmonics, check_harmonics
from sketchlidar.measurement.window import Window, WindowLike, as_window


@dataclass(frozen=True, kw_only=True)
class Registers:
    """A photon's bin is x = (stamp - start) mod 2^stamp_bits, and it counts if x < length.

    >>> core = Core(m=2, stamp_bits=8)
    >>> registers = Registers.of(core, Window(10, 138), [1, 3])
    >>> registers.start, registers.length, registers.pixels, registers.steps
    (10, 128, 1024, (131072, 393216))

    In a gated frame x must be below `period`, or the photon is `outside_window`. Each pixel then
    has a gate of `length` bins from its own start s, which wraps round the period's end: the bin
    that is sketched is (x - s) mod `period`, and from `length` up the photon is `outside_gate`.
    The starts go beside the registers, as in `GoldenCore.start`.

    >>> gated = Registers.of(Core(m=1, gates=True), (10, 1010), [1], gate=64)
    >>> gated.start, gated.length, gated.period
    (10, 64, 1000)
    """

    start: int
    length: int
    pixels: int
    """Only pixels below this number take photons and are read out."""
    steps: tuple[int, ...]
    """For each of the core's m harmonics, the phase from one bin to the next: 2^step_bits j / T."""
    period: int = 0
    """In a gated frame, the bins in the whole window: its T, rounded up. Otherwise zero."""
    cycles: bool = False
    """Whether the frame counts each pixel's laser cycles."""
    array: bool = False
    """Whether it takes the array input, not the photon ports, and counts exposures as cycles."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "cycles", self.cycles or self.array)

    @classmethod
    def of(
        cls,
        core: Core,
        window: WindowLike,
        harmonics: Iterable[int],
        pixels: int | None = None,
        *,
        gate: int | None = None,
        cycles: bool = False,
        array: bool = False,
    ) -> "Registers":
        """The registers that sketch `window`, on all of the core's pixels or the first `pixels`.

        The core does not rebin: it is to be given `window.start` plus each photon's bin.
        Steps that the harmonics leave over repeat the first, and the decoder drops them.
        With a `gate`, a width in bins, the harmonics are those of that width.
        """
        window = as_window(window)
        if gate is not None and not (1 <= gate <= window.bins and gate == int(gate)):
            raise InputError(f"a gate is from 1 to {window.bins} whole bins wide, not {gate}")
        sketched = window.period if gate is None else int(gate)
        chosen = check_harmonics(harmonics, sketched)
        if len(chosen) > core.m:
            raise InputError(
                f"{len(chosen)} harmonics do not fit a core with m = {core.m}; use `m={core.m}`"
            )
        longest = (1 << core.stamp_bits) - 1
        if window.bins > longest:
            wider = window.rebin * math.ceil(window.bins / longest)
            if wider >= 1:
                wider = max(2, math.ceil(window.bins * window.rebin / longest))
            raise InputError(
                f"a window of {window.bins} bins does not fit a core with stamp_bits = "
                f"{core.stamp_bits}, which takes {longest}; narrow `window` or use "
                f"`rebin={wider:.10g}`"
            )
        if pixels is not None and not 1 <= pixels <= core.pixels:
            raise InputError(f"this core has from 1 to {core.pixels} pixels in use, not {pixels}")
        padded = chosen + chosen[:1] * (core.m - len(chosen))
        registers = cls(
            start=window.start % (1 << core.stamp_bits),
            length=math.ceil(sketched),
            pixels=pixels or core.pixels,
            steps=_steps(core, sketched, padded),
            period=0 if gate is None else window.bins,
            cycles=cycles,
            array=array,
        )
        registers.in_use(core)
        return registers

    @property
    def gated(self) -> bool:
        return self.period > 0

    def in_use(self, core: Core) -> Core:
        """`core` with only the options that this frame uses, as its header will describe it."""
        if self.gated and not core.gates:
            raise InputError("this core has no gates; give it the setting gates = true")
        if self.array and not core.array:
            raise InputError("this core has no array input; give it the setting array = true")
        if self.cycles and not (core.cycle_bits or self.array):
            raise InputError("this core counts no cycles; give it the setting cycle_bits = 24")
        return core.with_settings(
            {"gates": self.gated, "cycle_bits": self.cycles * core.cycle_bits, "array": self.array}
        )

    def checked_starts(self, starts: ArrayLike | None) -> Ints | None:
        """A gated frame's starts: for each pixel in use, a whole bin from 0 to `period` - 1."""
        if self.gated != (starts is not None):
            raise InputError("registers with a `gate` and the pixels' starts go together")
        if starts is None:
            return None
        given = np.ravel(starts)
        if len(given) != self.pixels:
            raise InputError(f"{len(given)} starts do not fit the {self.pixels} pixels in use")
        if given.dtype.kind not in "ui" or not 0 <= given.min() <= given.max() < self.period:
            raise InputError(f"starts are whole bins from 0 to {self.period - 1}")
        return given.astype(np.int64)

    def bins(self, core: Core, stamp: Ints) -> Ints:
        """The bin x of each stamp, from the window's start."""
        return (stamp - self.start) & ((1 << core.stamp_bits) - 1)

    def meaning(self, core: Core) -> tuple[Window, Harmonics]:
        """The window and harmonics that `of` was given, found again from the registers alone.

        A period that is not whole comes back as the shortest decimal that gives these steps.
        For a gated frame the window is the gate of a pixel whose start is zero.
        """
        turn = 1 << core.step_bits
        # step * length / turn is j * length / T, which lies in [j, j + 1/2).
        each = tuple((4 * step * self.length + turn) // (4 * turn) for step in self.steps)
        if min(each) < 1:
            raise InputError(f"the steps {self.steps} are not harmonics of {self.length} bins")
        estimate = max(each) * turn / max(self.steps)
        shortest_first = (round(estimate, digits) for digits in range(17))
        fitting = (T for T in shortest_first if T and _steps(core, T, each) == self.steps)
        period = next(fitting, estimate)
        return Window(self.start, self.start + period), tuple(dict.fromkeys(each))

    def to_bytes(self, core: Core) -> bytes:
        """The fields up to `steps`, each little-endian in whole bytes, as in a frame's header."""
        values = (self.start, self.length, self.pixels, *self.steps)
        return _in_bytes(values, register_widths(core))

    def to_payload(self, core: Core) -> bytes:
        """As the core's `start` port takes them: `to_bytes`, and then the fields of its options."""
        self.in_use(core)
        widths = option_widths(core)
        options = _in_bytes([int(getattr(self, name)) for name in widths], widths.values())
        return self.to_bytes(core) + options

    @classmethod
    def from_bytes(cls, core: Core, data: bytes) -> "Registers":
        """The inverse of `to_bytes`. Like the gateware, it ignores each field's padding."""
        if len(data) != register_bytes(core):
            raise InputError(f"these registers take {register_bytes(core)} bytes, not {len(data)}")
        values = []
        for bits in register_widths(core):
            size = -(-bits // 8)
            values.append(int.from_bytes(data[:size], "little") % (1 << bits))
            data = data[size:]
        start, length, pixels, *steps = values
        return cls(start=start, length=length, pixels=pixels, steps=tuple(steps))


def register_widths(core: Core) -> tuple[int, ...]:
    """Bits in start, length, pixels and each step."""
    return core.stamp_bits, core.stamp_bits, core.pixel_bits, *[core.step_bits] * core.m


def register_bytes(core: Core) -> int:
    """The length of `Registers.to_bytes`."""
    return sum(-(-bits // 8) for bits in register_widths(core))


def option_widths(core: Core) -> dict[str, int]:
    """Bits in the further registers of a core with options, by name."""
    gates = {"period": core.stamp_bits, "gated": 1} if core.gates else {}
    return gates | ({"cycles": 1} if core.cycle_bits else {}) | ({"array": 1} if core.array else {})


def _in_bytes(values: Iterable[int], widths: Iterable[int]) -> bytes:
    pairs = zip(values, widths, strict=True)
    return b"".join(value.to_bytes(-(-bits // 8), "little") for value, bits in pairs)


def _steps(core: Core, period: float, harmonics: Harmonics) -> tuple[int, ...]:
    return tuple(round((j << core.step_bits) / Fraction(period)) for j in harmonics)
