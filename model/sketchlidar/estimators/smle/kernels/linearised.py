"""The model of K surfaces, linearised about their positions, and least squares on it.

The columns are the K pulses, their K slopes by position, and the sketch, all whitened. Their
products with each other are all that a step of the fit needs.

The columns have the precision of the tables. Their products and all that follows from them are
always in double precision, as the products of close surfaces differ only in their last bits.
"""

from typing import NamedTuple

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar._jit.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    filled,
    narrowed,
    scratch,
    where,
    widened,
)
from sketchlidar.estimators.smle.kernels.algebra import backward, factorise, forward
from sketchlidar.estimators.smle.kernels.grid_search import Grid
from sketchlidar.estimators.smle.kernels.phasors import phasors
from sketchlidar.estimators.smle.kernels.weights import Pairs


class Workspace(NamedTuple):
    """Scratch for one block of pixels."""

    factor: LaneArray
    """(2m, 2m): M, or its Cholesky factor."""
    moments: LaneArray
    """For `second_moment`."""
    columns: LaneArray
    """(2K + 1, 2m), one column in each row."""
    products: LaneArray
    """(2K + 1, 2K + 1), the lower triangle."""
    system: LaneArray
    """(2K, 2K): the Cholesky factor of the normal equations."""


@compiled(cache=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def make_workspace(pairs: Pairs, surfaces: int) -> Workspace:
    size, unknowns, like = 2 * len(pairs.plus), 2 * surfaces, filled(0.0, pairs.response)
    return Workspace(
        scratch(size, size, like),
        scratch(3, 2 * len(pairs.harmonics) + 1, like),
        scratch(unknowns + 1, size, like),
        scratch(unknowns + 1, unknowns + 1, widened(like)),
        scratch(unknowns, unknowns, widened(like)),
    )


@inner
def whiten_sketch(space: Workspace, sketch: LaneArray) -> None:
    """Factorise M, and whiten the sketch into the last column, whose square it notes."""
    data = space.columns[-1]
    for i in range(len(data)):
        data[i] = sketch[i]
    factorise(space.factor, len(data))
    forward(space.factor, len(data), data, data)
    total = filled(0.0, space.products)
    for i in range(len(data)):
        total += widened(data[i]) * widened(data[i])
    space.products[-1, -1] = total


@inner
def place_pulse(grid: Grid, turns: Lanes, pulse: LaneArray, slope: LaneArray) -> None:
    """The sketch of a surface at `turns`, and its derivative by them."""
    m = len(grid.harmonics)
    phasors(grid.harmonics, narrowed(turns, pulse), pulse)
    for j in range(m):
        real = pulse[j] * grid.response[j] - pulse[m + j] * grid.response[m + j]
        imag = pulse[j] * grid.response[m + j] + pulse[m + j] * grid.response[j]
        omega = 2 * np.pi * grid.harmonics[j]
        pulse[j], pulse[m + j], slope[j], slope[m + j] = real, imag, -omega * imag, omega * real


@inner
def linearise(grid: Grid, space: Workspace, turns: LaneArray) -> None:
    """Fill in the columns of surfaces at `turns`, and all the products."""
    surfaces, columns, products = len(turns), space.columns, space.products
    for k in range(surfaces):
        place_pulse(grid, turns[k], columns[k], columns[surfaces + k])
        forward(space.factor, columns.shape[1], columns[k], columns[surfaces + k])
    # In tiles of 2 x 2, so that each widening serves two products. The sketch's row goes last.
    data, zero = columns[2 * surfaces], filled(0.0, products)
    for row in range(surfaces):
        s, t = columns[2 * row], columns[2 * row + 1]
        for column in range(row):
            u, v = columns[2 * column], columns[2 * column + 1]
            a = b = c = d = zero
            for k in range(len(data)):
                a += widened(s[k]) * widened(u[k])
                b += widened(s[k]) * widened(v[k])
                c += widened(t[k]) * widened(u[k])
                d += widened(t[k]) * widened(v[k])
            products[2 * row, 2 * column], products[2 * row, 2 * column + 1] = a, b
            products[2 * row + 1, 2 * column], products[2 * row + 1, 2 * column + 1] = c, d
        a = b = c = d = e = zero
        for k in range(len(data)):
            x, y, z = widened(s[k]), widened(t[k]), widened(data[k])
            a, b, c, d, e = a + x * x, b + x * y, c + y * y, d + x * z, e + y * z
        products[2 * row, 2 * row], products[2 * row + 1, 2 * row] = a, b
        products[2 * row + 1, 2 * row + 1] = c
        products[-1, 2 * row], products[-1, 2 * row + 1] = d, e


@inner
def weighted_residual(
    grid: Grid, space: Workspace, sketch: LaneArray, fit: LaneArray, residual: LaneArray
) -> None:
    """W r, for surfaces at fit[0] with the fractions fit[1], once M is factorised."""
    turns, share, pulse = fit[0], fit[1], space.columns[0]
    for i in range(len(residual)):
        residual[i] = sketch[i]
    for k in range(len(turns)):
        place_pulse(grid, turns[k], pulse, space.columns[1])
        for i in range(len(residual)):
            residual[i] -= narrowed(share[k], pulse) * pulse[i]
    forward(space.factor, len(residual), residual, residual)
    backward(space.factor, len(residual), residual)


@inner
def influence(space: Workspace, unknown: int, work: LaneArray, out: LaneArray) -> Lanes:
    """Fill `out` with g, one column of W J (J' W J)^-1, and return g' W^-1 g."""
    for i in range(len(work)):
        work[i] = filled(i == unknown, work)
    forward(space.system, len(work), work, work)
    backward(space.system, len(work), work)
    for i in range(len(out)):
        total = filled(0.0, work)
        for k in range(len(work)):
            total += work[k] * widened(space.columns[k, i])
        out[i] = narrowed(total, out)
    backward(space.factor, len(out), out)
    return work[unknown]


@inner
def normal_equations(
    products: LaneArray, share: LaneArray, size: int, damping: Lanes, out: LaneArray
) -> None:
    """Factorise the normal equations of the first `size` columns, less those of absent surfaces.

    The coefficient of a slope is the fraction times the move. `damping` penalises the move squared.
    """
    surfaces, zero = len(share), filled(0.0, damping)
    for i in range(size + size % 2):
        fraction = share[i if i < surfaces else i - surfaces]
        for j in range(i + 1):
            out[i, j] = where(fraction > 0, products[i, j], 0.0) if i < size else zero
        if surfaces <= i < size:
            out[i, i] += where(fraction > 0, damping / (fraction * fraction), 0.0)
    factorise(out, size + size % 2)


@inner
def solve(products: LaneArray, system: LaneArray, size: int, out: LaneArray) -> Lanes:
    """The solution of the `normal_equations`, and the residual sum of squares."""
    even = size + size % 2
    for i in range(even):
        out[i] = products[-1, i]
    forward(system, even, out, out)
    left = products[-1, -1]
    for i in range(even):
        left -= out[i] * out[i]
    backward(system, even, out)
    return left


@inner
def best_fractions(space: Workspace, share: LaneArray, work: LaneArray) -> Lanes:
    """Fill `share`, leaving out any surface whose fraction would be negative. Returns r' W r."""
    surfaces = len(share)
    left = zero = filled(0.0, share)
    for k in range(surfaces):
        share[k] = zero + 1
    for _ in range(surfaces + 1):
        normal_equations(space.products, share, surfaces, zero, space.system)
        left = solve(space.products, space.system, surfaces, work)
        lowest = zero
        for k in range(surfaces):
            share[k] = np.maximum(work[k], 0.0)
            lowest = np.minimum(work[k], lowest)
        if not any_lane(lowest < 0):
            break
    return left
