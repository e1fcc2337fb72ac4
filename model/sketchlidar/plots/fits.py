"""For a few pixels, the fitted surfaces drawn over the data."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sketchlidar.arrays import Floats, Ints
from sketchlidar.estimators.result import Flag
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import Window
from sketchlidar.plots.histograms import density
from sketchlidar.plots.style import new_figure
from sketchlidar.plots.tally import bar_edges, bar_width
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.sketches.sketch import Sketch

_REMARKS = {Flag.POOR_FIT: ", poor fit", Flag.NO_RETURN: ", no return"}
_DATA, _FIT = "#9aa5b4", "#d1342f"


def fits_figure(
    found: Reconstruction, pixels: Ints, bars: Floats | None, *, gated: bool = False
) -> tuple[Figure, str]:
    """The figure and its caption: over the pixels' `bars` if given, else over their sketches.

    Without the IRF, the surfaces are only marked.
    """
    result, sketch, irf, window = found.result, found.sketch, found.irf, found.result.window
    figure = new_figure(height=2.5 * math.ceil(len(pixels) / 2))
    panels = figure.subplots(math.ceil(len(pixels) / 2), min(2, len(pixels)), squeeze=False).ravel()
    edges = bar_edges(window)
    bar = bar_width(window, edges)
    for i, (axes, pixel) in enumerate(zip(panels, pixels, strict=False)):
        where = tuple(map(int, np.unravel_index(pixel, result.surfaces.shape)))
        present = np.isfinite(result.tof[where])
        tof, fraction = result.tof[where][present], np.nan_to_num(result.fraction[where][present])
        if bars is not None:
            photons = bars[i].sum()
            heights = np.append(bars[i], 0)  # `stairs` takes far longer.
            filled = axes.fill_between(edges, heights, step="post", color=_DATA, lw=0)
            filled.set_label("photons")
            filled.sticky_edges.y.append(0)
            axes.set_ylabel("photons")
            if irf is not None:
                fit = photons * _shares(irf, window, edges, tof, fraction)
                axes.plot((edges[:-1] + edges[1:]) / 2, fit, color=_FIT, lw=1.2, label="fit")
        elif sketch is not None:
            photons = sketch.count[where]
            axes.plot(*density(sketch, sketch.z[where]), color=_DATA, lw=2.5, label="sketch")
            axes.set_ylabel("density / its mean")
            if irf is not None:
                z = fraction @ SketchModel(irf, window, sketch.harmonics).atoms(window.to_bins(tof))
                axes.plot(*density(sketch, z), color=_FIT, lw=1.2, label="fit")
        title = f"row {where[1]}, column {where[2]}: {photons:,.0f} photons"
        remarks = (text for flag, text in _REMARKS.items() if result.flags[where] & flag)
        _label(axes, window, tof, title + "".join(remarks))
        axes.set_xlabel("stamp units into the gate" if gated else "stamp")
    for unused in panels[len(pixels) :]:
        unused.remove()
    panels[0].legend(fontsize=8)
    data = "sketch as a Fourier series" if bars is None else f"photons, {bar:.10g} stamps to a bar"
    data += ", with its pile-up taken out" * (result.flux is not None)
    drawn = "surfaces" if irf is None else "fit"
    return figure, f"Sample pixels, dim to bright: the {drawn} over the {data}."


def in_own_gates(
    found: Reconstruction, sketch: Sketch, pixels: Ints
) -> tuple[Reconstruction, Ints]:
    """The frame of these `pixels` as its gates saw it, and their places in that."""
    frames, places = np.divmod(pixels, math.prod(sketch.shape[1:]))
    result, one = found.result[frames[0]], sketch[frames[0]]
    gates, gated, window = one.gates, one.in_gates(), sketch.window
    assert gates is not None
    bins = (window.to_bins(result.tof) - gates.start[..., None]) % window.bins
    tof = np.where(bins < gates.width[0], gated.window.to_stamps(bins), np.nan)
    fraction = result.intensity * gates.share[0] / np.maximum(gates.count, 1)[..., None]
    result = replace(result, tof=tof, fraction=fraction, window=gated.window)
    return Reconstruction(result, gated, found.irf), places


def _shares(irf: Irf, window: Window, edges: Floats, tof: Floats, fraction: Floats) -> Floats:
    """The share of a pixel's photons that the surfaces and the background put in each bar."""
    share = (1 - fraction.sum()) * np.diff(edges) / window.span
    half = min(window.rebin, 1) / 2
    for position, part in zip(tof, fraction, strict=True):
        stamps = window.start + np.mod(position + half + irf.offsets - window.start, window.span)
        share += part * np.histogram(stamps, edges, weights=irf.samples)[0]
    return np.asarray(share)


def _label(axes: Axes, window: Window, tof: Floats, title: str) -> None:
    for position in tof:
        axes.axvline(position, color=_FIT, linewidth=0.6, linestyle=":")
    axes.set_title(title, y=1, fontsize=10)
    axes.set(xlim=(window.start, window.stop))
    axes.locator_params(nbins=5)
