"""Timing a piece of work beside its baseline, in the same run."""

import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba
from threadpoolctl import threadpool_limits

RELEASE = "9a28222"


@dataclass(frozen=True)
class Figure:
    """One measured figure. Each benchmark module has `measure() -> Iterator[Figure]`."""

    name: str
    value: float
    unit: str
    detail: str
    """The measurements behind the value: ours and the baseline's."""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        low, high = self.at_least, self.at_most
        return (low is None or self.value >= low) and (high is None or self.value <= high)


def best_seconds(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest time of each work after a warm-up, taken in turns to share any load."""
    for work in works:
        work()
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold both Numba and BLAS to `count` threads."""
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        with threadpool_limits(count, user_api="blas"):
            yield
    finally:
        numba.set_num_threads(before)


@cache
def released_environment() -> dict[str, str]:
    """One in which Python imports release 0.1.0, which is taken from git's history."""
    root = Path(__file__).parents[1]
    folder = root / "out" / f"release-{RELEASE}"
    if not folder.is_dir():
        with tarfile.open(
            fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=root))
        ) as archive:
            archive.extractall(folder, filter="data")
    paths = (str(folder / part) for part in ("model", "hdl", "sim", "boards", "cli"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def run_released(arguments: list[str]) -> bytes:
    """What Python prints with these arguments, under release 0.1.0."""
    return subprocess.check_output([sys.executable, *arguments], env=released_environment())
