"""`sketchlidar virtual-board`: the device under Verilator, behind a port."""

from __future__ import annotations

import logging
import signal
import sys
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sketchlidar.errors import InputError
from sketchlidar.progress import log
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Commands, add_command, given
from sketchlidar_cli.options.core import add_core, add_options, core_from
from sketchlidar_cli.options.reading import add_reading, add_window, photons_from
from sketchlidar_cli.options.values import duration, positive, seed, sides, whole
from sketchlidar_cli.signals import on_stop_signals


def register(commands: Commands) -> None:
    parser = add_command(commands, "virtual-board", "simulate a board, and print its port", run)
    parser.add_argument("preset", metavar="PRESET", help="as for `build`, such as icebreaker")
    add = parser.add_argument_group("the cable").add_argument
    add(
        "--socket",
        type=whole(0),
        nargs="?",
        const=0,
        metavar="NUMBER",
        help="listen on 127.0.0.1, at this port or any, in place of a pseudo-terminal; a preset "
        "with Ethernet always listens there, for UDP",
    )
    add("--baud", type=whole(1), metavar="N", help="default: one bit in each clock, for speed")
    add("--damage", type=positive, metavar="P", help="the share of bytes or datagrams to spoil")
    add("--seed", type=seed, default=0, metavar="N", help="of the damage (default 0)")
    add_core(parser)
    add_options(parser)
    parser.add_argument(
        "--pins",
        type=Path,
        metavar="INPUT",
        help="a recording to play on the laser, detector and advance pins (default: a simulation)",
    )
    add_reading(parser)
    add_window(parser)
    add = parser.add_argument_group("the pins at true times").add_argument
    add(
        "--tof-ps",
        type=_times,
        metavar="A,B,...",
        help="pixel k's return comes the k-th of these after the laser, cyclically; the laser "
        "fires every 100 ns",
    )
    add(
        "--scene",
        type=sides,
        metavar="ROWSxCOLS",
        help="in place of --tof-ps, a ball, a ring and some steps, from 4 to 11 m away",
    )
    add("--jitter-ps", type=_time, metavar="S", help="the Gaussian sigma of a return (default 0)")
    add("--photons", type=whole(1), metavar="N", help="that return in a pixel (default 1000)")
    add("--flux", type=positive, metavar="F", help="their Poisson mean a shot (default: 1 in 3)")
    add("--background", type=positive, metavar="B", help="photons in a shot, at any time")
    add("--dead-time", type=duration, metavar="TIME", help="of the detector, such as 45ns")
    add(
        "--jumper",
        choices=["laser", "detector"],
        help="wire the armed pin to this one, for check-tdc",
    )


def run(args: Namespace) -> Summary:
    preset = lazy.find_preset(args.preset)
    if not sys.stderr.isatty():
        # A script that merges both streams also reads the port first.
        log.setLevel(logging.WARNING)
    preset, port = replace(preset, core=core_from(args, preset.core)), None
    with suppress(KeyboardInterrupt), on_stop_signals(signal.default_int_handler):
        board = lazy.VirtualBoard(
            preset.core,
            clock_hz=preset.clock_hz,
            baud=args.baud,
            photons=photons_from(args, args.pins) if args.pins else None,
            socket=args.socket,
            returns=_returns(args),
            converter=preset.converter,
            controls=preset.controls,
            front_end=lazy.FrontEnd(jumper=args.jumper),
            ethernet=preset.ethernet,
        )
        if args.damage is not None:
            seeds = 2 * args.seed, 2 * args.seed + 1
            if preset.ethernet:
                board.to_device_datagrams, board.to_host_datagrams = (
                    lazy.mishaps(args.damage, s) for s in seeds
                )
            else:
                board.to_device, board.to_host = (lazy.noise(args.damage, s) for s in seeds)
        with board:
            print(port := board.port, flush=True)
            if board.miscount is not None:
                log.warning(board.miscount)
            log.info(
                f"a simulated {preset.board} is ready, until Ctrl-C. In another terminal, try\n"
                f"  sketchlidar capture --port {port} -o out/scene\n"
                f"  sketchlidar capture --port {port} -o out/pins {_capturing(board, args.scene)}"
            )
            board.wait()
    return Summary({"preset": preset.name, "port": port}, [("stopped", preset.name)])


def _returns(args: Namespace) -> lazy.Returns | None:
    light = given(args, "photons", "flux", "background", "dead_time")
    tof = args.tof_ps
    if args.scene is not None:
        if tof is not None:
            raise InputError("--scene gives each pixel its return; leave --tof-ps out")
        tof = lazy.scene_returns(args.scene)
    if tof is not None:
        return lazy.Returns(tof=tof, jitter=args.jitter_ps or 0, **light)
    if unused := [*light, *given(args, "jitter_ps")]:
        raise InputError(f"--{unused[0].replace('_', '-')} is for returns; add --tof-ps")
    return None


def _capturing(board: lazy.VirtualBoard, scene: tuple[int, int] | None) -> str:
    """The options of a capture that sees what the pins show."""
    if board.returns is None:
        _, rows, cols = board.photons.shape
        return f"--source pins --window 0:{board.photons.window.period:.15g} --shape {rows}x{cols}"
    source = "tdc" if board.converter else "pins"
    rows, cols = scene or (1, min(max(2, len(board.returns.tof)), board.core.pixels))
    return f"--source {source} --window 0:100ns --shape {rows}x{cols}"


def _time(text: str) -> float:
    """From picoseconds to seconds."""
    with suppress(ValueError):
        if 0 <= float(text) < 1e12:
            return float(text) * 1e-12
    raise ArgumentTypeError(f"{text!r} is not a number of picoseconds from 0 to 1e12")


def _times(text: str) -> tuple[float, ...]:
    return tuple(map(_time, text.split(",")))
