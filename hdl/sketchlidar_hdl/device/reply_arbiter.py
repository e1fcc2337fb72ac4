"""Arbitrates between the device's replies and the core's packets, a packet at a time."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from amaranth import C, Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.device.replies import PROTOCOL_VERSION, Identity, Reply
from sketchlidar.tdc.config import Fault
from sketchlidar.wire.framing import VERSION
from sketchlidar_hdl.device.command_fifo import FIFO_STATE
from sketchlidar_hdl.device.counters import REPORT_BYTES
from sketchlidar_hdl.layouts import PACKET_BYTE
from sketchlidar_hdl.pipeline import delayed, pick


class ReplyArbiter(wiring.Component):
    """Packet bodies for the framer, at up to one byte in three clocks.

    For Ethernet, `frames` pass at a byte a clock.

    Between packets it prefers the identity, which is due once after reset, then counters, then a
    receipt, which is due after `changed` and when `busy` falls, and last a packet from a scan's
    `pixels` or else from `frames`.
    The identity tells of options only if the host has `asked`.
    """

    def __init__(self, identity: Identity) -> None:
        self._identity = identity
        super().__init__(
            {
                "frames": In(stream.Signature(PACKET_BYTE)),
                **({"pixels": In(stream.Signature(PACKET_BYTE))} if identity.controls else {}),
                "counters": In(stream.Signature(8)),
                "fifo_state": In(FIFO_STATE),
                "changed": In(1),
                "busy": In(1),
                "o": Out(stream.Signature(PACKET_BYTE)),
                **({"asked": In(1)} if identity.has_options else {}),
                **({"fault": In(Fault)} if identity.converter else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # Each byte of a reply is a constant, or names a signal that is read as the byte goes out.
        # So a receipt's `busy` is never older than its `done`.
        signals = {name: self.fifo_state[name] for name in FIFO_STATE.members}
        signals |= {"busy": self.busy, "report": self.counters.payload}
        if self._identity.converter:
            signals["busy"] = Cat(self.busy, self.fault)
        payloads: dict[Reply, Sequence[int | str]] = {
            Reply.COUNTERS: ["report"] * REPORT_BYTES,
            Reply.RECEIPT: ["tag", "done", "accepted", "rejected", "busy"],
            Reply.IDENTITY: ["tag", *self._identity.to_bytes()[1:]],
        }
        if has_options := self._identity.has_options:
            signals["version"] = Mux(self.asked, PROTOCOL_VERSION, 1)
            payloads[Reply.IDENTITY] = ["tag", "version", *self._identity.to_bytes()[2:]]
        bodies = [[VERSION, kind, *payload] for kind, payload in payloads.items()]
        table = [entry for body in bodies for entry in body]
        ends = list(accumulate(map(len, bodies)))
        first = dict(zip(payloads, [0, *ends], strict=False))
        index = Signal(range(len(table)))

        constants = [C(entry if isinstance(entry, int) else 0, 8) for entry in table]
        byte = delayed(m, pick(constants, index), name="constant")
        at_end = index.matches(*(end - 1 for end in ends))
        if has_options:
            unasked = len(self._identity.to_bytes()) - len(self._identity.plain.to_bytes())
            at_end |= ~self.asked & (index == len(table) - unasked - 1)
        is_last = delayed(m, at_end, name="is_last")
        named = {}
        for name, signal in signals.items():
            places = (place for place, entry in enumerate(table) if entry == name)
            named[name] = delayed(m, index.matches(*places), name=f"at_{name}")
            byte |= Mux(named[name], signal, 0)

        sources = {"pixel": self.pixels} if self._identity.controls else {}
        sources["frame"] = self.frames
        identity_due, receipt_due, was_busy = Signal(init=1), Signal(), Signal()
        m.d.sync += self.counters.ready.eq(0)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.FSM():
            with m.State("choosing"):
                m.next = "looking up"
                with m.If(identity_due):
                    m.d.sync += [index.eq(first[Reply.IDENTITY]), identity_due.eq(0)]
                with m.Elif(self.counters.valid):
                    m.d.sync += index.eq(first[Reply.COUNTERS])
                with m.Elif(receipt_due):
                    m.d.sync += [index.eq(first[Reply.RECEIPT]), receipt_due.eq(0)]
                for name, source in sources.items():
                    with m.Elif(source.valid):
                        m.next = name
                with m.Else():
                    m.next = "choosing"
            with m.State("looking up"):
                m.next = "reply"
                with m.If(self.o.valid):
                    m.next = "looking up"
            with m.State("reply"):
                m.d.sync += [
                    self.o.valid.eq(1),
                    self.o.payload.data.eq(byte),
                    self.o.payload.last.eq(is_last),
                    self.counters.ready.eq(named["report"]),
                    index.eq(index + 1),
                ]
                m.next = "looking up"
                with m.If(is_last):
                    m.next = "ending"
            with m.State("ending"):  # Until the counters have withdrawn a report that is sent.
                with m.If(~self.o.valid):
                    m.next = "choosing"
            for name, source in sources.items():
                at_full_rate = name == "frame" and self._identity.on_ethernet
                with m.State(name):
                    if at_full_rate:
                        m.d.comb += source.ready.eq(self.o.ready | ~self.o.valid)
                    else:
                        m.d.sync += source.ready.eq(~self.o.valid)
                    with m.If(source.valid & source.ready):
                        m.d.sync += [self.o.valid.eq(1), self.o.payload.eq(source.payload)]
                        if not at_full_rate:
                            m.d.sync += source.ready.eq(0)
                        with m.If(source.payload.last):
                            m.next = "choosing"

        m.d.sync += was_busy.eq(self.busy)
        with m.If(self.changed | was_busy & ~self.busy):
            m.d.sync += receipt_due.eq(1)
        return m
