"""Pictures of one frame of a result: its layers and its quality."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sketchlidar.arrays import Bools, Floats
from sketchlidar.estimators.result import UNRELIABLE, Result
from sketchlidar.measurement.units import metres_per_stamp
from sketchlidar.plots.style import Maker, new_figure

ABSENT, GREYED = "#e6e9ed", "#868c95"
LEGEND = {ABSENT: "no surface", GREYED: "poor fit, or no significant return"}
INTENSITY_COLOURS, INTENSITY_UNIT = "magma", "signal photons"


def layers_figure(result: Result, frame: int, make: Maker = Figure) -> Figure:
    one = result[frame]
    depth, unit = depth_of(one)
    layers = max(1, int(one.surfaces.max()))
    grey = greyed(one)[0, ..., :layers]
    figure = new_figure(height=row_height(result.shape) * layers, make=make)
    for layer, (left, right) in enumerate(figure.subplots(layers, 2, squeeze=False)):
        name = f", layer {layer + 1}" if layers > 1 else ""
        shown, intensity = (
            np.where(grey[..., layer], np.nan, values[0, ..., layer])
            for values in (depth, one.intensity)
        )
        draw_map(left, shown, f"Depth{name}", unit, depth_colours(shown))
        draw_map(right, intensity, f"Intensity{name}", INTENSITY_UNIT, INTENSITY_COLOURS, floor=0)
        _draw_grey(grey[..., layer], left, right)
    _add_legend(figure, absent=np.isnan(depth[..., :layers]).any(), grey=grey.any())
    return figure


def quality_figure(result: Result, frame: int) -> Figure:
    """The misfit is the evidence against a pixel, so it alone is never greyed."""
    figure = new_figure(height=row_height(result.shape))
    left, right = figure.subplots(1, 2)
    grey = greyed(result[frame])[0, ..., 0]
    deviation, unit = np.where(grey, np.nan, result.tof_std[frame, ..., 0]), "stamp units"
    if result.bin_width is not None:
        deviation, unit = 1e3 * metres_per_stamp(result.bin_width) * deviation, "mm"
    draw_map(left, deviation, "Error bar", f"standard deviation ({unit})", "viridis", floor=0)
    draw_map(right, result.misfit[frame], "Misfit", "chi-squared / dof", "plasma", floor=0)
    _draw_grey(grey, left)
    _add_legend(figure, absent=np.isnan(result.tof[frame, ..., 0]).any(), grey=grey.any())
    return figure


def flux_figure(flux: Floats, background: Floats) -> Figure:
    """Of one frame: the light that arrives, from all of a pixel's surfaces and from the rest."""
    figure = new_figure(height=row_height((1, *background.shape)))
    signal = np.where(np.isnan(flux).all(axis=-1), np.nan, np.nansum(flux, axis=-1))
    maps = {"Flux": signal, "Background": background}
    for axes, (title, values) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        draw_map(axes, values, title, "photons a cycle", INTENSITY_COLOURS, floor=0)
    return figure


def depth_of(result: Result) -> tuple[Floats, str]:
    """Range if it is known and otherwise time of flight, with a label that gives the unit."""
    metres = result.range
    return (result.tof, "time of flight (stamp units)") if metres is None else (metres, "range (m)")


def greyed(result: Result) -> Bools:
    """The surfaces whose pixel's flags speak against them, in the shape of `tof`."""
    return np.asarray(np.isfinite(result.tof) & (result.flags & UNRELIABLE != 0)[..., None])


def depth_colours(depth: Floats) -> Colormap:
    """Half of the colours go where the surfaces are, so a far wall leaves a face its relief."""
    pixels, _ = np.histogram(depth[np.isfinite(depth)], 256, colour_limits(depth))
    # Smoothed, or the noise on a flat wall would get colours of its own.
    density = np.convolve(pixels, np.hanning(41), "same")
    share = np.cumsum(density + density.mean() + 1e-9)
    return ListedColormap(colormaps["turbo_r"](share / share[-1]))


def row_height(shape: tuple[int, ...]) -> float:
    """Inches for a row of two images."""
    _, rows, cols = shape
    return float(np.clip(0.8 + 3 * rows / cols, 2.2, 5))


def draw_map(
    axes: Axes,
    values: Floats,
    title: str,
    unit: str,
    colours: str | Colormap,
    floor: float | None = None,
) -> None:
    low, high = colour_limits(values, floor)
    rows, cols = values.shape
    image = axes.imshow(
        values,
        cmap=colormaps.get_cmap(colours).with_extremes(bad=ABSENT),
        vmin=low,
        vmax=high,
        interpolation="nearest",
        aspect="equal" if 0.2 < rows / cols < 5 else "auto",
    )
    axes.set(xlabel="column", ylabel="row")
    axes.set_title(title, y=1)  # Looking for a free place takes a tenth of the drawing.
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    bar = axes.figure.colorbar(image, label=unit, shrink=0.9)
    bar.ax.ticklabel_format(useOffset=False, style="plain")
    if not np.isfinite(values).any():
        bar.set_ticks([])


def _draw_grey(grey: Bools, *maps: Axes) -> None:
    for axes in maps if grey.any() else ():
        axes.imshow(
            np.where(grey, np.float32(0), np.nan),
            cmap=ListedColormap([GREYED]),
            interpolation="nearest",
            aspect=axes.get_aspect(),
        )


def _add_legend(figure: Figure, *, absent: bool | np.bool_, grey: bool | np.bool_) -> None:
    keys = [
        Patch(facecolor=colour, edgecolor=GREYED, label=label)
        for (colour, label), seen in zip(LEGEND.items(), (absent, grey), strict=True)
        if seen
    ]
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=2, fontsize=9, frameon=False)


def colour_limits(values: Floats, floor: float | None = None) -> tuple[float, float]:
    """A colour scale that outliers do not stretch."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0, 1
    low, high = np.percentile(finite, [2, 98], method="nearest")
    margin = 0.15 * (high - low)
    low = max(low - margin, finite.min()) if floor is None else floor
    high = min(high + margin, finite.max())
    finest = 1e-12 * abs(high)  # Closer ends would leave the colours no values to stand for.
    pad = 0 if high - low > finest else max(0.5, finest)
    return low - pad, high + pad
