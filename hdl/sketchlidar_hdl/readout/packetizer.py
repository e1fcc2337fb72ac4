"""The order of a frame's packets, and all of their bytes but the pixels' records."""

from itertools import accumulate
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar.core.registers import register_bytes
from sketchlidar.wire import packets
from sketchlidar.wire.framing import OPTIONS_VERSION, VERSION
from sketchlidar.wire.records import lead_bytes
from sketchlidar_hdl.control import frames_signature
from sketchlidar_hdl.layouts import PACKET_BYTE, options_layout
from sketchlidar_hdl.pipeline import delayed, octets, pick

_GROUP_BITS = 3  # The first level of the table's multiplexer picks among 2^this many bytes.


class Packetizer(wiring.Component):
    """Sends a frame's header when it opens, and its pixels and trailer when it is complete.

    Everything but the records is one table of bytes, read through two levels of registered
    multiplexers at a byte every three clocks. Records pass through at their own rate. The
    bytes of an option lie at the end of their part, which ends early in a frame without it.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "frames": In(frames_signature(core)),
                "drop_counts": In(core.tally_bits).array(len(packets.reasons(core))),
                "bank": Out(range(core.banks)),
                "owning": Out(1),
                "request": Out(stream.Signature(1)),
                "records": In(stream.Signature(PACKET_BYTE)),
                "o": Out(stream.Signature(PACKET_BYTE)),
                **({"options": Out(options_layout(core))} if core.has_options else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, frames, out = self._core, self.frames, self.o.payload
        number = Signal(8 * packets.NUMBER_BYTES)
        pixel = Signal(range(core.pixels))
        last_pixel = Signal(core.pixel_bits, reset_less=True)
        m.d.comb += self.bank.eq(number)

        header, prefix, trailer = parts = self._parts(number, pixel)
        _, prefix_at, trailer_at, size = accumulate(map(len, parts), initial=0)
        index = Signal(range(size))
        waiting = Signal(2)
        byte = _look_up(m, header + prefix + trailer, index)
        ends = Cat(index == end - 1 for end in (prefix_at, trailer_at, size)).any()
        if core.has_options:
            ends |= self._ends_early(index, prefix_at, size)
        part_ends = delayed(m, ends, name="part_ends")
        m.d.sync += waiting.eq(waiting[1:])

        def go_to(place: Any) -> None:
            m.d.sync += [index.eq(place), waiting.eq(0b11)]

        def send_part(*, closes_packet: bool) -> Value:
            """Send the part that `index` is in. The result is high as its last byte goes."""
            m.d.comb += [self.o.valid.eq(~waiting[0]), out.last.eq(part_ends & closes_packet)]
            with m.If(~waiting[0] & self.o.ready):
                go_to(index + 1)
            return ~waiting[0] & self.o.ready & part_ends

        # Stopping at the core's own last pixel too keeps a bad register from running off the RAM.
        final = delayed(m, (pixel == last_pixel) | (pixel == core.pixels - 1), name="final")
        packet_full = pixel[: packets.pixels_per_packet(core).bit_length() - 1].all()
        packet_ends = delayed(m, final | packet_full, name="packet_ends")
        m.d.comb += [out.data.eq(byte), self.request.payload.eq(final)]
        m.d.sync += [frames.header_sent.eq(0), frames.released.eq(0)]

        with m.FSM():
            with m.State("idle"):
                go_to(0)
                m.d.sync += [pixel.eq(0), last_pixel.eq(frames.registers.pixels - 1)]
                if core.gates:
                    m.d.sync += self.options.gated.eq(frames.registers.gated)
                if core.cycle_bits:
                    m.d.sync += self.options.cycles.eq(frames.registers.cycles)
                if core.array:
                    m.d.sync += self.options.array.eq(frames.registers.array)
                with m.If(frames.header_due):
                    m.next = "header"
            with m.State("header"), m.If(send_part(closes_packet=True)):
                m.d.sync += frames.header_sent.eq(1)
                m.next = "exposure"
            with m.State("exposure"), m.If(frames.complete):
                m.d.sync += self.owning.eq(1)
                if core.has_options:
                    go_to(prefix_at)
                m.next = "prefix"
            with m.State("prefix"), m.If(send_part(closes_packet=False)):
                m.next = "request"
            with m.State("request"):
                m.d.comb += self.request.valid.eq(1)
                with m.If(self.request.ready):
                    m.next = "record"
            with m.State("record"):
                record = self.records.payload
                m.d.comb += [
                    self.o.valid.eq(self.records.valid),
                    self.records.ready.eq(self.o.ready),
                    out.data.eq(record.data),
                    out.last.eq(record.last & packet_ends),
                ]
                with m.If(self.records.valid & self.o.ready & record.last):
                    m.next = "advance"
            with m.State("advance"):
                m.d.sync += pixel.eq(pixel + 1)
                with m.If(final):
                    go_to(trailer_at)
                    m.next = "trailer"
                with m.Elif(packet_ends):
                    go_to(prefix_at)
                    m.next = "prefix"
                with m.Else():
                    m.next = "settle"
            with m.State("settle"):  # For `final` to follow the pixel.
                m.next = "request"
            with m.State("trailer"), m.If(send_part(closes_packet=True)):
                m.d.sync += [frames.released.eq(1), self.owning.eq(0)]
                m.next = "release"
            with m.State("release"):  # The bank stays as it was while its drop counters clear.
                m.d.sync += number.eq(number + 1)
                m.next = "idle"
        return m

    def _ends_early(self, index: Value, header_end: int, trailer_end: int) -> Value:
        core, gated = self._core, self.options.gated
        options_end = header_end - lead_bytes(core)[0]
        ends = [options_end, trailer_end - core.gates * packets.TALLY_BYTES]
        ungated = ~gated & index.matches(*(end - 1 for end in ends))
        plain = ~Value.cast(self.options).any() & (index == options_end - packets.OPTION_BYTES - 1)
        return ungated | plain

    def _parts(self, number: Value, pixel: Value) -> list[list[Value]]:
        """The bytes of the header, of a pixel packet up to its records, and of the trailer."""
        core, registers, size = self._core, self.frames.registers, register_bytes(self._core)
        header = [Const(byte, 8) for byte in packets.describe_core(core)]
        header += octets(Value.cast(registers)[: 8 * size], size)
        version = Const(VERSION, 8)
        if core.has_options:
            version = Mux(Value.cast(self.options).any(), OPTIONS_VERSION, version)
            flags = (
                Cat(self.options.gated, self.options.array) if core.array else self.options.gated
            )
            header += octets(flags, 1)
            header.append(Mux(self.options.cycles, Const(core.cycle_bits, 8), 0))
        if core.gates:
            header += octets(registers.period, lead_bytes(core)[0])
        rests = {
            packets.HEADER: header,
            packets.PIXELS: octets(pixel, packets.PIXEL_BYTES),
            packets.TRAILER: [b for t in self.drop_counts for b in octets(t, packets.TALLY_BYTES)],
        }
        return [
            [version, Const(kind, 8), *octets(number, packets.NUMBER_BYTES), *rest]
            for kind, rest in rests.items()
        ]


def _look_up(m: Module, table: list[Value], index: Value) -> Value:
    """`table[index]`, two clocks after `index` has come to rest."""
    size = 1 << _GROUP_BITS
    groups = [
        delayed(m, pick(table[first : first + size], index[:_GROUP_BITS]), name=f"from{first}")
        for first in range(0, len(table), size)
    ]
    return delayed(m, pick(groups, index[_GROUP_BITS:]), name="byte")
