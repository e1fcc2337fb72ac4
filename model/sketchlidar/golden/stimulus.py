"""Test frames for a core that may have been built wrongly.

A period that is a power of two leaves most bits of a phase step zero, and so hides most of a
multiplier. These frames hide none of it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers

# For each port. The lowest bit of a step changes the features of about one photon in a hundred.
_PHOTONS = 1024
_MOST_IN_A_PIXEL = 32
_CROWDED_PIXELS = 4
_GATED_PIXELS = 16
_CROWD = 2**12
_LONGEST_BURST = 2**11
_MOST_SWEPT = 2**10
_AWKWARD = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Stimulus:
    """One frame: its registers, and its photons in order."""

    registers: Registers
    pixel: Ints
    stamp: Ints
    starts: Ints | None = None


def phase_frames(core: Core, photons: int = _PHOTONS) -> list[Stimulus]:
    """Frames in which every bit of every register and stamp is both 0 and 1, at every port.

    The first has harmonics 1..m of an awkward period. The others have arbitrary steps, and then
    their complements. Each port gets about `photons` in a frame, on its first few pixels.
    """
    rng = np.random.default_rng(0)
    stamps, turn = 1 << core.stamp_bits, 1 << core.step_bits
    # So few that a mantissa drops no bit of their sum.
    each = min(
        _MOST_IN_A_PIXEL, core.full_count, 1 << max(0, core.mantissa_bits - core.feature_bits)
    )
    used = np.flatnonzero(np.arange(core.pixels) % core.slice_pixels < -(-photons // each))
    period = _AWKWARD * stamps
    harmonic = Registers(
        start=0,
        length=math.ceil(period),
        pixels=int(used[-1]) + 1,
        steps=tuple(round(j * turn / period) % turn for j in range(1, core.m + 1)),
    )
    arbitrary = replace(
        harmonic,
        start=int(rng.integers(stamps)),
        length=stamps - 1,
        steps=tuple(rng.integers(turn, size=core.m).tolist()),
    )
    complement = replace(
        harmonic,
        start=stamps - 1 - arbitrary.start,
        length=stamps - 1 - harmonic.length,
        steps=tuple(turn - 1 - step for step in arbitrary.steps),
    )

    def frame(registers: Registers) -> Stimulus:
        pixel = np.repeat(used, each)
        # One in eight lies anywhere, and so may be outside the window.
        reach = np.where(rng.integers(8, size=len(pixel)), registers.length, stamps)
        return Stimulus(registers, pixel, (registers.start + rng.integers(reach)) % stamps)

    return [frame(registers) for registers in (harmonic, arbitrary, complement)]


def option_frames(core: Core) -> list[Stimulus]:
    """Frames for a core's options, if it has any: each alone, and then both.

    Between them every bit of the period and of the starts is both 0 and 1 at every port. Gates wrap
    round the period's end, and photons come at and beside each edge of a gate and of the period.
    The frame of cycles alone fills a pixel at each port, if its counter has up to 12 bits.
    """
    rng = np.random.default_rng(2)
    stamps, base = 1 << core.stamp_bits, phase_frames(core, 1)[1].registers
    awkward = math.ceil(_AWKWARD * stamps)
    choices = [(awkward, False), (stamps - 1 - awkward, False), (stamps - 1, core.cycle_bits > 0)]
    choices = choices * core.gates + [(0, True)] * (core.cycle_bits > 0)
    used = np.flatnonzero(np.arange(core.pixels) % core.slice_pixels < _GATED_PIXELS)

    def frame(period: int, cycles: bool) -> Stimulus:
        span = period or base.length
        length = int(rng.integers(span // 3, 2 * span // 3))
        registers = replace(
            base, pixels=int(used[-1]) + 1, length=length, period=period, cycles=cycles
        )
        starts = rng.integers(span, size=registers.pixels)
        starts[:: core.slice_pixels] = span - 1
        edges = (starts[used, None] + [-1, 0, length - 1, length]) % span
        ends = np.tile([0, span - 1, span], (len(used), 1))
        bins = np.hstack([edges, ends, rng.integers(span, size=(len(used), 9))])
        pixel, bins = np.repeat(used, bins.shape[1]), bins.ravel()
        if not period:
            crowd = np.tile(used[used % core.slice_pixels == 0], min(core.full_count, _CROWD))
            pixel, bins = np.r_[crowd, pixel], np.r_[rng.integers(length, size=len(crowd)), bins]
        return Stimulus(registers, pixel, (base.start + bins) % stamps, starts if period else None)

    return [frame(*choice) for choice in choices]


def memory_frames(core: Core) -> list[Stimulus]:
    """Frames for the accumulators of every port and bank, to be played at full rate.

    A burst hits a few pixels at random, and so uses every forwarding path. It fills counters of up
    to 8 bits, and its last pixel is not in use. A sweep has photons all over the array.
    """
    rng = np.random.default_rng(1)
    registers = phase_frames(core, 1)[1].registers
    firsts = np.arange(core.ports) * core.slice_pixels
    owned = np.minimum(core.slice_pixels, core.pixels - firsts)
    slots = min(max(256, 5 * core.full_count), _LONGEST_BURST)

    def frame(pixel: Ints, pixels: int) -> Stimulus:
        stamp = rng.integers(1 << core.stamp_bits, size=len(pixel))
        return Stimulus(replace(registers, pixels=pixels), pixel, stamp)

    frames = []
    for _ in range(core.banks):
        crowd = firsts + rng.integers(np.minimum(owned, _CROWDED_PIXELS), size=(slots, core.ports))
        frames.append(frame(crowd.ravel(), max(1, int(crowd.max()))))
    sweep = np.unique(np.linspace(0, core.pixels - 1, _MOST_SWEPT).round().astype(np.int64))
    return frames + [frame(np.tile(sweep, 2), core.pixels) for _ in range(core.banks)]


def sparse_exposure(core: Core) -> Ints:
    """One row for an array input whose code for no photon is all ones.

    Half of its pixels have that code, and a quarter a stamp that differs from it in one bit.
    """
    rng, ones = np.random.default_rng(3), (1 << core.stamp_bits) - 1
    near = ones ^ 1 << rng.integers(core.stamp_bits, size=core.pixels)
    choices = np.broadcast_arrays(ones, ones, near, rng.integers(ones, size=core.pixels))
    return np.asarray(np.choose(rng.integers(4, size=core.pixels), choices))[None]
