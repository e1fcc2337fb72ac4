"""Model order selection: add surfaces while each explains more than chance could."""

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.estimators.smle.fit import Fit, Pixels, Solver, weighting_fractions
from sketchlidar.estimators.smle.greedy import (
    add_surface,
    chi_squared_gain,
    irls_or_restart,
    is_plausible,
    restart_with_beam,
)
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.thresholds import Threshold

_THREE_SIGMA = 3.0**2  # in chi-squared: three standard deviations
_FEWEST_IN_A_CLUSTER = 2  # photons; one that strays from the pulses is never a surface


def detect_surfaces(
    solver: Solver, pixels: Pixels, threshold: Threshold, most: int, irf_tolerance: float
) -> Fit:
    """The weighted fit of as many surfaces as each pixel shows, with room for `most`."""
    found = Fit.blank(len(pixels), most)
    found.chi_squared[:] = pixels.chi_squared_of_background()
    fit, matched = solver.fit_one(pixels)
    index = np.flatnonzero(matched > threshold(pixels.count))
    fit = fit[index]
    while index.size:
        found.first(fit.surfaces)[index] = fit
        if fit.surfaces == most:
            break
        grown, fit = _one_more(solver, pixels[index], fit, threshold, irf_tolerance)
        index = index[grown]
    return found


def _one_more(
    solver: Solver, pixels: Pixels, fit: Fit, threshold: Threshold, irf_tolerance: float
) -> tuple[Ints, Fit]:
    """The pixels that hold another surface, and their fits with it.

    A false surface is a cluster among the photons that the fit leaves to the background, so the
    threshold is the one for that many. A real one must also stand out from the IRF uncertainty.
    A fit that leaves only shot noise confirms the IRF, and narrows that uncertainty.
    """
    background = pixels.count * (1 - np.einsum("pk->p", weighting_fractions(fit.fraction)))
    level = threshold(np.maximum(background, _FEWEST_IN_A_CLUSTER))
    index = np.flatnonzero(fit.chi_squared > level)
    goal = (fit.chi_squared - level)[index]
    more = add_surface(solver, pixels[index], fit[index], None, goal)
    beyond_chance = more.chi_squared < goal
    index, more = index[beyond_chance], more[beyond_chance]

    pixels, fit, level = pixels[index], fit[index], np.minimum(level[index], _THREE_SIGMA)
    narrow = IrfUncertainty.narrow(solver.model, irf_tolerance)
    # The narrow uncertainty multiplies the covariance by this at most, which bounds the gain.
    inflation = 1 + pixels.count * fit.fraction.max(axis=1) / narrow.photons
    gain = fit.chi_squared / inflation - more.chi_squared
    more = restart_with_beam(solver, pixels, irls_or_restart(solver, pixels, fit, more))
    good = is_plausible(solver, more)
    for part, uncertainty in (
        (good & (gain <= level), narrow),
        (~good, IrfUncertainty.wide(solver.model, irf_tolerance)),
    ):
        gain[part] = chi_squared_gain(solver, pixels[part], fit[part], more[part], uncertainty)
    real = gain > level
    return index[real], more[real]
