"""The far end of a simulated device's serial line."""

from itertools import groupby

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.device.commands import BITS_A_BYTE
from sketchlidar.errors import CheckError
from sketchlidar_boards.netlist.simulator import Simulator


class Uart:
    """The far end of the pins `rx` and `tx`, at the true ratio of clock to baud."""

    def __init__(self, simulator: Simulator, clocks_per_bit: float) -> None:
        self._simulator, self.clocks_per_bit = simulator, clocks_per_bit
        self._edges: list[Ints] = []  # Of tx. The first is a fall.
        self.quiet = False
        """Whether tx held still through the last wait."""
        simulator.set("rx", 1)

    @property
    def stride(self) -> int:
        """The fewest clocks that are worth waiting for."""
        return round(4 * BITS_A_BYTE * self.clocks_per_bit)

    def open(self) -> None:
        """A serial line needs no opening."""

    def wait(self, clocks: int) -> None:
        self._edges.append(self._simulator.run(clocks, "tx"))
        self.quiet = not self._edges[-1].size

    def write(self, data: bytes) -> None:
        framed = np.frombuffer(data, np.uint8).astype(int) << 1 | 1 << BITS_A_BYTE - 1
        levels = (framed[:, None] >> np.arange(BITS_A_BYTE) & 1).ravel().tolist()
        began, bits = self._simulator.clocks, 0
        for level, run in groupby(levels):
            self._simulator.set("rx", level)
            bits += len(list(run))
            self.wait(began + round(bits * self.clocks_per_bit) - self._simulator.clocks)

    def read(self) -> bytes:
        """The bytes that have come whole since the last call, each sampled in mid-bit."""
        edges = np.concatenate(self._edges)
        falls = edges[::2]
        stops = falls + (BITS_A_BYTE - 0.5) * self.clocks_per_bit
        following = np.searchsorted(falls, stops).tolist()
        whole, fall, starts = np.searchsorted(stops, self._simulator.clocks), 0, []
        while fall < whole:
            starts.append(fall)
            fall = following[fall]
        samples = falls[starts, None] + (np.arange(1, BITS_A_BYTE) + 0.5) * self.clocks_per_bit
        levels = 1 - np.searchsorted(edges, samples, side="right") % 2
        if not levels[:, -1].all():
            raise CheckError("a byte on tx has no stop bit")
        self._edges = [edges[2 * fall :]]
        return np.packbits(levels[:, :-1], axis=1, bitorder="little").tobytes()
