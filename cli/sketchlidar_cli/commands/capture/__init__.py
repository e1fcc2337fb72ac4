"""`sketchlidar capture`: frames from a board, kept as they arrive."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import sketchlidar as sl
from sketchlidar.errors import InputError
from sketchlidar.io.atomic import protect_inputs, write_json
from sketchlidar.progress import log, progress
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.commands.capture.histogram import DURATION, histogram_path, take_histogram
from sketchlidar_cli.commands.capture.summary import (
    capture_rows,
    capture_settings,
    losses,
    self_test_failure,
)
from sketchlidar_cli.options.common import Commands, add_command, add_output, files_named, given
from sketchlidar_cli.options.core import add_harmonics, harmonics_chosen, harmonics_from
from sketchlidar_cli.options.engine import add_gate, add_link
from sketchlidar_cli.options.irf import add_irf, irf_from
from sketchlidar_cli.options.rig import RIG, add_rig, rig_from
from sketchlidar_cli.options.values import Times, duration, sides, span_or_times, whole
from sketchlidar_cli.signals import on_stop_signals


def register(commands: Commands) -> None:
    parser = add_command(commands, "capture", "live frames from a board", run)
    add_output(parser, "DIR")
    add_link(parser, required=True)
    add = parser.add_argument_group("the frames").add_argument
    add(
        "--source",
        choices=["scene", "pins", "tdc"],
        default="scene",
        help="the device's test pattern (default); the laser and detector pins, to the nearest "
        "clock; or those pins through the fine converter",
    )
    add("--frames", type=whole(0), metavar="N", help="default 1; with 0 or --live, until Ctrl-C")
    add(
        "--duration",
        type=duration,
        metavar="TIME",
        help="of a frame, such as 5ms (default: 200 photons a pixel of the pattern, or one scan)",
    )
    add(
        "--window",
        type=span_or_times,
        metavar="START:STOP",
        help="one period after the laser's pulse: a time, as in 0:100ns, or else stamps, which "
        "for --source pins are clocks",
    )
    add("--shape", type=sides, metavar="ROWSxCOLS", help="of the scan (default: the core's)")
    add("--live", action="store_true", help="draw each frame in the terminal")
    add(
        "--histogram",
        action="store_true",
        default=None,
        help="save one spot's plain histogram as histogram.csv, for aligning and for --irf",
    )
    add(
        "--self-test",
        action=argparse.BooleanOptionalAction,
        help="check test frames, and the pattern's, against the model, bit for bit (the default)",
    )
    add_rig(parser)
    add_gate(parser)
    add_harmonics(parser)
    parser.add_argument("--core", type=Path, metavar="FILE.toml", help="harmonics from a file")
    add_irf(parser)
    parser.epilog = (
        "Left to itself, a capture takes all the harmonics that the device has. "
        "The IRF is needed only by --scheme random."
    )


def run(args: Namespace) -> Summary:
    _check_options(args)
    if args.live and not sys.stderr.isatty():
        log.warning("--live draws on standard error, which is not a terminal; capturing without it")
    if args.histogram:
        histogram_path(args)
        with lazy.Connection(args.port, **given(args, "baud", "timeout")) as connection:
            return take_histogram(args, connection, _plan(args, connection.identity))
    archive = lazy.Archive(args.output)
    outputs = [*archive.sketch_paths, archive.packets_path, archive.summary_path]
    protect_inputs(files_named(args), outputs)
    stop = threading.Event()
    link_error = disk_error = None

    def finish_frame(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A second Ctrl-C does not wait.

    with lazy.Connection(args.port, **given(args, "baud", "timeout")) as connection:
        plan = _plan(args, connection.identity)
        plan = plan if args.gate is None else plan.gated(args.gate)
        frames = lazy.capture_frames(
            connection, plan, self_test=args.self_test is not False, stop=stop
        )
        with on_stop_signals(finish_frame):
            try:
                with archive, _watching(plan, args.live) as show:
                    link_error = _save(frames, archive, show)
            except OSError as error:
                if not archive.frames:
                    raise
                disk_error = error.strerror
            finally:
                ending = {
                    "interrupted": stop.is_set(),
                    "link_error": link_error,
                    "disk_error": disk_error,
                    "datagrams": connection.datagrams and connection.datagrams._asdict(),
                }
                summary = (
                    archive.summary() | capture_settings(args, plan, connection.identity) | ending
                )
                unsaved = _save_summary(archive, summary)
    if not archive.frames:
        raise KeyboardInterrupt
    failures = [
        self_test_failure(summary),
        losses(summary, connection.identity),
        link_error,
        disk_error,
        unsaved,
    ]
    rows = capture_rows(summary, plan, connection.identity)
    return Summary(summary, rows, "; ".join(filter(None, failures)) or None)


def _save(
    frames: Iterator[lazy.Captured], archive: lazy.Archive, show: Callable[[lazy.Captured], object]
) -> str | None:
    """How the link failed, if it did so after the first frame."""
    try:
        for frame in frames:
            archive.add(frame)
            show(frame)
    except lazy.LinkError as error:
        if not archive.frames:
            raise
        return f"{error}; the {archive.frames:,} frames before that are saved"
    return None


def _save_summary(archive: lazy.Archive, summary: dict[str, Any]) -> str | None:
    """Why it could not be saved, if it could not."""
    try:
        if archive.frames:
            write_json(archive.summary_path, summary)
    except OSError as error:
        return f"{archive.summary_path} could not be written: {error.strerror}"
    return None


def _check_options(args: Namespace) -> None:
    if args.source == "scene" and args.shape is not None:
        raise InputError("the test pattern fills the device's array; --shape is for --source pins")
    if args.source == "scene" and isinstance(args.window, Times):
        raise InputError("the test pattern's stamps have no unit; give --window without one")
    if args.source == "scene" and (unused := given(args, "histogram", *RIG)):
        raise InputError(
            f"`{next(iter(unused))}` is for the pins; add --source tdc or --source pins"
        )
    if args.histogram and (unused := given(args, "shape", "scan", "frame_sync", "gate")):
        raise InputError(f"a histogram is of one spot, in full; leave `{next(iter(unused))}` out")
    if args.laser_period:
        return
    if args.source == "tdc" and args.window is None:
        raise InputError("the converter needs --window: 0:100ns for a laser at 10 MHz, say")
    if args.source == "pins" and args.window is None:
        raise InputError(
            "the pins need --window, in the device's clocks: 0:405 for a laser at 100 kHz and a "
            "clock of 40.5 MHz, say"
        )


def _plan(args: Namespace, device: lazy.Identity) -> lazy.Plan:
    pattern = lazy.Pattern(device.core) if args.source == "scene" else None
    width = 1 / device.clock_hz
    if args.source == "tdc":
        width = lazy.require_converter(device).bin_width(device.clock_hz)
    window = _window(args.window, width) if args.window else pattern and pattern.window
    irf = irf_from(args, None if pattern else width) or (pattern.irf if pattern else None)
    common = {
        "frames": (None if args.live else 1) if args.frames is None else args.frames or None,
        "duration": args.duration,
        "window": window,
    }
    if not pattern:
        common |= {"shape": args.shape, "rig": rig_from(args), "fine": args.source == "tdc"}
    if args.histogram:
        common |= {"shape": (1, 1), "duration": args.duration or DURATION}
    make = partial(lazy.Plan.scene if pattern else lazy.Plan.pins, device, **common)
    if not harmonics_chosen(args):
        return make()
    return make(harmonics=harmonics_from(args, window or make().window, irf))


def _window(span: tuple[Any, float], bin_width: float) -> sl.Window:
    """One that is given in time begins at the nearest stamp, and keeps its length."""
    if not isinstance(span, Times):
        return sl.Window(*span)
    start = round(span.start / bin_width, 0)
    # A decimal fraction is not exact, and must not add a sliver of a bin.
    return sl.Window(start, start + round((span.stop - span.start) / bin_width, 6))  # type: ignore[arg-type]


@contextmanager
def _watching(plan: lazy.Plan, live: bool) -> Iterator[Callable[[lazy.Captured], object]]:
    """Yield a function to call with each frame: the live view, or else a progress bar."""
    if live and sys.stderr.isatty():
        view = lazy.LiveView(sys.stderr)
        yield lambda frame: view.show(frame.sketch, _caption(frame))
        return
    with progress("capturing", plan.frames, "frames") as advance:
        yield lambda _: advance(1)


def _caption(frame: lazy.Captured) -> str:
    taken, left_out = frame.sketch.taken.sum(), sum(frame.sketch.left_out.values())
    return f"frame {frame.number}: {taken:,} photons, {left_out:,} left out. Ctrl-C stops"
