"""What stands between a core and a design that cannot stall, or that wants whole words."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.wire.packets import TRAILER
from sketchlidar_hdl.layouts import PACKET_BYTE

_KIND_AT = 2  # COBS puts its code first, and leaves the version and the kind as they are.


class Dropper(wiring.Component):
    """Holds one transfer until `o` takes it. One of two outputs pulses for each that is lost."""

    def __init__(self, shape: Any) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(shape, always_ready=True)),
                "o": Out(stream.Signature(shape)),
                "exposing": In(1),
                "core_busy": Out(1),
                "dead_time": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        room = ~self.o.valid | self.o.ready | ~self.exposing
        with m.If(room):
            m.d.sync += [self.o.valid.eq(self.i.valid), self.o.payload.eq(self.i.payload)]
        m.d.sync += [
            self.core_busy.eq(self.i.valid & ~room),
            self.dead_time.eq(self.o.valid & ~self.exposing),
        ]
        return m


class Widener(wiring.Component):
    """Gathers the link's bytes into words. A frame's last has `last`, and zeros beyond `keep`."""

    def __init__(self, bits: int) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(PACKET_BYTE)),
                "data": Out(bits),
                "keep": Out(bits // 8),
                "last": Out(1),
                "valid": Out(1),
                "ready": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        byte = self.i.payload
        lane = Signal(range(len(self.keep)))
        place, in_trailer = Signal(range(_KIND_AT + 2)), Signal()
        ends_frame = byte.last & in_trailer
        m.d.comb += self.i.ready.eq(self.ready | ~self.valid)
        with m.If(self.ready):
            m.d.sync += self.valid.eq(0)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [
                self.valid.eq(ends_frame | lane.all()),
                self.last.eq(ends_frame),
                lane.eq(lane + 1),
            ]
            for k, kept in enumerate(self.keep):
                with m.If(lane == k):
                    m.d.sync += [self.data.word_select(k, 8).eq(byte.data), kept.eq(1)]
                with m.Elif(lane == 0):
                    m.d.sync += [self.data.word_select(k, 8).eq(0), kept.eq(0)]
            with m.If(ends_frame):
                m.d.sync += lane.eq(0)
            with m.If(byte.last):
                m.d.sync += [place.eq(0), in_trailer.eq(0)]
            with m.Elif(place <= _KIND_AT):
                m.d.sync += [
                    place.eq(place + 1),
                    in_trailer.eq((place == _KIND_AT) & (byte.data == TRAILER)),
                ]
        return m
