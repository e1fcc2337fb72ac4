"""A device on Ethernet: its settings, and the datagrams that carry its commands and packets.

A datagram is a header and then the next bytes of the stream that a serial line would carry.
"""

import re
import struct
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address

from sketchlidar.errors import InputError

GIGABIT = 1_000_000_000
"""The `baud` of such a device."""

LINE_HZ = GIGABIT // 8

MAGIC = b"SKL"
HEADER = struct.Struct(">3sBI")
"""`MAGIC`, a `Datagram`, and a serial number that each sender counts up."""

SERIALS = 1 << 32

MOST_DATA = 1500 - 20 - 8 - HEADER.size
"""Bytes after the header, in a full Ethernet frame."""

MOST_BYTES_PER_SECOND = LINE_HZ * MOST_DATA / (MOST_DATA + 120)
"""Headers, the check sequence and the device's gap take the clocks of 120 bytes more."""

LEASE_TICKS, TICK_BITS = 8, 25
LEASE_SECONDS = LEASE_TICKS * (1 << TICK_BITS) / LINE_HZ
"""A device is its host's alone until that has been silent for this long, less up to a tick."""

DELAY_STEP = 25e-12
_MOST_DELAY_STEPS = 127


class Datagram(IntEnum):
    COMMANDS = 0
    """From a host, which takes the lease or renews it. It may be empty."""
    FAREWELL = 1
    """The same, but the host then gives the lease up."""
    PACKETS = 2
    """From the device."""

    def wrap(self, serial: int, data: bytes = b"") -> bytes:
        return HEADER.pack(MAGIC, self, serial % SERIALS) + data


@dataclass(frozen=True, kw_only=True)
class Ethernet:
    """What is fixed when a device is built.

    >>> Ethernet(address="10.0.0.7").url, Ethernet(address="10.0.0.7").mac_bytes.hex(":")
    ('udp://10.0.0.7:5005', '02:53:0a:00:00:07')
    """

    address: str = "192.168.1.50"
    port: int = 5005
    mac: str | None = None
    """By default a locally administered one that ends in the address, so that boards differ."""
    rx_delay: float = 0.0
    """Seconds by which the FPGA delays the data that it receives."""
    tx_delay: float = 2e-9
    """Seconds by which it delays the clock that it sends."""

    def __post_init__(self) -> None:
        try:
            address = IPv4Address(self.address)
        except ValueError:
            raise InputError(f"{self.address!r} is no IPv4 address, like 192.168.1.50") from None
        if (
            address.is_multicast
            or address.is_reserved
            or address.is_loopback
            or not address.packed[0]
        ):
            raise InputError(f"{address} cannot be a board's own; use one like 192.168.1.50")
        if not 1 <= self.port < 1 << 16:
            raise InputError(f"a UDP port is from 1 to 65535, not {self.port}")
        if self.mac is not None:
            if not re.fullmatch(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", self.mac, re.IGNORECASE):
                raise InputError(f"{self.mac!r} is no MAC address, like 02:00:00:00:00:01")
            if self.mac_bytes[0] & 1 or not any(self.mac_bytes):
                raise InputError(f"{self.mac} cannot be a board's own; begin it with 02")
        for name in ("rx_delay", "tx_delay"):
            if not 0 <= (delay := getattr(self, name)) / DELAY_STEP < _MOST_DELAY_STEPS + 0.5:
                most = _MOST_DELAY_STEPS * DELAY_STEP
                raise InputError(f"`{name}` is from 0 to {most * 1e9:g} ns, not {delay * 1e9:g} ns")

    @property
    def url(self) -> str:
        return f"udp://{self.address}:{self.port}"

    @property
    def address_bytes(self) -> bytes:
        return IPv4Address(self.address).packed

    @property
    def mac_bytes(self) -> bytes:
        if self.mac is None:
            return b"\x02S" + self.address_bytes
        return bytes.fromhex(re.sub("[:-]", "", self.mac))

    @property
    def delay_steps(self) -> tuple[int, int]:
        """For receiving, and for sending."""
        return round(self.rx_delay / DELAY_STEP), round(self.tx_delay / DELAY_STEP)
