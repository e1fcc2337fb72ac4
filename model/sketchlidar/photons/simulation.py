"""Recordings with known truth, drawn from the observation model."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sketchlidar import limits
from sketchlidar.arrays import Floats, Ints
from sketchlidar.errors import InputError
from sketchlidar.measurement.detector import IDEAL, as_detector
from sketchlidar.measurement.histogram import bin_probabilities
from sketchlidar.measurement.irf import Irf, as_irf
from sketchlidar.measurement.jitter import optical_pulse
from sketchlidar.measurement.surfaces import check_fractions
from sketchlidar.measurement.units import as_seconds
from sketchlidar.measurement.window import Window
from sketchlidar.photons.holding import holding
from sketchlidar.photons.recording import (
    CHUNK_SIZE,
    Chunk,
    Events,
    Histograms,
    Recording,
    checked_cycles,
)

if TYPE_CHECKING:
    from sketchlidar.photons.arrivals import Receiver

_PHASES = 32  # Pulses are tabulated at this many positions within a bin.
_FLUX = limits.Limit("photons arriving in a cycle", 1000, "lower `flux`")
_ARRIVALS = limits.Limit("photons arriving in all", 2**36, "lower `cycles` or `flux`")
# The detector must settle through several dead times before anything is recorded.
_BLIND = limits.Limit("laser cycles in a dead time", 2**17, "check `dead_time` and its unit")


def simulate(
    *,
    tof: ArrayLike,
    fraction: ArrayLike | None = None,
    photons: ArrayLike | None = None,
    irf: Irf | str,
    period: float,
    seed: int | np.random.SeedSequence = 0,
    poisson: bool = False,
    bin_width: float | str | None = None,
    flux: ArrayLike | None = None,
    background: ArrayLike | None = None,
    cycles: ArrayLike | None = None,
    detector: str = IDEAL,
    dead_time: float | str | None = None,
    jitter: float | str = 0.0,
) -> Recording:
    """Draw the photons of surfaces over uniform background.

    Give `fraction` and `photons`, or else `flux` and `cycles`. The second way draws every arrival
    in continuous time, and so can lose photons as a `detector` does.

    Parameters
    ----------
    tof
        The surfaces in stamp units, of shape (frames, rows, cols, K). Leading axes may be left out,
        and NaN marks an absent surface.
    fraction
        Each surface's share of its pixel's photons, broadcast to that shape.
    photons
        In each pixel, broadcast to (frames, rows, cols).
    irf
        An `Irf`, or text such as "gaussian:5".
    period
        In stamp units. It need not be whole.
    seed
        Of all that is random.
    poisson
        Give a pixel a Poisson number of photons with that mean, and not exactly so many.
    bin_width
        One stamp unit, in seconds or as text such as "8ps".
    flux
        The mean photons that arrive in a laser cycle from each surface, broadcast to `tof`.
    background
        The same for the background, broadcast to (frames, rows, cols). By default none.
    cycles
        The laser cycles of each pixel, broadcast likewise. One starts at the left edge of bin 0.
    detector
        "ideal", "first-photon" or "free-running".
    dead_time
        Of a free-running detector, in stamp units or as text such as "40ns".
    jitter
        The sigma of the Gaussian part of `irf` that is added after detection, in the same units.

    Returns
    -------
    Recording
        It need not fit in memory: each pass over it can draw the same photons again.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> sl.simulate(tof=[[40], [90]], fraction=0.5, photons=30, irf="gaussian:5", period=250)
    <Recording: 1 frame of 1x2 pixels, 60 photons, period 250>
    >>> sl.simulate(
    ...     tof=40, flux=30, cycles=100, detector="first-photon", irf="gaussian:5", period=250
    ... )
    <Recording: 1 frame of 1x1 pixels, 100 photons, period 250>
    """
    if not period >= 1:
        raise InputError(f"`period` is in stamp units, so it is 1 or more, not {period}")
    bin_width = as_seconds(bin_width)
    irf, model = as_irf(irf, bin_width), as_detector(detector, dead_time, jitter, bin_width)
    position = np.array(tof, float, ndmin=4)
    if np.isinf(position).any():
        raise InputError("`tof` holds an infinite value; NaN marks an absent surface")
    by_cycle = not model.ideal or any(given is not None for given in (flux, background, cycles))
    if not by_cycle and fraction is not None and photons is not None:
        counted = None
        chunks = _by_count(position, fraction, photons, irf, period, seed, poisson=poisson)
    elif flux is not None and cycles is not None and fraction is None and photons is None:
        from sketchlidar.photons.arrivals import Receiver  # Numba is slow to import.

        receiver = Receiver(model, optical_pulse(irf, model.jitter), float(period))
        light = _light(position, flux, 0 if background is None else background)
        counted = np.asarray(checked_cycles(cycles, position.shape[:3]))
        chunks = holding(_by_cycle(position, light, counted.ravel(), receiver, seed))
    else:
        raise InputError(
            "give `fraction` and `photons`, or else `flux` and `cycles`; "
            "a `background` and a `detector` go with the second pair"
        )
    frames, rows, cols, _ = position.shape
    description = {"source": "simulation", "irf": irf.description, **model.settings}
    return Recording((frames, rows, cols), chunks, period, bin_width, description, cycles=counted)


def _broadcast(position: Floats, **given: ArrayLike) -> tuple[Floats, Floats]:
    """An argument for each surface, as (pixels, K), then one for each pixel, flattened."""
    (first, of_surface), (second, of_pixel) = given.items()
    try:
        frames, rows, cols, surfaces = position.shape
        each = np.where(np.isnan(position), 0.0, np.broadcast_to(of_surface, position.shape))
        whole = np.broadcast_to(np.asarray(of_pixel, float), (frames, rows, cols))
    except ValueError:
        raise InputError(
            f"`tof` has shape (frames, rows, cols, K), here {position.shape}; `{first}` must "
            f"broadcast to that and `{second}` to its pixels, but they have shapes "
            f"{np.shape(of_surface)} and {np.shape(of_pixel)}"
        ) from None
    if surfaces > limits.SURFACES.most and (first == "flux" or each.sum(axis=-1).max() > 1):
        raise InputError(
            f"the last axis of `tof` is a pixel's surfaces, and here has {surfaces}; "
            "for a depth image, give tof[..., None]"
        )
    return each.reshape(whole.size, surfaces), whole.ravel()


def _light(position: Floats, flux: ArrayLike, background: ArrayLike) -> Floats:
    """Arrivals a cycle, of shape (pixels, K + 1), with the background last."""
    light = np.column_stack(_broadcast(position, flux=flux, background=background))
    if not (light >= 0).all():
        raise InputError("`flux` and `background` are photons a cycle, so they are 0 or more")
    _FLUX.check(light.sum(axis=-1).max(initial=0))
    return light


def _by_cycle(
    position: Floats,
    light: Floats,
    cycles: Floats,
    receiver: "Receiver",
    seed: int | np.random.SeedSequence,
) -> Callable[[], Iterator[Chunk]]:
    if (cycles % 1).any():
        raise InputError("a simulation takes whole numbers of `cycles`")
    _BLIND.check((receiver.detector.dead_time or 0) / receiver.period)
    _ARRIVALS.check(light.sum(axis=-1) @ (cycles + receiver.settling))
    shape, bins = position.shape[:3], Window(0, receiver.period).bins
    tof = np.nan_to_num(position).reshape(len(light), -1)
    # With more photons than bins, histograms are the smaller.
    dense = bins <= CHUNK_SIZE and light.sum(axis=-1) @ cycles > bins * len(light)

    def histograms() -> Iterator[Chunk]:
        rng, step = np.random.default_rng(seed), CHUNK_SIZE // bins
        for frame, row, part in np.ndindex(*shape[:2], math.ceil(shape[2] / step)):
            counts = np.zeros((min(step, shape[2] - part * step), bins), np.int64)
            first = (frame * shape[1] + row) * shape[2] + part * step
            for pixel, histogram in enumerate(counts, first):
                for time in receiver.stamps(rng, tof[pixel], light[pixel], int(cycles[pixel])):
                    histogram += np.bincount(time, minlength=bins)
            yield Histograms(counts[None], frame, row, part * step)

    def events() -> Iterator[Chunk]:
        rng, size = np.random.default_rng(seed), 0
        held: list[tuple[int, Ints]] = []
        for pixel in range(len(light)):
            for time in receiver.stamps(rng, tof[pixel], light[pixel], int(cycles[pixel])):
                held.append((pixel, time))
                if (size := size + time.size + 1) >= CHUNK_SIZE:
                    yield _as_events(held, shape)
                    held, size = [], 0
        if held:
            yield _as_events(held, shape)

    return histograms if dense else events


def _as_events(stamps: list[tuple[int, Ints]], shape: tuple[int, ...]) -> Events:
    pixels, times = zip(*stamps, strict=True)
    frame, row, col = np.unravel_index(np.repeat(pixels, [time.size for time in times]), shape)
    return Events(frame, row, col, np.concatenate(times))


def _by_count(
    position: Floats,
    fraction: ArrayLike,
    photons: ArrayLike,
    irf: Irf,
    period: float,
    seed: int | np.random.SeedSequence,
    *,
    poisson: bool,
) -> Callable[[], Iterator[Chunk]]:
    share, mean = _broadcast(position, fraction=fraction, photons=photons)
    (frames, rows, cols, surfaces), bins = position.shape, Window(0, period).bins
    check_fractions(share)
    if not ((mean >= 0) & (mean < 2**53)).all():
        raise InputError("a pixel's number of photons must be finite and 0 or more")
    position = np.mod(np.nan_to_num(position), period).reshape(-1, surfaces)
    # With more photons than bins it is cheaper to draw whole histograms.
    dense = mean.mean() > bins
    if dense:
        limits.IRF_SAMPLES.check(bins)

    def chunks() -> Iterator[Chunk]:
        rng = np.random.default_rng(seed)
        count = rng.poisson(mean) if poisson else np.rint(mean).astype(np.int64)
        if dense:
            step = max(1, CHUNK_SIZE // (bins * surfaces))
            for line, col in np.ndindex(frames * rows, math.ceil(cols / step)):
                part = slice(line * cols + col * step, line * cols + min((col + 1) * step, cols))
                chances = bin_probabilities(irf, period, position[part], share[part])
                counts = rng.multinomial(count[part], chances / chances.sum(axis=-1)[:, None])
                yield Histograms(counts[None], line // rows, line % rows, col * step)
        else:
            pulses = _cumulative_pulses(irf)
            ends = np.cumsum(count)
            for first in range(0, ends[-1], CHUNK_SIZE):
                serial = np.arange(first, min(first + CHUNK_SIZE, ends[-1]))
                pixel = np.searchsorted(ends, serial, side="right")
                time = _draw_stamps(rng, irf, pulses, period, position[pixel], share[pixel])
                frame, row, column = np.unravel_index(pixel, (frames, rows, cols))
                yield Events(frame, row, column, time)

    return chunks


def _cumulative_pulses(irf: Irf) -> Floats:
    """Row p runs from p to p + 1: the distribution of the pulse when shifted by p / _PHASES."""
    time = np.append(irf.offsets, irf.offsets[-1] + 1)
    phase = np.arange(_PHASES + 1)[:, None]
    cumulative = np.cumsum(irf.density(time - phase / _PHASES), axis=1)
    return phase + cumulative / cumulative[:, -1:]


def _draw_stamps(
    rng: np.random.Generator,
    irf: Irf,
    pulses: Floats,
    period: float,
    position: Floats,
    share: Floats,
) -> Ints:
    """One stamp for each row of `position` and `share`."""
    photons, surfaces = share.shape
    source = (rng.random((photons, 1)) >= np.cumsum(share, axis=1)).sum(axis=1)
    signal = np.flatnonzero(source < surfaces)
    whole, part = np.divmod(position[signal, source[signal]], 1)
    # Rounding at random between the tabulated phases keeps the mean exact.
    phase = np.floor(part * _PHASES + rng.random(signal.size))
    sample = np.searchsorted(pulses.ravel(), phase + rng.random(signal.size), side="right")
    time = rng.uniform(0, period, len(share))
    time[signal] = whole + sample % pulses.shape[1] - irf.peak + rng.random(signal.size)
    return np.asarray(np.floor(np.mod(time, period)), np.int64)
