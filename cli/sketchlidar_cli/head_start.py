"""Sharing a command's imports and compiling between it and its helper."""

from argparse import Namespace

import sketchlidar as sl
from sketchlidar.helper import meanwhile
from sketchlidar_cli import lazy


def give_a_head_start(args: Namespace | None = None) -> None:
    """For a command that ends in a report, and with `args` fits as they say."""
    if args is not None and _fits_several(args):
        meanwhile(_compile_the_rest)
    meanwhile(_load_matplotlib)


def compile_the_largest_first(args: Namespace) -> None:
    """It takes as long as the kernels that run before it, which the helper compiles meanwhile."""
    if _fits_several(args):
        lazy.compile_several()


def _fits_several(args: Namespace) -> bool:
    is_usual = args.method == "smle" and args.detector in (None, "ideal") and not args.spatial
    return is_usual and args.surfaces != 1


def _compile_the_rest() -> None:
    photon = sl.Recording.from_events(row=[0], col=[0], time=[0], period=32)
    sl.reconstruct(photon, "gaussian:2")


def _load_matplotlib() -> None:
    lazy.rehearse()
