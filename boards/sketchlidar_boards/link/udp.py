"""The way to a device on Ethernet."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from urllib.parse import urlsplit

from sketchlidar.device.commands import FAREWELL
from sketchlidar.device.datagrams import Ethernet
from sketchlidar.io.interrupts import uninterrupted
from sketchlidar_boards.link.transport import LinkError
from sketchlidar_boards.udp import worker
from sketchlidar_boards.udp.ordering import DatagramCounts

_LONGEST_READ = 0.1  # Seconds, for which Ctrl-C must wait.
_LEAVING = 5.0
_PIPE_BYTES = 2**20


def is_udp(port: str) -> bool:
    return port.lower().startswith("udp:")


class UdpTransport:
    """udp://HOST:NUMBER. It holds the device's lease until it is closed, or this process ends."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.backlog = 0
        self.datagrams = DatagramCounts()
        self._worker = process = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__, *_resolved(name), FAREWELL.hex()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for this process to act on.
        )
        assert process.stdin and process.stdout and process.stderr
        self._requests, self._answers, self._complaints = (
            process.stdin,
            process.stdout,
            process.stderr,
        )
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # A large pipe saves switching between the two.
                fcntl.fcntl(self._answers, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        try:
            self.read(0)  # So that its start is not taken for the device's silence.
        except BaseException:
            self.close()
            raise

    def set_baud(self, baud: int) -> None:
        """Ethernet has one speed."""

    @uninterrupted()
    def write(self, data: bytes) -> None:
        self._ask(worker.NO_ANSWER, data)

    @uninterrupted()
    def read(self, seconds: float) -> bytes:
        if not self.backlog:
            self._ask(min(max(seconds, 0), _LONGEST_READ))
        if len(answer := self._answers.read(worker.ANSWER.size)) < worker.ANSWER.size:
            raise self._ended()
        size, failed, self.backlog, *counts = worker.ANSWER.unpack(answer)
        self.datagrams, data = DatagramCounts(*counts), self._answers.read(size)
        if self.backlog:  # So that the next answer is on its way while this one is dealt with.
            self._ask(0)
        if failed:
            raise LinkError(
                f"nothing listens on {self.name} ({data.decode()}); check `port`, and that the "
                "board, or the virtual board, is still running"
            )
        return data

    def close(self) -> None:
        # Closing the pipes is not enough, as a fork of this process may hold them too.
        with suppress(LinkError, ValueError):
            self._ask(worker.LEAVE)
        for pipe in (self._requests, self._answers, self._complaints):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._worker.wait(_LEAVING)
        self._worker.kill()
        self._worker.wait()

    def _ask(self, seconds: float, data: bytes = b"") -> None:
        try:
            self._requests.write(worker.REQUEST.pack(seconds, len(data)) + data)
            self._requests.flush()
        except OSError:
            raise self._ended() from None

    def _ended(self) -> LinkError:
        said = self._complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
        return LinkError(
            f"cannot use {self.name}: {said or 'the process that held its socket has ended'}; "
            "check that this computer has an address on the board's network"
        )


def _resolved(name: str) -> tuple[str, str]:
    try:
        url = urlsplit(name)
        port = Ethernet.port if url.port is None else url.port
        if not (url.hostname and port) or url.path.strip("/") or url.query or url.username:
            raise ValueError
    except ValueError:
        raise LinkError(f"{name} is not udp://HOST:NUMBER, like {Ethernet().url}") from None
    try:
        return socket.gethostbyname(url.hostname), str(port)
    except (OSError, UnicodeError):
        raise LinkError(f"{url.hostname} has no IPv4 address; check `port`") from None
