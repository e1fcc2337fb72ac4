"""The manual's figures, drawn by the product from simulated data: `make figures`."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from docs.figures import diagrams, method, rig, timing, tutorials
from sketchlidar.studies.paper.catalogue import EXPERIMENTS

FIGURES: dict[str, Callable[[], Figure | bytes]] = {
    "demo": tutorials.demo,
    "sketch": method.sketch,
    "background": method.background,
    "error-against-m": method.error_against_m,
    "engines": diagrams.engines,
    "datapath": diagrams.datapath,
    "soc": diagrams.soc,
    "timing-frame": timing.frame,
    "timing-banks": timing.banks,
    "timing-array": timing.array,
    "recording-fits": partial(tutorials.from_report, "recording", "first/report.html", "Sample"),
    "recording-layers": partial(tutorials.from_report, "recording", "second/report.html", "Depth"),
    "recording-cloud": tutorials.cloud,
    "core-harmonics": partial(tutorials.from_report, "core", "core.html", "Left: the chosen"),
    "core-widths": partial(tutorials.from_report, "core", "checked/report.html", "Each width"),
    "board-pattern": tutorials.pattern,
    "wiring": rig.wiring,
    "pins": rig.pins,
    "first-image": rig.first_image,
    **{f"paper-{name}": partial(method.experiment, name) for name in EXPERIMENTS},
}
"""Each gives a figure, or the PNG of one, for the file of that name."""
