"""The report on a reconstruction. This module loads no Matplotlib, as a helper may draw for it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.estimators.result import Flag
from sketchlidar.helper import meanwhile
from sketchlidar.io.atomic import PathLike, atomic_path
from sketchlidar.plots.page import Page
from sketchlidar.plots.tally import Tally
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.summaries.summary import Summary

_VERDICT_ROWS = ("verdict", "cause", "try")
_QUANTILES = (0.1, 0.4, 0.7, 0.95)
_MOST_SENT = 2**23  # values; a second copy of more would cost too much memory


class ImagingReport:
    """Its pictures are begun at once, and `save` adds the summary.

    Of several frames, the still pictures show the one with the most photons.
    """

    def __init__(self, found: Reconstruction, field_of_view: float | None) -> None:
        self.found = found
        result, sketch = found.result, found.sketch
        photons = np.nansum(result.intensity, axis=-1) if sketch is None else sketch.count
        self._frame, self._why = int(photons.sum(axis=(1, 2)).argmax()), "has the most photons"
        if result.settings.get("gated"):  # The first frames are those of the search.
            self._frame, self._why = len(photons) - 1, "is the last"
        pixels = sample_pixels(found, self._frame)
        tally = None if found.photons is None else Tally(found.photons, pixels)
        size = result.tof.size + (0 if sketch is None else sketch.z.size)
        given = replace(found, photons=None), self._frame, pixels, tally, field_of_view
        self._pictures = meanwhile(_draw, *given) if size <= _MOST_SENT else partial(_draw, *given)

    def save(self, path: PathLike, summary: Summary, picture: PathLike | None) -> None:
        page = Page(f"Depth from {summary.values.get('input', {}).get('source', 'sketches')}")
        if verdict := summary.values.get("verdict"):
            page.verdict(verdict, summary.values.get("findings") or ())
        if (frames := self.found.result.shape[0]) > 1:
            page.paragraph(
                f"The still images, the cloud and the sample pixels are of frame {self._frame}, "
                f"which {self._why}. All else covers all {frames:,} frames."
            )
        layers, others = self._pictures()
        if picture is not None:
            with atomic_path(picture) as scratch:
                scratch.write_bytes(layers)
        page.picture(layers, "Depth and intensity of each layer, nearest first.")
        page.facts([row for row in summary.rows if row[0] not in _VERDICT_ROWS])
        if notices := summary.values.get("notices"):
            page.heading("Notices")
            for notice in notices:
                page.paragraph(notice)
        page.extend(others)
        page.write(path)


def _draw(*given: Any) -> tuple[bytes, Page]:
    from sketchlidar.plots.pictures import draw_pictures

    return draw_pictures(*given)


def sample_pixels(found: Reconstruction, frame: int) -> Ints:
    """Flat indices of pixels across the range of intensity, with a return if any has one."""
    strength = np.nansum(found.result.intensity[frame], axis=-1).ravel()
    returned = found.result.flags[frame] & Flag.NO_RETURN == 0
    candidates = np.flatnonzero(found.result.surfaces[frame] * returned)
    if not candidates.size:
        brightest = 0 if found.sketch is None else found.sketch.count[frame].argmax()
        return np.array([brightest + frame * strength.size])
    ranked = candidates[np.argsort(strength[candidates], kind="stable")]
    ranks = np.unique((np.array(_QUANTILES) * len(ranked)).astype(int))
    return np.asarray(ranked[ranks] + frame * strength.size)
