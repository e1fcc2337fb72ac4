"""The whole link: a stream of bytes each way, carried in datagrams."""

from typing import Any

from amaranth import Cat, ClockDomain, DomainRenamer, Module, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from sketchlidar.device.commands import BITS_A_BYTE
from sketchlidar.device.datagrams import TICK_BITS, Ethernet
from sketchlidar_hdl.ethernet import frames
from sketchlidar_hdl.ethernet.frames import GMII, OCTET, Kind
from sketchlidar_hdl.ethernet.lease import Lease
from sketchlidar_hdl.ethernet.queues import LATENCY, Inbox, Outbox
from sketchlidar_hdl.ethernet.receiver import Receiver
from sketchlidar_hdl.ethernet.transmitter import Transmitter
from sketchlidar_hdl.pipeline import SkidBuffer, delayed

_CROSSING_DEPTH = 16


class EthernetLink(wiring.Component):
    """A `Stack` on the PHY's clock, joined to the device's.

    Bytes on `o` are as far apart as a UART's. `leased` says that there is a host. A `simulated`
    link is given the lease's `tick`, in the PHY's clock, as two seconds of those take many minutes.
    """

    def __init__(self, settings: Ethernet, *, simulated: bool = False) -> None:
        self._settings, self._simulated = settings, simulated
        super().__init__(
            {
                "gmii": In(GMII),
                "i": In(stream.Signature(8)),
                "o": Out(stream.Signature(8, always_ready=True)),
                "leased": Out(1),
                **({"tick": In(1)} if simulated else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.line = line = ClockDomain(local=True)
        m.d.comb += line.clk.eq(self.gmii.clock)
        # The PHY gives no clock at first, so this starts high.
        m.submodules.reset = FFSynchronizer(ResetSignal(), line.rst, o_domain="line", init=1)
        stack = Stack(self._settings)
        m.submodules.stack = DomainRenamer("line")(stack)
        m.d.comb += [stack.rx.eq(self.gmii.rx), self.gmii.tx.eq(stack.tx)]
        m.submodules.leased = FFSynchronizer(stack.leased, self.leased)
        if self._simulated:
            m.d.comb += stack.tick.eq(self.tick)
        else:
            timer, tick = Signal(TICK_BITS), Signal(name="tick", attrs={"keep": 1})
            m.d.line += Cat(timer, tick).eq(timer + 1)
            m.d.comb += stack.tick.eq(tick)

        m.submodules.outward = outward = AsyncFIFO(
            width=8, depth=_CROSSING_DEPTH, w_domain="sync", r_domain="line"
        )
        m.submodules.skid = skid = SkidBuffer(8)
        wiring.connect(m, wiring.flipped(self.i), skid.i)
        wiring.connect(m, skid.o, outward.w_stream)
        wiring.connect(m, outward.r_stream, stack.i)

        m.submodules.inward = inward = AsyncFIFO(
            width=8, depth=_CROSSING_DEPTH, w_domain="line", r_domain="sync"
        )
        wiring.connect(m, stack.o, inward.w_stream)
        turn = Signal(BITS_A_BYTE, init=1)
        m.d.comb += inward.r_en.eq(turn[0])
        m.d.sync += [
            turn.eq(turn.rotate_left(1)),
            self.o.valid.eq(inward.r_en & inward.r_rdy),
            self.o.payload.eq(inward.r_data),
        ]
        return m


class Stack(wiring.Component):
    """UDP, ARP and ping. `o` has the data of the host's datagrams, and `i` goes to that host.

    While there is none, `i` waits. So a host that vanishes is not flooded.
    """

    def __init__(self, settings: Ethernet) -> None:
        self._settings = settings
        super().__init__(
            {
                "rx": In(OCTET),
                "tx": Out(OCTET),
                "i": In(stream.Signature(8)),
                "o": Out(stream.Signature(8)),
                "tick": In(1),
                "leased": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.receiver = receiver = Receiver(self._settings)
        m.submodules.lease = lease = Lease()
        m.submodules.inbox = inbox = Inbox()
        m.submodules.outbox = outbox = Outbox()
        m.submodules.transmitter = transmitter = Transmitter(self._settings)

        wiring.connect(m, receiver.o, lease.arrival, inbox.arrival)
        kept, from_host = receiver.o.sound & inbox.fits, receiver.o.stored.kind == Kind.DATAGRAM
        wiring.connect(m, wiring.flipped(self.i), outbox.i)
        oldest = inbox.oldest
        m.d.comb += [
            receiver.i.eq(self.rx),
            lease.accepted.eq(kept & from_host & lease.admits),
            inbox.accepted.eq(kept & (~from_host | lease.admits)),
            lease.tick.eq(self.tick),
            lease.slot.eq(transmitter.slot),
            self.leased.eq(lease.held),
            transmitter.host.eq(lease.host),
            transmitter.due.valid.eq(outbox.due.valid & lease.held),
            transmitter.due.payload.eq(outbox.due.payload),
            outbox.due.ready.eq(transmitter.due.ready),
            outbox.fetch.eq(transmitter.fetch),
            transmitter.data.eq(outbox.data),
            transmitter.request.payload.eq(oldest.payload),
            transmitter.copied.eq(inbox.data),
            self.tx.eq(transmitter.o),
        ]
        with m.If(oldest.payload.kind == Kind.DATAGRAM):
            self._unload(m, inbox)
        with m.Else():
            m.d.comb += [
                transmitter.request.valid.eq(oldest.valid),
                oldest.ready.eq(transmitter.request.ready),
                inbox.place.eq(transmitter.place),
            ]
        return m

    def _unload(self, m: Module, inbox: Inbox) -> None:
        """A byte at a time, for the device takes them more slowly still."""
        place = Signal(frames.PLACE_BITS, init=frames.DATAGRAM_DATA)
        fetched = Signal(LATENCY)
        ended = delayed(m, place == inbox.oldest.payload.size, name="ended")
        m.d.comb += [
            inbox.place.eq(place),
            inbox.oldest.ready.eq(fetched[-1] & ended),
            self.o.valid.eq(fetched[-1] & ~ended),
            self.o.payload.eq(inbox.data),
        ]
        m.d.sync += fetched.eq(Cat(inbox.oldest.valid, fetched))
        with m.If(inbox.oldest.ready):
            m.d.sync += [place.eq(place.init), fetched.eq(0)]
        with m.Elif(self.o.valid & self.o.ready):
            m.d.sync += [place.eq(place + 1), fetched.eq(0)]
