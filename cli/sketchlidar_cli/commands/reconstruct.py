"""`sketchlidar reconstruct`: the surfaces in a sketch file."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from sketchlidar.progress import collecting_notices
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.head_start import compile_the_largest_first, give_a_head_start
from sketchlidar_cli.options.common import Commands, add_command, add_output, check_folder, given
from sketchlidar_cli.options.estimator import add_estimator, check_estimator_options, estimate
from sketchlidar_cli.options.irf import add_irf, irf_from
from sketchlidar_cli.options.outputs import FILES, add_cloud, write_outputs
from sketchlidar_cli.options.reading import add_text
from sketchlidar_cli.options.values import duration, whole
from sketchlidar_cli.options.verdict import add_verdict, summary_of


def register(commands: Commands) -> None:
    parser = add_command(commands, "reconstruct", "sketches to surfaces", run)
    add = parser.add_argument
    add("input", type=Path, metavar="FILE.h5", help="sketches, or captured packets")
    add_output(parser, "DIR")
    add("--pool", type=whole(1), default=1, metavar="N", help="N x N pixels to a pixel")
    add("--bin-width", type=duration, metavar="TIME", help="one stamp unit, such as 8ps")
    add_text(parser)
    add_irf(parser, default="auto")
    add_estimator(parser)
    add_verdict(parser)
    add_cloud(parser)


def run(args: Namespace) -> Summary:
    give_a_head_start(args)
    check_estimator_options(args, have_photons=False)
    check_folder(args, args.output, FILES)
    with collecting_notices() as notices:
        sketch = replace(lazy.load_sketches(args.input), **given(args, "bin_width"))
        if args.cycles is not None:
            sketch = lazy.with_cycles(sketch, args.cycles)
        compile_the_largest_first(args)
        found = estimate(args, sketch, irf_from(args, sketch), pool=args.pool)
        report = lazy.ImagingReport(found, args.field_of_view)
        return write_outputs(
            args, args.output, report, summary_of(args, found), notices, args.input
        )
