"""One surface from the full histogram without a likelihood: highest bin and matched filter."""

import math

import numpy as np

from sketchlidar._jit import compiled
from sketchlidar.arrays import Floats, Ints
from sketchlidar.estimators.baselines.correlation import Histogram, best_peaks
from sketchlidar.estimators.baselines.irf_table import IrfTable, share_of_bin, shares

_LOWEST_PEAK = 0.8  # The search's grid cannot have cost a peak more than this ratio.
_STEPS = 30
_PLACES_IN_A_BIN = 8


@compiled()
def highest_bins(pulse: IrfTable, bins: Histogram, start: Ints) -> tuple[Floats, Floats]:
    """Each pixel's highest bin, the middle one of a tie, and the correlation there."""
    position, height = np.empty(len(start) - 1), np.empty(len(start) - 1)
    for pixel in range(len(position)):
        part = slice(start[pixel], start[pixel + 1])
        data = Histogram(bins.low[part], bins.high[part], bins.weight[part])
        most, ties, chosen = 0.0, 0, 0
        for i in range(len(data.weight)):
            if data.weight[i] > most:
                most, ties, chosen = data.weight[i], 0, i
            elif data.weight[i] == most:
                ties += 1
        # An even tie has two middles, and always taking the first would be a bias.
        for _ in range((ties + len(data.weight) % 2) // 2):
            chosen += 1
            while data.weight[chosen] < most:
                chosen += 1
        position[pixel] = data.low[chosen] + (pulse.bin_size - 1) / 2
        height[pixel] = _correlation(pulse, data, position[pixel])[0]
    return position, height


@compiled(does="the matched filter")
def matched_filter(pulse: IrfTable, bins: Histogram, start: Ints) -> tuple[Floats, Floats]:
    """The t, between bins too, that maximises each pixel's sum_x y_x h(x - t), and that maximum."""
    position, height = np.empty(len(start) - 1), np.full(len(start) - 1, -1.0)
    score, touched = np.zeros(pulse.cells), np.empty(pulse.cells, np.int64)
    for pixel in range(len(position)):
        part = slice(start[pixel], start[pixel + 1])
        data = Histogram(bins.low[part], bins.high[part], bins.weight[part])
        for candidate in best_peaks(pulse, data, pulse.template, _LOWEST_PEAK, score, touched):
            t, value = _newton(pulse, data, candidate)
            if value > height[pixel]:
                position[pixel], height[pixel] = t, value
    return position, height


def fraction_and_deviation(pulse: IrfTable, height: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The fraction that gives a correlation of `height`, and the scatter of the filter's peak.

    The scatter is that of the correlation's slope, over its curvature.
    """
    size = pulse.bin_size
    reach = min(pulse.span, len(pulse.spline) * pulse.step + 2 * size)
    edges = pulse.origin - size + size * np.arange(math.floor(reach / size) + 1)
    places = (np.arange(_PLACES_IN_A_BIN) + 0.5) * size / _PLACES_IN_A_BIN
    nudge = 1e-3 * pulse.width
    early, share, late = (shares(pulse, edges, places + d) for d in (-nudge, 0, nudge))
    slope = (late - early) / (2 * nudge)
    energy, curvature, signal = (
        float(a.sum(axis=1).mean()) for a in (share**2, slope**2, share * slope**2)
    )
    flat = size / pulse.span
    with np.errstate(divide="ignore", invalid="ignore"):
        fraction = np.clip((height / count - flat) / (energy - flat), 0, 1)
        variance = fraction * signal + (1 - fraction) * flat * curvature
        deviation = np.sqrt(variance / count) / (fraction * curvature)
        # The filter draws a narrow pulse to the middle of its bin, however many its photons.
        pull = np.sqrt(np.mean((share * slope).sum(axis=1) ** 2)) / curvature
    most = size / math.sqrt(12)
    return fraction, np.hypot(deviation, most if 2 * pulse.width < size else np.fmin(pull, most))


@compiled()
def _correlation(pulse: IrfTable, data: Histogram, t: float) -> tuple[float, float, float]:
    value = slope = curvature = 0.0
    for i in range(len(data.weight)):
        share, first, second = share_of_bin(pulse, data.low[i], data.high[i], t)
        value += data.weight[i] * share
        slope += data.weight[i] * first
        curvature -= data.weight[i] * second
    return value, slope, curvature


@compiled()
def _newton(pulse: IrfTable, data: Histogram, t: float) -> tuple[float, float]:
    """Newton's method, with steps no longer than the correlation has shown to be safe."""
    reach = pulse.span / pulse.cells
    value, slope, curvature = _correlation(pulse, data, t)
    for _ in range(_STEPS):
        step = slope / max(curvature, abs(slope) / reach, 1e-300)
        if abs(step) < 1e-5 * pulse.width:
            break
        there = _correlation(pulse, data, t + step)
        if there[0] < value:
            reach = abs(step) / 2
        else:
            t += step
            value, slope, curvature = there
    return t, value
