"""A greedy fit of K surfaces, one at a time, so that the cost grows with K and not as T^K."""

import numpy as np

from sketchlidar.arrays import Bools, Floats
from sketchlidar.estimators.smle.fit import Fit, Pixels, Solver
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.thresholds import plausible_chi_squared
from sketchlidar.estimators.smle.visibility import highest_side_lobe, resolution
from sketchlidar.measurement.window import circular_difference

_MISLEADING_LOBE = 0.2  # Harmonics 1..m and a plain pulse stay below 0.13.
_BEAM_WIDTHS = (8, 64)  # The second is tried only for three surfaces or more.
_BRANCHES = 5
_ELSEWHERE = 3  # resolutions, which is about the main lobe of a match
_DECISIVE = 4  # times the chi-squared that is left
_POOR_FIT = 2  # times the plausible chi-squared
_SAME_MINIMUM = 0.01  # in chi-squared


def fit_surfaces(solver: Solver, pixels: Pixels, surfaces: int) -> Fit:
    """The weighted fit of a given number of surfaces."""
    fit, _ = solver.fit_one(pixels)
    while fit.surfaces < surfaces:
        fit = irls_or_restart(solver, pixels, fit, add_surface(solver, pixels, fit, None))
    return restart_with_beam(solver, pixels, fit) if surfaces > 1 else fit


def add_surface(
    solver: Solver,
    pixels: Pixels,
    fit: Fit,
    uncertainty: IrfUncertainty | None,
    goal: Floats | float = np.inf,
) -> Fit:
    """The best fit with one more surface under the weights of `fit`, wherever that beats `goal`.

    It starts with the new surface where the residual asks for one, and then with each present
    surface split in two. What a split could gain is still in the residual of a fit that has put
    the new surface elsewhere. So where that is far less than the new surface gains, none is tried.
    """
    more, step = solver.with_peak(pixels, fit, uncertainty), resolution(solver.model)
    gaps = circular_difference(
        more.position[:, :-1], more.position[:, -1:], solver.model.window.period
    )
    settled = (abs(gaps) > _ELSEWHERE * step).all(axis=1) & (uncertainty is None)
    settled &= fit.chi_squared > _DECISIVE * more.chi_squared
    index = np.flatnonzero(~settled)
    fit, surfaces = fit[index], fit.surfaces
    starts = np.empty((len(index), surfaces, surfaces + 1))
    starts[:, :, :surfaces] = fit.position[:, None] - step / 2 * np.eye(surfaces)
    starts[:, :, surfaces] = fit.position + step / 2
    goal = np.minimum(goal, more.chi_squared)[index]
    split = solver.least_squares(pixels[index], starts, fit, uncertainty, goal)
    better = split.chi_squared < more.chi_squared[index]
    more[index[better]] = split[better]
    return more


def irls_or_restart(solver: Solver, pixels: Pixels, fewer: Fit, more: Fit) -> Fit:
    """IRLS from the fit `more`, which `add_surface` made from `fewer`.

    If it stays poor the IRF may be wrong, and the new surface only a patch on a strong pulse.
    A fit that allows for IRF uncertainty then takes over, where it is clearly better.
    """
    more = solver.irls(pixels, more)
    poor = np.flatnonzero(more.chi_squared > _POOR_FIT * _plausible(solver, more))
    if not poor.size:
        return more
    some, uncertainty = pixels[poor], IrfUncertainty.wide(solver.model)
    other = add_surface(solver, some, fewer[poor], uncertainty)
    held = solver.least_squares(some, more.position[poor, None], fewer[poor], uncertainty)
    better = held.chi_squared - other.chi_squared > plausible_chi_squared(1)
    more[poor[better]] = solver.irls(some[better], other[better])
    return more


def restart_with_beam(solver: Solver, pixels: Pixels, fit: Fit) -> Fit:
    """Start again with a beam search where the fit is poor.

    This is for sparse harmonics and pulses with an echo, where the side lobes of several surfaces
    can outdo every true peak.
    """
    if highest_side_lobe(solver.model) < _MISLEADING_LOBE:
        return fit
    poor, uncertainty = np.arange(len(pixels)), IrfUncertainty.wide(solver.model)
    for width in _BEAM_WIDTHS[: fit.surfaces - 1]:
        poor = poor[~is_plausible(solver, fit)[poor]]
        some, held = pixels[poor], fit[poor]
        other = solver.irls(some, _beam_search(solver, some, fit.surfaces, width))
        # A lower chi-squared is not enough if it could come from patching a wrong IRF.
        robust = chi_squared_gain(solver, some, held, other, uncertainty) > -plausible_chi_squared(
            1
        )
        lower = other.chi_squared < held.chi_squared
        better = is_plausible(solver, other) | (lower & robust)
        fit[poor[better]] = other[better]
    return fit


def chi_squared_gain(
    solver: Solver, pixels: Pixels, fit: Fit, other: Fit, uncertainty: IrfUncertainty
) -> Floats:
    """How much less chi-squared `other` leaves than `fit`, under the weights of `fit`."""
    before = solver.least_squares(pixels, fit.position[:, None], fit, uncertainty)
    after = solver.least_squares(pixels, other.position[:, None], fit, uncertainty)
    return before.chi_squared - after.chi_squared


def is_plausible(solver: Solver, fit: Fit) -> Bools:
    """Where shot noise accounts for what a weighted fit leaves."""
    return fit.chi_squared <= _plausible(solver, fit)


def _plausible(solver: Solver, fit: Fit) -> float:
    return plausible_chi_squared(2 * (len(solver.model.harmonics) - fit.surfaces))


def _beam_search(solver: Solver, pixels: Pixels, surfaces: int, width: int) -> Fit:
    """Least squares, keeping each pixel's `width` best fits of 1, 2, ... surfaces.

    Each branches at the highest peaks of its residual, and beside each of its surfaces.
    """
    rows, kept = np.arange(len(pixels)), 1
    beam = Fit.blank(len(pixels), 0)
    while beam.surfaces < surfaces:
        peaks = _BRANCHES if beam.surfaces else width
        found = solver.residual_peaks(pixels[rows.repeat(kept)], beam, peaks)
        new = np.column_stack([found, beam.position + resolution(solver.model)])
        starts = np.column_stack([beam.position.repeat(new.shape[1], axis=0), new.ravel()])
        tries = kept * new.shape[1]
        flat = Fit.blank(len(starts), 0)
        grown = solver.least_squares(pixels[rows.repeat(tries)], starts[:, None], flat, None)
        order = grown.chi_squared.reshape(-1, tries).argsort(axis=1) + tries * rows[:, None]
        # The same surfaces, found in another order, go to the back.
        repeated = np.diff(grown.chi_squared[order], prepend=-np.inf) < _SAME_MINIMUM
        order = np.take_along_axis(order, repeated.argsort(axis=1, kind="stable"), axis=1)
        beam, kept = grown[order[:, :width].ravel()], width
    return beam[rows * width]
