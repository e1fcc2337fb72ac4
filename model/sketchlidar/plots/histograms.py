"""Photons against time: as a sketch shows them, and as an IRF spreads them."""

import numpy as np
from matplotlib.axes import Axes

from sketchlidar.arrays import Complexes, Floats
from sketchlidar.measurement.irf import Irf
from sketchlidar.plots.style import BLUE
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.summaries.printable import printable

_FEWEST_POINTS, _MOST_POINTS = 1000, 8000
_VISIBLE = 1e-3  # of an IRF's peak
_SMOOTH = 100  # samples, which need no curve between them


def density(like: Sketch, z: Complexes) -> tuple[Floats, Floats]:
    """Stamps across the window, and there the photons' density over its mean, low-pass filtered."""
    window, points = like.window, min(max(_FEWEST_POINTS, 4 * max(like.harmonics)), _MOST_POINTS)
    stamps = window.to_stamps(0) + np.arange(points) * window.span / points
    spectrum = np.zeros(points, complex)
    np.add.at(spectrum, np.array(like.harmonics) % points, z)  # Exact at these points, if aliased.
    return stamps, 1 + 2 * np.fft.fft(spectrum).real


def draw_sketch(axes: Axes, sketch: Sketch) -> None:
    """All its pixels and frames as one."""
    sums = np.einsum("frc,frcm->m", sketch.count, sketch.z)
    axes.plot(*density(sketch, sums / (sketch.count.sum() or 1)), color=BLUE)
    title = (
        f"All pixels, as the {'harmonics show' if sketch.gates is None else 'search shows'} them"
    )
    axes.set(title=title, ylabel="density / its mean")
    axes.set(xlabel="stamp", xlim=tuple(sketch.window))


def draw_irf(axes: Axes, irf: Irf) -> None:
    first, last = irf.offsets[irf.samples >= _VISIBLE * irf.samples.max()][[0, -1]]
    margin = 1 + (last - first) / 10
    time = np.linspace(first - margin, last + margin, 1000)
    if irf.sigma is None and last - first > _SMOOTH * irf.step:  # Splines are slow to import.
        height = np.interp(time, irf.offsets, irf.samples / irf.step, left=0, right=0)
    else:
        height = irf.density(time)
    axes.plot(time, height, color=BLUE)
    axes.set(xlabel="stamp units from the peak", ylabel="share of the photons", ylim=(0, None))
    axes.set_title(f"IRF: {printable(irf.description)}", wrap=True, parse_math=False)
