"""The Internet checksum, a byte at a time."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Checksum(wiring.Component):
    """`o` is the ones' complement sum of `start` and the bytes `i` since `clear` fell.

    The first is a high byte, and one follows in every clock. The sum's two halves change places
    each time, so an adder of eight bits does. `o` has settled after six bytes of zero.
    """

    def __init__(self, start: int = 0) -> None:
        self._start = start
        super().__init__({"clear": In(1), "i": In(8), "o": Out(16)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        due, other = (Signal(8, name=name, reset_less=True) for name in ("due", "other"))
        carry, odd = (Signal(name=name, reset_less=True) for name in ("carry", "odd"))
        added = Cat(1, due) + Cat(carry, self.i)
        m.d.sync += [Cat(other, carry).eq(added[1:]), due.eq(other), odd.eq(~odd)]
        with m.If(self.clear):
            m.d.sync += [Cat(other, due).eq(self._start), carry.eq(0), odd.eq(0)]
        with m.If(~odd):
            m.d.sync += self.o.eq(Cat(other, due))
        return m
