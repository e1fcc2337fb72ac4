"""Which host the device belongs to."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from sketchlidar.device.datagrams import LEASE_TICKS
from sketchlidar_hdl.ethernet import frames
from sketchlidar_hdl.ethernet.frames import among
from sketchlidar_hdl.ethernet.receiver import ARRIVAL
from sketchlidar_hdl.pipeline import delayed

HOST_MAC, HOST_IP, HOST_PORT, _SERIAL = range(6), range(6, 10), range(10, 12), range(12, 16)
"""The slots in which a host's bytes are kept."""

_FIELDS = {
    frames.SOURCE_MAC: HOST_MAC,
    frames.IP_SOURCE: HOST_IP,
    frames.PAYLOAD: HOST_PORT,
    frames.DATAGRAM_SERIAL: _SERIAL,
}


class Lease(wiring.Component):
    """While it is `held`, `admits` only the holder's datagrams, each later than the one before.

    So a stranger's has no effect, and nor has one that is doubled or overtaken. Each that is
    `accepted` renews the lease for `LEASE_TICKS` pulses of `tick`, or ends it if it is a farewell.
    `host` is the latest holder's byte at `slot`, a clock later.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "arrival": In(ARRIVAL),
                "tick": In(1),
                "admits": Out(1),
                "accepted": In(1),
                "held": Out(1),
                "slot": In(range(_SERIAL.stop)),
                "host": Out(8),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        arrival = self.arrival
        # Every sender goes into the spare half, which becomes the holder's if it is accepted.
        attrs = {"ram_style": "distributed"}
        m.submodules.senders = senders = Memory(
            shape=8, depth=2 * _SERIAL.stop, init=[], attrs=attrs
        )
        write, compared, read = senders.write_port(), senders.read_port(), senders.read_port()
        half = Signal()
        slot = Signal.like(self.slot, reset_less=True)

        def at(name: str, places: list[int]) -> Any:
            return delayed(m, among(places, arrival.early_place) & arrival.in_header, name=name)

        places = [first + k for first, slots in _FIELDS.items() for k in range(len(slots))]
        m.d.comb += [
            write.en.eq(at("keeping", places)),
            write.addr.eq(Cat(slot, ~half)),
            write.data.eq(arrival.data),
            compared.addr.eq(Cat(slot, half)),
            read.addr.eq(Cat(self.slot, half)),
            self.host.eq(read.data),
        ]
        byte = delayed(m, arrival.data, name="byte")
        naming = delayed(m, write.en & slot.matches(*HOST_IP, *HOST_PORT), name="naming")
        counting = delayed(m, write.en & slot.matches(*_SERIAL), name="counting")
        stranger, differs, later, farewell = (
            Signal(name=name, reset_less=True)
            for name in ("stranger", "differs", "later", "farewell")
        )
        with m.If(write.en):
            m.d.sync += slot.eq(slot + 1)
        with m.If(naming & (byte != compared.data)):
            m.d.sync += stranger.eq(1)
        with m.If(counting & ~differs):
            m.d.sync += [differs.eq(byte != compared.data), later.eq(byte > compared.data)]
        with m.If(at("at_kind", [frames.DATAGRAM_KIND])):
            m.d.sync += farewell.eq(arrival.data[0])
        with m.If(arrival.between):
            m.d.sync += [slot.eq(0), stranger.eq(0), differs.eq(0)]

        age = Signal(range(LEASE_TICKS))
        m.d.sync += self.admits.eq(~self.held | ~stranger & later)
        with m.If(self.accepted):
            m.d.sync += [half.eq(~half), self.held.eq(~farewell), age.eq(0)]
        with m.Elif(self.tick):
            m.d.sync += [age.eq(age + 1), self.held.eq(self.held & (age != LEASE_TICKS - 1))]
        return m
