"""The entry point: parse, run one command, print its outcome, and choose the exit status."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from functools import partial
from typing import NoReturn

from sketchlidar import __version__
from sketchlidar.errors import CheckError, InputError
from sketchlidar.helper import collect_garbage_seldom, with_a_helper
from sketchlidar.io.atomic import to_json
from sketchlidar.progress import log, showing_progress
from sketchlidar.summaries.printable import printable
from sketchlidar_cli.messages import flags_of, speaking_in_flags, with_flags
from sketchlidar_cli.options.core import read_core_file
from sketchlidar_cli.signals import heeding_ctrl_c
from sketchlidar_cli.terminal import PrintableFormatter, outliving
from sketchlidar_cli.typed import as_typed

DONE, CHECK_FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

COMMANDS = (
    *("demo", "run", "sketch", "reconstruct", "simulate", "info"),
    *("validate", "design", "reproduce"),
    *("build", "export", "capture", "check_tdc", "ports", "virtual_board"),
)
"""The modules in `commands`, in the order of --help."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sketchlidar", description="Sketched single-photon lidar, from photons to depth."
    )
    parser.add_argument("--version", action="version", version=f"sketchlidar {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        importlib.import_module(f"sketchlidar_cli.commands.{name}").register(commands)
    for command in commands.choices.values():
        command.set_defaults(flags=flags_of(command), typed=partial(as_typed, command))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if is_the_program := argv is None:
        _tune_the_process()
    # Progress that cannot be shown must not end the work, least of all a capture.
    with (
        redirect_stderr(outliving(sys.stderr, any_failure=True)),
        redirect_stdout(outliving(sys.stdout)),
        with_a_helper() if is_the_program else nullcontext(),
    ):
        return _status(argv)


def _tune_the_process() -> None:
    collect_garbage_seldom()
    # Idle BLAS threads spin for 2^26 cycles by default, on cores that have other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")


def _status(argv: Sequence[str] | None) -> int:
    try:
        with heeding_ctrl_c():
            try:
                return _run(_parse(sys.argv[1:] if argv is None else argv))
            finally:
                sys.stdout.flush()  # Even after --help, or a failure would set the status at exit.
    except (InputError, OSError) as error:
        return _complain(f"error: {error}", BAD_INPUT)
    except MemoryError:
        return _complain("error: out of memory; use --pool, --rebin or fewer frames", BAD_INPUT)
    except CheckError as error:
        return _complain(f"failed: {error}", CHECK_FAILED)
    except KeyboardInterrupt:
        return _complain("interrupted", INTERRUPTED)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    args = make_parser().parse_args(argv)
    args.typed = args.typed(argv[list(argv).index(args.command) + 1 :])
    return args


def _run(args: argparse.Namespace) -> int:
    with _showing_notices(), showing_progress(), speaking_in_flags(args):
        read_core_file(args)
        outcome = args.run(args)
    print(to_json(outcome.values) if args.json else printable(str(outcome)), flush=True)
    if outcome.failure is not None:
        raise CheckError(with_flags(outcome.failure, args))
    return DONE


@contextmanager
def _showing_notices() -> Iterator[None]:
    """Ours, and those of other libraries, which may quote a file's header too."""
    ours, theirs = (logging.StreamHandler(sys.stderr) for _ in range(2))
    ours.formatter = theirs.formatter = PrintableFormatter()
    theirs.setLevel(logging.WARNING)
    log.addHandler(ours)
    log.setLevel(logging.INFO)
    usual, logging.lastResort = logging.lastResort, theirs
    try:
        yield
    finally:
        log.removeHandler(ours)
        logging.lastResort = usual


def _complain(message: str, status: int) -> int:
    print(f"sketchlidar: {printable(message)}", file=sys.stderr)
    return status
