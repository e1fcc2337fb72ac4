"""A non-parametric IRF, for spectra that no usual shape fits: echoes, shoulders, square pulses.

Of all pulses that agree with the spectrum, this is the nearest to the fitted shape in relative
entropy. That one is h0(t) exp(sum_j u_j cos w_j t + v_j sin w_j t), so it cannot be negative.
"""

import math
from dataclasses import dataclass

import numpy as np

from sketchlidar.arrays import Floats
from sketchlidar.irf.parametric import Shape, ShapeFamily, ShapeFit
from sketchlidar.irf.spectrum import Spectrum
from sketchlidar.measurement.moments import stack
from sketchlidar.measurement.template import Template

_POINTS = 2**12
_PRIOR_PHOTONS = 30.0  # The fitted shape counts for as much as this many photons.
_ECHOES = 1e-3  # The share of the pulse that is spread over the period, for echoes to grow from.
_OUTSKIRTS = 1e-3  # of the peak
_FINEST = 0.6  # samples in the narrowest Gaussian that they can follow
_WORTHWHILE = 0.25  # of the misfit, left at most
_STEPS = 60


@dataclass(frozen=True, eq=False)
class SampledIrf:
    """A pulse as shares of its photons at evenly spaced times, in turns."""

    time: Floats
    shares: Floats

    @classmethod
    def of(cls, shape: Shape, step: float, *, whole_period: bool = False) -> "SampledIrf":
        """The shape with a sample on its peak, wrapped round if it is longer than a period."""
        first, last = shape.extent
        laps = np.zeros(1)
        if whole_period or last - first > 1:
            laps = np.arange(math.floor(first) - 1.0, math.ceil(last) + 2)
            # The period is cut where the pulse is lowest.
            lead = min(6 * shape.sigma, 0.5) if shape.share else 0.5
            first = -lead if shape.tail >= 0 else lead - 1
            last = first + 1
        first = shape.mode + step * math.ceil((first - shape.mode) / step)
        cells = math.ceil((last - first) / step) if laps.size == 1 else 1 / step
        index = np.arange(math.ceil(cells - 1e-6))
        time = first + step * index
        shares = sum(shape.density(time + lap) for lap in laps) * np.minimum(cells - index, 1)
        return cls(time, shares / shares.sum())

    def template(self, blur: Template) -> Template:
        return Template(blur.harmonics, blur.response * (self.shares @ blur.phasors(self.time)))


def max_entropy_irf(
    family: ShapeFamily, fitted: ShapeFit, spectrum: Spectrum, *, echoes: bool
) -> SampledIrf | None:
    """The pulse that matches the spectrum, or None if no pulse comes much nearer than the shape.

    Without `echoes` it stays within the shape's outskirts.
    """
    shape, blur = fitted.shape, family.blur
    first, last = (0, 1) if echoes else shape.extent
    step = max(1 / family.span, min(last - first, 1) / max(_POINTS, 16 * blur.harmonics.max()))
    # Detail finer than the harmonics can see would be spikes, one of which might pass for the peak.
    grain = family.guess.sigma
    core = math.sqrt(max(shape.sigma**2 - grain**2, (grain / 2) ** 2, step**2))
    start = SampledIrf.of(Shape(core, shape.tail, shape.share), step, whole_period=echoes)
    floor = _ECHOES / start.shares.size if echoes else 0.0
    prior = start.shares * (echoes or start.shares > _OUTSKIRTS * start.shares.max()) + floor

    # The power gives the better magnitude wherever it stands clear of its noise.
    clear = spectrum.power > 3 * spectrum.power_error
    size = np.where(clear, np.sqrt(abs(spectrum.power)), abs(spectrum.aligned))
    error = np.hypot(spectrum.aligned_error, clear * spectrum.power_error / (2 * size + 1e-300))
    variance = np.tile(np.minimum(error / fitted.fraction, 1e3) ** 2, 2)
    target = stack(size * np.exp(1j * np.angle(spectrum.aligned)) / fitted.fraction)
    grains = family.template(Shape(grain if grain > _FINEST * step else 0.0))
    features = stack(grains.atoms(start.time))
    shares = _least_relative_entropy(prior, features, target, _PRIOR_PHOTONS * variance)
    before, after = (np.sum((h @ features - target) ** 2 / variance) for h in (prior, shares))
    if after > max(_WORTHWHILE * before, len(target)):
        return None

    time = start.time
    if grain > _FINEST * step:
        from scipy.ndimage import gaussian_filter1d  # Slow to import, and seldom needed.

        margin = 0 if time.size * step >= 1 - step else math.ceil(4 * grain / step)
        time = time[0] + step * np.arange(-margin, time.size + margin)
        shares = gaussian_filter1d(np.pad(shares, margin), grain / step, mode="wrap")
    # A flat pedestal leaves no trace in the harmonics, so the background may as well have it.
    shares = np.maximum(shares - max(floor, shares.min()), 0)
    return SampledIrf(time, shares / shares.sum())


def _least_relative_entropy(
    prior: Floats, features: Floats, target: Floats, tolerance: Floats
) -> Floats:
    """Minimise KL(h, prior) + sum (h @ features - target)^2 / (2 tolerance), through its dual."""

    def dual(multiplier: Floats) -> tuple[float, Floats]:
        shares = prior * np.exp(np.minimum(features @ multiplier, 200))
        return shares.sum() - multiplier @ target + 0.5 * tolerance @ multiplier**2, shares

    multiplier = np.zeros(len(target))
    value, shares = dual(multiplier)
    for _ in range(_STEPS):
        gradient = shares @ features - target + tolerance * multiplier
        step = np.linalg.solve((features.T * shares) @ features + np.diag(tolerance), gradient)
        if gradient @ step < 1e-8:
            break
        while (trial := dual(multiplier - step))[0] > value:
            step /= 2
        multiplier, (value, shares) = multiplier - step, trial
    return shares
