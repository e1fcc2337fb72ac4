"""Whole commands, from their start to their report, beside those of release 0.1.0.

Without the face, whose folder SKETCHLIDAR_DATA names, a simulated scene of its size stands in.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from benchmarks.harness import Figure, best_seconds, released_environment

COMMAND = "import sys; from sketchlidar_cli.main import main; sys.exit(main())"
WITHOUT_VERDICT = (
    "import sketchlidar as sl, sketchlidar_cli.commands.run as run; "
    "sl.judge, run.misreading = lambda *_, **__: sl.Verdict(), lambda *_: {}; " + COMMAND
)
SURROGATE = "--shape 340x340 --period 7001 --photons 8 --sbr 10 --irf gaussian:20"
SETTINGS = {"as it is": "", "pooled": "--window 1000:8001 --pool 4 --irf gaussian:20 -m 10"}


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        face = Path(os.environ.get("SKETCHLIDAR_DATA", folder), "data_face.mat").absolute()
        if not face.exists():
            _run(["simulate", *SURROGATE.split(), "-o", face := Path(folder, "surrogate.npz")])
        for name, options in SETTINGS.items():
            words = ["run", face, *options.split(), "-o", Path(folder, "out")]
            yield from _warm(f"{face.name}, {name}", words)
        _run(["simulate", "--scene", "net", "-o", net := Path(folder, "net.npz")])
        yield _cold(["run", net, "--surfaces", "auto", "-o", Path(folder, "out")])


def _warm(what: str, words: list[object]) -> Iterator[Figure]:
    released, ours, bare, chosen = best_seconds(
        partial(_run, words, released_environment()),
        partial(_run, words),
        partial(_run, words, program=WITHOUT_VERDICT),
        partial(_run, [*words, "--auto"]),
        repeats=7,
    )
    yield _against_release(what, ours, released)
    detail = f"{ours:.2f} s against {bare:.2f} s without"
    yield Figure(f"{what}, with its verdict", ours / bare, "x", detail, at_most=1.2)
    detail = f"{chosen:.2f} s against {ours:.2f} s"
    yield Figure(f"{what}, with --auto", chosen / ours, "x", detail, at_most=2)


def _cold(words: list[object]) -> Figure:
    def with_no_kernels(environment: Mapping[str, str]) -> None:
        with tempfile.TemporaryDirectory() as cache:
            _run(words, {**environment, "NUMBA_CACHE_DIR": cache})

    both = (partial(with_no_kernels, each) for each in (os.environ, released_environment()))
    return _against_release("the first run with --surfaces auto", *best_seconds(*both, repeats=2))


def _against_release(name: str, ours: float, released: float) -> Figure:
    detail = f"{ours:.2f} s against {released:.2f} s"
    return Figure(name, released / ours, "x release 0.1.0's speed", detail, at_least=2)


def _run(
    words: list[object], environment: Mapping[str, str] = os.environ, program: str = COMMAND
) -> None:
    # Both sides may keep their bytecode, as they would once installed.
    environment = {**environment, "PYTHONDONTWRITEBYTECODE": ""}
    argv = [sys.executable, "-c", program, *map(str, words)]
    subprocess.run(argv, env=environment, check=True, capture_output=True)
