"""Harmonics and hardware settings, from flags and from the core.toml that they override."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import sketchlidar as sl
from sketchlidar.core.config import OPTIONS, Core, check_settings
from sketchlidar.errors import InputError
from sketchlidar_cli import lazy
from sketchlidar_cli.options.common import Parser, add_seed, given
from sketchlidar_cli.options.values import whole, whole_list

WIDTHS = ("feature_bits", "count_bits", "readout_bits")


def add_harmonics(parser: Parser) -> None:
    group = parser.add_argument_group("frequencies")
    add = group.add_argument
    add("-m", type=whole(1), metavar="N", help="how many harmonics (default 10)")
    add("--scheme", choices=["truncated", "random"], help="1..m (default), or drawn from the IRF")
    add("--harmonics", type=whole_list, metavar="1,2,5", help="exactly these harmonics")
    add_seed(group)


def add_core(parser: Parser) -> None:
    add = parser.add_argument_group("the core").add_argument
    add("--core", type=Path, metavar="FILE.toml", help="settings from a file; flags override it")
    add("--feature-bits", type=int, metavar="N", help="of a cosine or sine, 4 to 18 (default 8)")
    add("--count-bits", type=int, metavar="N", help="of a pixel's photon counter")
    add("--readout-bits", type=int, metavar="N", help="of a sum as sent (default: all of it)")


def add_options(parser: Parser) -> None:
    """For the commands that make gateware."""
    add = parser.add_argument_group("the core's options").add_argument
    add("--gates", action=BooleanOptionalAction, help="keep a range gate for each pixel")
    add(
        "--cycle-bits", type=int, metavar="N", help="of a pixel's count of laser cycles; 0 for none"
    )
    add("--array", action=BooleanOptionalAction, help="an input for a SPAD array's exposures")


def read_core_file(args: Namespace) -> None:
    """Keep what --core holds as `args.core_file`. It may be a pipe, which can be read only once."""
    if "core" in args:
        options = given(args, "encoding")
        args.core_file = sl.load_core_file(args.core, **options) if args.core else sl.CoreFile()


def harmonics_from(args: Namespace, window: sl.Window, irf: sl.Irf | None) -> lazy.Harmonics:
    """From --harmonics, else from -m and --scheme, else from --core, else the default."""
    stored: sl.CoreFile = args.core_file
    if args.harmonics is not None:
        if args.scheme is not None or args.m not in (None, len(args.harmonics)):
            raise InputError("--harmonics gives the whole set, so leave out -m and --scheme")
        return lazy.check_harmonics(args.harmonics, window.period)
    if not given(args, "m", "scheme"):
        return lazy.check_harmonics(stored.default_harmonics, window.period)
    m = args.m or len(stored.default_harmonics)
    if args.scheme != "random":
        return lazy.check_harmonics(lazy.truncated_harmonics(m), window.period)
    if irf is None:
        raise InputError("--scheme random draws from the IRF's spectrum; add --irf")
    return sl.random_harmonics(m, irf, window, seed=args.seed)


def harmonics_chosen(args: Namespace) -> bool:
    """Whether any option speaks of harmonics. If none does, a board uses as many as it has."""
    stored: sl.CoreFile = args.core_file
    flags = given(args, "m", "scheme", "harmonics")
    return bool(flags or stored.harmonics or "m" in stored.settings)


def core_settings_from(args: Namespace) -> dict[str, Any]:
    """The hardware settings in --core and in the flags. The rest are left to `fitted_core`."""
    settings = dict(args.core_file.settings)
    if given(args, "m", "harmonics"):
        settings["m"] = args.m or len(args.harmonics)
    return check_settings(settings | given(args, *WIDTHS))


def core_from(args: Namespace, base: Core, shape: tuple[int, int] | None = None) -> Core:
    """`base`, overridden by --core and then by the flags, for a command that has no photons."""
    stored: sl.CoreFile = args.core_file
    pixels = {} if shape is None else {"rows": shape[0], "cols": shape[1]}
    flags = core_settings_from(args) | given(args, *OPTIONS) | pixels
    return stored.applied_to(base).with_settings(flags)
