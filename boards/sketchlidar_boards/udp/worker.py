"""Holds the socket, the lease and a backlog for a `UdpTransport`, which speaks on standard input.

The system's buffer lasts milliseconds at a gigabit, and a thread would wait longer than that for
Python's lock. However its parent ends, this process then resets the device and frees it.

    python -m sketchlidar_boards.udp.worker ADDRESS PORT FAREWELL_IN_HEX
"""

import itertools
import queue
import select
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO

from sketchlidar.device.datagrams import LEASE_SECONDS, LINE_HZ, MOST_DATA, Datagram
from sketchlidar_boards.udp.ordering import DatagramCounts, Reassembler

REQUEST = struct.Struct("<dI")
"""Seconds to wait for an answer, or one of these; and the bytes to send first."""

NO_ANSWER, LEAVE = -1, -2

ANSWER = struct.Struct(f"<I?I{len(DatagramCounts._fields)}Q")
"""The bytes that follow; whether they are an error's words; the backlog; the `DatagramCounts`."""

MOST_BACKLOG = 2**28
"""Bytes. Datagrams that come while so many wait are lost, and counted."""

_PIECE = 2**19  # Bytes in an answer, or a little more.
_BATCH = 256  # Datagrams.
_LONGEST_SLEEP = 0.02  # Seconds. The lease and a gap in the serials both need tending.
_SYSTEM_BUFFER = 2**25
_LONGEST_DATAGRAM = 2048
_LONGEST_PAUSE = 0.004  # Seconds.


class Worker:
    def __init__(self, address: str, port: int) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        # Linux takes less if this is too much, and other systems refuse it.
        for size in (_SYSTEM_BUFFER >> shift for shift in range(8)):
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
                break
        # In a stream, a pause saves waking for each datagram. It fills a part of the buffer.
        granted = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._pause = min(granted / 8 / LINE_HZ, _LONGEST_PAUSE)
        self._socket.connect((address, port))  # The system then drops what others send.
        self._socket.setblocking(False)
        self._serials, self._sending = itertools.count(), threading.Lock()
        self._arrived: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._failure: OSError | None = None
        self._leaving = False
        self._reassembler = Reassembler()
        self._kept = self._given = 0  # Bytes. Each is written by one thread alone.

    def serve(self, requests: BinaryIO, answers: BinaryIO) -> None:
        threading.Thread(target=self._gather, daemon=True).start()
        while len(request := requests.read(REQUEST.size)) == REQUEST.size:
            seconds, size = REQUEST.unpack(request)
            if seconds == LEAVE:
                return
            data = requests.read(size)
            for first in range(0, len(data), MOST_DATA):
                self.send(Datagram.COMMANDS, data[first : first + MOST_DATA])
            if seconds != NO_ANSWER:
                answers.writelines(self._answer(seconds))
                answers.flush()

    def send(self, kind: Datagram, data: bytes = b"") -> None:
        """One that cannot be sent is as good as lost on the way."""
        with self._sending:
            try:
                if not self._leaving:
                    self._socket.send(kind.wrap(next(self._serials), data))
            except OSError as error:
                self._note(error)
            self._leaving |= kind is Datagram.FAREWELL

    def _answer(self, seconds: float) -> tuple[bytes, bytes]:
        pieces: list[bytes] = []
        enough = self._given + _PIECE
        with suppress(queue.Empty):
            while self._given < enough:
                pieces.append(self._arrived.get(block=not pieces, timeout=seconds))
                self._given += len(pieces[-1])
        failed = not pieces and self._failure is not None
        data = f"{self._failure}".encode() if failed else b"".join(pieces)
        backlog = -(-max(self._kept - self._given, 0) // _PIECE)
        return ANSWER.pack(len(data), failed, backlog, *self._reassembler.counts), data

    def _gather(self) -> None:
        renewed = time.monotonic()
        while not self._leaving:
            select.select([self._socket], [], [], _LONGEST_SLEEP)
            datagrams, error, now = [], None, time.monotonic()
            try:
                for _ in range(_BATCH):
                    datagrams.append(self._socket.recv(_LONGEST_DATAGRAM))
            except OSError as raised:
                error = raised
            has_room = self._kept - self._given < MOST_BACKLOG
            if piece := self._reassembler.feed(datagrams if has_room else [], now):
                self._kept += len(piece)
                self._arrived.put(piece)
            self._note(error)
            if now > renewed + LEASE_SECONDS / 10:
                renewed = now
                self.send(Datagram.COMMANDS)
            if 0 < len(datagrams) < _BATCH and len(datagrams[-1]) > MOST_DATA // 2:
                time.sleep(self._pause)

    def _note(self, error: OSError | None) -> None:
        """Only a refusal is final. A cable may be plugged in again."""
        if isinstance(error, ConnectionError):
            self._failure = error


def main(address: str, port: str, farewell: str) -> None:
    try:
        worker = Worker(address, int(port))
    except OSError as error:
        sys.exit(error.strerror)
    try:
        with suppress(BrokenPipeError), open(1, "wb", closefd=False) as answers:
            worker.serve(sys.stdin.buffer, answers)
    finally:
        worker.send(Datagram.FAREWELL, bytes.fromhex(farewell))


if __name__ == "__main__":
    main(*sys.argv[1:])
