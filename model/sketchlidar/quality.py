"""What each pixel's fit is worth: its flags, and an error bar that allows for its misfit."""

import functools
import math
from dataclasses import replace

import numpy as np

from sketchlidar.arrays import Array, Complexes, Floats, Ints
from sketchlidar.estimators.pile_up.fit import competing
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.estimators.smle.irf_uncertainty import IRF_TOLERANCE
from sketchlidar.estimators.smle.thresholds import plausible_chi_squared
from sketchlidar.estimators.smle.visibility import FAINTEST, check_visible
from sketchlidar.measurement.harmonics import Harmonics, highest_harmonic, truncated_harmonics
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.template import Template
from sketchlidar.measurement.window import Window
from sketchlidar.sketches.sketch import Sketch

MATERIAL = 0.08
"""A residual with this share of the fit's power makes a fit poor, at the default IRF tolerance.

A missed surface of 0.28 times the strength leaves that much, and so does a width that is off by
half. With enough photons far less is significant, but it does not move a surface.
"""

_MOST_HARMONICS = 256  # that stand for a whole histogram
_PIXELS_AT_ONCE = 2**15


def assess(
    result: Result,
    sketch: Sketch,
    irf: Irf,
    *,
    false_alarm: float,
    irf_tolerance: float = IRF_TOLERANCE,
) -> Result:
    """The result with `Flag.NO_RETURN` and `Flag.POOR_FIT`, and `tof_std` widened for misfit."""
    flags = result.flags.copy().ravel()
    count = sketch.count.ravel()
    if "spatial" in result.settings or result.settings.get("surfaces") == "auto":
        flags[(result.surfaces.ravel() == 0) & (count > 0)] |= np.uint8(Flag.NO_RETURN)
    elif not sketch.normalised:
        flags[_insignificant(result, sketch, irf, false_alarm)] |= np.uint8(Flag.NO_RETURN)

    freedom = 2 * max(len(sketch.harmonics) - result.tof.shape[-1], 1)
    chance = plausible_chi_squared(freedom) / freedom
    suspects = np.flatnonzero(result.misfit > chance)
    if not suspects.size:
        return replace(result, flags=flags.reshape(result.shape))
    least = MATERIAL * (irf_tolerance / IRF_TOLERANCE) ** 2
    for first in range(0, len(suspects), _PIXELS_AT_ONCE):
        part = suspects[first : first + _PIXELS_AT_ONCE]
        poor = residual_share(result, sketch, irf, part) > least
        flags[part[poor]] |= np.uint8(Flag.POOR_FIT)
    # Whatever the model misses is about as likely to look like a shift as to be left over, so the
    # error bar grows to the shift that would change the sketch as much as the residual does.
    excess = (result.misfit.ravel()[suspects] - chance) * freedom
    deviation = result.tof_std.copy().reshape(len(flags), -1)
    deviation[suspects] *= np.sqrt(1 + excess)[:, None]
    return replace(
        result, flags=flags.reshape(result.shape), tof_std=deviation.reshape(result.tof.shape)
    )


def significance(result: Result, sketch: Sketch, irf: Irf, pixels: Ints) -> tuple[Floats, Template]:
    """The log-likelihood ratio of each pixel's strongest surface, and the filter that gave it."""
    template = _filter_for(result, sketch, irf)
    return template.llr(_strongest(result)[pixels], _photons(result, sketch)[pixels]), template


def residuals(
    result: Result, sketch: Sketch, irf: Irf, pixels: Ints
) -> tuple[Complexes, Complexes]:
    """For some flat pixels, the fit at the scale that suits the sketch best, and what it leaves."""
    template, window = template_of(irf, sketch.window, sketch.harmonics), sketch.window
    tof, fraction = (a.reshape(-1, a.shape[-1])[pixels] for a in (result.tof, result.fraction))
    tof[np.isnan(tof)] = fraction[np.isnan(fraction)] = 0
    fit = np.einsum("pk,pkj->pj", fraction, template.atoms(window.to_bins(tof) / window.period))
    z = sketch.z.reshape(-1, len(sketch.harmonics))[pixels]
    fit *= (np.vecdot(fit, z).real / np.maximum(power(fit), 1e-300))[:, None]
    return fit, z - fit


def residual_share(result: Result, sketch: Sketch, irf: Irf, pixels: Ints) -> Floats:
    """The power of the residual beyond shot noise, over the fit's. Zero where it could be noise."""
    fit, rest = residuals(result, sketch, irf, pixels)
    m, count = len(sketch.harmonics), sketch.count.ravel()[pixels]
    explained, left = power(fit), power(rest)
    noise = np.maximum(m - explained, 0) / count
    real = left > noise * (plausible_chi_squared(2 * m) / (2 * m))
    return np.where(real, (left - noise) / np.maximum(explained, 1e-300), 0)


def power(z: Complexes) -> Floats:
    """sum |z_j|^2 along the last axis."""
    return np.asarray(np.vecdot(z, z).real)


@functools.lru_cache(maxsize=4)
def template_of(irf: Irf, window: Window, harmonics: Harmonics) -> Template:
    return Template.of(SketchModel(irf, window, harmonics))


def _filter_for(result: Result, sketch: Sketch, irf: Irf) -> Template:
    harmonics = sketch.harmonics
    if "harmonics" not in result.settings:  # The method had the whole histogram.
        harmonics = truncated_harmonics(
            min(highest_harmonic(sketch.window.period), _MOST_HARMONICS)
        )
    template = template_of(irf, sketch.window, harmonics)
    if template.power.max() < FAINTEST**2:  # SMLE refuses such a pulse, but the baselines do not.
        check_visible(SketchModel(irf, sketch.window, harmonics))
    return template


def _strongest(result: Result) -> Array:
    layers = result.intensity.reshape(-1, result.tof.shape[-1])
    return np.asarray(functools.reduce(np.fmax, layers.T))


def _photons(result: Result, sketch: Sketch) -> Array:
    """Those among which the strongest surface must stand out. Pile-up thins them unevenly."""
    if result.flux is None or result.background is None:
        return sketch.count.ravel()
    strongest = np.nan_to_num(result.intensity).argmax(axis=-1)[..., None]
    signal, flux = (
        np.take_along_axis(a, strongest, -1)[..., 0] for a in (result.intensity, result.flux)
    )
    photons = signal + competing(signal, flux, result.background)
    return np.where(photons > 0, photons, sketch.count).ravel()


def _insignificant(result: Result, sketch: Sketch, irf: Irf, false_alarm: float) -> Ints:
    template, count = _filter_for(result, sketch, irf), _photons(result, sketch)
    threshold = template.threshold(false_alarm)
    # Most pixels pass Bernstein's bound on the ratio, even at the highest count.
    signal, third = _strongest(result), threshold / 3
    clear = third + math.sqrt(
        third**2 + (float(count.max(initial=0)) + 1) * threshold / template.energy
    )
    if not (rest := np.flatnonzero(~(signal > clear))).size:
        return rest
    weak = ~(template.llr(signal[rest], count[rest]) > threshold)
    return rest[weak & (count[rest] > 0)]
