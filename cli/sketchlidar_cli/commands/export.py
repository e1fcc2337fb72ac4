"""`sketchlidar export`: the core, for another flow."""

from argparse import Namespace
from dataclasses import asdict, replace

import sketchlidar as sl
from sketchlidar import limits
from sketchlidar.core.config import Core
from sketchlidar.io.atomic import protect_inputs
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Commands, add_command, add_output, files_named, given
from sketchlidar_cli.options.core import (
    add_core,
    add_options,
    core_from,
    harmonics_chosen,
    harmonics_from,
)
from sketchlidar_cli.options.values import sides, span, whole, whole_list


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "export", "Verilog with AXI4-Stream ports, and its data sheet", run
    )
    add_output(parser, "DIR")
    add = parser.add_argument
    add("--name", metavar="NAME", help="of the top module and its file (default sketchlidar)")
    add("--preset", metavar="NAME", help="start from a preset's core, such as icebreaker")
    add("--shape", type=sides, metavar="ROWSxCOLS", help="the pixels (default 32x32)")
    add("-m", type=whole(1), metavar="N", help="how many harmonics (default 10)")
    add_core(parser)
    add_options(parser)
    add = parser.add_argument_group("for a system on a chip").add_argument
    add("--axi-lite", action="store_true", help="AXI4-Lite registers, with a C header")
    add(
        "--output-bits",
        type=int,
        choices=[8, 32, 64],
        default=8,
        help="32 and 64 have tkeep, and one tlast a frame, for DMA",
    )
    add("--drop", action="store_true", help="no tready: drop and count what the core cannot take")
    add = parser.add_argument_group("for the registers' values in the data sheet").add_argument
    add("--window", type=span, metavar="START:STOP", help="the stamps that are one period")
    add("--harmonics", type=whole_list, metavar="1,2,5", help="in place of 1..m; it also sets m")
    parser.set_defaults(scheme=None)


def run(args: Namespace) -> Summary:
    name = given(args, "name")
    protect_inputs(files_named(args), lazy.export_paths(args.output, **name, header=args.axi_lite))
    base = Core() if args.preset is None else lazy.find_preset(args.preset).core
    core = core_from(args, replace(base.plain, array=base.array), args.shape)
    interface = {key: getattr(args, key) for key in ("axi_lite", "output_bits", "drop")}
    window = None if args.window is None else sl.Window(*args.window)
    harmonics = None
    if harmonics_chosen(args):
        harmonics = harmonics_from(args, window or sl.Window(0, limits.BINS.most), None)
    exported = lazy.export_core(
        core, args.output, harmonics=harmonics, window=window, **name, **interface
    )

    _, most_bytes = lazy.frame_bytes(core)
    summary = {
        "files": exported.files,
        "testbench": exported.testbench,
        "core": core.settings,
        **interface,
        "memory_bits": core.memory_bits,
        "photons_per_clock": core.ports / core.slots,
        "most_frame_bytes": most_bytes,
        "clocks": asdict(exported.timing),
        "registers": exported.registers,
    }
    readout = f"{exported.timing.readout:,} clocks" + " if it uses no option" * core.has_options
    rows = [
        (
            "core",
            f"{core.rows} x {core.cols} pixels, m = {core.m}, {core.feature_bits}-bit features",
        ),
        ("RAM", f"{core.memory_bits:,} bits"),
        ("photons", f"{core.ports / core.slots:.3g} a clock"),
        ("a frame", f"up to {most_bytes:,} bytes, sent in about {readout}"),
        ("wrote", ", ".join(map(str, [*exported.files, exported.testbench]))),
    ]
    return Summary(summary, rows)
