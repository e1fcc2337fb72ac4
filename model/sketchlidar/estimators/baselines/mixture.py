"""The maximum-likelihood surfaces of each histogram, added one at a time from global starts."""

import math

import numpy as np

from sketchlidar._jit import compiled
from sketchlidar.arrays import Bools, Floats, Ints
from sketchlidar.estimators.baselines.correlation import Histogram, best_peaks
from sketchlidar.estimators.baselines.irf_table import IrfTable, share_of_bin
from sketchlidar.estimators.baselines.likelihood import background_of, likelihood_at, maximise

_LOWEST_PEAK = 0.6  # A peak of the search below this share of the highest is a poor start.
_ROUGH, _FINE = 3e-3, 1e-7  # gains in log-likelihood at which EM stops

DECISIVE = 7.0
"""The gain in log-likelihood by which a narrow pulse is surely at an edge of its wide bin."""


@compiled(does="the fit of histograms")
def fit_mixtures(
    pulse: IrfTable, bins: Histogram, start: Ints, surfaces: int
) -> tuple[Floats, Floats, Floats, Bools]:
    """For each pixel: theta, its observed information, Pearson's chi-squared, and convergence."""
    pixels = len(start) - 1
    thetas = np.empty((pixels, 2 * surfaces))
    information = np.empty((pixels, 2 * surfaces, 2 * surfaces))
    pearson, converged = np.empty(pixels), np.empty(pixels, np.bool_)
    score, touched = np.zeros(pulse.cells), np.empty(pulse.cells, np.int64)
    for pixel in range(pixels):
        part = slice(start[pixel], start[pixel + 1])
        data = Histogram(bins.low[part], bins.high[part], bins.weight[part])
        total, theta = data.weight.sum(), np.empty(0)
        for _ in range(surfaces):
            theta = _with_another_surface(pulse, data, total, theta, score, touched)
        theta, local, converged[pixel] = maximise(pulse, data, total, theta, _FINE)
        # Within a wide bin a narrow pulse's likelihood is flat, and any excess next door draws it
        # to the edge. So an edge must beat the middle by the odds against the pulse being there.
        is_placed = np.ones(2 * surfaces)
        for k in range(surfaces if 2 * pulse.width < pulse.bin_size else 0):
            centred = theta.copy()
            centred[k] = _nearest_middle(pulse, data, theta[k])[0]
            there = likelihood_at(pulse, data, centred)
            is_placed[k] = local.value - there.value > DECISIVE
            if there.value > local.value - math.log(pulse.bin_size / pulse.width):
                theta, local = centred, there
        for j in range(2 * surfaces):
            thetas[pixel, j] = theta[j]
            for k in range(2 * surfaces):
                information[pixel, j, k] = local.information[j, k] * is_placed[j] * is_placed[k]
        pearson[pixel] = -total
        for i in range(len(data.weight)):
            pearson[pixel] += data.weight[i] ** 2 / (
                total * _bin_probability(pulse, data, i, theta)
            )
    return thetas, information, pearson, converged


@compiled()
def _with_another_surface(
    pulse: IrfTable, data: Histogram, total: float, theta: Floats, score: Floats, touched: Ints
) -> Floats:
    """The best fit with one more surface: among the unexplained photons, or split from another."""
    unexplained = data.weight.copy()
    for i in range(len(unexplained)):
        flat = (data.high[i] - data.low[i]) / pulse.span
        unexplained[i] *= background_of(theta) * flat / _bin_probability(pulse, data, i, theta)
    rest = Histogram(data.low, data.high, unexplained)

    # The log-matched filter for the faintest surface that could stand out; a bright one is found
    # by any filter.
    extent = max(pulse.width, pulse.bin_size)
    faint = min(0.5, (2 + 3 * math.sqrt(total * extent / pulse.span)) / total)
    contrast = faint / (1 - faint) * pulse.span / pulse.bin_size
    template = pulse.template.copy()
    for k in range(len(template)):
        template[k] = math.log1p(contrast * template[k])

    starts = []
    for t in best_peaks(pulse, rest, template, _LOWEST_PEAK, score, touched):
        starts.append(_joined(theta, t, faint))
        if pulse.width < pulse.bin_size:
            # No slope leads a narrow pulse from inside a bin to an edge that it straddles.
            middle, half = _nearest_middle(pulse, data, t)
            for edge in (middle - half, middle + half):
                starts.append(_joined(theta, edge, faint))
    count = len(theta) // 2
    for k in range(count):
        split = _joined(theta, theta[k] + 0.4 * extent, 0.0)
        split[k] -= 0.4 * extent
        split[count + 1 + k] = split[-1] = theta[count + k] / 2
        starts.append(split)

    best, highest = starts[0], -np.inf
    for guess in starts:
        found, local, _ = maximise(pulse, data, total, guess, _ROUGH)
        if local.value > highest:
            best, highest = found, local.value
    return best


@compiled()
def _joined(theta: Floats, t: float, fraction: float) -> Floats:
    """theta with a last surface at t, whose fraction comes from the background and the rest."""
    count = len(theta) // 2
    joined = np.empty(2 * count + 2)
    for k in range(count):
        joined[k], joined[count + 1 + k] = theta[k], theta[count + k] * (1 - fraction)
    joined[count], joined[-1] = t, fraction
    return joined


@compiled()
def _nearest_middle(pulse: IrfTable, data: Histogram, t: float) -> tuple[float, float]:
    """The nearest t that centres the pulse in an occupied bin, and half of that bin's width."""
    # The median centres a tailed pulse, but may lie far from either of two peaks.
    anchor = pulse.median if abs(pulse.median) < pulse.width else 0.5
    middle, half, least = 0.0, 0.0, np.inf
    for i in range(len(data.weight)):
        centre = (data.low[i] + data.high[i]) / 2 - anchor
        distance = abs((centre - t + pulse.span / 2) % pulse.span - pulse.span / 2)
        if distance < least:
            middle, half, least = centre, (data.high[i] - data.low[i]) / 2, distance
    return middle, half


@compiled()
def _bin_probability(pulse: IrfTable, data: Histogram, i: int, theta: Floats) -> float:
    count = len(theta) // 2
    low, high = data.low[i], data.high[i]
    probability = background_of(theta) * (high - low) / pulse.span
    for k in range(count):
        probability += theta[count + k] * share_of_bin(pulse, low, high, theta[k])[0]
    return float(probability)
