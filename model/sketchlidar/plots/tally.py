"""The histograms that a report shows, all from one pass over the photons."""

import math

import numpy as np

from sketchlidar.arrays import Array, Floats, Ints
from sketchlidar.measurement.window import Window
from sketchlidar.photons.recording import Events, Histograms
from sketchlidar.photons.selection import Photons

_SCENE_BARS = 1000


def bar_edges(window: Window, most: int = 250) -> Floats:
    """In stamp units, for a histogram of the window whose bars hold whole bins."""
    bar = window.rebin * math.ceil(window.bins / most)
    return np.append(np.arange(window.start, window.stop, bar), window.stop)


def bar_width(window: Window, edges: Floats) -> float:
    """Of a whole bar between `bar_edges`."""
    return float(edges[1] - edges[0]) if window.rebin < 1 else math.ceil(edges[1] - edges[0])


class Tally:
    """The whole scene's photons, inside the window and out, and those of a few `pixels`."""

    def __init__(self, photons: Photons, pixels: Ints) -> None:
        self._pixels, self.window = pixels, photons.window
        self._pixel_edges = bar_edges(self.window)
        self.bars = np.zeros((len(pixels), len(self._pixel_edges) - 1))
        """Each pixel's histogram between the window's `bar_edges`."""
        self.edges = bar_edges(self.window, _SCENE_BARS)
        self.inside = np.zeros(len(self.edges) - 1)
        """The scene's histogram between `edges`."""
        self.outside = 0.0
        """How many photons the window leaves out."""
        self.everything = _Widening(self.window.start, math.ceil(self.edges[1] - self.edges[0]))
        """The scene's histogram, wherever its photons lie."""
        for chunk in photons.recording.chunks():
            if isinstance(chunk, Histograms):
                self._add_histograms(chunk, photons)
            elif len(chunk):
                self._add_events(chunk, photons)
        self.everything.add(self.edges[:-1], self.inside)

    def _add_events(self, events: Events, photons: Photons) -> None:
        self._add_to_scene(events.time, events.weight)
        pixel = photons.pixel_of(events)
        for bars, wanted in zip(self.bars, self._pixels, strict=True):
            mine = events[np.flatnonzero(pixel == wanted)]
            bars += _binned(mine.time, mine.weight, self.window, self._pixel_edges)

    def _add_histograms(self, box: Histograms, photons: Photons) -> None:
        time, pool = box.time + np.arange(box.counts.shape[-1]), photons.pool
        total = box.counts.sum(axis=(0, 1), dtype=float)
        self._add_to_scene(time[total > 0], total[total > 0])
        places = zip(*np.unravel_index(self._pixels, photons.shape), strict=True)
        for bars, (frame, row, col) in zip(self.bars, places, strict=True):
            top, left = row * pool - box.row, col * pool - box.col
            if frame == box.frame and min(top, left) + pool > 0:
                mine = box.counts[max(top, 0) : top + pool, max(left, 0) : left + pool]
                counts = mine.sum(axis=(0, 1), dtype=float)
                bars += _binned(time, counts, self.window, self._pixel_edges)

    def _add_to_scene(self, time: Array, weight: Array | None) -> None:
        self.inside += _binned(time, weight, self.window, self.edges)
        out = np.flatnonzero((time < self.window.start) | (time >= self.window.stop))
        if out.size:
            weight = np.ones(out.size) if weight is None else weight[out]
            self.outside += float(weight.sum())
            self.everything.add(time[out], weight)


def _binned(time: Array, weight: Array | None, window: Window, edges: Floats) -> Floats:
    """For `bar_edges`, which are evenly spaced but for the last."""
    bars = len(edges) - 1
    index = ((time - window.start) // bar_width(window, edges)).astype(np.int64, copy=False)
    index[(time < window.start) | (time >= window.stop)] = bars
    return np.bincount(index, weight, bars + 1)[:bars].astype(float)


class _Widening:
    """A histogram whose bars widen to take whatever comes, as the stamps' extent is not known."""

    def __init__(self, origin: int, width: int) -> None:
        self._origin, self._first, self.width = origin, 0, width
        self.counts: Array = np.zeros(1)

    @property
    def edges(self) -> Floats:
        bars = self._first + np.arange(len(self.counts) + 1.0)
        return np.asarray(self._origin + bars * self.width)

    def add(self, time: Array, weight: Array) -> None:
        held = self._first + np.arange(len(self.counts))
        index = np.append(held, np.floor((time - self._origin) / self.width).astype(np.int64))
        low, high = int(index.min()), int(index.max())
        doublings = ((high - low) // (2 * _SCENE_BARS)).bit_length()
        self._first, self.width = low >> doublings, self.width << doublings
        self.counts = np.bincount(
            (index >> doublings) - self._first, np.append(self.counts, weight)
        )
