"""A count for each frame: of the photons that it left out, or of its exposures."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sketchlidar_hdl.pipeline import delayed, ones, pick


class Tally(wiring.Component):
    """Adds up the pulses of all ports, for each bank, and stops at all ones.

    `o` is the total of `read_bank`, a few clocks after its last pulse. `clear` zeroes that total.
    """

    def __init__(self, ports: int, bits: int, banks: int) -> None:
        self._banks = banks
        super().__init__(
            {
                "pulses": In(ports),
                "bank": In(range(banks)),
                "read_bank": In(range(banks)),
                "clear": In(1),
                "o": Out(bits),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        totals = []
        for bank in range(self._banks):
            added = Signal(range(len(self.pulses) + 1), name=f"added{bank}")
            m.d.sync += added.eq(Mux(self.bank == bank, ones(list(self.pulses)), 0))
            # The top bit catches the overflow, and from then on holds every bit high.
            total = Signal(max(len(self.o), len(added)) + 1, name=f"total{bank}")
            overflowed = total[len(self.o) :].any()
            with m.If(delayed(m, self.clear & (self.read_bank == bank), name=f"clearing{bank}")):
                m.d.sync += total.eq(0)
            with m.Else():
                m.d.sync += total.eq(Mux(overflowed, -1, total + added))
            totals.append(total)
        m.d.comb += self.o.eq(pick(totals, self.read_bank))
        return m
