"""Commands that run until they are told to stop."""

import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def started(*argv, **options):
    command = [sys.executable, "-m", "sketchlidar_cli", *map(str, argv)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def stopped(process, number):
    process.send_signal(number)
    said = "".join(filter(None, process.communicate(timeout=120)))
    assert (process.returncode, "Traceback" in said) == (0, False), said
    return said
