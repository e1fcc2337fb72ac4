"""The host's end of the virtual cable: a pseudo-terminal, or a socket on the loopback interface."""

import os
import socket
import struct
import sys
import tty
from typing import Protocol

from sketchlidar.device.datagrams import HEADER, LINE_HZ, MOST_DATA, Ethernet
from sketchlidar.device.network import Station
from sketchlidar.errors import InputError
from sketchlidar_sim.virtual_board.faults import DatagramFault

_STAMP = struct.Struct("=HQ")  # As in ethernet.h.


class Port(Protocol):
    """Something that one client after another opens by its `name`."""

    name: str

    def fileno(self) -> int:
        """What to wait on: readable when there is something to `read`."""

    @property
    def connected(self) -> bool:
        """Whether `write` may be tried."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> int: ...

    def close(self) -> None: ...


class Terminal:
    """A pseudo-terminal. Its far end is held open too, so that it outlives each client."""

    connected = True

    def __init__(self) -> None:
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def fileno(self) -> int:
        return self._near

    def read(self) -> bytes:
        return os.read(self._near, 4096)

    def write(self, data: bytes) -> int:
        return os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class Loopback:
    """A TCP port on 127.0.0.1, any free one if `number` is 0. A second client waits its turn."""

    def __init__(self, number: int = 0) -> None:
        self._server = socket.create_server(_on_loopback(number))
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def fileno(self) -> int:
        return (self._client or self._server).fileno()

    @property
    def connected(self) -> bool:
        return self._client is not None

    def read(self) -> bytes:
        if self._client is None:
            self._client, _ = self._server.accept()
            self._client.setblocking(False)
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            # A large buffer would let the board run on for long after its client stops reading.
            self._client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**16)
            return b""
        try:
            data = self._client.recv(4096)
        except ConnectionError:
            data = b""
        if not data:
            self._hang_up()
        return data

    def write(self, data: bytes) -> int:
        try:
            return self._client.send(data) if self._client else 0
        except ConnectionError:
            return len(data)  # `read` hangs up, once it has had the client's last words.

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None


class Network:
    """A UDP port on 127.0.0.1. Each client's datagrams go on the wire as from a computer there.

    The simulator's frames are checked to the last byte, and `CheckError` is raised for a wrong one.
    """

    connected = True

    def __init__(
        self, device: Ethernet, number: int, to_device: DatagramFault, to_host: DatagramFault
    ) -> None:
        address = _on_loopback(number)
        self._device, self._socket = device, socket.socket(type=socket.SOCK_DGRAM)
        try:
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self.name = f"udp://127.0.0.1:{self._socket.getsockname()[1]}"
        self._to_device, self._to_host = to_device, to_host
        self.seconds = 0.0
        """The simulated time at which the latest datagram left the device."""
        self._held = b""

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        sent, (address, port) = self._socket.recvfrom(1 << 16)
        client, device = Station(address=socket.inet_aton(address)), Station.of(self._device)
        # A longer one would come in fragments, which the device ignores.
        whole = (each for each in self._to_device(sent) if len(each) <= HEADER.size + MOST_DATA)
        frames = (client.udp(device, port, self._device.port, each) for each in whole)
        return b"".join(len(frame).to_bytes(2, sys.byteorder) + frame for frame in frames)

    def write(self, data: bytes) -> int:
        self._held += data
        while len(self._held) >= _STAMP.size:
            size, clocks = _STAMP.unpack_from(self._held)
            if len(frame := self._held[_STAMP.size :][:size]) < size:
                break
            self._held, self.seconds = self._held[_STAMP.size + size :], clocks / LINE_HZ
            client = Station.addressed_in(frame)
            port, datagram = client.receive(frame, self._device)
            for each in self._to_host(datagram):
                self._socket.sendto(each, (socket.inet_ntoa(client.address), port))
        return len(data)

    def close(self) -> None:
        self._socket.close()


def _on_loopback(number: int) -> tuple[str, int]:
    if not 0 <= number < 2**16:
        raise InputError(f"`socket` is a port up to 65535, or 0 for any, not {number}")
    return "127.0.0.1", number
