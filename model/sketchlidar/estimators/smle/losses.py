"""From the weighted fit to the minimum of the chosen loss, with its error bars."""

from collections.abc import Iterator

import numpy as np

from sketchlidar.arrays import Array, Bools, Complexes, Floats, Ints
from sketchlidar.estimators.smle.fit import Fit, Pixels, Solver, valid_fractions
from sketchlidar.measurement.moments import SketchModel

_NEGLIGIBLE = 0.01  # in chi-squared


def fit_from(solver: Solver, pixels: Pixels, start: Floats) -> Fit:
    """The weighted fit nearest to the positions `start`, in which NaN marks an absent surface."""
    fit = Fit.blank(*start.shape)
    fit.position[:] = np.sort(start, axis=1)
    return _irls(solver, pixels, fit, np.isfinite(fit.position))


def minimise_loss(solver: Solver, pixels: Pixels, weighted: Fit, loss: str) -> Fit:
    """Move from the weighted fit to the nearby minimum of another `loss`, with its diagnostics."""
    done = Fit.blank(len(pixels), weighted.surfaces)
    done.chi_squared[:] = pixels.chi_squared_of_background()
    for surfaces, index in _groups(weighted.fraction > 0):
        some, fit = pixels[index], weighted.first(surfaces)[index]
        if loss == "least-squares":
            fit = solver.least_squares(some, fit.position[:, None], fit.first(0), None)
        else:
            fit = solver.maximise_likelihood(some, fit)
        done.first(surfaces)[index] = solver.diagnose(some, fit, weighted=loss != "least-squares")
    return done


def background_sketch(model: SketchModel, count: Array) -> Complexes | None:
    """The model's `background`, or None where that is lost in every pixel's noise."""
    mean = model.background
    return mean if mean.any() and 2 * count.max() * np.sum(abs(mean) ** 2) > _NEGLIGIBLE else None


def without_background(
    solver: Solver, pixels: Pixels, background: Complexes, fit: Fit
) -> tuple[Pixels, Fit]:
    """The sketches less `background`, in the share that `fit` leaves for it, and their new fit."""
    share = 1 - valid_fractions(fit.fraction).sum(axis=1, keepdims=True)
    pixels = Pixels(pixels.z - share * background, pixels.count)
    return pixels, _irls(solver, pixels, fit, fit.fraction > 0)


def _irls(solver: Solver, pixels: Pixels, fit: Fit, present: Bools) -> Fit:
    fit.chi_squared[:] = pixels.chi_squared_of_background()
    for surfaces, index in _groups(present):
        fit.first(surfaces)[index] = solver.irls(pixels[index], fit.first(surfaces)[index])
    return fit


def _groups(present: Bools) -> Iterator[tuple[int, Ints | slice]]:
    """The pixels by the number of surfaces up to the last that is present, from 1 up."""
    if present.all():
        yield present.shape[1], slice(None)
        return
    needed = (present * np.arange(1, present.shape[1] + 1)).max(axis=1)
    for surfaces in np.flatnonzero(np.bincount(needed)[1:]) + 1:
        yield int(surfaces), np.flatnonzero(needed == surfaces)
