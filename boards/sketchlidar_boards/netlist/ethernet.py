"""The netlist check's part for Ethernet: a computer on the wire, and the RGMII pins."""

import itertools

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.device import network
from sketchlidar.device.datagrams import HEADER, LEASE_TICKS, MOST_DATA, Datagram, Ethernet
from sketchlidar.device.network import Station
from sketchlidar.errors import CheckError
from sketchlidar_boards.netlist.cells import CellLibrary, Json
from sketchlidar_boards.netlist.circuit import load_circuit
from sketchlidar_boards.netlist.seams import part, rgmii_pads, wires
from sketchlidar_boards.netlist.simulator import Simulator

_VALID = 1 << 8
_PORT = 0xA55A
_RESET_CLOCKS = 4200
_ANSWERING = 2000  # Clocks that outlast the longest frame.
_TICKS, _CLOCKS, _MOST_LAG = 4, 128, 8


class Gmii:
    """The far end of the wire, a byte a clock. `read` gives the stream that the datagrams carry."""

    stride = 512

    def __init__(self, simulator: Simulator, settings: Ethernet) -> None:
        self._simulator, self._settings = simulator, settings
        self._us, self._device = Station(), Station.of(settings)
        self._octets: list[Ints] = []
        self._sent, self._due = itertools.count(0xFFFFF0), itertools.count()
        self._port = _PORT

    def open(self) -> None:
        """See that ARP and ping are answered and damaged frames are not, and take the lease."""
        us, device = self._us, self._device
        self.wait(_RESET_CLOCKS)
        answers = {us.arp(device, network.ARP_REQUEST): device.arp(us, network.ARP_REPLY)}
        for size in (5, 2 + HEADER.size + MOST_DATA + 2):
            data = np.random.default_rng(0).bytes(size)
            request = us.echo(device, network.ECHO_REQUEST, data)
            answers[request] = device.echo(us, network.ECHO_REPLY, data)
        for request, answer in answers.items():
            self._send(request[:-1] + bytes([request[-1] ^ 1]))
            self._send(request)
            self.wait(_ANSWERING)
            if self._frames() != [answer]:
                raise CheckError("it does not answer ARP and ping as it should")
        self.write(b"")

    def wait(self, clocks: int) -> None:
        self._octets.append(self._simulator.trace(clocks, "gmii_tx"))

    def write(self, data: bytes) -> None:
        """With a stranger's copy behind it and a second of our own, which must have no effect."""
        for port, datagram in (
            (self._port, ours := Datagram.COMMANDS.wrap(serial := next(self._sent), data)),
            (self._port + 1, Datagram.COMMANDS.wrap(serial + 1, data[:16])),
            (self._port, ours[: HEADER.size + 16]),
        ):
            self._send(self._us.udp(self._device, port, self._settings.port, datagram))

    def read(self) -> bytes:
        stream = b""
        for frame in self._frames():
            port, datagram = self._us.receive(frame, self._settings)
            header = Datagram.PACKETS.wrap(next(self._due))
            if port != self._port or not datagram.startswith(header):
                raise CheckError(
                    f"a datagram to port {port} begins {datagram[: HEADER.size].hex()}"
                )
            stream += datagram.removeprefix(header)
        return stream

    def let_lease_lapse(self, tick: int) -> None:
        """Hurry the net `tick` for a moment, and go on from another port."""
        with self._simulator.held_high(tick):
            self.wait(LEASE_TICKS + 1)
        self._port = self._port ^ 0xFFFF

    def _send(self, frame: bytes) -> None:
        octets = np.pad(np.frombuffer(frame, np.uint8) + np.int64(_VALID), (0, network.GAP))
        self._octets.append(self._simulator.exchange("gmii_rx", octets, "gmii_tx"))

    def _frames(self) -> list[bytes]:
        """Those that have ended since the last call."""
        octets = np.concatenate(self._octets)
        edges = np.flatnonzero(np.diff(octets & _VALID, prepend=0))
        self._octets = [octets[edges[-1] if len(edges) % 2 else len(octets) :]]
        spans = zip(edges[::2], edges[1::2], strict=False)
        return [octets[first:end].astype(np.uint8).tobytes() for first, end in spans]


def check_rgmii(top: Json, library: CellLibrary, settings: Ethernet) -> None:
    """Raise `CheckError` unless each byte goes low half first, both ways, with the delays asked."""
    delays = {
        name: top["cells"][f"rgmii.{name}"]["parameters"]["DEL_VALUE"]
        for name in ("tx_delay", *(f"rx_delay{k}" for k in range(5)))
    }
    rx_steps, tx_steps = settings.delay_steps
    if [int(value, 2) for value in delays.values()] != [tx_steps, *[rx_steps] * 5]:
        raise CheckError(f"its RGMII delays are {delays}")

    inputs, outputs = rgmii_pads(top)
    outputs = {**outputs, **wires(top, "gmii_rx")}
    sent = {"gmii_tx": wires(top, "gmii_tx")["gmii_tx"][:9]}
    simulator = Simulator(load_circuit(part(top, inputs, sent, outputs), library))
    received, given = np.random.default_rng(0).integers(2 * _VALID, size=(2, _CLOCKS))
    seen = []
    for rx, tx in zip(received.tolist(), given.tolist(), strict=True):
        for clock, half in ((1, rx & 15), (0, rx >> 4 & 15)):
            for port, value in (("rx_data", half), ("rx_ctrl", rx >> 8), ("rx_clk", clock)):
                simulator.set(port, value)
                simulator.run(_TICKS)
            seen.append(
                [simulator.get(name) for name in ("tx_clk", "tx_ctrl", "tx_data", "gmii_rx")]
            )
        simulator.set("gmii_tx", tx)
    (rose, high, low_half, octet), (fell, low, high_half, _) = np.reshape(
        seen, (-1, 2, 4)
    ).transpose(1, 2, 0)
    if not (rose[_MOST_LAG:].all() and not fell.any() and (high == low).all()):
        raise CheckError("its RGMII clock or control is wrong")
    for way, before, after in (
        ("in", received, octet),
        ("out", given, low_half | high_half << 4 | high << 8),
    ):
        if not any(
            (after[_MOST_LAG:] == before[_MOST_LAG - lag :][: _CLOCKS - _MOST_LAG]).all()
            for lag in range(_MOST_LAG)
        ):
            raise CheckError(f"bytes do not go {way} through its RGMII pins in their order")
