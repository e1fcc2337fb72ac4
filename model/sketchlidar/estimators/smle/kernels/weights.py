"""The second moment M of a photon's features for any surfaces, whose inverse gives the weights.

The covariance is S = M - mean mean'. The mean is a sum of the pulses being fitted, so M^-1 and
S^-1 lead to the same fit, the same chi-squared and the same deviations of position.
"""

from typing import NamedTuple

import numpy as np

from sketchlidar._jit import inner
from sketchlidar._jit.lanes import LaneArray, Lanes, filled, narrowed
from sketchlidar.arrays import Array, Ints
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.kernels.phasors import phasors
from sketchlidar.measurement.moments import SketchModel, stack


class Pairs(NamedTuple):
    """The distinct sums and differences of two harmonics: only 2m of them for 1..m."""

    harmonics: Ints
    """The F positive ones, in rising order."""
    response: Array
    """H at each: the real parts, then the imaginary."""
    uncertainty: Array
    """The same for the IRF uncertainty, divided by its photons. Zero where there is none."""
    uncertainty_at_zero: float
    """The same at harmonic zero."""
    plus: Ints
    """Where j + k is in the list of the positive ones, their negatives and zero. Shape (m, m)."""
    minus: Ints


def make_pairs(model: SketchModel, uncertainty: IrfUncertainty | None, dtype: type) -> Pairs:
    j = np.array(model.harmonics)
    plus, minus = j[:, None] + j, j[:, None] - j
    distinct = np.union1d(plus, abs(minus))[1:]
    places = np.searchsorted(distinct, abs(minus)) + len(distinct) * (minus < 0)
    np.fill_diagonal(places, 2 * len(distinct))
    response = stack(model.transfer(distinct))
    scale = 0.0 if uncertainty is None else 1 / uncertainty.photons
    extra = scale * (response if uncertainty is None else stack(uncertainty.transfer(distinct)))
    # Smaller numbers add nothing, and their products would be denormal, which is slow.
    least = np.finfo(dtype).eps ** 1.5
    response, extra = (np.where(abs(t) < least, 0, t).astype(dtype) for t in (response, extra))
    return Pairs(distinct, response, extra, scale, np.searchsorted(distinct, plus), places)


@inner
def weighting_background(total: Lanes, floor: float) -> Lanes:
    """The background that goes with fractions summing to `total`; see `weighting_fractions`."""
    signal = np.minimum(total, 1.0)
    return np.sqrt((1 - signal) * (1 - signal) + floor * floor * signal * signal)


@inner
def weighting_scale(share: LaneArray, floor: float) -> Lanes:
    """The factor on the fractions that leaves `weighting_background`."""
    total = filled(1e-300, share)
    for k in range(len(share)):
        total += share[k]
    return (1 - weighting_background(total, floor)) / total


@inner
def second_moment(
    pairs: Pairs,
    photons: Lanes,
    turns: LaneArray,
    share: LaneArray,
    floor: float,
    work: LaneArray,
    matrix: LaneArray,
) -> None:
    """Fill the lower triangle of `matrix` with M. `work` is scratch of shape (3, 2F + 1)."""
    size, m = len(pairs.harmonics), len(pairs.plus)
    # Half the characteristic function, as each product of features is half a sum of two of it.
    real, imag, waves = work[0], work[1], work[2]
    for f in range(2 * size + 1):
        real[f] = imag[f] = filled(0.0, work)
    real[2 * size] += 0.5
    scale = weighting_scale(share, floor)
    for k in range(len(share)):
        signal = narrowed(0.5 * scale * share[k], work)
        extra = narrowed(2 * photons, work) * signal * signal
        real[2 * size] += extra * pairs.uncertainty_at_zero
        phasors(pairs.harmonics, narrowed(turns[k], work), waves)
        for f in range(size):
            a = signal * pairs.response[f] + extra * pairs.uncertainty[f]
            b = signal * pairs.response[size + f] + extra * pairs.uncertainty[size + f]
            cos, sin = waves[f], waves[size + f]
            real[f] += a * cos - b * sin
            imag[f] += a * sin + b * cos
    for f in range(size):
        real[size + f], imag[size + f] = real[f], -imag[f]
    for j in range(m):
        for k in range(j + 1):
            plus, minus = np.uintp(pairs.plus[j, k]), np.uintp(pairs.minus[j, k])
            a, b, c, d = real[minus], real[plus], imag[minus], imag[plus]
            matrix[j, k], matrix[m + j, m + k] = a + b, a - b
            matrix[m + j, k], matrix[m + k, j] = d + c, d - c
