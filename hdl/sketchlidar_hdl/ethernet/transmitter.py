"""The frames that the device sends: datagrams to its host, and answers to ARP and to ping."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from sketchlidar.device import network
from sketchlidar.device.datagrams import MAGIC, Datagram, Ethernet
from sketchlidar_hdl.ethernet import frames
from sketchlidar_hdl.ethernet.checksum import Checksum
from sketchlidar_hdl.ethernet.frames import OCTET, PLACE_BITS, STORED, Kind, among, look_up, placed
from sketchlidar_hdl.ethernet.lease import HOST_IP, HOST_MAC, HOST_PORT
from sketchlidar_hdl.ethernet.queues import LATENCY
from sketchlidar_hdl.pipeline import delayed, pick

_FETCHED = 1 + LATENCY  # Clocks from a place to its byte from either queue.


class _Copy(NamedTuple):
    """The request's byte at this place."""

    place: int


class _Host(NamedTuple):
    slot: int


class _Field(NamedTuple):
    """A byte of a number that is worked out here. Byte 0 is the lowest."""

    name: str
    byte: int


_Entry = int | _Copy | _Host | _Field


class Transmitter(wiring.Component):
    """Answers each `request` and sends each datagram that is `due`, in turns.

    It goes through a header twice. The first time nothing is sent: that works out the checksums,
    and is the gap between frames. `place`, `fetch` and `slot` ask the inbox, the outbox and the
    lease for the bytes `copied`, `data` and `host`.
    """

    def __init__(self, settings: Ethernet) -> None:
        self._headers = _headers(settings)
        super().__init__(
            {
                "request": In(stream.Signature(STORED)),
                "place": Out(PLACE_BITS),
                "copied": In(8),
                "due": In(stream.Signature(PLACE_BITS)),
                "fetch": Out(1),
                "data": In(8),
                "slot": Out(4),
                "host": In(8),
                "o": Out(OCTET),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._kind = kind = Signal(Kind, reset_less=True)
        self._at = place = Signal(PLACE_BITS, reset_less=True)
        size, serial = Signal(PLACE_BITS, reset_less=True), Signal(32)
        self._rehearsing, self._sending = rehearsing, sending = Signal(), Signal()
        self._in_header, self._in_body = in_header, in_body = Signal(), Signal()
        self._in_preamble = in_header & place[-1]

        # Each comparison is made a clock ahead.
        header_ends = delayed(m, place == frames.DATAGRAM_DATA - 2, name="header_ends")
        body_ends = delayed(
            m, place == delayed(m, (size - 2)[:PLACE_BITS], name="last"), name="body_ends"
        )
        long_enough = Signal(reset_less=True)
        m.d.sync += [place.eq(place + 1), self.request.ready.eq(0), self.due.ready.eq(0)]
        with m.If(header_ends):
            m.d.sync += in_header.eq(0)
        with m.If(body_ends & ~self._in_preamble):
            m.d.sync += in_body.eq(0)
        with m.If(place == network.SHORTEST - 2):
            m.d.sync += long_enough.eq(1)

        def begin() -> None:
            m.d.sync += [place.eq(-len(network.PREAMBLE)), in_header.eq(1), in_body.eq(1)]
            m.d.sync += long_enough.eq(0)

        with m.FSM():
            with m.State("idle"):
                begin()
                with m.If(self.due.valid & (~self.request.valid | (kind != Kind.DATAGRAM))):
                    m.d.sync += [kind.eq(Kind.DATAGRAM), self.due.ready.eq(1)]
                    m.next = "sizing"
                with m.Elif(self.request.valid):
                    m.d.sync += kind.eq(self.request.payload.kind)
                    m.next = "sizing"
            with m.State("sizing"):
                begin()
                own = self.due.payload + frames.DATAGRAM_DATA
                m.d.sync += size.eq(Mux(kind == Kind.DATAGRAM, own, self.request.payload.size))
                m.d.sync += rehearsing.eq(1)
                m.next = "rehearsing"
            with m.State("rehearsing"), m.If(header_ends):
                begin()
                m.d.sync += [rehearsing.eq(0), sending.eq(1)]
                m.next = "sending"
            with m.State("sending"), m.If(long_enough & (body_ends | ~in_body)):
                m.d.sync += [sending.eq(0), self.request.ready.eq(kind != Kind.DATAGRAM)]
                m.next = "ending"
            with m.State("ending"):
                with m.If(kind == Kind.DATAGRAM):
                    m.d.sync += serial.eq(serial + 1)
                m.next = "idle"

        m.submodules.ip_checksum = ip = Checksum()
        # An echo differs from its request only in its type, so its checksum follows from that.
        m.submodules.icmp_checksum = icmp = Checksum(network.ECHO_REQUEST << 8)
        fields = {
            "ip_length": delayed(m, (size - frames.IP)[:PLACE_BITS], name="ip_length"),
            "udp_length": delayed(m, (size - frames.PAYLOAD)[:PLACE_BITS], name="udp_length"),
            "ip_checksum": ~ip.o,
            "serial": serial,
        }
        byte = self._compose(m, fields)
        in_ip = [
            k for k in range(frames.IP, frames.PAYLOAD) if k - frames.IP_CHECKSUM not in (0, 1)
        ]
        at_icmp = [frames.ICMP_CHECKSUM, frames.ICMP_CHECKSUM + 1]
        clear = delayed(m, rehearsing & among([-1], place), _FETCHED + 1, name="clear")
        for checksum, places in ((ip, in_ip), (icmp, at_icmp)):
            covered = delayed(m, rehearsing & among(places, place), _FETCHED + 1, name="covered")
            m.d.comb += [checksum.clear.eq(clear), checksum.i.eq(Mux(covered, byte, 0))]
        amended = Cat(in_header & (kind == Kind.PING) & among([k], place) for k in at_icmp)
        amended = delayed(m, amended, _FETCHED + 1, name="amended")
        byte = Mux(amended[0], icmp.o[8:], Mux(amended[1], icmp.o[:8], byte))
        self._send(m, delayed(m, byte, name="amended_byte"), _FETCHED + 2)
        return m

    def _table(self, m: Module, name: str, bits: int, value: Callable[[Any], int]) -> Any:
        """`value` of the header's entry at the present place, a clock later."""
        by_kind = []
        for kind in (Kind.DATAGRAM, Kind.PING, Kind.ARP):
            table = {place: value(entry) for place, entry in self._headers[kind].items()}
            by_kind.append(look_up(table, self._at, bits))
        return delayed(m, pick(by_kind, Value.cast(self._kind)), name=name)

    def _compose(self, m: Module, fields: Mapping[str, Value]) -> Any:
        """The frame's byte, `_FETCHED` + 1 clocks after its place."""
        in_header, in_body, is_datagram, sending, place = (
            delayed(m, value, name=name)
            for name, value in {
                "was_in_header": self._in_header,
                "was_in_body": self._in_body,
                "is_datagram": self._kind == Kind.DATAGRAM,
                "was_sending": self._sending,
                "last_place": self._at,
            }.items()
        )

        def table(name: str, bits: int, kind: type, value: Callable[[Any], int]) -> Any:
            return self._table(
                m, name, bits, lambda entry: isinstance(entry, kind) and value(entry)
            )

        source = table("source", frames.TABLE_BITS, _Copy, lambda entry: entry.place)
        copying = Mux(in_header, table("copies", 1, _Copy, bool), ~is_datagram) & in_body
        m.d.comb += [
            self.place.eq(Mux(in_header, source, place)),
            self.fetch.eq(sending & is_datagram & in_body & ~in_header),
            self.slot.eq(table("host_slot", 4, _Host, lambda entry: entry.slot)),
        ]
        own = [table("constant", 8, int, int)]
        entries = {entry for header in self._headers.values() for entry in header.values()}
        for field in sorted(entry for entry in entries if isinstance(entry, _Field)):
            here = table(f"at_{field.name}{field.byte}", 1, _Field, field.__eq__)
            own.append(Mux(here, fields[field.name][8 * field.byte :][:8], 0))
        made = delayed(m, Mux(in_header, reduce(or_, own), 0)[:8], name="made")
        naming = delayed(m, in_header & table("names_host", 1, _Host, bool), name="naming")
        byte = delayed(m, made | Mux(naming, self.host, 0), LATENCY - 1, name="header_byte")
        byte |= Mux(delayed(m, copying, LATENCY, name="copying"), self.copied, 0)
        byte |= Mux(delayed(m, self.fetch, LATENCY, name="fetching"), self.data, 0)
        return delayed(m, byte, name="byte")

    def _send(self, m: Module, byte: Value, late: int) -> None:
        """The check sequence follows the last byte."""
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        valid = delayed(m, self._sending, late, name="valid", reset=True)
        m.d.comb += [
            crc.start.eq(delayed(m, self._in_preamble & self._sending, late, name="in_preamble")),
            crc.valid.eq(valid & ~crc.start),
            crc.data.eq(byte),
        ]
        was_valid = Signal(network.CHECK_BYTES)
        octet = Signal(range(network.CHECK_BYTES), reset_less=True)
        m.d.sync += [
            was_valid.eq(Cat(valid, was_valid)),
            octet.eq(Mux(valid, 0, octet + 1)),
            self.o.valid.eq(valid | was_valid[-1]),
            self.o.data.eq(Mux(valid, byte, crc.crc.word_select(octet, 8))),
        ]


def _headers(us: Ethernet) -> dict[Any, dict[int, _Entry]]:
    """Each kind's bytes, from its preamble up to a datagram's data. Any others are zero."""

    def copied(first: int, count: int) -> list[_Entry]:
        return [_Copy(first + k) for k in range(count)]

    def host(slots: range) -> list[_Entry]:
        return list(map(_Host, slots))

    def field(name: str, size: int = 2) -> list[_Entry]:
        return [_Field(name, byte) for byte in reversed(range(size))]

    def ip(protocol: int) -> list[_Entry]:
        unfragmented = [0, 0, network.DONT_FRAGMENT, 0]
        head = [
            *network.IPV4,
            0,
            *field("ip_length"),
            *unfragmented,
            network.TIME_TO_LIVE,
            protocol,
        ]
        return [*head, *field("ip_checksum"), *us.address_bytes]

    udp = [*us.port.to_bytes(2), *host(HOST_PORT), *field("udp_length"), 0, 0]
    datagram = [*udp, *MAGIC, int(Datagram.PACKETS), *field("serial", 4)]
    echo = [
        network.ECHO_REPLY,
        0,
        *copied(frames.ICMP_CHECKSUM, frames.DATAGRAM_DATA - frames.ICMP_CHECKSUM),
    ]
    arp = [*network.ARP, network.ARP_REPLY, *us.mac_bytes, *us.address_bytes]
    parts = {
        Kind.DATAGRAM: (host(HOST_MAC), [*ip(network.UDP), *host(HOST_IP), *datagram]),
        Kind.PING: (
            copied(frames.SOURCE_MAC, 6),
            [*ip(network.ICMP), *copied(frames.IP_SOURCE, 4), *echo],
        ),
        Kind.ARP: (copied(frames.ARP_SENDER, 6), [*arp, *copied(frames.ARP_SENDER, 10)]),
    }
    return {
        kind: placed(-len(network.PREAMBLE), [*network.PREAMBLE, *to, *us.mac_bytes, *rest])
        for kind, (to, rest) in parts.items()
    }
