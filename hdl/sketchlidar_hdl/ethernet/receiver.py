"""Which of the frames on the wire are sound, and are for this device."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from sketchlidar.device import network
from sketchlidar.device.datagrams import MAGIC, Datagram, Ethernet
from sketchlidar_hdl.ethernet import frames
from sketchlidar_hdl.ethernet.checksum import Checksum
from sketchlidar_hdl.ethernet.frames import OCTET, STORED, Kind, among, look_up, placed
from sketchlidar_hdl.pipeline import delayed

ARRIVAL = wiring.Signature(
    {
        "between": Out(1),  # No frame is arriving or being judged.
        "early_place": Out(frames.TABLE_BITS),  # That of the next clock's `data`.
        "in_header": Out(1),  # `early_place` has not yet wrapped.
        "data": Out(8),
        "valid": Out(1),  # Low for padding and the check sequence.
        "stored": Out(STORED),
        "sound": Out(1),  # A pulse after the frame, with `stored` saying what it is.
    }
)

_IP_HEADER = frames.PAYLOAD - frames.IP
_JUDGING = 8  # Clocks after a frame, as many as the shortest gap. They let the checksums settle.


class Receiver(wiring.Component):
    """Hands each frame on as it comes, and then says if it was `sound`.

    That is an ARP request for our address, a ping, or a host's datagram to our port, whose lengths
    agree and whose check sequence and checksums hold. Fragments and IP options are not.
    """

    def __init__(self, settings: Ethernet) -> None:
        self._settings = settings
        super().__init__({"i": In(OCTET), "o": Out(ARRIVAL)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        o = self.o
        octet = delayed(m, self.i, name="octet")
        # `place` and `framed` go with `octet`. All else is a clock later, and goes with `o.data`.
        self._place = place = Signal(frames.PLACE_BITS, reset_less=True)
        framed, begun = Signal(), Signal()
        may_begin = o.between & ~begun
        ending = Signal(_JUDGING)
        m.d.sync += [
            framed.eq(octet.valid & (framed | may_begin & (octet.data == network.PREAMBLE[-1]))),
            begun.eq(octet.valid & (begun | (octet.data != network.PREAMBLE[0]))),
            ending.eq(Cat(framed & ~octet.valid, ending)),
            place.eq(Mux(framed, place + 1, 0)),
            o.data.eq(octet.data),
            o.in_header.eq(~framed | o.in_header & ~place[: frames.TABLE_BITS].all()),
        ]
        m.d.comb += [
            o.early_place.eq(place),
            o.between.eq(~delayed(m, framed | ending.any(), name="busy")),
        ]
        self._arriving = arriving = delayed(m, framed & octet.valid, name="arriving")

        kinds = self._kinds(m)
        whole, long_enough = self._lengths(m, kinds)
        ip_sum, udp_sum, icmp_sum = self._checksums(m)
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        m.d.comb += [crc.start.eq(o.between), crc.valid.eq(arriving), crc.data.eq(o.data)]
        spoilt = self._seen(m, "spoilt", octet.valid & octet.error & framed)
        intact = delayed(
            m, delayed(m, crc.match_detected, name="crc_holds") & whole & ~spoilt, name="intact"
        )

        for_us = delayed(m, kinds["unicast"] & kinds["ip"] & ip_sum, name="for_us")
        is_arp = kinds["arp"] & (kinds["unicast"] | kinds["broadcast"])
        is_ping = kinds["icmp"] & icmp_sum & long_enough[frames.ICMP_DATA]
        is_datagram = kinds["udp"] & udp_sum & long_enough[frames.DATAGRAM_DATA]
        known = delayed(m, is_arp | for_us & (is_ping | is_datagram), name="known")
        m.d.sync += [
            o.sound.eq(ending[-2] & intact & known),
            o.stored.kind.eq(
                Mux(kinds["arp"], Kind.ARP, Mux(kinds["icmp"], Kind.PING, Kind.DATAGRAM))
            ),
        ]
        return m

    def _at(self, m: Module, *places: int) -> Any:
        """High while `o.data` is at one of these places."""
        return delayed(m, among(places, self._place) & self.o.in_header, name=f"at_{places[0]}")

    def _seen(self, m: Module, name: str, event: Value) -> Signal:
        """Whether `event` has been high in this frame."""
        seen = Signal(name=name, reset_less=True)
        m.d.sync += seen.eq(~self.o.between & (seen | event))
        return seen

    def _kinds(self, m: Module) -> dict[str, Value]:
        """For each pattern of bytes, whether the frame has fitted it so far."""
        us, at_source = self._settings, {frames.SOURCE_MAC: 0}
        patterns = {
            "unicast": placed(0, us.mac_bytes) | at_source,
            "broadcast": placed(0, b"\xff" * 6) | at_source,
            "arp": placed(frames.ETHERTYPE, [*network.ARP, network.ARP_REQUEST])
            | placed(frames.ARP_TARGET_IP, us.address_bytes),
            "ip": placed(frames.ETHERTYPE, network.IPV4)
            | {frames.IP_LENGTH: 0, frames.IP_FRAGMENT: 0, frames.IP_FRAGMENT + 1: 0}
            | placed(frames.IP_DESTINATION, us.address_bytes),
            "icmp": {frames.IP_PROTOCOL: network.ICMP}
            | placed(frames.PAYLOAD, [network.ECHO_REQUEST, 0]),
            "udp": {frames.IP_PROTOCOL: network.UDP}
            | placed(frames.UDP_PORT, us.port.to_bytes(2))
            | placed(frames.UDP_DATA, [*MAGIC, Datagram.COMMANDS]),
        }
        free_bits: dict[str, dict[int, int]] = {
            "unicast": {frames.SOURCE_MAC: 0xFE},
            "broadcast": {frames.SOURCE_MAC: 0xFE},
            "ip": {frames.IP_LENGTH: 0x07, frames.IP_FRAGMENT: network.DONT_FRAGMENT},
            "udp": {frames.DATAGRAM_KIND: Datagram.FAREWELL},
        }
        return {
            name: self._fits(m, name, bytes_, free_bits.get(name, {}))
            for name, bytes_ in patterns.items()
        }

    def _fits(
        self, m: Module, name: str, pattern: Mapping[int, int], free: Mapping[int, int]
    ) -> Value:
        masks = {place: 0xFF & ~free.get(place, 0) for place in pattern}
        wanted = delayed(m, look_up(pattern, self._place), name=f"{name}_byte")
        mask = delayed(m, look_up(masks, self._place), name=f"{name}_mask")
        heeded = delayed(m, self.o.in_header, name=f"{name}_heeded") & self._arriving
        return ~self._seen(m, f"not_{name}", heeded & ((self.o.data ^ wanted) & mask).any())

    def _lengths(self, m: Module, kinds: Mapping[str, Value]) -> tuple[Value, dict[int, Value]]:
        """Whether the frame is as long as it says; and whether that reaches to certain places."""
        o, place, arriving = self.o, self._place, self._arriving
        word = Cat(o.data, delayed(m, o.data, name="byte_before"))
        at_length = self._at(m, frames.IP_LENGTH + 1)
        with m.If(o.between):
            m.d.sync += o.stored.size.eq(frames.ARP_END)
        with m.Elif(at_length & kinds["ip"]):
            m.d.sync += o.stored.size.eq(word + frames.IP)

        # The size is known in time for any that is worth having. A lesser one is never reached.
        over = Signal(reset_less=True)
        m.d.sync += over.eq(~o.between & (over | (place == o.stored.size)))
        m.d.comb += o.valid.eq(arriving & ~over)
        beyond = Signal(network.CHECK_BYTES, reset_less=True)
        with m.If(arriving):
            m.d.sync += beyond.eq(Cat(over, beyond))

        udp_length = delayed(m, (o.stored.size - frames.PAYLOAD)[: len(place)], name="udp_length")
        disagrees = self._at(m, frames.UDP_LENGTH + 1) & kinds["udp"] & (word != udp_length)
        giant = (
            delayed(m, place == network.LONGEST + network.CHECK_BYTES, name="too_far") & arriving
        )
        full_size = self._at(m, network.SHORTEST + network.CHECK_BYTES - 1) & arriving
        whole = beyond[-1] & self._seen(m, "full_size", full_size)
        whole &= ~self._seen(m, "misshapen", disagrees | giant)
        return whole, {
            end: self._seen(m, f"reaches_{end}", self._at(m, end - 1) & o.valid)
            for end in (frames.ICMP_DATA, frames.DATAGRAM_DATA)
        }

    def _checksums(self, m: Module) -> tuple[Value, Value, Value]:
        """Whether those of the IP header, of UDP and of ICMP hold."""
        o = self.o
        in_payload = self._seen(m, "in_payload", self._at(m, frames.PAYLOAD - 1)) & o.valid
        pseudo = (frames.IP_LENGTH, frames.IP_LENGTH + 1, frames.IP_PROTOCOL)
        # UDP's takes in the IP length where its own belongs, and so is over by the IP header.
        parts = {
            "ip": (self._at(m, *range(frames.IP, frames.PAYLOAD)), 0xFFFF),
            "udp": (
                in_payload | self._at(m, *pseudo, *range(frames.IP_SOURCE, frames.PAYLOAD)),
                _IP_HEADER,
            ),
            "icmp": (in_payload, 0xFFFF),
        }
        holds, clear = {}, delayed(m, o.between, name="clear_sums")
        for name, (covered, total) in parts.items():
            m.submodules[f"{name}_checksum"] = checksum = Checksum()
            m.d.comb += checksum.clear.eq(clear)
            m.d.comb += checksum.i.eq(delayed(m, Mux(covered, o.data, 0), name=f"{name}_summed"))
            holds[name] = delayed(m, checksum.o == total, name=f"{name}_holds")
        given = self._at(m, frames.UDP_CHECKSUM, frames.UDP_CHECKSUM + 1) & o.data.any()
        return holds["ip"], holds["udp"] | ~self._seen(m, "udp_checked", given), holds["icmp"]
