"""The picture of each public type: what its `plot` draws, and what Jupyter shows."""

import numpy as np
from matplotlib.figure import Figure

from sketchlidar.arrays import Array
from sketchlidar.errors import InputError
from sketchlidar.estimators.result import Result
from sketchlidar.measurement.irf import Irf
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import Photons, whole_window
from sketchlidar.plots.histograms import draw_irf, draw_sketch
from sketchlidar.plots.maps import draw_map, layers_figure, row_height
from sketchlidar.plots.page import as_png
from sketchlidar.plots.style import BLUE, Maker, new_figure
from sketchlidar.plots.tally import bar_edges, bar_width
from sketchlidar.sketches.sketch import Sketch

Shown = Recording | Photons | Sketch | Result | Irf


def plot(shown: Shown, frame: int | None) -> Figure:
    from matplotlib import pyplot  # Only here, as it chooses a backend.

    return _figure(shown, frame, pyplot.figure)


def png(shown: Shown) -> bytes:
    return as_png(_figure(shown, None, Figure))


def _figure(shown: Shown, frame: int | None, make: Maker) -> Figure:
    if isinstance(shown, Irf):
        figure = new_figure(5, 3, make)
        draw_irf(figure.subplots(), shown)
        return figure
    if isinstance(shown, Result):
        frame = -1 if frame is None and shown.settings.get("gated") else frame
        return layers_figure(shown, _chosen(np.nansum(shown.intensity, axis=-1), frame), make)
    if isinstance(shown, Recording):
        shown = Photons(shown, whole_window(shown))
    count = shown.taken if isinstance(shown, Sketch) else shown.counts()
    if frame is None and isinstance(shown, Sketch) and shown.gates is not None:
        frame = -1
    frame = _chosen(count, frame)
    figure = new_figure(height=row_height(shown.shape), make=make)
    left, right = figure.subplots(1, 2)
    title = "Photons" + f" in frame {frame}" * (len(count) > 1)
    draw_map(left, count[frame].astype(float), title, "photons", "magma", floor=0)
    if isinstance(shown, Sketch) and shown.gates is not None and shown.gates.width[frame]:
        draw_sketch(right, gated := shown[frame].in_gates())
        right.set(title="All pixels, each in its gate", xlabel="stamp units into the gate")
        right.set(xlim=tuple(gated.window))
        return figure
    if isinstance(shown, Sketch):
        draw_sketch(right, shown[frame])
    else:
        edges = bar_edges(shown.window)
        one = Photons(shown.recording[frame], shown.window)
        right.stairs(one.histogram(edges), edges, fill=True, color=BLUE)
        right.set(
            title="All pixels", ylabel=f"photons in {bar_width(shown.window, edges):.10g} stamps"
        )
    right.set(xlabel="stamp", xlim=tuple(shown.window))
    return figure


def _chosen(photons: Array, frame: int | None) -> int:
    if frame is None:
        return int(photons.sum(axis=(1, 2)).argmax())
    if not -len(photons) <= frame < len(photons):
        raise InputError(f"there is no frame {frame}, as there are {len(photons)}")
    return frame % len(photons)
