"""Photons to a sketch, by the engine that the options name."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import sketchlidar as sl
from sketchlidar.errors import InputError
from sketchlidar.progress import log
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Parser, given
from sketchlidar_cli.options.core import (
    WIDTHS,
    add_core,
    add_harmonics,
    core_settings_from,
    harmonics_chosen,
    harmonics_from,
)
from sketchlidar_cli.options.reading import add_reading, add_window
from sketchlidar_cli.options.values import positive, whole


def add_sketching(parser: Parser) -> None:
    add_reading(parser)
    add_window(parser)
    add_harmonics(parser)
    add = parser.add_argument_group("what makes the sketch").add_argument
    add(
        "--engine",
        choices=["float", "fixed", "rtl", "board"],
        default="float",
        help="floating point (default), the golden model, the gateware under Verilator, or a board",
    )
    add_gate(parser)
    add("--vcd", type=Path, metavar="FILE", help="keep a waveform of the RTL")
    add_core(parser)
    add("--array", action="store_true", default=None, help="replay through a board's array input")
    add_link(parser)


def add_gate(parser: Parser) -> None:
    parser.add_argument(
        "--gate",
        metavar="WIDTH|auto",
        help="after a search of the whole period, sketch each pixel within a gate about its last "
        "depth; the narrowest width, in stamp units or with a time unit",
    )


def add_link(parser: Parser, *, required: bool = False) -> None:
    add = parser.add_argument_group("the board").add_argument
    add("--port", required=required, metavar="PORT", help="its serial port, or udp://HOST:NUMBER")
    add("--baud", type=whole(1), metavar="N", help="default: try those of the presets")
    add("--timeout", type=positive, metavar="SECONDS", help="of silence to bear (default 10)")


def check_engine_options(args: Namespace) -> None:
    if (args.engine == "board") != (args.port is not None):
        raise InputError("--engine board and --port PORT go together")
    if args.vcd is not None and args.engine != "rtl":
        raise InputError("--vcd records the RTL's signals; add --engine rtl")
    if args.array and args.engine != "board":
        raise InputError("--array is a board's input; add --engine board, or use --stamps to read")
    widths = given(args, *WIDTHS)
    if widths and args.engine == "float":
        flags = ", ".join(args.flags[name] for name in widths)
        log.warning(f"{flags}: no effect on the float engine; use --engine fixed or rtl")


def make_sketch(args: Namespace, photons: sl.Photons, irf: sl.Irf | None) -> sl.Sketch:
    sketch = _by_engine(args, photons, irf)
    if args.scheme == "random" and irf is not None:
        drawn = {"scheme": "random", "seed": args.seed, "drawn_from": irf.description}
        sketch = replace(sketch, settings={**sketch.settings, **drawn})
    if full := int(sketch.filled.sum()):
        log.warning(f"{full:,} pixels filled their counters and stopped; raise --count-bits")
    return sketch


def _by_engine(args: Namespace, photons: sl.Photons, irf: sl.Irf | None) -> sl.Sketch:
    if args.engine == "board":
        chosen = harmonics_from(args, photons.window, irf) if harmonics_chosen(args) else None
        link = given(args, "port", "baud", "timeout", "gate", "array")
        return lazy.board_sketch(photons, chosen, core=core_settings_from(args), **link)
    harmonics = harmonics_from(args, photons.window, irf)
    if args.engine == "float":
        return sl.float_sketch(photons, harmonics, gate=args.gate)
    if args.engine == "fixed":
        return sl.fixed_sketch(photons, harmonics, core_settings_from(args), gate=args.gate)
    return lazy.rtl_sketch(
        photons, harmonics, core_settings_from(args), gate=args.gate, vcd=args.vcd
    )
