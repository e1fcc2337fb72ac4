"""`sketchlidar build`: a preset, with any changes, through the board's tools."""

from __future__ import annotations

import argparse
import re
from argparse import Namespace
from dataclasses import replace
from typing import Any

from sketchlidar.core.config import OPTIONS
from sketchlidar.device.datagrams import Ethernet
from sketchlidar.errors import InputError
from sketchlidar.io.atomic import protect_inputs
from sketchlidar.progress import log
from sketchlidar.summaries.summary import Rows, Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Commands, add_command, add_output, files_named, given
from sketchlidar_cli.options.core import add_core, add_options, core_from
from sketchlidar_cli.options.values import duration, positive, sides, whole


def register(commands: Commands) -> None:
    parser = add_command(commands, "build", "a bitstream for a board", run)
    add = parser.add_argument
    add(
        "preset",
        metavar="PRESET",
        help="icebreaker, icebreaker-tdc, tang-nano-9k, ulx3s, ulx3s-wide, ulx3s-fast, "
        "ecpix-5, ecpix-5-array, ecpix-5-fast or arty-a7",
    )
    add_output(parser, "DIR")
    add("--program", action="store_true", help="then load it into the board, if it meets timing")
    add("--seed", type=whole(1), metavar="N", help="of place and route (default: the preset's)")
    add("--clock-mhz", type=positive, metavar="F", help="in place of the preset's clock")
    add("--shape", type=sides, metavar="ROWSxCOLS", help="in place of the preset's pixels")
    add("-m", type=whole(1), metavar="N", help="in place of the preset's number of harmonics")
    add("--baud", type=whole(1), metavar="N", help="in place of the preset's serial rate")
    add(
        "--pin",
        type=_pin,
        action="append",
        default=[],
        metavar="SIGNAL=PIN",
        help="move laser, detector, advance, armed, frame, trigger, gate, rx or tx to this "
        "package pin; may be repeated",
    )
    add("--no-tdc", action="store_true", help="leave the preset's fine converter out")
    add(
        "--no-controls",
        action="store_true",
        help="leave out the trigger, the gate, frame sync, scan mode and the histogram",
    )
    add_core(parser)
    add_options(parser)
    add = parser.add_argument_group("a preset with Ethernet").add_argument
    add("--address", type=_address, metavar="IP[:PORT]", help="its own (default 192.168.1.50:5005)")
    add("--mac", metavar="ADDRESS", help="default: 02:53, and then the IP address")
    add("--rx-delay", type=_delay, metavar="TIME", help="of RGMII's data as it comes (default 0)")
    add("--tx-delay", type=_delay, metavar="TIME", help="of RGMII's clock as it goes (default 2ns)")


def run(args: Namespace) -> Summary:
    preset = _preset(args)
    protect_inputs(files_named(args), lazy.output_paths(args.output))
    if args.program:
        lazy.programmer(preset)  # A missing one is better named before minutes of building.
    build = _build(args, preset)
    if build.timing_met is False:
        missed = ", and ".join(
            f"{mhz['reaches']:.1f} MHz, against a clock of {mhz['needs']:g} MHz"
            + f" ({name})" * (name != "sync")
            for name, mhz in build.missed.items()
        )
        return Summary(
            build.summary,
            _rows(build),
            f"missed timing: {missed}; try another --seed, a lower --clock-mhz or a "
            f"smaller core (the critical path is in {args.output / 'nextpnr.log'})",
        )
    if args.program:
        lazy.program(build)
    return Summary(build.summary, [*_rows(build), *[("programmed", preset.board)] * args.program])


def _build(args: Namespace, preset: lazy.Preset) -> lazy.Build:
    """What the user did not ask for must not crowd out the core that they did."""
    try:
        return lazy.build_preset(preset, args.output)
    except lazy.TooLargeError:
        spare = {name: getattr(preset.core.plain, name) for name in _unnamed_options(args)}
        core = replace(preset.core, **spare)
        bare = replace(preset, core=core, with_converter=False, with_controls=False)
        if bare.identity == preset.identity:
            raise
    log.warning(
        f"that is too much for the {preset.board}, so this build has no fine converter, no "
        "controls, and only the options that were named"
    )
    return lazy.build_preset(bare, args.output)


def _unnamed_options(args: Namespace) -> list[str]:
    named = args.core_file.settings.keys() | given(args, *OPTIONS).keys()
    # An array input takes no RAM and little logic, so leaving it out would not help.
    return [name for name in OPTIONS if name not in (*named, "array")]


def _preset(args: Namespace) -> lazy.Preset:
    preset = lazy.find_preset(args.preset)
    core = core_from(args, preset.core, args.shape)
    core = lazy.with_room(preset, core, _unnamed_options(args))
    clock_hz = preset.clock_hz if args.clock_mhz is None else round(args.clock_mhz * 1e6)
    if len(pins := dict(args.pin)) < len(args.pin):
        raise InputError("--pin moves one signal twice; keep one")
    preset = replace(
        preset,
        ethernet=_ethernet(args, preset),
        with_converter=preset.with_converter and not args.no_tdc,
        with_controls=preset.with_controls and not args.no_controls,
    )
    return replace(preset, core=core, clock_hz=clock_hz, pins=pins, **given(args, "seed", "baud"))


def _ethernet(args: Namespace, preset: lazy.Preset) -> Ethernet | None:
    named = given(args, "address", "mac", "rx_delay", "tx_delay")
    if preset.ethernet is None and named:
        raise InputError(f"{preset.name} has a serial link; `{min(named)}` is for the ECPIX-5's")
    if preset.ethernet and args.baud:
        raise InputError(f"{preset.name} is on Ethernet, which has one speed; leave --baud out")
    return preset.ethernet and replace(preset.ethernet, **named | (args.address or {}))


def _link(preset: lazy.Preset, summary: dict[str, Any]) -> tuple[str, str]:
    rate = float(f"{summary['link_frames_per_second']:.3g}")
    frames = f"{rate:,g} frames/s out" + " with no option in use" * preset.core.has_options
    if link := preset.ethernet:
        delays = f"RGMII delays of {link.rx_delay * 1e9:g} ns in and {link.tx_delay * 1e9:g} ns out"
        return "Ethernet", f"--port {link.url}, with {delays}: up to {frames}"
    # A host tries only the presets' rates by itself.
    usual = preset.baud in {each.baud for each in lazy.PRESETS.values()}
    advice = "" if usual else f"; give the host --baud {preset.baud}"
    photons = f"{summary['link_photons_per_second']:,.0f} photons/s in"
    return "serial link", f"{preset.baud:,} baud: {photons}, {frames}{advice}"


def _rows(build: lazy.Build) -> Rows:
    preset, core, summary = build.preset, build.preset.core, build.summary
    reached = "" if build.fmax_mhz is None else f"; routed, it reaches {build.fmax_mhz:.1f} MHz"
    if build.untimed:
        reached += f", but nextpnr times no path through {' or '.join(build.untimed)}"
    checked = "simulated from pin to pin: the golden model's bytes"
    options = {
        "gates": core.gates,
        f"{core.cycle_bits}-bit counts of cycles": core.cycle_bits,
        "array input": core.array,
    }
    rows = [
        ("board", preset.board),
        ("core", f"{core.rows} x {core.cols} pixels, m = {core.m}, {core.count_bits}-bit counts"),
        ("options", ", ".join(name for name, built in options.items() if built) or "none"),
        ("netlist", checked if build.netlist_matches_golden else "not checked"),
        ("clock", f"{summary['clock_mhz']:g} MHz{reached}"),
        ("converter", _converter(build.tdc)),
        ("controls", "trigger, gate, frame sync, scan mode" if preset.controls else "none"),
        ("photons", f"{preset.photons_per_second / 1e6:,.1f} M/s into the core"),
        _link(preset, summary),
        ("pins", ", ".join(f"{signal} {pin}" for signal, pin in summary["pins"].items())),
    ]
    for label, kind in (("cells", "cells"), ("RAMs", "rams"), ("DSPs", "dsps")):
        if build.resources is not None:
            rows.append((label, "{used:,} of {available:,}".format(**build.resources[kind])))
    if build.bitstream is not None:
        return [*rows, ("wrote", str(build.bitstream))]
    folder = build.files[0].parent
    return [
        *rows,
        ("wrote", f"a Vivado project in {folder}"),
        ("not built", "only Vivado can: there, run vivado -mode batch -source sketchlidar.tcl"),
    ]


def _converter(tdc: dict[str, Any] | None) -> str:
    if tdc is None:
        return "one clock, for --source pins"
    said = f"bins of {tdc['bin_ps']:,g} ps"
    if "laser" in tdc:
        rms = max(tdc[channel]["modelled_rms_ps"] for channel in ("laser", "detector"))
        said += f" as routed; modelled, {rms:g} ps RMS a channel"
    return said


def _pin(text: str) -> tuple[str, str]:
    signal, _, pin = text.partition("=")
    if not (signal and pin):
        raise argparse.ArgumentTypeError(f"{text!r} is not SIGNAL=PIN, such as laser=47")
    return signal, pin


def _address(text: str) -> dict[str, Any]:
    address, colon, port = text.partition(":")
    return {"address": address, **({"port": whole(1)(port)} if colon else {})}


def _delay(text: str) -> float:
    return 0.0 if re.fullmatch(r"0+(\.0*)? ?([np]?s)?", text) else duration(text)
