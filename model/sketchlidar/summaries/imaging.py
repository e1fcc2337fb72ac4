"""Summaries of a sketch and of the surfaces found in it."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from sketchlidar.arrays import Floats
from sketchlidar.estimators.result import Flag, Result
from sketchlidar.gating.gate import OUTSIDE_GATE
from sketchlidar.measurement.bounds import full_data_bound
from sketchlidar.measurement.harmonics import format_harmonics
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.units import format_duration
from sketchlidar.measurement.window import Window, circular_difference
from sketchlidar.photons.scenes import Scene
from sketchlidar.reconstruction import Reconstruction
from sketchlidar.sketches.compression import compression
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.summaries.summary import Rows, Summary, format_counts, format_time, format_widths

_FLOAT_BITS = 64
_LEFT_OUT_OF_ERROR_BARS = "a false peak, or a shift of the whole pulse by delay or {}"


def summarise_sketch(sketch: Sketch) -> Summary:
    window, settings = sketch.window, sketch.settings
    source = settings.get("input", {})
    left_out = {**source.get("left_out", {}), **sketch.left_out}
    photons = sketch.taken.sum().item()
    values = {
        **settings,
        "shape": sketch.shape,
        "pool": sketch.pool,
        "window": [window.start, window.stop],
        "rebin": window.rebin,
        "period": window.period,
        "bin_width": sketch.bin_width,
        "harmonics": sketch.harmonics,
        "photons": photons,
        "left_out": left_out,
        "full_pixels": int(sketch.filled.sum()),
        "lost_pixels": int(sketch.lost.sum()),
    }
    rows = [
        *_input_rows(source, sketch.shape, sketch.pool, window, sketch.bin_width),
        ("harmonics", format_harmonics(sketch.harmonics)),
        ("photons", f"{photons:,.0f}, {photons / _pixels_received(sketch):,.1f} a pixel"),
        ("left out", format_counts(left_out)),
    ]
    return Summary(values, rows) + summarise_gates(sketch) + Summary({}, _engine_rows(settings))


def summarise_gates(sketch: Sketch) -> Summary:
    """The gates' widths in stamp units, and how the time was shared."""
    if (gates := sketch.gates) is None or not gates.usual_width:
        return Summary({})
    rebin, used = sketch.window.rebin, gates.width[gates.width > 0]
    usual, least, most = (int(w) * rebin for w in (gates.usual_width, used.min(), used.max()))
    values = {
        "usual_width": usual,
        "narrowest": least,
        "widest": most,
        "gated_frames": used.size,
        "search_share": 1 - gates.share[gates.width > 0].mean(),
        "photons": gates.count.sum().item(),
    }
    words = f"{usual:,.10g} stamp units wide"
    words += f" as a rule, and from {least:,.10g} to {most:,.10g}" * (least != most)
    words += f"; the search had {values['search_share']:.0%} of the time"
    if searched := len(gates.width) - used.size:
        words += f", and all of {searched:,} frame{'s' * (searched > 1)}, where depths are coarse"
    return Summary({"gates": values}, [("gates", words)])


def summarise_reconstruction(found: Reconstruction) -> Summary:
    result, sketch = found.result, found.sketch
    if sketch is None:
        source = result.settings.get("sketch", {}).get("input", {})
        rows = _input_rows(source, result.surfaces.shape, 1, result.window, result.bin_width)
        return Summary({"input": source, "shape": result.surfaces.shape}, rows) + _surfaces(result)
    summary = summarise_sketch(sketch) + _surfaces(result)
    return summary if found.irf is None else summary + _compression(result, sketch, found.irf)


def summarise_accuracy(result: Result, scene: Scene, irf: Irf) -> Summary:
    """A single surface's error, beside the least that the whole histogram would allow."""
    window = result.window
    rmse = np.sqrt(np.mean(circular_difference(result.tof, scene.tof, window.span) ** 2))
    # The bound does not depend on depth, so a few fractions cover the scene.
    fractions = np.linspace(scene.fraction.min(), scene.fraction.max(), 32)
    tof = np.full((len(fractions), 1), window.start + window.span / 2)
    one_photon = full_data_bound(irf, window, tof=tof, fraction=fractions[:, None]).tof_std
    variance = np.interp(scene.fraction[..., 0], fractions, one_photon[:, 0] ** 2) / scene.photons
    bound = np.sqrt(variance.mean())
    rows = [
        ("depth error", f"RMS {format_time(rmse, result.bin_width)}"),
        ("histogram's bound", f"RMS {format_time(bound, result.bin_width)}"),
    ]
    return Summary({"rmse": rmse, "full_data_bound": bound}, rows)


def _surfaces(result: Result) -> Summary:
    settings = result.settings
    pixels_by_surfaces = np.bincount(result.surfaces.ravel(), minlength=result.tof.shape[-1] + 1)
    flagged = {str(f.name).lower(): int(np.count_nonzero(result.flags & f.value)) for f in Flag}
    shown = result.flags & Flag.NO_RETURN == 0
    deviation = _median(result.tof_std[shown] if shown.any() else result.tof_std)
    covers = "shot noise and misfit" if np.isfinite(result.misfit).any() else "shot noise"
    detector = settings.get("detector")
    omits = _LEFT_OUT_OF_ERROR_BARS.format("a misstated detector" if detector else "pile-up")
    scope = f", for {covers}; not for {omits}" * math.isfinite(deviation)
    values = {key: value for key, value in settings.items() if key != "sketch"} | {
        "surfaces_found": int(np.isfinite(result.tof).sum()),
        "pixels_by_surfaces": pixels_by_surfaces,
        "flagged": flagged,
        "median_tof": _median(result.tof),
        "median_tof_std": deviation,
        "tof_std_leaves_out": omits,
        "median_misfit": _median(result.misfit),
    }
    shares = (f"{n:,} with {k}" for k, n in enumerate(pixels_by_surfaces) if n)
    rows = [
        ("method", settings.get("method", "unknown") + ", spatial" * ("spatial" in settings)),
        ("IRF", settings.get("irf", "unknown")),
        ("surfaces", "pixels: " + ", ".join(shares)),
        ("error bar", "median " + format_time(deviation, result.bin_width) + scope),
        ("flagged", format_counts(flagged)),
    ]
    return Summary(values, rows) + _light(result)


def _light(result: Result) -> Summary:
    if result.flux is None or result.background is None:
        return Summary({})
    flux, background = _median(result.flux), _median(result.background)
    words = (
        f"median {flux:.3g} photons a cycle from a surface, {background:.3g} from the background"
    )
    known = ((name, result.settings.get(name)) for name in ("dead_time", "jitter"))
    times = "".join(f", {name.replace('_', ' ')} {time:g}" for name, time in known if time)
    rows = [("detector", result.settings.get("detector", "ideal") + times), ("flux", words)]
    return Summary({"median_flux": flux, "median_background": background}, rows)


def _compression(result: Result, sketch: Sketch, irf: Irf) -> Summary:
    cost = compression(
        irf,
        sketch.window,
        m=len(sketch.harmonics),
        photons=_arrived(sketch) / _pixels_received(sketch),
        brightest=np.nan_to_num(result.intensity).max(),
        sketch_bits=_bits_per_pixel(sketch),
    )
    sent = "on the link" if "link_bytes" in sketch.settings else "as 64-bit floats"
    rows = [
        ("compression", f"{cost.ratio:.3g}, as max(2m/T, 2m/n)"),
        ("bits a pixel", f"{cost.sketch_bits:,.0f} {sent}; {cost.alternatives}"),
    ]
    return Summary({"compression": asdict(cost)}, rows)


def _input_rows(
    source: Mapping[str, Any],
    shape: tuple[int, ...],
    pool: int,
    window: Window,
    bin_width: float | None,
) -> Rows:
    frames, rows, cols = shape
    pixels = f"{rows} x {cols}" + (f", {frames:,} frames" if frames > 1 else "")
    pooling = f", each {pool} x {pool} of the input's" if pool > 1 else ""
    unit = f" of {format_duration(bin_width * window.rebin)}" if bin_width else ""
    return [
        ("input", str(source.get("source", "photons"))),
        ("pixels", pixels + pooling),
        ("window", f"{window}, {window.period:,.10g} bins{unit}"),
    ]


def _engine_rows(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    engine = str(settings.get("engine", "unknown"))
    if core := settings.get("core"):
        engine += f": {format_widths(core)}"
    rows = [("engine", engine)]
    if "link_bytes" in settings:
        rows.append(("packets", f"{settings['link_bytes']:,} bytes"))
    if "cycles" in settings:
        speed = settings["cycles_per_second"] / 1e6
        shared = f" on {settings['copies']} copies of the core" * (settings["copies"] > 1)
        rows.append(("cycles", f"{settings['cycles']:,}{shared}, at {speed:.2g} M a second"))
    if settings.get("matches_golden"):
        rows.append(("golden model", "identical, bit for bit"))
    if verdict := settings.get("self_test"):
        rows.append(("self-test", verdict))
    return rows


def _bits_per_pixel(sketch: Sketch) -> float:
    if "link_bytes" not in sketch.settings:
        parts = 1 if sketch.gates is None else 1 + np.mean(sketch.gates.share % 1 > 0)
        return float(parts * _FLOAT_BITS * (2 * len(sketch.harmonics) + 1))
    return float(8 * sketch.settings["link_bytes"] / _pixels_received(sketch))


def _arrived(sketch: Sketch) -> float:
    """The photons that a histogram of the window would hold."""
    return float(sketch.taken.sum() + sketch.left_out.get(OUTSIDE_GATE, 0))


def _pixels_received(sketch: Sketch) -> int:
    return max(1, int(np.count_nonzero(~sketch.lost | (sketch.taken > 0))))


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
