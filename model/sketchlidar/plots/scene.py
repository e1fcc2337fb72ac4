"""The whole scene's histogram, with the window on it, beside the IRF."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from sketchlidar.arrays import Floats
from sketchlidar.plots.histograms import draw_irf, draw_sketch
from sketchlidar.plots.style import BLUE, ORANGE, new_figure
from sketchlidar.plots.tally import Tally
from sketchlidar.reconstruction import Reconstruction

_NARROW = 0.25  # A window with less of the stamps' extent gets a panel of its own.
_STEEP = 30  # A peak so far above the median bar would hide the background on a linear scale.


def scene_figure(found: Reconstruction, tally: Tally | None) -> tuple[Figure, str]:
    """The figure and its caption, of as much as there is: photons or a sketch, and the IRF."""
    window, sketch, irf = found.result.window, found.sketch, found.irf
    top = ["scene"] * (tally is not None or sketch is not None) + ["irf"] * (irf is not None)
    narrow = tally is not None and window.span < _NARROW * float(np.ptp(tally.everything.edges))
    figure = new_figure(height=3.0 * (1 + narrow))
    rows: list[Any] = [top] + [["window"] * len(top)] * narrow
    panels = figure.subplot_mosaic(rows, width_ratios=[2, 1][: len(top)])
    said = []
    if tally is not None:
        said += _draw_tally(tally, panels["scene"], panels.get("window"))
    elif sketch is not None:
        draw_sketch(panels["scene"], sketch)
        said.append(f"The window, {window}, from the sketch: ripples are no sign of a return.")
        if outside := sketch.left_out.get("outside_window"):
            said.append(f"{outside:,.0f} photons lay outside it, and a sketch does not keep them.")
    if irf is not None:
        draw_irf(panels["irf"], irf)
        said.append(f"The fit used this IRF, whose FWHM is {irf.fwhm:,} stamp units.")
    for axes in panels.values():
        axes.locator_params("x", nbins=5)
        axes.title.set_fontsize(10)
    return figure, " ".join(said)


def _draw_tally(tally: Tally, whole: Axes, close_up: Axes | None) -> list[str]:
    if tally.outside:
        _draw_bars(whole, tally.everything.counts, tally.everything.edges, "All pixels")
    else:
        _draw_bars(whole, tally.inside, tally.edges, "All pixels")
    whole.axvspan(*tally.window, facecolor=(ORANGE, 0.15), edgecolor=ORANGE, zorder=0)
    if close_up is not None:
        _draw_bars(close_up, tally.inside, tally.edges, "The window alone")
    share = tally.outside / ((tally.outside + tally.inside.sum()) or 1)
    left_out = f"{tally.outside:,.0f} of them ({share:.1%})" if tally.outside else "none"
    return [f"All the photons. The window, {tally.window}, is shaded, and leaves out {left_out}."]


def _draw_bars(axes: Axes, counts: Floats, edges: Floats, title: str) -> None:
    rate = counts / np.diff(edges)
    # A line, as `stairs` takes long over a thousand bars.
    axes.plot(edges, np.append(rate, rate[-1]), color=BLUE, lw=1, drawstyle="steps-post")
    axes.set(title=title, xlabel="stamp", ylabel="photons a stamp unit", xmargin=0.02)
    if rate.any() and rate.max() > _STEEP * np.median(rate[rate > 0]):
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
    else:
        axes.set_ylim(bottom=0)
