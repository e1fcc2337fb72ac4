"""The findings on a gated run: surfaces that the gates lost, cut short, or left out."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import erfc

from sketchlidar.arrays import Bools, Floats
from sketchlidar.diagnosis.causes import MANY_WITH_MORE, marks, with_more
from sketchlidar.diagnosis.findings import DOUBTFUL, FEW, Finding, severity_of
from sketchlidar.diagnosis.harm import Harm
from sketchlidar.diagnosis.settings import returns_shown
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.measurement.irf import Irf
from sketchlidar.quality import MATERIAL, power, template_of
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.survey.evidence import share_of

_UNGATED = {"gate": None}
_CLEAR = 15  # photons from a surface, at which a gate that shows nothing is surely empty
_SIGNIFICANT = 4.0  # standard deviations
_MOST_PIXELS = 2**17


def gate_findings(found: Reconstruction, sketch: Sketch, irf: Irf) -> list[Finding]:
    """The opening search of a run is coarse by design, so only the frames after it are judged."""
    if sketch.gates is not None and sketch.gates.width[1:].any() and not sketch.gates.width[0]:
        photons = found.photons and replace(found.photons, recording=found.photons.recording[1:])
        sketch = sketch[1:]
        found = Reconstruction(found.result[1:], sketch, irf, photons)
    harm, search = Harm(found, sketch, irf), _Search(found.result, sketch, irf)
    lost = search.lost()
    scattered = (1 - lost) * _scattered(found.result, harm.tolerance)
    wrong = max(lost + scattered, harm.astray)
    if marked := list(marks(harm, severity_of(max(wrong, harm.poor)))):
        return [_pile_up(mark) if mark.kind == "pile_up" else mark for mark in marked]
    if harm.poor > max(FEW, lost):
        return [_misfit(harm, _has_more(harm, search))]
    if wrong > FEW:
        return [_astray(wrong, scattered)]
    return list(_surfaces(harm, search))


def lost_by_flags(result: Result) -> Iterator[Finding]:
    """With no sketch, a surface that was lost cannot be told from one that went away."""
    dark = result.flags & Flag.NO_RETURN > 0
    lost = share_of(dark & ~dark.all(axis=0), np.broadcast_to(~dark.all(axis=0), dark.shape))
    if result.settings.get("gated") and lost > FEW:
        cause = f"the gates lost their surfaces, or those went away, in {lost:.0%} of the frames"
        yield Finding("gate", DOUBTFUL, cause, _UNGATED)


def _pile_up(mark: Finding) -> Finding:
    """Which detector it is, and its cycles, can be told only from all of the photons."""
    cause = "the background is not flat, as with pile-up or fog, and gates cannot allow for that"
    return replace(mark, cause=cause, options=_UNGATED)


def _misfit(harm: Harm, more: bool) -> Finding:
    severity, share = severity_of(harm.poor), f"{harm.poor:.0%} of the pixels fit badly"
    if harm.settings["surfaces"] == 1 and (more or harm.learnt):
        cause = f"{share}, as their gates may hold more surfaces than the 1 asked for"
        return Finding("surfaces", severity, cause, {"surfaces": 2})
    cause = f"{share}: the IRF is wrong, or the gates' ends cut the pulses"
    return Finding("misfit", severity, cause, _UNGATED if harm.learnt else {"irf": "auto"})


def _astray(wrong: float, scattered: float) -> Finding:
    cause = (
        f"the gates have lost about {wrong:.0%} of the surfaces, which are too dim for the "
        "search or move too far in a frame"
    )
    if scattered > wrong / 2:
        cause = (
            f"about {wrong:.0%} of the pixels have a depth that is off by more than the pulse's "
            "width, as it comes from the search or from too wide a gate"
        )
    return Finding("gate", severity_of(wrong), cause, _UNGATED)


def _surfaces(harm: Harm, search: "_Search") -> Iterator[Finding]:
    asked, found = harm.settings["surfaces"], harm.result.surfaces
    if _has_more(harm, search) or _layered(harm.result, harm.sketch):
        cause = "many pixels have further surfaces, and a gate follows only the strongest"
        yield Finding(
            "surfaces", DOUBTFUL, cause, _UNGATED | ({"surfaces": 2} if asked == 1 else {})
        )
    elif (
        asked != "auto"
        and (fewer := share_of((found > 0) & (found < asked), found > 0)) > MANY_WITH_MORE
    ):
        cause = f"in {fewer:.0%} of the pixels, gate and search show fewer than {asked} surfaces"
        yield Finding("surfaces", DOUBTFUL, cause, _UNGATED)


def _has_more(harm: Harm, search: "_Search") -> bool:
    """Whether many pixels have surfaces beyond those that were found."""
    evidence = harm.evidence
    if evidence is None or evidence.box is None:
        return search.shows_more()
    if harm.settings["surfaces"] == 1:
        return with_more(harm) > MANY_WITH_MORE
    shown = returns_shown(evidence)
    fewer = harm.result.surfaces.ravel()[evidence.pixels] < shown
    return share_of(fewer, shown > 0) > MANY_WITH_MORE


def _layered(result: Result, sketch: Sketch) -> bool:
    """Whether many pixels have a second surface, outside their gate."""
    if (gates := sketch.gates) is None:
        return False
    bins = (sketch.window.to_bins(result.tof) - gates.start[..., None]) % sketch.window.bins
    outside = (bins > gates.width[:, None, None, None]).any(axis=-1)
    return share_of(outside & (result.surfaces > 1), result.surfaces > 0) > MANY_WITH_MORE


def _scattered(result: Result, tolerance: float) -> float:
    """The share of the pixels with a return whose worst depth is beyond the tolerance."""
    deviation = np.nan_to_num(result.tof_std).max(axis=-1)[result.flags & Flag.NO_RETURN == 0]
    deviation = deviation[deviation > 0]
    return float(erfc(tolerance / math.sqrt(2) / deviation).mean()) if deviation.size else 0.0


class _Search:
    """What the searches hold beyond the surfaces that were found.

    One pixel's short search shows little, but the power of its sums has a known mean for
    background alone, and the excess adds up over pixels and frames.
    """

    def __init__(self, result: Result, sketch: Sketch, irf: Irf) -> None:
        lit = np.flatnonzero(sketch.taken)
        pixels = np.random.default_rng(0).choice(lit, min(len(lit), _MOST_PIXELS), False)
        where = np.unravel_index(pixels, sketch.shape)
        template, window = template_of(irf, sketch.window, sketch.harmonics), sketch.window
        share = 1 - sketch.gates.share[where[0]] if sketch.gates else np.ones(len(pixels))
        self._dark = result.flags[where] & Flag.NO_RETURN > 0
        self._rate = np.nan_to_num(result.intensity[where]) * ~self._dark[:, None]
        turns = window.to_bins(np.nan_to_num(result.tof[where])) / window.period
        fit = np.einsum("p,pk,pkj->pj", share, self._rate, template.atoms(turns))
        count, m = sketch.count[where].astype(float), len(sketch.harmonics)
        self._excess = power(sketch.z[where] * count[:, None] - fit) - m * count
        self._variance, self._fitted = m * count**2, power(fit)
        self._unit: Floats = template.energy * share**2
        """The power of a surface that sends one photon a frame."""

    def lost(self) -> float:
        """The share of the surfaces that are in pixels with no return. An empty sky has none."""
        dark, found = np.count_nonzero(self._dark), np.count_nonzero(~self._dark)
        typical = np.median(self._rate[~self._dark].max(axis=1)) if found else 0
        filled = 1.0
        if typical > _CLEAR and found > 0.02 * dark:
            # Surfaces are lost for being dimmer, so they count for half of the others' amplitude.
            expected = (typical / 2) ** 2 * self._unit[self._dark].sum()
            filled = min(self._beyond_chance(self._dark) / max(expected, 1e-300), 1)
        return float(filled * dark / max(filled * dark + found, 1))

    def shows_more(self) -> bool:
        """Whether the pixels with a return have others as well."""
        return bool(self._beyond_chance(~self._dark) > MATERIAL * self._fitted.sum())

    def _beyond_chance(self, pixels: Bools) -> float:
        excess = float(self._excess[pixels].sum())
        return excess if excess > _SIGNIFICANT * math.sqrt(self._variance[pixels].sum()) else 0.0
