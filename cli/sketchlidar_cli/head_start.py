"""What the helper does while a command reads its input."""

from argparse import Namespace

from sketchlidar.helper import meanwhile
from sketchlidar_cli import lazy


def give_a_head_start(args: Namespace | None = None) -> None:
    """For a command that ends in a report, and with `args` fits as they say."""
    if args is not None and _fits_several(args):
        meanwhile(_compile_one_surface)
    meanwhile(_load_matplotlib)


def compile_several_surfaces(args: Namespace) -> None:
    """Before the kernel that runs first, which the helper is then likely to have compiled."""
    if _fits_several(args):
        lazy.compile_fit(several=True)


def _fits_several(args: Namespace) -> bool:
    return args.surfaces != 1 and args.method == "smle" and args.detector in (None, "ideal")


def _compile_one_surface() -> None:
    lazy.compile_fit(several=False)


def _load_matplotlib() -> None:
    lazy.rehearse()
