"""The weighted fit of one surface by Gauss-Newton, with no matrix to factorise for any pixel.

Moving a surface only rotates the sketch. With the sketch rotated back by the current position,
the second moment of the features is b I / 2 + (1 - b) P for background b and a fixed matrix P.
In the eigenvectors of P it is diagonal, whatever b is.
"""

from typing import NamedTuple

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar._jit.lanes import LaneArray, Lanes, any_lane, filled, scratch, where, width
from sketchlidar.arrays import Array, Floats
from sketchlidar.estimators.smle.fit import BACKGROUND_FLOOR
from sketchlidar.estimators.smle.kernels.algebra import ROWS_AT_ONCE, multiply
from sketchlidar.estimators.smle.kernels.blocks import read, read_sketch, write
from sketchlidar.estimators.smle.kernels.grid_search import WORK_ROWS, Grid, highest_peak
from sketchlidar.estimators.smle.kernels.phasors import phasors
from sketchlidar.estimators.smle.kernels.weights import weighting_background
from sketchlidar.measurement.moments import SketchModel

_STEPS = 60
# In chi-squared. The last step is at most this, and leaves far less to do.
_CONVERGED, _CONVERGED_IN_THE_DARK = 0.1**2, 0.03**2
_DARK = 20  # With fewer background photons, the weights shift much with each step.


class Eigenbasis(NamedTuple):
    """A surface at position zero, in the eigenvectors of its features' second moment P."""

    vectors: Array
    """One in each row, then rows of zeros up to a multiple of `ROWS_AT_ONCE`."""
    values: Array
    pulse: Array
    slope: Array
    """The derivative of `pulse` by position in turns."""


def make_eigenbasis(model: SketchModel, dtype: type) -> Eigenbasis:
    slope, pulse = model.jacobian([0.0], [1.0]).T
    values, vectors = np.linalg.eigh(model.covariance([0.0], [1.0]) + np.outer(pulse, pulse))
    rows = np.zeros((len(values) + -len(values) % ROWS_AT_ONCE, len(values)))
    rows[: len(values)] = vectors.T
    tables = rows, np.maximum(values, 0), pulse @ vectors, slope @ vectors * model.window.period
    # Smaller numbers add nothing, and their products would be denormal, which is slow.
    return Eigenbasis(*(np.where(abs(t) < 1e-15, 0, t).astype(dtype) for t in tables))


@compiled(does="the fit of one surface")
def fit_single(
    grid: Grid,
    basis: Eigenbasis,
    period: float,
    z: Floats,
    count: Floats,
    position: Floats,
    fraction: Floats,
    deviation: Floats,
    chi_squared: Floats,
    converged: Array,
    matched: Floats,
) -> None:
    """Search and fit each row of `z`. Every other array has a row for each pixel and one column.

    `matched` is the chi-squared of pure background that the search's peak explains.
    """
    like = basis.values
    vectors = scratch(4, len(basis.vectors), like)
    samples = scratch(1, grid.points + 2, like)[0]
    work = scratch(WORK_ROWS, grid.work_columns, like)
    sketch = vectors[0]
    energy = 0.0
    for value in grid.response:
        energy += value * value
    for first in range(0, len(z), width(like)):
        read_sketch(z, first, sketch)
        photons = read(count, first, 0, sketch)
        turns, height = highest_peak(grid, sketch, samples, work)
        share = np.maximum(height * (1 / energy), 0.0)
        write(matched, first, 0, 2 * photons * share * height)
        turns, share, misfit, moving = _gauss_newton(grid, basis, photons, turns, share, vectors)
        write(position, first, 0, turns * period)
        write(fraction, first, 0, share)
        write(deviation, first, 0, np.sqrt(_variance(basis, share, vectors[1]) / photons) * period)
        write(chi_squared, first, 0, misfit)
        write(converged, first, 0, where(moving, 0.0, filled(1.0, like)))


@inner
def _gauss_newton(
    grid: Grid, basis: Eigenbasis, photons: Lanes, turns: Lanes, share: Lanes, vectors: LaneArray
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """IRLS, a step to each weighting: position, fraction, chi-squared, and the lanes unfinished."""
    m, spacing = len(grid.harmonics), 1 / grid.points
    sketch, waves, rotated, data = vectors[0], vectors[1], vectors[2], vectors[3]
    misfit = last_rise = last_shift = filled(0.0, sketch)
    gain, moving = filled(1.0, sketch), share > 0
    for _ in range(_STEPS):
        phasors(grid.harmonics, turns, waves)
        for j in range(m):
            rotated[j] = sketch[j] * waves[j] + sketch[m + j] * waves[m + j]
            rotated[m + j] = sketch[m + j] * waves[j] - sketch[j] * waves[m + j]
        multiply(basis.vectors, rotated, data)

        # Weighted products of the pulse p, its slope s and the residual r.
        background = weighting_background(share, BACKGROUND_FLOOR)
        pp = ps = ss = pr = sr = rr = filled(0.0, sketch)
        for i in range(2 * m):
            weight = 1 / (0.5 * background + (1 - background) * basis.values[i])
            p, s = basis.pulse[i], basis.slope[i]
            r = data[i] - share * p
            pp += weight * (p * p)
            ps += weight * (p * s)
            ss += weight * (s * s)
            pr += weight * r * p
            sr += weight * r * s
            rr += weight * r * r
        # The residual is fitted as rise * p + shift * s.
        shift = (sr - ps / pp * pr) / (ss - ps / pp * ps)
        rise = (pr - ps * shift) / pp
        explained = rise * pr + shift * sr
        misfit = where(moving, photons * np.maximum(rr - explained, 0.0), misfit)

        # With few photons steps overshoot or creep. How much of the last is left tells which.
        last = pp * last_rise * last_rise + (2 * ps * last_rise + ss * last_shift) * last_shift
        left = (pr * last_rise + sr * last_shift) / np.maximum(last, 1e-30)
        gain = np.minimum(np.maximum(gain / np.maximum(1 - left, 0.5), 0.05), 2.0)
        last_rise, last_shift = rise, shift

        share = where(moving, np.maximum(share + gain * rise, 0.25 * share), share)
        step = np.minimum(np.maximum(gain * shift / share, -spacing), spacing)
        turns = where(moving, turns + step, turns)
        tolerance = where(
            photons * background < _DARK, _CONVERGED_IN_THE_DARK, filled(_CONVERGED, turns)
        )
        moving = moving & (photons * explained > tolerance)
        if not any_lane(moving):
            break
    return turns, share, misfit, moving


@inner
def _variance(basis: Eigenbasis, share: Lanes, weights: LaneArray) -> Lanes:
    """n times the variance of the position, with the fitted background and not the floor's."""
    signal, background = np.minimum(share, 1.0), weighting_background(share, BACKGROUND_FLOOR)
    pp = ps = response = variance = filled(0.0, share)
    for i in range(len(basis.values)):
        weights[i] = 1 / (0.5 * background + (1 - background) * basis.values[i])
        pp += weights[i] * (basis.pulse[i] * basis.pulse[i])
        ps += weights[i] * (basis.pulse[i] * basis.slope[i])
    overlap = ps / pp
    for i in range(len(basis.values)):
        influence = weights[i] * (basis.slope[i] - overlap * basis.pulse[i])
        response += influence * basis.slope[i]
        variance += influence * influence * (0.5 * (1 - signal) + signal * basis.values[i])
    return variance / (response * signal) / (response * signal)
