"""Peaks in histograms, with no IRF and no model of the background.

This is radar's greatest-of CFAR detector: a box must stand above both of its flanks, so a step or
a decay is no peak. Histograms are rows of cells, and wrap round.
"""

import math
from dataclasses import dataclass

import numpy as np

from sketchlidar.arrays import Bools, Floats, Ints

FALSE_ALARM = 0.01
"""The chance of a peak in a row of pure background, by default."""

_ABOVE_FLANKS = 3.0  # standard deviations
_MOST_PEAKS = 4
_CELLS_FOR_WIDTH = 2**19
_SOLID = 40
_FINE_ENOUGH = 0.02  # of the best width's score, for a narrower one to be preferred


@dataclass(frozen=True, eq=False)
class Peaks:
    """The significant peaks of each row, the strongest first. Shape (rows, most), NaN for none."""

    position: Floats
    """In cells, where cell i spans i to i + 1."""
    strength: Floats
    """The counts in the box, above its flanks."""
    margin: Floats
    """The log-likelihood ratio beyond what chance gives anywhere in a row."""

    def above(self, share: float) -> Bools:
        """Which have this share of the strength of their row's strongest."""
        return np.asarray(self.strength >= share * self.strength[:, :1])


def best_width(histograms: Floats) -> int | None:
    """The narrowest box, in cells, that detects peaks better than the next. None if none does."""
    cells = histograms.shape[1]
    sums = _Sums(histograms[: max(_CELLS_FOR_WIDTH // cells, 64)], cells)
    steps = range(1 + max(0, math.floor(2 * math.log2(cells / 4))))
    widths = sorted({round(2 ** (step / 2)) for step in steps})
    scores, detecting = np.zeros((2, len(widths)))
    for index, width in enumerate(widths):
        best = _Boxes(sums, width).best()[2]
        # The root keeps a few bright pixels from deciding for all.
        scores[index] = np.mean(np.sqrt(np.maximum(best, 0))) ** 2
        detecting[index] = np.count_nonzero(best > 0) > 3 * FALSE_ALARM * len(best) + math.log10(
            len(best)
        )
    scores *= detecting
    if not scores.any():
        return None
    # With few photons a narrow box has summits by chance, where two or three coincide.
    solid = (scores >= _FINE_ENOUGH * scores.max()) & (scores * math.sqrt(sums.rows) > _SOLID)
    summit = (scores > np.append(scores[1:], 0)) & (solid | (scores == scores.max()))
    return widths[int(summit.argmax())]


def find_peaks(
    histograms: Floats, width: int, most: int = _MOST_PEAKS, false_alarm: float = FALSE_ALARM
) -> Peaks:
    boxes = _Boxes(_Sums(histograms, width), width)
    position, strength, margin = np.full((3, len(histograms), most), np.nan)
    for k in range(most):
        start, above, beyond = boxes.best()
        if not (real := beyond > math.log(FALSE_ALARM / false_alarm)).any():
            break
        position[real, k] = _centroid(histograms[real], start[real], width)
        strength[real, k], margin[real, k] = above[real], beyond[real]
        boxes.take_out(start, np.where(real, above, 0))
    order = np.argsort(-strength, axis=1)
    return Peaks(*(np.take_along_axis(each, order, 1) for each in (position, strength, margin)))


class _Sums:
    """The counts in any box of up to the `widest`, and in its flanks, round either end."""

    def __init__(self, histograms: Floats, widest: int) -> None:
        self.rows, self.cells = histograms.shape
        self.total = histograms.sum(axis=1, keepdims=True)
        self._before = min(self.cells // 2, 3 * widest) + 2
        laps = np.pad(histograms, [(0, 0), (self._before, 2 * self._before)], "wrap")
        self._running = np.cumsum(laps, axis=1)

    def runs(self, offset: int, length: int, stride: int) -> Floats:
        """Of the `length` cells from x + `offset` on, for every `stride`-th x."""
        first = self._before + offset - 1
        low, high = (self._running[:, i : i + self.cells : stride] for i in (first, first + length))
        return np.asarray(high - low, np.float32)


class _Boxes:
    """Boxes of one width, a quarter of it apart."""

    def __init__(self, sums: _Sums, width: int) -> None:
        self._cells, self._width, self._stride = sums.cells, width, max(1, width // 4)
        guard = (width + 1) // 2
        flank = max(1, min(2 * width, (sums.cells - width) // 2 - guard))
        self._ratio = width / flank
        self._count = sums.runs(0, width, self._stride)
        before, after = (
            sums.runs(at, flank, self._stride) for at in (-guard - flank, width + guard)
        )
        self._flanks = np.maximum(before, after) * np.float32(self._ratio)
        self._mean = sums.total[:, 0] * width / sums.cells
        self._least = np.minimum(self._mean, 2 * width / sums.cells)
        floor = np.maximum(self._flanks, self._mean[:, None].astype(np.float32))
        self._score = np.sqrt(self._count) - np.sqrt(floor)

    def best(self) -> tuple[Ints, Floats, Floats]:
        """For each row, the best box's first cell, its counts above its flanks, and its margin."""
        place = np.arange(len(self._score)), self._score.argmax(axis=1)
        count, flanks = self._count[place].astype(float), self._flanks[place].astype(float)
        # The greater of two noisy flanks errs high.
        expected = np.maximum(flanks - np.sqrt(flanks * self._ratio), self._mean) + 1e-30
        llr = count * np.log(np.maximum(count, 1e-30) / expected) - count + expected
        # Where the flanks show that the floor is higher here, their own noise counts too.
        raised = flanks - 3 * np.sqrt(flanks * self._ratio) > self._mean
        spread = np.sqrt(self._ratio * count + flanks) * raised
        real = (count > expected) & (count - flanks > _ABOVE_FLANKS * spread)
        margin = llr - math.log(self._cells / self._width / FALSE_ALARM)
        return (
            place[1] * self._stride,
            count - flanks,
            np.where(real & np.isfinite(self._score[place]), margin, -np.inf),
        )

    def take_out(self, start: Ints, strength: Floats) -> None:
        """Rule out the boxes near each row's peak, whose counts are then no longer background."""
        self._mean = np.maximum(self._mean - strength * self._width / self._cells, self._least)
        reach = math.ceil(1.25 * self._width / self._stride)
        near = start[:, None] // self._stride + np.arange(-reach, reach + 1)
        np.put_along_axis(self._score, near % self._score.shape[1], -np.inf, 1)


def _centroid(histograms: Floats, start: Ints, width: int) -> Floats:
    """Of what stands above the lowest quarter of the cells in and beside each box."""
    beside = width // 4 + 1
    cell = start[:, None] + np.arange(-beside, width + beside)
    counts = np.take_along_axis(histograms, cell % histograms.shape[1], 1)
    above = np.maximum(counts - np.quantile(counts, 0.25, axis=1, keepdims=True), 0) + 1e-30
    return np.asarray(
        (np.sum(above * cell, axis=1) / above.sum(axis=1) + 0.5) % histograms.shape[1]
    )
