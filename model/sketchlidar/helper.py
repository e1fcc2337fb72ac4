"""A second process, for work that holds the GIL: importing, compiling and drawing.

It only saves time. Whatever it cannot do, for whatever reason, the caller does itself.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import IO, Any, TypeVar, cast

Answer = TypeVar("Answer")

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


class _Helper:
    """It starts with its first task, and takes them in order."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._courier = ThreadPoolExecutor(1)

    def submit(self, task: Callable[[], Answer]) -> Callable[[], Answer]:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is the caller's to answer.
            )
        begun = self._courier.submit(self._exchange, self._process, task)
        return lambda: task() if begun.exception() else begun.result()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._courier.shutdown(cancel_futures=True)
            with suppress(OSError), self._process:
                pass  # Leaving the block closes the pipes, and waits.

    @staticmethod
    def _exchange(process: "subprocess.Popen[bytes]", task: Callable[[], Answer]) -> Answer:
        try:
            _send(task, cast(IO[bytes], process.stdin))
            return cast(Answer, pickle.load(cast(IO[bytes], process.stdout)))
        except Exception:
            process.kill()  # Half a message may be left in a pipe.
            raise


class _Forks:
    """The helper's own helpers. It has no threads, so it may fork, and a fork has its imports."""

    def submit(self, task: Callable[[], Answer]) -> Callable[[], Answer]:
        reading, writing = os.pipe()
        if not os.fork():
            try:
                os.close(reading)
                with os.fdopen(writing, "wb") as pipe:
                    _send(task(), pipe)
            finally:
                os._exit(0)
        os.close(writing)

        def answer() -> Answer:
            with os.fdopen(reading, "rb") as pipe:
                return cast(Answer, pickle.load(pipe))

        return answer


_helper: ContextVar[_Helper | _Forks | None] = ContextVar("helper", default=None)


@contextmanager
def with_a_helper() -> Iterator[None]:
    """Within this block `meanwhile` uses a second process, if there is a processor for it."""
    is_wanted = _processors() > 1 and os.environ.get("NUMBA_NUM_THREADS") != "1"
    helper = _Helper() if is_wanted else None
    token = _helper.set(helper)
    try:
        yield
    finally:
        _helper.reset(token)
        if helper is not None:
            helper.close()


def meanwhile(function: Callable[..., Answer], *arguments: object) -> Callable[[], Answer]:
    """Begin a call in the helper, if there is one, and return a function that gives its answer.

    With no helper, nothing happens until the answer is asked for.
    """
    task = partial(function, *arguments)
    if (helper := _helper.get()) is not None:
        with suppress(OSError):
            return helper.submit(task)
    return task


def collect_garbage_seldom() -> None:
    """For a process of our own. Imports and compilers make millions of objects that stay.

    Looking for cycles among them, as Python does on the way and at its exit, would take a fifth
    of a short run.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _serve() -> None:
    """An error ends the helper, and the caller then meets it first-hand."""
    collect_garbage_seldom()
    if sys.platform == "linux":
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that nobody need wait for a fork
        _helper.set(_Forks())
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        _send(pickle.load(sys.stdin.buffer)(), answers)
