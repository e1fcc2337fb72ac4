"""A summary, or a report, of whatever the library has found."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from sketchlidar.diagnosis.verdict import judge
from sketchlidar.errors import InputError
from sketchlidar.estimators.result import Result
from sketchlidar.io.atomic import PathLike, path_first
from sketchlidar.measurement.irf import Irf, as_irf
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import Photons
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.summaries.imaging import summarise_reconstruction, summarise_sketch
from sketchlidar.summaries.summary import Summary
from sketchlidar.summaries.verdict import summarise_verdict

if TYPE_CHECKING:
    from sketchlidar.summaries.studies import Study

Reported: TypeAlias = "Result | Reconstruction | Study"


def summarise(result: "Sketch | Reported", *, bin_width: float | None = None) -> Summary:
    """What a command would print and write to summary.json.

    Parameters
    ----------
    result
        A `Sketch`, or anything that `save_report` takes.
    bin_width
        Seconds in a stamp unit, so that a study of a scenario gives its depths as range too.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import sketchlidar as sl
    >>> recording = sl.simulate(tof=70, fraction=0.5, photons=9000, irf="gaussian:5", period=250)
    >>> sl.summarise(sl.float_sketch(recording)).values["photons"]
    9000
    """
    if isinstance(result, Sketch):
        return summarise_sketch(result)
    if isinstance(result, Result):
        result = Reconstruction(result)
    if isinstance(result, Reconstruction):
        return summarise_verdict(judge(result)) + summarise_reconstruction(result)
    from sketchlidar.summaries.studies import summarise_study  # The studies load much of SciPy.

    return summarise_study(result, bin_width)


def save_report(
    result: Reported,
    path: PathLike,
    *,
    sketch: Sketch | None = None,
    irf: Irf | str | None = None,
    photons: Photons | Recording | None = None,
    field_of_view: float | None = None,
    picture: PathLike | None = None,
    summary: Summary | None = None,
) -> None:
    """Write one self-contained HTML page.

    Parameters
    ----------
    result
        A `Result` or a `Reconstruction`; or what `design`, `validate` or `reproduce` returned, or a
        list from `reproduce`.
    path
        The file.
    sketch, irf, photons
        What was fitted. With the sketch or the photons the page shows a few pixels' data, and with
        the IRF also the fit over them.
    field_of_view
        In degrees, as for `save_cloud`.
    picture
        A file in which to keep the depth image as well.
    summary
        The page's facts and notices. By default `summarise(result)`.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> recording = sl.simulate(tof=70, fraction=0.5, photons=9000, irf="gaussian:5", period=250)
    >>> sl.save_report(sl.reconstruct(recording), "report.html", photons=recording)
    """
    path, result = path_first(path, result)
    fitted: Mapping[str, object] = {"sketch": sketch, "irf": irf, "photons": photons}
    given = {name: value for name, value in fitted.items() if value is not None}
    if isinstance(result, Result):
        result = Reconstruction(result)
    if isinstance(result, Reconstruction):
        from sketchlidar.plots.imaging import ImagingReport

        if irf is not None:
            given["irf"] = as_irf(irf, result.result.bin_width)
        if isinstance(photons, Recording):
            given["photons"] = Photons(photons, result.result.window)
        result = replace(result, **given)  # type: ignore[arg-type]
        ImagingReport(result, field_of_view).save(path, summary or summarise(result), picture)
    elif isinstance(result, Sketch):
        raise InputError("a report is of surfaces; give it what `reconstruct(sketch)` returns")
    elif given or field_of_view is not None or picture is not None:
        raise InputError("the report of a study takes only a `summary`; leave the rest out")
    else:
        from sketchlidar.plots.studies import study_page

        study_page(result, summary or summarise(result)).write(path)
