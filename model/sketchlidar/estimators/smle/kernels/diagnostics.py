"""Diagnostics of a fit of K surfaces: its residual, its likelihood and its standard errors.

In each kernel, every array has a row for each pixel, and the tables are in double precision.
"""

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar._jit.lanes import LaneArray, Lanes, filled, scratch, where, width
from sketchlidar.arrays import Floats
from sketchlidar.estimators.smle.fit import BACKGROUND_FLOOR
from sketchlidar.estimators.smle.kernels.algebra import dot, factorise
from sketchlidar.estimators.smle.kernels.blocks import read, read_row, read_sketch, write
from sketchlidar.estimators.smle.kernels.grid_search import WORK_ROWS, Grid, highest_peak, next_peak
from sketchlidar.estimators.smle.kernels.linearised import (
    Workspace,
    influence,
    linearise,
    make_workspace,
    normal_equations,
    solve,
    weighted_residual,
    whiten_sketch,
)
from sketchlidar.estimators.smle.kernels.weights import Pairs, second_moment, weighting_scale


@inner
def _residual(
    grid: Grid, pairs: Pairs, space: Workspace, photons: Lanes, sketch: LaneArray, fit: LaneArray
) -> None:
    """Linearise the model about a fit, under its weights, and subtract it from the sketch."""
    turns, share, data = fit[0], fit[1], space.columns[-1]
    second_moment(pairs, photons, turns, share, BACKGROUND_FLOOR, space.moments, space.factor)
    whiten_sketch(space, sketch)
    linearise(grid, space, turns)
    for k in range(len(share)):
        for i in range(len(data)):
            data[i] -= share[k] * space.columns[k, i]


@compiled(does="the search among side lobes")
def find_peaks(
    grid: Grid, pairs: Pairs, z: Floats, count: Floats, turns: Floats, share: Floats, peaks: Floats
) -> None:
    """Where a pulse best matches W r: the highest peak, and then roughly the next ones."""
    space, fit = make_workspace(pairs, 1), scratch(2, turns.shape[1], z)
    sketch, samples = scratch(1, z.shape[1], z)[0], scratch(1, grid.points + 2, z)[0]
    work = scratch(WORK_ROWS, grid.work_columns, z)
    for first in range(0, len(z), width(z)):
        read_sketch(z, first, sketch)
        read_row(turns, first, 0, fit[0])
        read_row(share, first, 0, fit[1])
        photons = read(count, first, 0, z)
        second_moment(pairs, photons, fit[0], fit[1], BACKGROUND_FLOOR, space.moments, space.factor)
        factorise(space.factor, len(sketch))
        weighted_residual(grid, space, sketch, fit, sketch)
        write(peaks, first, 0, highest_peak(grid, sketch, samples, work)[0])
        ceiling = filled(np.inf, z)
        for rank in range(peaks.shape[1] if peaks.shape[1] > 1 else 0):
            place, ceiling, _ = next_peak(grid, samples, ceiling)
            write(peaks, first, rank, place)


@compiled(does="the Gaussian likelihood")
def gaussian_loss(
    grid: Grid, pairs: Pairs, z: Floats, count: Floats, turns: Floats, share: Floats, loss: Floats
) -> None:
    """log det S + n r' S^-1 r, from M by the rules for a change of rank one."""
    space, fit = make_workspace(pairs, turns.shape[1]), scratch(2, turns.shape[1], z)
    sketch, residual = scratch(1, z.shape[1], z)[0], space.columns[-1]
    for first in range(0, len(z), width(z)):
        read_sketch(z, first, sketch)
        read_row(turns, first, 0, fit[0])
        read_row(share, first, 0, fit[1])
        photons = read(count, first, 0, z)
        _residual(grid, pairs, space, photons, sketch, fit)
        scale, mean = weighting_scale(fit[1], BACKGROUND_FLOOR), sketch
        total = filled(0.0, z)
        for i in range(len(mean)):
            total -= 2 * np.log(space.factor[i, i])
            mean[i] = filled(0.0, z)
            for k in range(turns.shape[1]):
                mean[i] += scale * fit[1, k] * space.columns[k, i]
        rest, along = 1 - dot(mean, mean), dot(mean, residual)
        total += np.log(rest) + photons * (dot(residual, residual) + along * along / rest)
        write(loss, first, 0, total)


@compiled(does="the error bars of this loss")
def diagnose(
    grid: Grid,
    pairs: Pairs,
    weighted: bool,
    z: Floats,
    count: Floats,
    turns: Floats,
    share: Floats,
    deviation: Floats,
    chi_squared: Floats,
) -> None:
    """Chi-squared, less what a step could remove, and the deviation of each position.

    A position's error is g' r / a for an influence vector g, so its variance is g' M g / (n a^2).
    That is the Cramer-Rao bound where the weights are M^-1, and also holds where they are not.
    """
    surfaces, size = turns.shape[1], z.shape[1]
    space, fit = make_workspace(pairs, surfaces), scratch(2, surfaces, z)
    sketch, influences = scratch(1, size, z)[0], scratch(surfaces, size, z)
    coefficients, zero = scratch(1, 2 * surfaces, z)[0], filled(0.0, z)
    for first in range(0, len(z), width(z)):
        read_sketch(z, first, sketch)
        read_row(turns, first, 0, fit[0])
        read_row(share, first, 0, fit[1])
        photons = read(count, first, 0, z)
        _residual(grid, pairs, space, photons, sketch, fit)
        normal_equations(space.products, fit[1], 2 * surfaces, zero, space.system)
        left = solve(space.products, space.system, 2 * surfaces, coefficients)
        write(chi_squared, first, 0, photons * np.maximum(left, 0.0))

        if not weighted:
            second_moment(pairs, photons, fit[0], fit[1, :0], 0.0, space.moments, space.factor)
            factorise(space.factor, size)
            linearise(grid, space, fit[0])
            normal_equations(space.products, fit[1], 2 * surfaces, zero, space.system)
        for k in range(surfaces):
            influence(space, surfaces + k, coefficients, influences[k])
        second_moment(pairs, photons, fit[0], fit[1], 0.0, space.moments, space.factor)
        scale = weighting_scale(fit[1], 0.0)
        for k in range(surfaces):
            spread = np.sqrt(_quadratic_form(space.factor, influences[k]) / photons)
            # Surfaces that coincide have no influence vector, and no precision.
            write(deviation, first, k, where(spread > 0, spread / (scale * fit[1, k]), np.inf))


@inner
def _quadratic_form(lower: LaneArray, vector: LaneArray) -> Lanes:
    total = filled(0.0, vector)
    for i in range(len(vector)):
        row = 0.5 * lower[i, i] * vector[i]
        for k in range(i):
            row += lower[i, k] * vector[k]
        total += 2 * row * vector[i]
    return total
