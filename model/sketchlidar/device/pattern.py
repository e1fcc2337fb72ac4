"""The device's test pattern, bit for bit: a dome, up and to the left, before a slanting wall.

Each port sweeps its own pixels over and over, and gives each in turn one photon, drawn from one
word of a xorshift generator. Three photons in four come from the surface.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchlidar._jit import compiled
from sketchlidar.arrays import Floats, Ints
from sketchlidar.core.config import Core
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.window import Window
from sketchlidar.photons.recording import CHUNK_SIZE

TIME_BITS = 10
DOME_BITS = 8
"""The dome's top is at 2^DOME_BITS, and its rim as far again behind that."""

SHIFTS = (13, 17, 5)
"""Left, right and left: Marsaglia's 32-bit xorshift generator."""

BURST_BITS = 2
"""In a burst, these low bits of a photon's time choose its pixel among the first of its port."""

SIGNAL_FRACTION = 0.75

_DOME_CENTRE = (0.42, 0.38)
_DOME_RADIUS = 0.33
_WALL_ENDS = (640, 896)

# The IRF is the sum of four uniform numbers of four bits, which is close to Gaussian.
_IRF_MEAN = 4 * 7.5
_IRF_SIGMA = math.sqrt(4 * (16**2 - 1) / 12)


@dataclass(frozen=True)
class Pattern:
    """The test pattern as the device round `core` makes it.

    >>> pattern = Pattern(Core(rows=16, cols=16))
    >>> pattern.window.period, float(pattern.tof[6, 6]), float(pattern.tof[0, 0])
    (1024.0, 289.0, 678.0)
    """

    core: Core

    @property
    def dropped_bits(self) -> int:
        """The low bits of time that a core with short stamps goes without."""
        return max(0, TIME_BITS + 1 - self.core.stamp_bits)

    @property
    def window(self) -> Window:
        return Window(0, 1 << TIME_BITS - self.dropped_bits)

    @property
    def irf(self) -> Irf:
        return Irf.gaussian(round(_IRF_SIGMA / 2**self.dropped_bits, 2))

    @property
    def tof(self) -> Floats:
        """The truth: the mean stamp of each pixel's surface, of shape (rows, cols)."""
        unit = 1 << self.dropped_bits
        return np.asarray((self._depth() + _IRF_MEAN - (unit - 1) / 2) / unit)

    @property
    def dome_by_row(self) -> Ints:
        """With `dome_by_col`, the two terms of the dome's depth below its top."""
        return _parabola(self.core.rows, _DOME_CENTRE[0])

    @property
    def dome_by_col(self) -> Ints:
        return _parabola(self.core.cols, _DOME_CENTRE[1])

    @property
    def wall_by_col(self) -> Ints:
        left, right = _WALL_ENDS
        return np.rint(left + (right - left) * _centres(self.core.cols)).astype(np.int64)

    def pixels_of(self, port: int) -> range:
        return range(self.core.pixels)[port * self.core.slice_pixels :][: self.core.slice_pixels]

    def seed_of(self, port: int) -> int:
        """An odd multiplier, so never the zero at which xorshift sticks."""
        return (port + 1) * 0x9E3779B9 % 2**32

    def photons(self, first: int, count: int, burst: bool = False) -> Iterator[tuple[Ints, Ints]]:
        """Pixels and stamps of each port's photons `first` to `first + count`, counted from reset.

        They come in chunks, one port after another. A `burst` is for testing: it hits one pixel
        on consecutive clocks, as no other source can, and so uses every forwarding path.
        """
        for port in range(self.core.ports):
            for start in range(first, first + count, CHUNK_SIZE):
                yield self._of_port(port, start, min(CHUNK_SIZE, first + count - start), burst)

    def exposures(self, first: int, count: int) -> Iterator[Ints]:
        """The same stamps as an array's, a row for each sweep. Both numbers are whole sweeps."""
        sweep = self.core.slice_pixels
        step = max(1, CHUNK_SIZE // self.core.pixels) * sweep
        for start in range(first, first + count, step):
            size = min(step, first + count - start)
            lanes = (self._of_port(port, start, size)[1] for port in range(self.core.ports))
            yield np.hstack([stamps.reshape(-1, sweep) for stamps in lanes])

    def _of_port(self, port: int, start: int, size: int, burst: bool = False) -> tuple[Ints, Ints]:
        depth, own = self._depth().ravel(), self.pixels_of(port)
        word = _words(_leap(self.seed_of(port), start), size)
        pixel = own.start + (start % len(own) + np.arange(size)) % len(own)
        jitter = sum(word >> shift & 15 for shift in (0, 4, 8, 12))
        time = np.where(word >> 30 != 0, depth[pixel], word >> 16) + jitter
        if burst:
            pixel = own.start + time % (1 << BURST_BITS) % len(own)
        return pixel, time % (1 << TIME_BITS) >> self.dropped_bits

    def _depth(self) -> Ints:
        below_top = self.dome_by_row[:, None] + self.dome_by_col
        return np.where(below_top < 1 << DOME_BITS, below_top + (1 << DOME_BITS), self.wall_by_col)


def _centres(size: int) -> Floats:
    return (np.arange(size, dtype=np.float64) + 0.5) / size


def _parabola(size: int, centre: float) -> Ints:
    """From 1 to 2^DOME_BITS - 1, so that either term at its most puts the sum off the dome."""
    square = np.rint(((_centres(size) - centre) / _DOME_RADIUS) ** 2 * (1 << DOME_BITS))
    return np.asarray(np.clip(square, 1, (1 << DOME_BITS) - 1), np.int64)


@compiled()
def _words(state: int, count: int) -> Ints:
    words = np.empty(count, np.int64)
    for index in range(count):
        words[index] = state
        state ^= state << SHIFTS[0] & 0xFFFFFFFF
        state ^= state >> SHIFTS[1]
        state ^= state << SHIFTS[2] & 0xFFFFFFFF
    return words


def _leap(state: int, steps: int) -> int:
    """The state `steps` later. A step is linear over GF(2), so its matrix can be squared."""
    bits = np.arange(32)
    matrix = np.array([_words(1 << bit, 2)[1] >> bits & 1 for bit in range(32)])
    vector = state >> bits & 1
    while steps:
        if steps & 1:
            vector = vector @ matrix % 2
        matrix = matrix @ matrix % 2
        steps >>= 1
    return int(vector @ (1 << bits))
