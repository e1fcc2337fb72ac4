"""Which detector to suggest for pile-up, and what can be wrong once one is given."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchlidar.diagnosis.findings import DOUBTFUL, FEW, MANY, Finding, severity_of
from sketchlidar.diagnosis.harm import Harm
from sketchlidar.estimators.pile_up.exposures import early_photons, pixels_added
from sketchlidar.estimators.result import Flag
from sketchlidar.estimators.smle.thresholds import plausible_chi_squared
from sketchlidar.measurement.detector import FIRST_PHOTON

_BRIGHT = 0.4  # detections a cycle from a surface, which then seems early by a seventh of a sigma
_UNSEEN = 0.02  # of the photons
_WALK = 0.1  # sigmas of the pulse


def pile_up(harm: Harm, severity: str, cause: str, fall: float, **options: Any) -> Finding:
    """The finding for a background that ends lower by the share `fall`.

    For a first-photon detector that is the share of the cycles that had a photon.
    """
    sketch = harm.sketch
    if sketch.cycles is None:
        early = 0 if harm.photons is None else early_photons(harm.photons)
        each = (early + sketch.count / fall)[sketch.count > 0]
        cycles = max(np.median(each), np.max(early + sketch.count)) / pixels_added(sketch)
        step = 10 ** max(math.floor(math.log10(cycles)) - 2, 0)
        options["cycles"] = math.ceil(cycles / step) * step
        cause += f"; that suggests {options['cycles']:,} `cycles`, but give the true number"
    elif (sketch.count > sketch.cycles).any():
        return Finding("pile_up", severity, cause)
    cause += "; a free-running `detector` needs its `dead_time` too"
    return Finding("pile_up", severity, cause, options | {"detector": FIRST_PHOTON})


def by_cycles(harm: Harm) -> Iterator[Finding]:
    """Pile-up that only the cycles show, since there is no background to cast a shadow on."""
    cycles, evidence = harm.sketch.cycles, harm.evidence
    if cycles is None or (evidence is not None and evidence.signal_share < 0.99):
        return
    if harm.sketch.settings.get("input") == {"source": "scene"}:
        return  # A device's test pattern has a photon in every exposure, and no detector.
    signal = np.nansum(harm.result.intensity, axis=-1)
    if np.mean((signal > _BRIGHT * cycles).ravel()[harm.pixels]) > MANY:
        cause = (
            f"pile-up is likely: over {_BRIGHT:.0%} of the cycles bring a signal photon, so "
            "unless the detector is never blind, depths come out early"
        )
        yield pile_up(harm, DOUBTFUL, cause, 1)


def against_detector(harm: Harm, *, explained: bool) -> Iterator[Finding]:
    """Signs that the detector is not as stated. Its misfit may be `explained` by another cause."""
    sketch, pixels = harm.sketch, harm.pixels
    if (unseen := sketch.settings.get("unseen", 0)) > _UNSEEN:
        cause = (
            f"{unseen:.0%} of the photons fell outside the `window`, and may have blinded the "
            "detector within it; make the window one whole period"
        )
        yield Finding("detector", severity_of(unseen), cause)
    failed = harm.result.flags.ravel()[pixels] & (Flag.NOT_CONVERGED | Flag.NO_RETURN)
    # In bright light even a slight misfit, which widens the error bar, tells of range walk.
    result, freedom = harm.result, 2 * len(sketch.harmonics) - 2
    bright = np.nan_to_num(np.asarray(result.flux)) > _BRIGHT
    walked = np.any(bright & (result.tof_std > _WALK * harm.sigma), axis=-1)
    walked &= result.misfit * freedom > plausible_chi_squared(freedom)
    slight = float(np.mean(walked.ravel()[pixels]))
    wrong = max(harm.poor, float(np.mean(failed == Flag.NOT_CONVERGED)))
    if not explained and (wrong > FEW or slight > MANY):
        own = "`dead_time`, " * ("dead_time" in harm.settings)
        cause = (
            f"the model of a {harm.settings['detector']} detector fits "
            f"{max(wrong, slight):.0%} of the pixels badly; check `detector`, `cycles`, {own}"
            "`jitter` and `irf`"
        )
        yield Finding("detector", severity_of(wrong), cause)
