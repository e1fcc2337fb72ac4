"""Whether a reconstruction is right, by its own misfit and by the photons' whole histograms.

Two things are kept apart. The harm is the share of pixels that are likely wrong, and it sets the
verdict. The causes are named by their own marks, and say what to try.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sketchlidar.diagnosis.causes import causes
from sketchlidar.diagnosis.findings import BAD, DOUBTFUL, FEW, Finding, Verdict, severity_of
from sketchlidar.diagnosis.gates import gate_findings, lost_by_flags
from sketchlidar.diagnosis.harm import Harm
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.reconstruction import Reconstruction


def judge(found: Reconstruction | Result, *, misread: Mapping[str, Any] | None = None) -> Verdict:
    """Say whether a reconstruction can be trusted, and if not, why.

    Parameters
    ----------
    found
        From `run_pipeline`. The more it holds, the more is checked: a bare `Result` only by its
        flags, and the photons by one more pass over them.
    misread
        Options of `read_recording` that the file calls for, and that it was read without.

    Returns
    -------
    Verdict

    Examples
    --------
    >>> import sketchlidar as sl
    >>> two = sl.simulate(tof=[50, 170], fraction=0.4, photons=900, irf="gaussian:5", period=250)
    >>> verdict = sl.judge(sl.run_pipeline(sl.float_sketch(two), "gaussian:5"))
    >>> verdict.level, verdict.findings[0].options
    ('bad', {'surfaces': 2})
    """
    found = Reconstruction(found) if isinstance(found, Result) else found
    if misread:
        return Verdict([_misreading(misread)])
    findings = [*_link(found.result)]
    if found.sketch is None or found.irf is None:
        findings += [*_by_flags(found.result), *lost_by_flags(found.result)]
    elif found.sketch.gates is not None and found.sketch.taken.any():
        findings += gate_findings(found, found.sketch, found.irf)
    elif found.sketch.normalised:
        cause = "the counts were scaled down, so neither error bars nor the fit can be judged"
        findings.append(Finding("counts", DOUBTFUL, cause))
    elif not found.sketch.count.any():
        findings.append(Finding("light", BAD, "too little light: no pixel has a photon"))
    else:
        findings += causes(Harm(found, found.sketch, found.irf))
    return Verdict(sorted(findings, key=lambda finding: finding.severity != BAD))


def _misreading(options: Mapping[str, Any]) -> Finding:
    if options.get("stamps"):
        cause = "the array holds a stamp for each exposure, and was read as counts"
        return Finding("stamps", BAD, cause, options)
    if "time_axis" in options:
        cause = f"the wrong axis was taken for time: the data point to axis {options['time_axis']}"
        return Finding("axis", BAD, cause, options)
    return Finding("reading", DOUBTFUL, "the data point to another way to read the file", options)


def _link(result: Result) -> Iterator[Finding]:
    if result.settings.get("self_test") == "failed":
        yield Finding("self_test", BAD, "the board that made these sketches failed its self-test")
    if (lost := _share(result, Flag.LOST)) > FEW:
        yield Finding("lost", severity_of(lost), f"the link lost {lost:.0%} of the pixels")


def _share(result: Result, flag: Flag) -> float:
    return float(np.mean(result.flags & flag > 0))


def _by_flags(result: Result) -> Iterator[Finding]:
    if (poor := _share(result, Flag.POOR_FIT)) > FEW:
        cause = f"{poor:.0%} of the pixels fit badly; the sketch and the IRF would show why"
        yield Finding("misfit", severity_of(poor), cause)
    if (dark := _share(result, Flag.NO_RETURN)) > 0.5:
        cause = f"too little light, or an empty scene: {dark:.0%} of the pixels show no return"
        yield Finding("light", BAD if dark > 0.95 else DOUBTFUL, cause, {"spatial": True})
