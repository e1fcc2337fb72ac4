"""A sketch to its surfaces, by the method and with the calibration that the options name."""

from __future__ import annotations

import argparse
from argparse import Namespace
from pathlib import Path

import sketchlidar as sl
from sketchlidar.errors import InputError
from sketchlidar.estimators.methods import HISTOGRAM_METHODS, LOSSES, SKETCH_METHODS, SMLE_METHODS
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Parser, given
from sketchlidar_cli.options.detector import add_detector, detector_options
from sketchlidar_cli.options.reading import TEXT
from sketchlidar_cli.options.values import positive, share, whole

BY_PIXEL = ("offsets", "mask", "background")
"""The options that describe the detector's pixels one by one."""


def add_estimator(parser: Parser) -> None:
    add = parser.add_argument_group("finding surfaces").add_argument
    add("--surfaces", type=_surfaces, default=1, metavar="K|auto", help="in a pixel (default 1)")
    add("--false-alarm", type=positive, metavar="P", help="with --surfaces auto (default 0.01)")
    add(
        "--irf-tolerance",
        type=_tolerance,
        metavar="12%|exact",
        help="by which the IRF's width may be wrong (default 12%%)",
    )
    add(
        "--method",
        choices=SKETCH_METHODS + HISTOGRAM_METHODS,
        default="smle",
        metavar="NAME",
        help=f"from the sketch: {', '.join(SKETCH_METHODS)} (default smle); "
        f"from all the photons, in `run` only: {', '.join(HISTOGRAM_METHODS)}",
    )
    add("--loss", choices=LOSSES, help="default weighted")
    add("--coarse-bins", type=whole(2), metavar="N", help="or spline knots (default 2m; 2m + 1)")
    add("--spatial", action="store_true", help="share evidence between neighbouring pixels")
    add_detector(parser)

    add = parser.add_argument_group("calibration, applied before --pool").add_argument
    add("--offsets", type=Path, metavar="FILE", help="each pixel's delay, in stamp units")
    add("--mask", type=Path, metavar="FILE", help="1 for each hot or dead pixel, else 0")
    add("--background", type=Path, metavar="FILE", help="a recording or sketch with no target")
    add(
        "--background-level",
        type=positive,
        metavar="RATIO",
        help="a frame's exposure over the background's (default: estimated)",
    )
    add("--range-zero", metavar="STAMP", help="the stamp, or the time, at which range is zero")


def check_estimator_options(args: Namespace, *, have_photons: bool) -> None:
    """Refuse, before any work, options that cannot work together or that would have no effect."""
    by_pixel = bool(given(args, *BY_PIXEL))
    lazy.check_method(
        args.method, spatial=args.spatial, have_photons=have_photons, by_pixel=by_pixel
    )
    if args.detector not in (None, "ideal"):
        lazy.check_detector(args.detector, args.method, args.loss or "weighted", args.spatial)
    needs = {
        "dead_time": (args.detector == "free-running", "--detector free-running"),
        "jitter": (args.detector not in (None, "ideal"), "--detector"),
        "false_alarm": (args.surfaces == "auto", "--surfaces auto"),
        "loss": (args.method in SMLE_METHODS, "--method smle"),
        "coarse_bins": (
            args.method.startswith(("coarse", "spline")),
            "a coarse --method, or a spline",
        ),
    }
    for name, (met, what) in needs.items():
        if getattr(args, name) and not met:
            raise InputError(f"{args.flags[name]} goes with {what}")


def estimate(
    args: Namespace,
    sketch: sl.Sketch,
    irf: sl.Irf | None,
    *,
    pool: int,
    photons: sl.Photons | None = None,
) -> sl.Reconstruction:
    known = given(args, *BY_PIXEL, "background_level", "range_zero")
    calibration = sl.load_calibration(sketch, **known, **given(args, *TEXT))
    choices = given(
        args, "surfaces", "method", "loss", "false_alarm", "irf_tolerance", "spatial", "coarse_bins"
    )
    choices |= detector_options(args)
    return sl.run_pipeline(
        sketch, irf, photons=photons, calibration=calibration, pool=pool, **choices
    )


def _surfaces(text: str) -> int | str:
    try:
        return text if text == "auto" else whole(1)(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, nor auto") from None


def _tolerance(text: str) -> float:
    return 0.0 if text in ("exact", "0", "0%") else share(text)
