"""A recording seen through a window and a pixel grid: what every engine starts from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import TypedDict

import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Array, Floats, Ints
from sketchlidar.errors import InputError, wrong_type
from sketchlidar.measurement.units import as_seconds
from sketchlidar.measurement.window import Window, WindowLike, as_window
from sketchlidar.photons.outliers import Extremes
from sketchlidar.photons.recording import Events, Recording
from sketchlidar.progress import log
from sketchlidar.stacks import Viewable

_LONGEST_UNASKED = 2**24  # stamp units, of a window that a few outliers would set


@dataclass(frozen=True, eq=False)
class Located:
    """A chunk of photons by output pixel and bin."""

    pixel: Ints
    """The flat index into `Photons.shape`, so (frame * rows + row) * cols + col."""
    bin: Ints
    """In [0, window.bins) for a photon in the window, otherwise -1."""
    weight: Array | None
    """As in `Events`."""


@dataclass(frozen=True, eq=False, repr=False)
class Photons(Viewable):
    """A recording with its window, and with `pool` x `pool` pixels taken as one.

    `select_photons` makes one.
    """

    recording: Recording
    window: Window
    pool: int = 1

    def __post_init__(self) -> None:
        limits.check_pool(self.pool)

    def __repr__(self) -> str:
        pooled = f", pooled by {self.pool}" * (self.pool > 1)
        return f"<Photons: {self.recording!r} in {self.window!r}{pooled}>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns after pooling. Pixels at the far edges may pool fewer."""
        frames, rows, cols = self.recording.shape
        return frames, -(-rows // self.pool), -(-cols // self.pool)

    @property
    def cycles(self) -> Array | None:
        """The laser cycles of each pixel, summed over those pooled in it, if they are known."""
        cycles = self.recording.cycles
        return cycles if cycles is None or self.pool == 1 else pooled_sum(cycles, self.pool)

    def check_size(self, m: int) -> None:
        """Refuse a sketch of m harmonics that would be too large to hold."""
        limits.SKETCH_VALUES.check(math.prod(self.shape) * m)

    def pixel_of(self, events: Events) -> Ints:
        """The flat output pixel of each event."""
        from sketchlidar.photons.kernels import find_pixels  # Numba is slow to import.

        index = (events.frame, events.row, events.col)
        pixel = np.empty(len(events), np.int64)
        if not find_pixels(*index, self.recording.shape, self.pool, pixel):
            self.recording.check_within(events)
        return pixel

    def locate(self, events: Events) -> Located:
        """The output pixel and the whole bin of each event."""
        from sketchlidar.photons.kernels import find_bins  # Numba is slow to import.

        window, is_whole = self.window, events.time.dtype.kind != "f"
        if is_whole and not self._has_decimals:
            bins = np.empty(len(events), np.int64)
            find_bins(events.time, window.start, math.ceil(window.stop), int(window.rebin), bins)
        elif self._has_decimals:
            nearest = np.rint(window.to_bins(events.time)).astype(np.int64) % window.bins
            bins = np.where(
                (events.time >= window.start) & (events.time < window.stop), nearest, -1
            )
        else:
            raise fractional_stamps_error()
        return Located(self.pixel_of(events), bins, events.weight)

    def located(self) -> Iterator[Located]:
        """A pass over all the photons, those outside the window included."""
        if self._has_decimals:
            raise fractional_stamps_error()
        return map(self.locate, self.recording.events())

    @cached_property
    def _has_decimals(self) -> bool:
        return self.window.rebin < 1 or stamp_step(self.recording) < 1

    def counts(self) -> Array:
        """The photons inside the window for each pixel, of shape `shape`. Takes one pass."""
        total = np.zeros(math.prod(self.shape))
        start, stop = self.window
        for events in self.recording.events():
            # As floats, since add.at is quick only if the types match.
            inside = ((events.time >= start) & (events.time < stop)).astype(float)
            weight = inside if events.weight is None else inside * events.weight
            np.add.at(total, self.pixel_of(events), weight)
        return whole_counts(total).reshape(self.shape)

    def histogram(self, edges: Floats) -> Floats:
        """The whole scene's photons between these `edges`, in stamp units. Takes one pass."""
        total = np.zeros(len(edges) - 1)
        for events in self.recording.events():
            inside = events[events.time < edges[-1]]
            total += np.histogram(inside.time, edges, weights=inside.weight)[0]
        return total

    def empty_window_error(self) -> InputError:
        """What to raise on finding no photon in the window."""
        first, last = stamp_extent(self.recording)
        return InputError(
            f"the window {self.window} holds no photons: the stamps run from {first:.15g} to "
            f"{last:.15g}; try `window=({math.floor(first)}, {math.floor(last) + 1})`"
        )


PhotonsLike = Photons | Recording | Array
"""Photons, or what `select_photons` makes them of."""


class Selection(TypedDict, total=False):
    """The options of `select_photons`, which every function that takes photons passes on."""

    window: WindowLike | None
    rebin: float
    pool: int
    bin_width: float | str | None


def select_photons(
    recording: PhotonsLike,
    *,
    window: WindowLike | None = None,
    rebin: float = 1,
    pool: int = 1,
    bin_width: float | str | None = None,
) -> Photons:
    """Choose the stamps that are one period, the bins and the pixels.

    Parameters
    ----------
    recording
        A `Recording`, a cube of counts, or `Photons` to choose from again.
    window
        A `Window`, or its start and stop in stamp units; the stop is not in it. By default the
        recording's own window or period, or else its stamps' extent, with a notice.
    rebin
        Stamp units to a bin. Stamps with decimals, in nanoseconds or a longer unit, have bins of
        1 ps by default, and take a fraction too.
    pool
        Take `pool` x `pool` pixels as one.
    bin_width
        One stamp unit, in seconds or as text such as "8ps". It overrides the recording's.

    Returns
    -------
    Photons
        Nothing is read or copied until they are used.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> recording = sl.simulate(tof=70, fraction=0.5, photons=9000, irf="gaussian:5", period=250)
    >>> sl.select_photons(recording, window=(50, 100), rebin=2).window.period
    25.0
    """
    if isinstance(recording, Photons):
        if window is None:
            window = recording.window
        pool *= recording.pool
        recording = recording.recording
    elif isinstance(recording, np.ndarray):
        recording = Recording.from_cube(recording)
    elif not isinstance(recording, Recording):
        remedy = "read_recording opens a file" * isinstance(recording, str | PurePath)
        raise wrong_type(recording, "photons", "a Recording, Photons or a cube of counts", remedy)
    bin_width = as_seconds(bin_width)
    if bin_width is not None:
        stated = recording.bin_width
        if stated is not None and not math.isclose(stated, bin_width, rel_tol=1e-3):
            log.warning(f"using a bin width of {bin_width:g} s; the recording says {stated:g} s")
        recording = replace(recording, bin_width=bin_width)
    if window is None:
        window = whole_window(recording, rebin)
        if recording.period is None and recording.window is None:
            log.warning(
                f"no period is stated, so the window is the stamps' extent, {window}; "
                "give `window` if one period is longer"
            )
    window, step = as_window(window, rebin), stamp_step(recording)
    if window.rebin < step:
        raise InputError(
            f"`rebin` takes no less than {step:g} for these stamps, not {window.rebin}"
        )
    if window.rebin == 1 and window.span <= step * limits.BINS.most:
        window = replace(window, rebin=step)
    return Photons(recording, window, pool)


def stamp_step(recording: Recording) -> float:
    """1 ps in stamp units, where stamps have decimals and are in 1 ns or more; and otherwise 1."""
    if (recording.bin_width or 0) < 0.999e-9:
        return 1
    first = next((chunk for chunk in recording.chunks() if chunk.photons), None)
    if not isinstance(first, Events) or first.time.dtype.kind != "f":
        return 1
    return 1 / round((recording.bin_width or 0) / 1e-12)


def whole_window(recording: Recording, rebin: float = 1) -> Window:
    """The recording's own window or period; or else its stamps' extent, which takes one pass."""
    if recording.window is not None:
        return Window(*recording.window, rebin)
    if recording.period is not None:
        return Window(0, recording.period, rebin)
    stamps = _extremes(recording)
    first, last = stamps.ends
    if wild := stamps.outliers():
        start, stop = math.floor(wild.low), math.floor(wild.high) + 1
        words = (
            f"the stamps run from {first:.15g} to {last:.15g}, but all save {wild.count:,} lie "
            f"within `window=({start}, {stop})`"
        )
        if last - first > max(_LONGEST_UNASKED, 256 * (stop - start)):
            raise InputError(f"{words}; give that, or the window that is one period")
        log.warning(words)
    return Window(math.floor(first), math.floor(last) + 1, rebin)


def stamp_extent(recording: Recording) -> tuple[float, float]:
    """The lowest stamp and the highest. Takes one pass."""
    return _extremes(recording).ends


def _extremes(recording: Recording) -> Extremes:
    stamps = Extremes()
    for events in recording.events():
        stamps.add(events.time)
    if not stamps.count:
        raise InputError("the recording holds no photons")
    return stamps


def pooled_sum(values: Array, size: int) -> Array:
    """Sums over `size` x `size` pixels, along axes 1 and 2. The far edges may pool fewer."""
    for axis in (1, 2):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], int(size)), axis)
    return values


def whole_counts(counts: Array) -> Array:
    """The counts as int64 if they all are whole, and otherwise unchanged."""
    whole = counts.astype(np.int64)
    return whole if np.array_equal(whole, counts) else counts


def fractional_stamps_error() -> InputError:
    return InputError(
        "some stamps are not whole numbers, so they have no histogram, and without a unit of 1 ns "
        "or more they take only the float engine and no `rebin`; save them as whole numbers of a "
        "finer unit"
    )
