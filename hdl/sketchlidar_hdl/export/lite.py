"""The AXI4-Lite registers of an export: their map, and the gateware that serves it."""

import zlib
from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from sketchlidar.core.config import Core
from sketchlidar_hdl.export.ports import (
    LITE_BUS,
    WORD_BITS,
    Interface,
    counter_ports,
    setting_ports,
)
from sketchlidar_hdl.pipeline import delayed, pick

_SLVERR = 0b10
_BYTE_BITS = 2  # Of an address.


@dataclass(frozen=True)
class Word:
    """One register of 32 bits. A wider setting has two."""

    offset: int
    name: str
    access: str
    source: str
    """The port or the signal that it shows."""
    first_bit: int
    bits: int
    meaning: str


def register_map(core: Core, interface: Interface) -> list[Word]:
    rows = [
        ("id", "read", WORD_BITS, "Tells this core from others, so that a driver can check"),
        (
            "control",
            "read, write",
            2,
            "Write bit 0 to start and bit 1 to stop; each reads 1 until done",
        ),
        ("status", "read", 2, "Bit 0 is exposing, and bit 1 is idle"),
        *((p.name, "read", p.bits, p.meaning) for p in counter_ports(core, interface)),
        *((p.name, "read, write", p.bits, p.meaning) for p in setting_ports(core)),
    ]
    words: list[Word] = []
    for name, access, bits, meaning in rows:
        for first in range(0, bits, WORD_BITS):
            label = name.upper() + ("_HIGH" if first else "")
            said = f"The bits from {first} up of {name.upper()}" if first else meaning
            words.append(
                Word(
                    len(words) << _BYTE_BITS,
                    label,
                    access,
                    name,
                    first,
                    min(bits - first, WORD_BITS),
                    said,
                )
            )
    return words


def core_id(core: Core, interface: Interface) -> int:
    described = sorted(core.settings.items()), interface.output_bits, interface.drop
    return zlib.crc32(repr(described).encode())


def serve_registers(
    m: Module, top: Any, words: list[Word], signals: dict[str, Value], *, locked: Value
) -> Value:
    """Put `signals` on the bus of `top`, one access at a time. Return the pulses for "control".

    A write to a setting fails while they are `locked`, as a frame might latch half of a change.
    """

    def port(name: str) -> Any:
        return getattr(top, f"{LITE_BUS}_{name}")

    def bits(word: Word) -> Any:
        return signals[word.source][word.first_bit :][: word.bits]

    writing = Signal()
    index, data = port("awaddr")[_BYTE_BITS:], port("wdata")
    m.d.sync += writing.eq(port("awvalid") & port("wvalid") & ~writing & ~port("bvalid"))
    m.d.comb += [port("awready").eq(writing), port("wready").eq(writing)]
    commands = Signal(len(signals["control"]))
    with m.If(port("bready")):
        m.d.sync += port("bvalid").eq(0)
    with m.If(writing):
        m.d.sync += [port("bvalid").eq(1), port("bresp").eq(_SLVERR)]
    for number, word in enumerate(words):
        if "write" not in word.access:
            continue
        is_control = word.source == "control"
        with m.If(writing & (index == number) & (is_control | ~locked)):
            m.d.sync += port("bresp").eq(0)
            for lane, first in enumerate(range(0, word.bits, 8)):
                with m.If(port("wstrb")[lane]):
                    if is_control:
                        m.d.comb += commands.eq(data)
                    else:
                        m.d.sync += bits(word)[first : first + 8].eq(data[first:])

    reading = Signal()
    asked = delayed(m, port("araddr")[_BYTE_BITS:], name="asked")
    m.d.sync += reading.eq(port("arvalid") & ~reading & ~port("rvalid"))
    m.d.comb += port("arready").eq(reading)
    with m.If(port("rready")):
        m.d.sync += port("rvalid").eq(0)
    with m.If(reading):
        known = asked < len(words)
        value = pick([Cat(bits(word)) for word in words], asked[: (len(words) - 1).bit_length()])
        m.d.sync += [
            port("rvalid").eq(1),
            port("rdata").eq(Mux(known, value, 0)),
            port("rresp").eq(Mux(known, 0, _SLVERR)),
        ]
    return commands
