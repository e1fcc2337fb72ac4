"""From what an estimator found in each pixel, in bins and in any order, to a `Result`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchlidar._jit import compiled
from sketchlidar.arrays import Array, Bools, Floats, Ints
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.measurement.window import Window

FEW_PHOTONS = 10
"""With fewer photons than this from a surface, its error is far from Gaussian."""


def assemble(
    *,
    position: Floats,
    fraction: Floats,
    count: Array,
    window: Window,
    settings: Mapping[str, Any],
    deviation: Floats | None = None,
    misfit: Floats | None = None,
    converged: Bools | None = None,
    full: Bools | None = None,
    bin_width: float | None = None,
) -> Result:
    """Put the surfaces in stamp units, nearest first, and flag the unreliable pixels.

    `count` has shape (frames, rows, cols). `position` and its `deviation`, both in bins, and
    `fraction` hold K values for each pixel, and `misfit`, `converged` and `full` one, with the
    pixels in that shape or flat. A surface is absent where its position is NaN or the pixel empty.

    >>> assemble(position=np.array([[7.0, -1.0]]), fraction=np.array([[0.5, 0.2]]),
    ...          count=np.array([[[100]]]), window=Window(1000, 1050), settings={}).tof
    array([[[[1007., 1049.]]]])
    """
    assembly = Assembly(count, position.shape[-1], window, full)
    assembly.fill(slice(None), position, fraction, deviation, misfit, converged)
    return assembly.result(settings, bin_width)


class Assembly:
    """`assemble` in steps, so that threads can each fill in their own pixels."""

    def __init__(self, count: Array, room: int, window: Window, full: Bools | None) -> None:
        self._shape, self._count, self._window = count.shape, count.ravel(), window
        self._full = None if full is None or not full.any() else full.ravel()
        # For each pixel and surface: tof, tof_std, fraction and intensity.
        self._layers = [np.empty((count.size, room)) for _ in range(4)]
        self._surfaces, self._flags = np.empty(count.size, np.int64), np.empty(count.size, np.uint8)
        self._misfit = np.empty(count.size)

    def fill(
        self,
        pixels: slice,
        position: Floats,
        fraction: Floats,
        deviation: Floats | None,
        misfit: Floats | None,
        converged: Bools | None,
    ) -> None:
        """Take what was found in a run of the flattened pixels."""
        count, window, flags = self._count[pixels].astype(float), self._window, self._flags[pixels]
        deviation = np.full(position.shape, np.nan) if deviation is None else deviation
        layers = tuple(layer[pixels] for layer in self._layers)
        given = tuple(
            np.require(values, float, ["C", "W"]).reshape(layers[0].shape)
            for values in (position, deviation, fraction)
        )
        axis = window.start, window.span, float(window.rebin)
        _arrange(given, count, *axis, layers, self._surfaces[pixels], flags)
        self._misfit[pixels] = np.nan if misfit is None else misfit.ravel()
        if converged is not None and not converged.all():
            flags |= (~converged.ravel() & (count > 0)) * np.uint8(Flag.NOT_CONVERGED)
        if self._full is not None:
            flags |= self._full[pixels] * np.uint8(Flag.COUNTER_FULL)

    def result(
        self, settings: Mapping[str, Any], bin_width: float | None, *, trim: bool = False
    ) -> Result:
        """The filled result. `trim` leaves room for only as many surfaces as some pixel has."""
        room = self._surfaces.max(initial=1) if trim else self._layers[0].shape[1]
        tof, tof_std, fraction, intensity = (
            np.ascontiguousarray(layer[:, :room]).reshape(*self._shape, room)
            for layer in self._layers
        )
        return Result(
            tof=tof,
            tof_std=tof_std,
            fraction=fraction,
            intensity=intensity,
            surfaces=self._surfaces.reshape(self._shape),
            misfit=self._misfit.reshape(self._shape),
            flags=self._flags.reshape(self._shape),
            window=self._window,
            bin_width=bin_width,
            settings=settings,
        )


@compiled()
def _arrange(
    given: tuple[Floats, ...],
    count: Floats,
    start: int,
    span: float,
    rebin: float,
    layers: tuple[Floats, ...],
    surfaces: Ints,
    flags: Array,
) -> None:
    """Sort each pixel's surfaces by insertion into `layers`, and count them."""
    position, deviation, fraction = given
    tof, tof_std, share, intensity = layers
    for p in range(len(count)):
        found, few = 0, not count[p] >= FEW_PHOTONS
        for k in range(position.shape[1]):
            if not (count[p] > 0 and np.isfinite(position[p, k])):
                continue
            # As `Window.to_stamps`, which alone would take a fifth of the time of a whole fit.
            offset = position[p, k] * rebin + max(rebin - 1, 0) / 2
            stamp = start + (offset - span * np.floor(offset * (1 / span)))
            stamp = stamp if start <= stamp < start + span else start
            place = found
            while place > 0 and tof[p, place - 1] > stamp:
                tof[p, place], tof_std[p, place] = tof[p, place - 1], tof_std[p, place - 1]
                share[p, place] = share[p, place - 1]
                place -= 1
            tof[p, place], tof_std[p, place] = stamp, deviation[p, k] * rebin
            share[p, place] = fraction[p, k]
            found += 1
        for k in range(found):
            intensity[p, k] = share[p, k] * count[p]
            few |= intensity[p, k] < FEW_PHOTONS
        for k in range(found, position.shape[1]):
            tof[p, k] = tof_std[p, k] = share[p, k] = intensity[p, k] = np.nan
        surfaces[p], flags[p] = found, Flag.FEW_PHOTONS.value if few else 0
