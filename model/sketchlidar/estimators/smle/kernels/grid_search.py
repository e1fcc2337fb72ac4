"""The matched filter: where in the whole period the IRF best matches a sketch.

The match c(t) = Re sum_j conj(H_j exp(2 pi i j t)) z_j is sampled on a grid. Its curvature is
bounded, so a peak between two samples can exceed them only by a known margin. Every peak within
that margin of the best is refined, which tells apart the near-equal peaks of a sparse sketch.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchlidar._jit import inner
from sketchlidar._jit.lanes import LaneArray, Lanes, any_lane, filled, where
from sketchlidar.arrays import Array, Complexes, Ints
from sketchlidar.estimators.smle.kernels.algebra import ROWS_AT_ONCE, multiply
from sketchlidar.estimators.smle.kernels.phasors import phasors
from sketchlidar.measurement.moments import stack

_SAMPLES_PER_CYCLE = 4
_LONGEST_REACH = 64  # samples to each side of a segment's centre, so that the tables stay in cache
_NEWTON_STEPS = 8
_CONVERGED = 0.03  # of a grid step; Newton's next step would be about its square

WORK_ROWS = 5
"""`highest_peak` needs this many rows of scratch, each of `Grid.work_columns`."""


class Grid(NamedTuple):
    """The search grid: equal segments, each sampled symmetrically about its centre."""

    harmonics: Ints
    response: Array
    """H_j: the real parts, then the imaginary."""
    cosines: Array
    """Shape (reach, m), at 1/2, 3/2, ... grid steps from a centre."""
    sines: Array
    points: int
    """Over the whole period."""
    work_columns: int


def make_grid(harmonics: Ints, response: Complexes, dtype: type) -> Grid:
    """A grid that follows the highest harmonic at which `response` is not zero."""
    half = _SAMPLES_PER_CYCLE * int(harmonics[response != 0].max()) // 2
    segments = math.ceil(half / _LONGEST_REACH)
    reach = ROWS_AT_ONCE * math.ceil(half / segments / ROWS_AT_ONCE)
    points = 2 * reach * segments
    angle = np.outer(np.arange(reach) + 0.5, harmonics * (2 * np.pi / points))
    return Grid(
        harmonics,
        response=stack(response).astype(dtype),
        cosines=np.cos(angle).astype(dtype),
        sines=np.sin(angle).astype(dtype),
        points=points,
        work_columns=2 * max(angle.shape),
    )


@inner
def highest_peak(
    grid: Grid, sketch: LaneArray, samples: LaneArray, work: LaneArray
) -> tuple[Lanes, Lanes]:
    """The position and height of the highest peak of c.

    `samples` is scratch for `grid.points` + 2 values.
    """
    m, terms = len(grid.harmonics), work[0]
    curvature_bound = filled(0.0, sketch)
    for j in range(m):
        real, imag = grid.response[j], grid.response[m + j]
        terms[j] = sketch[j] * real + sketch[m + j] * imag
        terms[m + j] = sketch[m + j] * real - sketch[j] * imag
        omega = 2 * np.pi * grid.harmonics[j]
        curvature_bound += (abs(terms[j]) + abs(terms[m + j])) * (omega * omega)
    margin = curvature_bound * (0.125 / grid.points / grid.points)
    _sample(grid, terms, samples, work)

    best_turns, best = filled(0.0, sketch), filled(-np.inf, sketch)
    searching, ceiling = curvature_bound > 0, filled(np.inf, sketch)
    while any_lane(searching):
        start, ceiling, runner_up = next_peak(grid, samples, ceiling)
        # A peak well above all others needs no exact height, so one step is enough.
        near_tie = np.maximum(runner_up, best) + margin > ceiling
        turns, height = _newton(grid, terms, start, curvature_bound, searching & near_tie, work[1])
        better = searching & (height > best)
        best_turns, best = where(better, turns, best_turns), where(better, height, best)
        searching = searching & (runner_up + margin > best)
    return best_turns, best


@inner
def _sample(grid: Grid, terms: LaneArray, samples: LaneArray, work: LaneArray) -> None:
    """Sample g is c at g - reach - 1/2 grid steps; the ends repeat across the wrap."""
    reach, m = grid.cosines.shape
    real, imag, even, odd = work[1], work[2], work[3], work[4]
    for segment in range(grid.points // (2 * reach)):
        if segment == 0:
            multiply(grid.cosines, terms, even)
            multiply(grid.sines, terms[m:], odd)
        else:
            phasors(grid.harmonics, filled(2 * reach * segment / grid.points, terms), even)
            for j in range(m):
                real[j] = terms[j] * even[j] + terms[m + j] * even[m + j]
                imag[j] = terms[m + j] * even[j] - terms[j] * even[m + j]
            multiply(grid.cosines, real, even)
            multiply(grid.sines, imag, odd)
        centre = (2 * segment + 1) * reach
        for g in range(reach):
            samples[centre + 1 + g] = even[g] + odd[g]
            samples[centre - g] = even[g] - odd[g]
    samples[0], samples[grid.points + 1] = samples[grid.points], samples[1]


@inner
def next_peak(grid: Grid, samples: LaneArray, ceiling: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The highest sampled peak below `ceiling`: its position, its height, and the next height."""
    best = runner_up = filled(-np.inf, samples)
    index = left = right = filled(0.0, samples)
    for g in range(grid.points):
        before, here, after = samples[g], samples[g + 1], samples[g + 2]
        height = where((here >= np.maximum(before, after)) & (here < ceiling), here, -np.inf)
        higher = height > best
        runner_up = np.maximum(runner_up, np.minimum(height, best))
        best = np.maximum(height, best)
        index = where(higher, g, index)
        left, right = where(higher, before, left), where(higher, after, right)
    vertex = 0.5 * (right - left) / np.maximum(2 * best - left - right, 1e-30)
    index += np.minimum(np.maximum(vertex, -0.5), 0.5)
    turns = (index + (0.5 - len(grid.cosines))) * (1 / grid.points)
    return turns - np.rint(turns), best, runner_up


@inner
def _newton(
    grid: Grid,
    terms: LaneArray,
    turns: Lanes,
    curvature_bound: Lanes,
    exact: Lanes,
    waves: LaneArray,
) -> tuple[Lanes, Lanes]:
    """Newton's method from `turns` to the peak beside it: its position and height."""
    m, spacing = len(grid.harmonics), 1 / grid.points
    height, active = filled(0.0, terms), curvature_bound > 0
    for _ in range(_NEWTON_STEPS):
        phasors(grid.harmonics, turns, waves)
        value = slope = curvature = filled(0.0, terms)
        for j in range(m):
            omega = 2 * np.pi * grid.harmonics[j]
            real = terms[j] * waves[j] + terms[m + j] * waves[m + j]
            value += real
            slope += omega * (terms[m + j] * waves[j] - terms[j] * waves[m + j])
            curvature += omega * omega * real
        step = slope / np.maximum(curvature, 1e-3 * curvature_bound)
        step = np.minimum(np.maximum(step, -0.5 * spacing), 0.5 * spacing)
        turns = where(active, turns + step, turns)
        height = where(active, value + step * (slope - 0.5 * curvature * step), height)
        active = active & exact & (abs(step) > _CONVERGED * spacing)
        if not any_lane(active):
            break
    return turns, height
