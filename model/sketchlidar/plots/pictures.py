"""All that the report on a reconstruction draws."""

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.helper import meanwhile
from sketchlidar.plots.cloud import cloud_viewer
from sketchlidar.plots.fits import fits_figure, in_own_gates
from sketchlidar.plots.frames import frames_viewer, timeline_figure
from sketchlidar.plots.maps import flux_figure, layers_figure, quality_figure
from sketchlidar.plots.page import Page, as_png
from sketchlidar.plots.scene import scene_figure
from sketchlidar.plots.style import new_figure
from sketchlidar.plots.tally import Tally
from sketchlidar.reconstruction import Reconstruction


def draw_pictures(
    found: Reconstruction,
    frame: int,
    pixels: Ints,
    tally: Tally | None,
    field_of_view: float | None,
) -> tuple[bytes, Page]:
    """The picture of one `frame`'s layers, and the part of the page that follows the facts."""
    evidence = meanwhile(_evidence, found, frame, pixels, tally)
    result, page = found.result, Page()
    layers = as_png(layers_figure(result, frame))
    if result.flux is not None and result.background is not None:
        page.heading("The light")
        page.figure(
            flux_figure(result.flux[frame], result.background[frame]),
            "The photons that arrive in a laser cycle, with those that the detector missed.",
        )
    if result.shape[0] > 1:
        page.heading("Every frame")
        page.viewer("frames", *frames_viewer(result, frame))
        page.figure(*timeline_figure(result))
    if np.isfinite(result.tof[frame]).any():
        page.heading("Point cloud")
        page.viewer("cloud", *cloud_viewer(result[frame], field_of_view))
    quality = Page()
    if _has_error_bars(found, frame):
        quality.figure(
            quality_figure(found.result, frame),
            "The nearest surface's error bar, and every pixel's chi-squared per degree of freedom. "
            "A misfit well above 1 points to a further surface, a wrong IRF or background that is "
            "not flat.",
        )
    page.extend(evidence())
    page.extend(quality)
    return layers, page


def _has_error_bars(found: Reconstruction, frame: int) -> bool:
    return bool(np.isfinite(found.result.tof_std[frame]).any())


def _evidence(found: Reconstruction, frame: int, pixels: Ints, tally: Tally | None) -> Page:
    page = Page()
    have_data = found.sketch is not None or tally is not None
    if have_data or found.irf is not None:
        page.heading("The whole scene")
        page.figure(*scene_figure(found, tally))
    if have_data or _has_error_bars(found, frame):
        page.heading("The fit")
    if found.sketch is not None and found.sketch.gates and found.sketch.gates.width[frame]:
        page.figure(*fits_figure(*in_own_gates(found, found.sketch, pixels), None, gated=True))
    elif have_data:
        # The fit that is drawn is an ideal detector's, which piled-up photons would belie.
        bars = None if tally is None or found.result.flux is not None else tally.bars
        page.figure(*fits_figure(found, pixels, bars))
    return page


def rehearse() -> None:
    """Load the fonts, and all else that Matplotlib leaves until its first picture."""
    figure = new_figure(2, 2)
    figure.add_subplot().imshow([[0]])
    as_png(figure)
