"""What waits in RAM: frames that have come, and the stream that is to go."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from sketchlidar.device.datagrams import MOST_DATA
from sketchlidar_hdl.ethernet.frames import PLACE_BITS, STORED
from sketchlidar_hdl.ethernet.receiver import ARRIVAL
from sketchlidar_hdl.pipeline import delayed

RING_BYTES = 1 << PLACE_BITS

LATENCY = 3
"""Clocks from asking either queue for a byte to its `data`."""

LONGEST_WAIT_BITS = 12
"""Bytes that fill no datagram go after 2^this many clocks."""

_MOST_FRAMES = 17


def _ring(m: Module) -> tuple[Any, Any]:
    """Its ports. What is read from a place that is being written is never used."""
    m.submodules.ring = ring = Memory(shape=8, depth=RING_BYTES, init=[], attrs={"no_rw_check": 1})
    return ring.write_port(), ring.read_port()


def _pointer(name: str) -> Signal:
    return Signal(PLACE_BITS, name=name)


class Inbox(wiring.Component):
    """Writes down every frame as it comes, and keeps one that `fits` and is `accepted`.

    `data` is the byte at `place` in the `oldest`, which stays until it is taken.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "arrival": In(ARRIVAL),
                "fits": Out(1),
                "accepted": In(1),
                "oldest": Out(stream.Signature(STORED)),
                "place": In(PLACE_BITS),
                "data": Out(8),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        arrival = self.arrival
        write, read = _ring(m)
        m.submodules.kept = kept = SyncFIFOBuffered(width=STORED.size, depth=_MOST_FRAMES)
        head, cursor, tail = map(_pointer, ("head", "cursor", "tail"))

        # The test is a clock old, and so leaves a margin.
        crowded = delayed(m, (cursor - tail)[3:PLACE_BITS].all(), name="crowded")
        m.d.comb += [
            write.en.eq(arrival.valid & self.fits),
            write.addr.eq(cursor),
            write.data.eq(arrival.data),
            kept.w_data.eq(arrival.stored),
            kept.w_en.eq(self.accepted),
        ]
        with m.If(arrival.between):
            m.d.sync += [cursor.eq(head), self.fits.eq(kept.w_rdy & ~crowded)]
        with m.Elif(write.en):
            m.d.sync += [cursor.eq(cursor + 1), self.fits.eq(~crowded)]
        with m.If(self.accepted):
            m.d.sync += head.eq(cursor)

        m.d.comb += [
            self.oldest.valid.eq(kept.r_rdy),
            self.oldest.payload.eq(kept.r_data),
            kept.r_en.eq(self.oldest.ready),
            read.addr.eq(delayed(m, (tail + self.place)[:PLACE_BITS], name="address")),
            self.data.eq(delayed(m, read.data, name="fetched")),
        ]
        with m.If(self.oldest.valid & self.oldest.ready):
            m.d.sync += tail.eq(tail + self.oldest.payload.size)
        return m


class Outbox(wiring.Component):
    """Gathers the stream `i`, and offers the size of a datagram that is `due`.

    Once that is taken, each pulse of `fetch` brings the next of its bytes.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8)),
                "due": Out(stream.Signature(PLACE_BITS)),
                "fetch": In(1),
                "data": Out(8),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        write, read = _ring(m)
        head, promised, tail = map(_pointer, ("head", "promised", "tail"))
        m.d.comb += [
            write.en.eq(self.i.valid & self.i.ready),
            write.addr.eq(head),
            write.data.eq(self.i.payload),
        ]
        m.d.sync += self.i.ready.eq(~(head - tail)[3:PLACE_BITS].all())
        with m.If(write.en):
            m.d.sync += head.eq(head + 1)

        # The size is some clocks old, so it is not offered again until it has caught up.
        waiting = delayed(m, (head - promised)[:PLACE_BITS], name="waiting")
        full = delayed(m, waiting >= MOST_DATA, name="full")
        waited = Signal(LONGEST_WAIT_BITS + 1)
        taken = self.due.valid & self.due.ready
        m.d.sync += [
            self.due.payload.eq(Mux(full, MOST_DATA, delayed(m, waiting, name="size"))),
            self.due.valid.eq(full & waited[3:].any() | waited[-1]),
        ]
        with m.If(taken | ~waiting.any()):
            m.d.sync += [waited.eq(0), self.due.valid.eq(0)]
        with m.Elif(~waited[-1]):
            m.d.sync += waited.eq(waited + 1)
        with m.If(taken):
            m.d.sync += promised.eq(promised + self.due.payload)

        with m.If(self.fetch):
            m.d.sync += tail.eq(tail + 1)
        m.d.comb += [
            read.addr.eq(delayed(m, tail, name="address")),
            self.data.eq(delayed(m, read.data, name="fetched")),
        ]
        return m
