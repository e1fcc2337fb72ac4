"""Command lines run one after another in a child process, each within a cap on CPU and memory.

The caps are resource limits, so a busy machine passes. Compiling is not counted. The child leaves
out Verilator, whose builds take minutes, and can reach no address but that of the test's own board.
"""

import faulthandler
import io
import json
import math
import os
import resource
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

CPU_SECONDS = 30
MEMORY_BYTES = 3 * 2**30
FILE_BYTES = 2**28


@dataclass
class Outcome:
    argv: list
    status: int | None
    """None for a traceback, a crash or a cap."""
    err: str
    seconds: float = math.nan

    @property
    def capped(self):
        return "out of memory" in self.err or "File too large" in self.err

    def __str__(self):
        return f"{shlex.join(self.argv)}\n    status {self.status}: {self.err[-1500:]}"


def run_capped(commands, *, port="", drawing=False):
    """The outcome of each. Without `drawing` there is no report, which takes the longest."""
    commands, outcomes = [list(map(str, argv)) for argv in commands], []
    while waiting := commands[len(outcomes) :]:
        child = subprocess.run(
            [sys.executable, __file__],
            input=json.dumps([waiting, port, drawing]),
            capture_output=True,
            text=True,
            env=os.environ | {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        lines = child.stdout.splitlines()
        assert lines[:1] == ["ready"], child.stderr
        outcomes += [Outcome(*json.loads(line)) for line in lines[1:]]
        if len(outcomes) < len(commands):
            last_words = child.stderr.rpartition("most recent call first")[2][:1200]
            ending = f"ended by signal {-child.returncode} {last_words}"
            outcomes.append(Outcome(commands[len(outcomes)], None, ending))
    return outcomes


def _limit(kind, most):
    resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _allow_cpu(seconds):
    _limit(resource.RLIMIT_CPU, math.ceil(time.process_time() + seconds))


def _prepare(port, drawing):
    from numba.core import event

    import sketchlidar as sl
    from sketchlidar.plots.imaging import ImagingReport
    from sketchlidar_cli.commands import demo
    from sketchlidar_sim import engine
    from sketchlidar_sim.virtual_board.board import VirtualBoard

    class Compiling(event.Listener):
        def on_start(self, _):
            _allow_cpu(600)

        def on_end(self, _):
            _allow_cpu(CPU_SECONDS)

    def stay_on_the_board(name, arguments):
        if name == "socket.getaddrinfo":
            assert "socket://{}:{}".format(*arguments) == port, arguments

    def idle(*_):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(["cat"], bufsize=0, **pipes)

    event.register("numba:run_pass", Compiling())
    sys.addaudithook(stay_on_the_board)
    engine.rtl_sketch = lambda *given, vcd, **options: sl.fixed_sketch(*given, **options)
    VirtualBoard._simulate, VirtualBoard.wait = idle, lambda _: None
    demo.SHAPE = (1, 3, 3)
    if not drawing:
        sl.save_report = ImagingReport.save = lambda *_, **__: None
    faulthandler.enable()
    faulthandler.register(signal.SIGXCPU, all_threads=False, chain=True)
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_DATA, MEMORY_BYTES)
    _limit(resource.RLIMIT_FSIZE, FILE_BYTES)


def _attempt(argv):
    from sketchlidar_cli.main import main

    err, started = io.StringIO(), time.process_time()
    _allow_cpu(CPU_SECONDS)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(err):
                status = main(argv)
        except SystemExit as usage:
            status = usage.code
        except Exception:
            return argv, None, traceback.format_exc(-4)
    return argv, status, err.getvalue(), time.process_time() - started


if __name__ == "__main__":
    sys.path.remove(str(Path(__file__).parent))
    commands, *settings = json.load(sys.stdin)
    _prepare(*settings)
    print("ready", flush=True)
    for argv in commands:
        print(json.dumps(_attempt(argv)), flush=True)
