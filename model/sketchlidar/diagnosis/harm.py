"""The share of pixels that are likely wrong, by three measures that need no cause."""

import math
from functools import cached_property

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.diagnosis.light import FINEST, TOLERANCE, Light, judge_light
from sketchlidar.estimators.result import Flag
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.window import circular_difference
from sketchlidar.quality import power, significance
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.survey.cleaning import examine
from sketchlidar.survey.evidence import FWHM_SIGMAS, share_of

_MOST_PIXELS = 4096


class Harm:
    """Of one reconstruction. Without its photons there is no `evidence`, and none is `astray`."""

    def __init__(self, found: Reconstruction, sketch: Sketch, irf: Irf) -> None:
        self.result, self.sketch, self.irf, self.window = found.result, sketch, irf, sketch.window
        self.settings, self.photons = found.result.settings, found.photons
        self.learnt = bool(self.settings.get("irf_learnt"))
        self.cleaned = None if found.photons is None else examine(found.photons)
        # The evidence takes a return's peak for its place, which pile-up moves.
        usable = self.cleaned is not None and "detector" not in self.settings
        self.evidence = self.cleaned.evidence if self.cleaned and usable else None
        lit = np.flatnonzero(sketch.taken)
        self.pixels = np.random.default_rng(0).choice(lit, min(len(lit), _MOST_PIXELS), False)
        """A sample of those that have photons."""

    @cached_property
    def sigma(self) -> float:
        """Of the returns, in stamp units."""
        seen = None if self.evidence is None else self.evidence.sigma
        return seen or self.irf.fwhm / FWHM_SIGMAS

    @property
    def irf_width(self) -> float:
        """Over that of the returns."""
        return self.irf.fwhm / FWHM_SIGMAS / self.sigma

    @property
    def tolerance(self) -> float:
        return max(TOLERANCE * self.sigma, FINEST * self.window.rebin)

    @cached_property
    def poor(self) -> float:
        """The share that fit badly, of the pixels that show anything."""
        flags = self.result.flags.ravel()[self.pixels]
        poor = flags & Flag.POOR_FIT > 0
        return share_of(poor, poor | (flags & Flag.NO_RETURN == 0))

    @cached_property
    def light(self) -> Light:
        result, layers = self.result, self.result.tof.shape[-1]
        strongest = np.nan_to_num(result.intensity.reshape(-1, layers)[self.pixels]).argmax(axis=1)
        deviation = result.tof_std.reshape(-1, layers)[self.pixels, strongest]
        llr, template = significance(result, self.sketch, self.irf, self.pixels)
        if "spatial" not in self.settings:
            return judge_light(llr, deviation, template, self.tolerance)
        shown = np.isfinite(deviation)
        if shown.mean() < 0.01:
            return Light(1.0, 0.0)
        sure = np.full(np.count_nonzero(shown), np.inf)
        scattered = judge_light(sure, deviation[shown], template, self.tolerance).scattered
        return Light(self._left_blank(), scattered)

    def _left_blank(self) -> float:
        """The share of the surfaces that neighbours left out, by the power in the blank pixels."""
        m, count = len(self.sketch.harmonics), self.sketch.count.ravel()
        pairs = count * (count - 1.0)
        excess = count**2 * power(self.sketch.z.reshape(-1, m)) - m * count
        blank = self.result.surfaces.ravel() == 0
        if excess[blank].sum() < 5 * math.sqrt(m * pairs[blank].sum() + 1):
            return 0.0
        each = excess[~blank].sum() / max(pairs[~blank].sum(), 1)
        # Surfaces are left out for being dimmer, so they count for half of the others' amplitude.
        filled = min(4 * excess[blank].sum() / pairs[blank].sum() / max(each, 1e-300), 1)
        missing = filled * np.count_nonzero(blank & (count > 0))
        return float(missing / (missing + np.count_nonzero(~blank)))

    @cached_property
    def astray(self) -> float:
        """The share of the sample's clear returns that have no surface near them."""
        evidence, layers = self.evidence, self.result.tof.shape[-1]
        if evidence is None or not evidence.detected.any():
            return 0.0
        rows, peaks = evidence.detected, evidence.peaks
        tof = self.result.tof.reshape(-1, layers)[evidence.pixels[rows]]
        expected = 0 if self.learnt else np.nan_to_num(evidence.peaks_of(self.irf).position[0, 0])
        stamps = evidence.survey.stamps(peaks.position[rows]) - expected
        gaps = circular_difference(tof[:, None, :], stamps[:, :, None], self.window.span)
        gaps = np.nan_to_num(gaps, nan=np.inf).reshape(len(tof), -1)
        gaps[~peaks.above(0.5)[rows].repeat(layers, axis=1)] = np.inf
        error = gaps[np.arange(len(gaps)), abs(gaps).argmin(axis=1)]
        # A sketch cannot tell the peak of a pulse that it does not resolve from its mean.
        offset = np.clip(np.nan_to_num(np.median(error)), -self.tolerance / 2, self.tolerance / 2)
        wrong = np.count_nonzero(abs(error - offset) > self.tolerance)
        return wrong / len(error) if wrong > 0.02 * len(rows) else 0.0

    @property
    def poor_pixels(self) -> Ints:
        return np.asarray(self.pixels[self.result.flags.ravel()[self.pixels] & Flag.POOR_FIT > 0])
