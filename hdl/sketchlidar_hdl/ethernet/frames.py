"""The frames that the link knows, byte by byte. Places count from the destination's MAC."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from amaranth import Const, Value
from amaranth.lib import data, enum, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.device.datagrams import HEADER
from sketchlidar_hdl.pipeline import pick

T = TypeVar("T")

OCTET = data.StructLayout({"data": 8, "valid": 1, "error": 1})

GMII = wiring.Signature({"clock": Out(1), "rx": Out(OCTET), "tx": In(OCTET)})
"""From the PHY's side: a byte each way in every one of its clocks."""

PLACE_BITS, TABLE_BITS = 11, 6

SOURCE_MAC, ETHERTYPE, IP, PAYLOAD = 6, 12, 14, 34
IP_LENGTH, IP_FRAGMENT, IP_PROTOCOL, IP_CHECKSUM, IP_SOURCE, IP_DESTINATION = 16, 20, 23, 24, 26, 30
UDP_PORT, UDP_LENGTH, UDP_CHECKSUM, UDP_DATA = 36, 38, 40, 42
ICMP_CHECKSUM, ICMP_DATA = 36, 42
ARP_SENDER, ARP_TARGET_IP, ARP_END = 22, 38, 42
DATAGRAM_KIND, DATAGRAM_SERIAL, DATAGRAM_DATA = UDP_DATA + 3, UDP_DATA + 4, UDP_DATA + HEADER.size


class Kind(enum.Enum, shape=2):  # type: ignore[call-arg]
    DATAGRAM = 0
    PING = 1
    ARP = 2


STORED = data.StructLayout({"size": PLACE_BITS, "kind": Kind})
"""A frame that was accepted, without its padding and its check sequence."""


def placed(first: int, entries: Iterable[T]) -> dict[int, T]:
    return dict(enumerate(entries, first))


def look_up(table: Mapping[int, int], place: Value, bits: int = 8) -> Any:
    """The entry for the low bits of `place`, or zero."""
    entries = {where % (1 << TABLE_BITS): value for where, value in table.items()}
    rows = [Const(entries.get(row, 0), bits) for row in range(1 << TABLE_BITS)]
    return pick(rows, place[:TABLE_BITS])


def among(places: Sequence[int], place: Value) -> Any:
    return look_up(dict.fromkeys(places, 1), place, 1)
