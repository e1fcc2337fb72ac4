"""The folder that a reconstruction leaves."""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import sketchlidar as sl
from sketchlidar.io.atomic import vacate, write_json
from sketchlidar.io.capture_files import CaptureFiles
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Parser, clear_folder
from sketchlidar_cli.options.values import positive

FILES = ("result.h5", "cloud.ply", "cloud.las", "depth.png", "report.html", "summary.json")


def add_cloud(parser: Parser) -> None:
    add = parser.add_argument_group("the point cloud").add_argument
    add(
        "--field-of-view", type=_field_of_view, metavar="DEGREES", help="across the image's columns"
    )
    add("--las", action="store_true", help="write cloud.las as well as cloud.ply")


def write_outputs(
    args: Namespace,
    folder: Path,
    report: lazy.ImagingReport,
    outcome: Summary,
    notices: Sequence[str],
    source: Path | None = None,
) -> Summary:
    """Write `FILES`. The summary comes last, so a folder that has one is complete.

    Where the `source` is the folder's own capture, the summary is added to that capture's.
    With no `source`, the caller has cleared the folder, and written its sketch.
    """
    capture = CaptureFiles.in_folder(folder)
    if source is not None:
        clear_folder(args, folder)
    amending = source is not None and any(map(source.samefile, capture.found()))
    if amending and (record := capture.record()):
        unaltered = {"self_test": record.get("self_test"), "capture": record}
        outcome = Summary(record) + outcome + Summary(unaltered)
    elif amending:
        capture.summary.unlink(missing_ok=True)
    else:
        vacate(capture.summary)
    sl.save_result(folder / "result.h5", report.found.result)
    for name in ("cloud.ply", "cloud.las")[: 1 + args.las]:
        sl.save_cloud(report.found.result, folder / name, field_of_view=args.field_of_view)
    outcome += Summary({"notices": list(notices), "output": folder})
    report.save(page := folder / "report.html", outcome, folder / "depth.png")
    outcome += Summary({}, [("report", str(page))])
    write_json(capture.summary, outcome.values, amending=amending)
    return outcome


def _field_of_view(text: str) -> float:
    if positive(text) >= 180:
        raise argparse.ArgumentTypeError(f"a pinhole's field of view is below 180, not {text}")
    return float(text)
