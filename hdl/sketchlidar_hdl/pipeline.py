"""Small pieces that every pipeline needs."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out


def delayed(m: Module, value: Any, clocks: int = 1, *, name: str, reset: bool = False) -> Any:
    """`value` as it was `clocks` ago. Data needs no `reset`; whatever marks it as valid does."""
    if not clocks:
        return value
    later = Signal(value.shape(), name=name, reset_less=not reset)
    if clocks > 1:
        line = Signal(
            (clocks - 1) * len(Value.cast(value)), name=f"{name}_line", reset_less=not reset
        )
        m.d.sync += Cat(line, later).eq(Cat(value, line))
    else:
        m.d.sync += later.eq(value)
    return later


def kept(register: Signal) -> Signal:
    """Mark a register that several DSP blocks touch, so that none takes it in as an input register.

    Yosys lets two blocks absorb one register, and then leaves an operand of the second undriven.
    """
    register.attrs["keep"] = 1
    return register


def pick(options: Sequence[Any], index: Value) -> Any:
    """`options[index]`, as a value. One option needs no multiplexer."""
    return options[0] if len(options) == 1 else Value.cast(Array(options)[index])


def octets(value: Value, count: int) -> list[Value]:
    """`value` in `count` bytes, the lowest first."""
    padded = Cat(value, Const(0, 8 * count - len(value)))
    return [padded[8 * k : 8 * k + 8] for k in range(count)]


def ones(bits: list[Any]) -> Any:
    """How many of them are high."""
    half = len(bits) // 2
    return ones(bits[:half]) + ones(bits[half:]) if half else bits[0]


def inverted_if(condition: Value, value: Value) -> Value:
    """The same gates as a multiplexer, without a branch for a compiled simulator to mispredict."""
    return value ^ condition.as_signed()


class SkidBuffer(wiring.Component):
    """Passes a stream on at full rate, one clock later, with every output from a register."""

    def __init__(self, shape: Any) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        spare = Signal(self.i.payload.shape(), reset_less=True)
        spare_is_free = Signal(init=1)
        m.d.comb += self.i.ready.eq(spare_is_free)
        with m.If(spare_is_free):
            m.d.sync += spare.eq(self.i.payload)
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [
                self.o.payload.eq(Mux(spare_is_free, self.i.payload, spare)),
                self.o.valid.eq(self.i.valid | ~spare_is_free),
                spare_is_free.eq(1),
            ]
        with m.Elif(self.i.valid):
            m.d.sync += spare_is_free.eq(0)
        return m
