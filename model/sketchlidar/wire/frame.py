"""One frame as the host received it, and the sketch that its sums stand for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sketchlidar.arrays import Bools, Complexes, Floats, Ints
from sketchlidar.core.config import Core
from sketchlidar.core.features import feature_table, window_features
from sketchlidar.core.registers import Registers
from sketchlidar.errors import CheckError, InputError
from sketchlidar.gating.gate import Gate
from sketchlidar.measurement.harmonics import Harmonics, format_harmonics, truncated_harmonics
from sketchlidar.measurement.window import Window
from sketchlidar.sketches.gated import Exposure, gated_frame
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.wire.kernels import mean_features


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """What a frame's packets held. Arrays run over the `registers.pixels` pixels in use."""

    number: int
    core: Core
    """With only the options that this frame used: `registers.in_use` of the core that sent it."""
    registers: Registers
    count: Ints = field(repr=False)
    sums: Floats = field(repr=False)
    """Shape (pixels, 2m): cos, sin, cos, sin, ... in units of a feature's last bit."""
    missing: Bools = field(repr=False)
    """Pixels whose packet did not arrive. Their counts and sums are zero."""
    left_out: Mapping[str, int]
    """Photons in no sum, by reason. Empty if the trailer did not arrive."""
    link_bytes: int = 0
    """The size on the link of the packets that arrived."""
    starts: Ints | None = field(default=None, repr=False)
    """In a gated frame, the bin at which each pixel's gate began, as the core itself reports it.

    The sums are over the bins of the gate, counted from there. A missing pixel has zero.
    """
    cycle_counters: Ints | None = field(default=None, repr=False)
    """As they were sent, in a frame that counts laser cycles. See `cycles`."""

    @classmethod
    def blank(cls, number: int, core: Core, registers: Registers) -> Self:
        """A frame of which nothing arrived."""
        return cls(
            number=number,
            core=registers.in_use(core),
            registers=registers,
            count=np.zeros(registers.pixels, np.int64),
            sums=np.zeros((registers.pixels, 2 * core.m)),
            missing=np.ones(registers.pixels, bool),
            left_out={},
            starts=np.zeros(registers.pixels, np.int64) if registers.gated else None,
            cycle_counters=np.zeros(registers.pixels, np.int64) if registers.cycles else None,
        )

    @property
    def cycles(self) -> Ints | None:
        """The laser cycles in which each pixel took photons, the one that filled it included."""
        counters = self.cycle_counters
        return None if counters is None else np.minimum(counters, self.core.most_cycles)

    @property
    def full(self) -> Bools:
        """Pixels that stopped taking photons, as their counter of photons or of cycles filled."""
        full = np.asarray(self.count == self.core.full_count)
        counters = self.cycle_counters
        return full if counters is None else full | (counters > self.core.most_cycles)

    def check_starts(self, sent: Ints | None) -> None:
        """Raise `CheckError` unless the pixels that arrived used the starts that were `sent`."""
        if (sent is None) != (self.starts is None):
            raise CheckError(f"frame {self.number} is {'not ' * (self.starts is None)}gated")
        if sent is None or self.starts is None:
            return
        if (wrong := np.flatnonzero((self.starts != sent) & ~self.missing)).size:
            raise CheckError(
                f"in frame {self.number} the gate of pixel {wrong[0]} began at bin "
                f"{self.starts[wrong[0]]}, and not at the {sent[wrong[0]]} that it was sent"
            )

    @property
    def whole(self) -> bool:
        return bool(self.left_out) and not np.count_nonzero(self.missing)

    def means(
        self, window: Window, harmonics: Harmonics, out: Complexes | None = None
    ) -> Complexes:
        """z, of shape (pixels, harmonics), given what the registers were made from.

        The features' roundings do not quite cancel over a window, and in strong background what
        is left would equal the shot noise. It is known exactly, so it is taken off here.
        """
        steps = self.registers.steps[: len(harmonics)]
        if len(steps) < len(harmonics):
            raise InputError(f"frame {self.number} has {len(steps)} sums, not {len(harmonics)}")
        if (z := out) is None:
            z = np.empty((len(self.count), len(harmonics)), complex)
        elif len(z) != len(self.count):
            raise CheckError(f"frame {self.number} has {len(self.count)} pixels, not {len(z)}")
        leak = _leak(self.core, window, harmonics, steps)
        mean_features(self.sums, self.count, feature_unit(self.core), leak, z)
        return z

    def sketch(self) -> Sketch:
        """This frame alone, in the core's own stamps. A part-filled last row makes it one row.

        A gated frame gives a sketch of the whole window, whose photons are all in its `gates`.
        """
        window, harmonics = self.registers.meaning(self.core)
        pixels, cols = self.registers.pixels, self.core.cols
        shape = (1, 1, pixels) if pixels % cols else (1, pixels // cols, cols)
        sketch = sketch_frames([self], shape, window, harmonics)
        if self.starts is None:
            return sketch
        if harmonics != truncated_harmonics(len(harmonics)):
            raise InputError(
                f"a sketch's gates hold harmonics 1..m, and frame {self.number} has "
                f"{format_harmonics(harmonics)}; take its sums from `Decoder().feed`"
            )
        exposure = Exposure(1, Gate(self.starts, self.registers.length), sketch)
        whole = Window(window.start, window.start + self.registers.period)
        return gated_frame([exposure], whole, harmonics)


def sketch_frames(
    frames: Iterable[Frame],
    shape: tuple[int, ...],
    window: Window,
    harmonics: Harmonics,
    *,
    bin_width: float | None = None,
    dropped: Mapping[str, int] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Sketch:
    """The sketch whose pixels, in `shape`, are those of the frames one after another.

    The `settings` join the core's and the frames' size on the link. For gated frames, `window`
    is as wide as the gate. `dropped` are photons that never reached the core.
    """
    z = np.empty((math.prod(shape), len(harmonics)), complex)
    count, full, lost = np.empty(len(z), np.int64), np.empty(len(z), bool), np.empty(len(z), bool)
    cycles, left_out = [], dict(dropped or {})
    done = link_bytes = 0
    for frame in frames:
        part = slice(done, done := done + frame.registers.pixels)
        frame.means(window, harmonics, z[part])
        count[part], full[part], lost[part] = frame.count, frame.full, frame.missing
        if (counted := frame.cycles) is not None:
            cycles.append(counted)
        for reason, photons in frame.left_out.items():
            left_out[reason] = left_out.get(reason, 0) + photons
        link_bytes += frame.link_bytes
    if done < len(z):
        raise CheckError(f"the core's frames hold only {done} of the {len(z)} pixels")
    return Sketch(
        z=z.reshape(*shape, -1),
        count=count.reshape(shape),
        full=full.reshape(shape),
        lost=lost.reshape(shape),
        cycles=np.concatenate(cycles).reshape(shape) if cycles else None,
        harmonics=harmonics,
        window=window,
        bin_width=bin_width,
        left_out=left_out,
        settings={"core": frame.core.settings, "link_bytes": link_bytes, **(settings or {})},
    )


@lru_cache(maxsize=64)
def feature_unit(core: Core) -> complex:
    """What the generator makes of 1 on average: `core.amplitude`, to a fifth of a last bit."""
    table = feature_table(core)
    turns = np.arange(len(table) // 4) / len(table)
    return complex(np.mean(table[: len(turns)] @ [1, 1j] * np.exp(-2j * np.pi * turns)))


@lru_cache(maxsize=64)
def _leak(core: Core, window: Window, harmonics: Harmonics, steps: tuple[int, ...]) -> Complexes:
    """The features' mean error over the window's bins."""
    table = window_features(core, window.bins, steps)
    if table is None:  # Over so many bins the roundings cancel.
        return np.zeros(len(steps), complex)
    omega = 2 * np.pi * np.array(harmonics) / window.period
    exact = np.expm1(1j * omega * window.bins) / np.expm1(1j * omega) / window.bins
    return np.asarray(table.mean(axis=0).view(complex) / feature_unit(core) - exact)
