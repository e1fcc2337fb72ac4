"""Fisher scoring: Gauss-Newton steps, each under the weights of the fit so far."""

from typing import NamedTuple

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar._jit.lanes import LaneArray, Lanes, any_lane, filled, scratch, where, width
from sketchlidar.arrays import Floats
from sketchlidar.estimators.pile_up.fit import STRAY_SHARE
from sketchlidar.estimators.pile_up.kernels import first_photon, free_running
from sketchlidar.estimators.pile_up.kernels.spectrum import fill_products, fill_spectrum, fill_sums
from sketchlidar.estimators.pile_up.kernels.tables import Cells, Echo, Lines
from sketchlidar.estimators.smle.kernels.algebra import backward, dot, factorise, forward
from sketchlidar.estimators.smle.kernels.blocks import read, read_row, write
from sketchlidar.measurement.pile_up import MOST_FLUX

_MOST_STEPS = 24
_SETTLED = 0.25  # in chi-squared: a step this short leaves an error of a few % of the deviation
_ROUNDING = 1e-8  # in chi-squared, for each cycle
_NUDGE = 4e-3  # of a parameter's scale, for its derivative
_LEAST_FLUX = 1e-12


class Instrument(NamedTuple):
    cells: Cells
    lines: Lines
    echo: Echo
    resolution: float
    """In turns. No step moves a surface further."""
    least_background: float


class _Work(NamedTuple):
    own: LaneArray
    detections: LaneArray
    spectrum: LaneArray
    blinding: LaneArray
    system: LaneArray
    vectors: LaneArray


@inner
def _mean(
    dead_time: float | None,
    given: Instrument,
    work: _Work,
    parameters: LaneArray,
    moved: bool | np.bool_,
    used: int,
    sums: LaneArray,
) -> None:
    """`moved` says that the background or the gaps between surfaces have changed.

    A literal True for it would make Numba compile this twice.
    """
    cells, lines = given.cells, given.lines
    if dead_time is None:
        count = first_photon.detect(cells, work.own, parameters, work.detections)
    else:
        if moved:
            free_running.fill_blinding(
                dead_time, given.echo, cells, parameters, work.own, work.blinding
            )
        count = free_running.detect(
            dead_time, cells, parameters, work.blinding, work.system, work.detections
        )
    zero = len(lines.harmonics)
    work.spectrum[0, zero], work.spectrum[1, zero] = count, filled(0.0, count)
    fill_spectrum(cells, lines, used, parameters, work.detections, work.spectrum)
    fill_sums(lines, work.spectrum, sums)


@inner
def _fill_weights(
    dead_time: float | None,
    given: Instrument,
    work: _Work,
    parameters: LaneArray,
    stray: Lanes,
    sums: LaneArray,
    factor: LaneArray,
) -> None:
    """The sums, and the Cholesky factor of their covariance."""
    lines = given.lines
    _mean(dead_time, given, work, parameters, np.bool_(1), len(lines.harmonics), sums)
    fill_products(lines, work.spectrum, factor)
    if dead_time is None:
        first_photon.finish_covariance(lines, sums, factor)
    else:
        state = work.detections, work.blinding, work.system, work.vectors
        free_running.finish_covariance(
            dead_time, given.echo, given.cells, lines, parameters, *state, factor
        )
    for j in range(len(factor)):
        factor[j, j] += stray / 2
    factorise(factor, len(factor))


@inner
def _fill_jacobian(
    dead_time: float | None,
    given: Instrument,
    work: _Work,
    parameters: LaneArray,
    sums: LaneArray,
    jacobian: LaneArray,
) -> None:
    """By differences, and for each parameter in units of its nudge, which ends each row."""
    surfaces, size = len(parameters) // 2, len(sums)
    total = abs(parameters[-1])
    for k in range(surfaces):
        total += parameters[surfaces + k]
    for turn in range(len(parameters)):
        # The fluxes go first, as they leave the blinding between cells as it is.
        p = (turn + surfaces) % (2 * surfaces) if turn < 2 * surfaces else turn
        before = parameters[p]
        scale = filled(given.resolution, before) if p < surfaces else np.minimum(total, 5.0)
        parameters[p] = before + _NUDGE * scale
        moved = p == 2 * surfaces or (p < surfaces and surfaces > 1)
        _mean(dead_time, given, work, parameters, moved, len(given.lines.blur), jacobian[p])
        for j in range(size):
            jacobian[p, j] -= sums[j]
        jacobian[p, size], parameters[p] = parameters[p] - before, before


@inner
def _limited(given: Instrument, surfaces: int, p: int, value: Lanes, step: Lanes) -> Lanes:
    if p < surfaces:
        return value + np.minimum(np.maximum(step, -given.resolution), given.resolution)
    most = np.minimum(3 * abs(value) + 0.1, MOST_FLUX)
    if p < 2 * surfaces:
        return np.minimum(np.maximum(value + step, np.maximum(value / 4, _LEAST_FLUX)), most)
    return np.minimum(np.maximum(value + step, given.least_background), most)


@compiled(does="the pile-up fit")
def polish(
    dead_time: float | None, given: Instrument, data: Floats, parameters: Floats, out: Floats
) -> None:
    """Move `parameters` to the fit.

    A row of `data` holds a pixel's sums a cycle, and then its cycles. A row of `out` gets the rest
    of a `Fit`, in order.
    """
    cells, like = given.cells, given.cells.share
    size, unknowns, surfaces = data.shape[1], parameters.shape[1], parameters.shape[1] // 2
    count, lines = surfaces * len(cells.share), len(given.lines.harmonics)
    square = 1 if dead_time is None else count
    work = _Work(
        scratch(1, max(count, len(given.echo.weights)), like)[0],
        scratch(1, count, like)[0],
        scratch(3, 2 * lines + 2, like),
        scratch(square, square, like),
        scratch(square, square + size, like),
        scratch(surfaces + 3, size + 1, like),
    )
    vectors, jacobian = scratch(3, size, like), scratch(unknowns, size + 1, like)
    seen, sums, residual = vectors[0], vectors[1], vectors[2]
    factor, normal = scratch(size, size, like), scratch(unknowns + 1, unknowns + 1, like)
    small, found = scratch(3, unknowns + 1, like), scratch(1, out.shape[1], like)[0]
    theta, step, previous = small[0, :unknowns], small[1], small[2]
    first_photon.own_shadow(cells, work.own)

    for first in range(0, len(data), width(like)):
        read_row(data, first, 0, seen)
        read_row(parameters, first, 0, theta)
        cycles, seen[-1] = read(data, first, size - 1, seen), filled(0.0, like)
        stray, gain = STRAY_SHARE * seen[-2] + 1 / cycles, filled(1.0, like)
        active = gain > 0
        for p in range(unknowns):
            previous[p] = filled(0.0, like)
        for _ in range(_MOST_STEPS):
            background = theta[-1]
            theta[-1] = np.maximum(background, 0.0)
            _fill_weights(dead_time, given, work, theta, stray, sums, factor)
            theta[-1] = background
            if any_lane(background < 0):
                _mean(dead_time, given, work, theta, np.bool_(1), len(given.lines.blur), sums)
            _fill_jacobian(dead_time, given, work, theta, sums, jacobian)

            for j in range(size):
                residual[j] = seen[j] - sums[j]
            _solve(factor, jacobian, residual, normal, step)
            explained, turned = filled(0.0, like), filled(0.0, like)
            for p in range(unknowns):
                explained += step[p] * step[p]
            chi_squared = np.maximum(dot(residual, residual) - explained, 0.0)
            backward(normal, unknowns + 1, step)
            for p in range(unknowns):
                turned += step[p] * previous[p] / (normal[p, p] * normal[p, p] + 1e-30)
            # A model that is far from the data can make the steps swing to and fro.
            gain = where(turned < -0.5 * explained, gain / 2, np.minimum(1.5 * gain, 1.0))

            for j in range(size):
                sums[j] = filled(0.0, like)
            for p in range(unknowns):
                move = gain * step[p] * jacobian[p, size]
                new = where(active, _limited(given, surfaces, p, theta[p], move), theta[p])
                previous[p], theta[p] = (new - theta[p]) / jacobian[p, size], new
                for j in range(size):
                    sums[j] += previous[p] * jacobian[p, j]
            length = cycles * dot(sums, sums) / (gain * gain)
            settled = length < _SETTLED + cycles * (_ROUNDING + 1e-3 * chi_squared)
            _record(factor, jacobian, normal, residual, sums, cycles, active, step, found)
            found[-1] = where(active, where(settled, filled(1.0, like), 0.0), found[-1])
            active = active & ~settled
            if not any_lane(active):
                break
        _mean(dead_time, given, work, theta, np.bool_(1), len(given.lines.blur), sums)
        for k in range(surfaces):
            found[unknowns + k] = filled(0.0, like)
            for i in range(len(cells.share)):
                found[unknowns + k] += work.detections[k * len(cells.share) + i]
        for j in range(size - 1):
            found[unknowns + surfaces + j] = seen[j] - sums[j]
        for p in range(unknowns):
            write(parameters, first, p, theta[p])
        for column in range(len(found)):
            write(out, first, column, found[column])


@inner
def _solve(
    factor: LaneArray, jacobian: LaneArray, residual: LaneArray, normal: LaneArray, step: LaneArray
) -> None:
    """Whiten the Jacobian and the residual, and take the normal equations half way."""
    size, unknowns = len(factor), len(jacobian)
    for k in range(unknowns // 2):
        forward(factor, size, jacobian[2 * k], jacobian[2 * k + 1])
    forward(factor, size, jacobian[unknowns - 1], residual)
    for p in range(unknowns):
        for q in range(p + 1):
            normal[p, q] = dot(jacobian[p, :size], jacobian[q, :size])
        normal[p, p] *= 1 + 1e-6
        normal[unknowns, p], step[p] = filled(0.0, step), dot(jacobian[p, :size], residual)
    normal[unknowns, unknowns] = step[unknowns] = filled(0.0, step)
    factorise(normal, unknowns + 1)
    forward(normal, unknowns + 1, step, step)


@inner
def _record(
    factor: LaneArray,
    jacobian: LaneArray,
    normal: LaneArray,
    residual: LaneArray,
    change: LaneArray,
    cycles: Lanes,
    active: Lanes,
    unit: LaneArray,
    found: LaneArray,
) -> None:
    """Note the deviations, and the chi-squared that is left after the step's whitened `change`."""
    size, unknowns = len(factor), len(jacobian)
    for p in range(unknowns):
        for q in range(unknowns + 1):
            unit[q] = filled(1.0 if p == q else 0.0, unit)
        forward(normal, unknowns + 1, unit, unit)
        deviation = np.sqrt(dot(unit, unit) / cycles) * jacobian[p, size]
        found[p] = where(active, where(normal[p, p] > 0, deviation, np.inf), found[p])
    product, logarithm = filled(1.0, found), filled(0.0, found)
    for i in range(size - 1):
        residual[i] -= change[i]
        product *= factor[i, i]
        if i % 4 == 3 or i == size - 2:  # A longer product could overflow.
            logarithm, product = logarithm - 2 * np.log(product), filled(1.0, found)
    found[-3] = where(active, cycles * dot(residual, residual), found[-3])
    found[-2] = where(active, logarithm, found[-2])
