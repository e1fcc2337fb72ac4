"""The whole way from a sketch to its surfaces: calibrate, pool, learn the IRF, fit."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sketchlidar.calibration.corrections import Calibration
from sketchlidar.compatibility import check_calibration, check_detector, check_gated, check_method
from sketchlidar.errors import InputError, check_type
from sketchlidar.estimators.methods import (
    HISTOGRAM_METHODS,
    SKETCH_METHODS,
    SMLE_METHODS,
    default_bins,
)
from sketchlidar.estimators.pile_up.exposures import armed_cycles, with_cycles
from sketchlidar.estimators.pixelwise import fit_pixels
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.estimators.smle.irf_uncertainty import IRF_TOLERANCE
from sketchlidar.gated_fit import fit_gated
from sketchlidar.gating.gate import GateLike
from sketchlidar.io.atomic import PathLike
from sketchlidar.io.irf_text import given_irf
from sketchlidar.measurement.detector import IDEAL, as_detector
from sketchlidar.measurement.harmonics import DEFAULT_HARMONICS, choose_harmonics
from sketchlidar.measurement.irf import Irf, seen_in
from sketchlidar.measurement.units import as_seconds
from sketchlidar.measurement.window import WindowLike, as_window
from sketchlidar.photons.editing import without_code
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import Photons, PhotonsLike, select_photons
from sketchlidar.progress import log
from sketchlidar.quality import assess
from sketchlidar.reconstruction import Reconstruction, check_same_pixels
from sketchlidar.sketches.floating import float_sketch
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.survey.cleaning import live_photons


def reconstruct(
    sketch: Sketch | PhotonsLike | PathLike,
    irf: Irf | PathLike | None = None,
    *,
    surfaces: int | Literal["auto"] = 1,
    method: str = "smle",
    loss: str = "weighted",
    false_alarm: float = 0.01,
    irf_tolerance: float = IRF_TOLERANCE,
    spatial: bool = False,
    coarse_bins: int | None = None,
    detector: str = IDEAL,
    dead_time: float | str | None = None,
    jitter: float | str = 0.0,
    cycles: float | None = None,
    calibration: Calibration | None = None,
    pool: int = 1,
    m: int | None = None,
    harmonics: Iterable[int] = DEFAULT_HARMONICS,
    gate: GateLike | None = None,
    window: WindowLike | None = None,
    rebin: int = 1,
    bin_width: float | str | None = None,
    **reading: Any,
) -> Result:
    """Find the surfaces in each pixel.

    SMLE fits E z_j = sum_k a_k H(w_j) exp(i w_j t_k) for positions t and fractions a.

    Parameters
    ----------
    sketch
        A `Sketch`; or a `Recording`, `Photons` or a cube of counts, to be sketched in float; or the
        name of a file of either.
    irf
        An `Irf`, or text or a file for `parse_irf`. By default it is learnt from the sketch.
    surfaces
        K, at most m. With "auto" a pixel gets as many as it shows.
    method
        "smle", "smle-scipy", "circular-mean" or "ifft"; or, given photons, one of those of
        `reconstruct_histograms`.
    loss
        For SMLE: "weighted", "gaussian" or "least-squares".
    false_alarm
        With "auto", the chance that a pixel gets one surface too many. Otherwise, that a pixel of
        pure background escapes `Flag.NO_RETURN`.
    irf_tolerance
        The share by which the IRF's width may be wrong; 0 for an exact one. The lower it is, the
        closer are the surfaces that "auto" separates, and the sooner a fit counts as poor.
    spatial
        Share photons between neighbours, for a dim scene that is made of smooth pieces.
    coarse_bins
        Of the coarse methods, by default 2m; or the splines' knots, by default 2m + 1.
    detector
        "ideal", "first-photon" or "free-running". The last two fit flux and background too.
    dead_time
        Of a free-running detector, in stamp units or as text such as "45ns".
    jitter
        The sigma of the Gaussian part of the IRF that follows detection, and so does not pile up.
    cycles
        The laser cycles that each of the input's pixels had in a frame, if it does not say.
    calibration
        Applied before any pooling.
    pool
        Take `pool` x `pool` pixels as one.
    m, harmonics
        As for `float_sketch`. Of a sketch, use only these of its harmonics.
    gate
        As for `float_sketch`.
    window, rebin, bin_width
        As for `select_photons`. By default the window leaves out padding, with a notice.
    **reading
        For a file, the options of `read_recording`. For a `Recording`, only `no_photon`.

    Returns
    -------
    Result
        Depths are in the stamp units of the input. An empty pixel gives NaN, unless `spatial` lets
        its neighbours speak for it.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> recording = sl.simulate(tof=70, fraction=0.5, photons=9000, irf="gaussian:5", period=250)
    >>> sl.reconstruct(recording, "gaussian:5", m=20).tof.round()
    array([[[[70.]]]])
    """
    source = _opened(sketch, reading, window, bin_width, cycles)
    if isinstance(source, Sketch):
        photons = None
        if as_window(source.window if window is None else window, rebin) != source.window:
            raise InputError(
                f"the sketch was made in {source.window!r}, and another `window` or `rebin` needs "
                "the photons; start from the recording"
            )
        if gate is not None:
            raise InputError("`gate` needs the photons; leave it out, or start from the recording")
        sketch = source.with_harmonics(choose_harmonics(harmonics, m, source.harmonics))
        if bin_width is not None:
            sketch = replace(sketch, bin_width=as_seconds(bin_width))
    else:
        photons = select_photons(source, window=window, rebin=rebin, bin_width=bin_width)
        if window is None and calibration is None and not isinstance(source, Photons):
            photons = live_photons(photons)
        if gate is not None:  # Pixels with gates of their own cannot be pooled afterwards.
            photons, pool = select_photons(photons, pool=pool), 1
        sketch = float_sketch(photons, harmonics, m=m, gate=gate)
    return run_pipeline(
        sketch,
        irf,
        photons=photons,
        surfaces=surfaces,
        method=method,
        loss=loss,
        false_alarm=false_alarm,
        irf_tolerance=irf_tolerance,
        spatial=spatial,
        coarse_bins=coarse_bins,
        detector=detector,
        dead_time=dead_time,
        jitter=jitter,
        calibration=calibration,
        pool=pool,
    ).result


def run_pipeline(
    sketch: Sketch,
    irf: Irf | PathLike | None = None,
    *,
    photons: Photons | None = None,
    surfaces: int | Literal["auto"] = 1,
    method: str = "smle",
    loss: str = "weighted",
    false_alarm: float = 0.01,
    irf_tolerance: float = IRF_TOLERANCE,
    spatial: bool = False,
    coarse_bins: int | None = None,
    detector: str = IDEAL,
    dead_time: float | str | None = None,
    jitter: float | str = 0.0,
    cycles: float | None = None,
    calibration: Calibration | None = None,
    pool: int = 1,
) -> Reconstruction:
    """`reconstruct`, which also hands back what it fitted, for a report.

    Parameters
    ----------
    sketch
        Made by any engine.
    irf
        As for `reconstruct`.
    photons
        Those of which `sketch` was made. The histogram methods need them.
    surfaces, method, loss, false_alarm, irf_tolerance, spatial, coarse_bins, calibration, pool
        As for `reconstruct`.
    detector, dead_time, jitter, cycles
        The same.

    Returns
    -------
    Reconstruction

    Examples
    --------
    >>> import sketchlidar as sl
    >>> recording = sl.simulate(tof=70, fraction=0.5, photons=9000, irf="gaussian:5", period=250)
    >>> round(sl.run_pipeline(sl.float_sketch(recording)).irf.width)
    5
    """
    check_type(sketch, Sketch, "sketch", "float_sketch makes one, and reconstruct takes photons")
    irf = given_irf(irf, sketch)
    if not 0 < false_alarm < 1:
        raise InputError(f"`false_alarm` is a chance between 0 and 1, not {false_alarm}")
    if not 0 <= irf_tolerance <= 1:
        raise InputError(f"`irf_tolerance` is a share from 0 to 1, not {irf_tolerance}")
    by_pixel = calibration is not None and calibration.by_pixel
    check_method(method, spatial=spatial, have_photons=photons is not None, by_pixel=by_pixel)
    if sketch.gates is not None:
        check_gated(method=method, by_pixel=by_pixel, spatial=spatial, detector=detector)
    if photons is not None:
        check_same_pixels(photons, sketch.shape, sketch.window, "sketch")
    blind = as_detector(detector, dead_time, jitter, sketch.bin_width)
    if cycles is not None:
        sketch, photons = with_cycles(sketch, cycles), photons and with_cycles(photons, cycles)
    if not blind.ideal:
        check_detector(detector, method, loss, spatial)
        check_calibration(blind, calibration, pool)
        sketch = armed_cycles(sketch, blind, photons)
    if calibration is not None:
        sketch = calibration.apply_to_sketch(sketch, irf, surfaces=surfaces)
    if pool != 1:
        sketch = sketch.pooled(pool)
    if photons is not None and pool != 1:
        photons = replace(photons, pool=photons.pool * pool)
    photons = None if by_pixel else photons

    tests = {"false_alarm": false_alarm, "irf_tolerance": irf_tolerance}
    learnt, result = irf is None, None
    # The extras are imported when asked for, as they bring in SciPy's optimisers and filters.
    if not blind.ideal:
        from sketchlidar.estimators.pile_up.estimator import fit_piled_up

        solver = method if method in SMLE_METHODS else "smle"
        late = calibration.offsets if calibration and pool == 1 else None
        result, sketch, irf = fit_piled_up(
            sketch, irf, blind, surfaces=surfaces, method=solver, offsets=late, **tests
        )
    elif irf is None:
        from sketchlidar.irf.learning import learn_irf

        irf = learn_irf(sketch, surfaces=surfaces)
    irf = seen_in(irf, sketch.window)
    if photons is not None and method in HISTOGRAM_METHODS:
        from sketchlidar.estimators.baselines.from_histograms import reconstruct_histograms

        bins = default_bins(method, len(sketch.harmonics)) if coarse_bins is None else coarse_bins
        result = reconstruct_histograms(
            photons, irf, method=method, surfaces=surfaces, coarse_bins=bins, detector=blind
        )
    if result is None:
        result = _fit_sketch(sketch, irf, method, spatial, surfaces=surfaces, loss=loss, **tests)
    if sketch.gates is None:  # Otherwise each part has been assessed by itself.
        result = assess(result, sketch, irf, **tests)
    trust = {"irf_learnt": learnt, "irf_tolerance": irf_tolerance}
    result = replace(result, settings={**result.settings, **trust})
    if method in SKETCH_METHODS:
        result = _with_link_faults(result, sketch)
    if calibration is not None:
        result = calibration.apply_to_result(result, pool=pool)
    if rest := sketch.settings.get("input", {}).get("range_zero"):  # of a range gate's offset
        result = replace(result, range_zero=result.range_zero + rest)
    return Reconstruction(result, sketch, irf, photons)


def _fit_sketch(sketch: Sketch, irf: Irf, method: str, spatial: bool, **options: Any) -> Result:
    if sketch.gates is not None:
        return fit_gated(sketch, irf, method=method, **options)
    if spatial:
        from sketchlidar.spatial.regularised import fit_with_neighbours

        return fit_with_neighbours(sketch, irf, **options)
    return fit_pixels(sketch, irf, method=method, **options)


def _opened(
    source: Sketch | PhotonsLike | PathLike,
    reading: dict[str, Any],
    window: WindowLike | None,
    bin_width: float | str | None,
    cycles: float | None,
) -> Sketch | PhotonsLike:
    if isinstance(source, str | os.PathLike):
        from sketchlidar.io.packet_file import holds_sketches, load_sketches
        from sketchlidar.io.readers import read_recording

        if not holds_sketches(source):
            return read_recording(
                source, window=window, bin_width=bin_width, cycles=cycles, **reading
            )
        source = load_sketches(source)
    if isinstance(source, Recording) and "no_photon" in reading:
        source = without_code(source, reading.pop("no_photon"))
    for name in reading:
        raise InputError(f"{name} is no argument of reconstruct, unless for a file of photons")
    return source if cycles is None else with_cycles(source, cycles)


def _with_link_faults(result: Result, sketch: Sketch) -> Result:
    """Pass on what a board's sketch says against itself."""
    if sketch.settings.get("self_test") == "failed":
        fault = sketch.settings.get("self_test_fault")
        log.warning(f"these depths may be wrong, as the board failed its self-test: {fault}")
        result = replace(result, settings={**result.settings, "self_test": "failed"})
    if lost := np.count_nonzero(sketch.lost):
        log.warning(f"{lost:,} pixels were lost on the link, in whole or in part, and are flagged")
        result = replace(result, flags=result.flags | sketch.lost * np.uint8(Flag.LOST))
    return result
