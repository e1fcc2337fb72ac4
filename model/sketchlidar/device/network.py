"""A computer on the same wire as a simulated device: the frames that it sends and expects."""

import struct
import zlib
from dataclasses import dataclass

from sketchlidar.device.datagrams import Ethernet
from sketchlidar.errors import CheckError

PREAMBLE = bytes([0x55] * 7 + [0xD5])
SHORTEST, LONGEST, CHECK_BYTES, GAP = 60, 1514, 4, 12

IPV4 = bytes.fromhex("0800 45")
"""The ethertype, and the version of a header with no options."""

ARP = bytes.fromhex("0806 0001 0800 06 04 00")
"""From the ethertype up to the last byte of the operation."""

ICMP, UDP = 1, 17
ARP_REQUEST, ARP_REPLY, ECHO_REQUEST, ECHO_REPLY = 1, 2, 8, 0
DONT_FRAGMENT, TIME_TO_LIVE = 0x40, 64

_IP_HEADER, _UDP_AT = 20, len(PREAMBLE) + 34
_UDP = struct.Struct(">HHHH")


@dataclass(frozen=True)
class Station:
    """One end of the wire. Its frames are whole, from the preamble to the check sequence."""

    mac: bytes = bytes.fromhex("02 a5 5a c3 3c 01")
    address: bytes = bytes([192, 0, 2, 1])

    @classmethod
    def of(cls, device: Ethernet) -> "Station":
        return cls(device.mac_bytes, device.address_bytes)

    @classmethod
    def addressed_in(cls, frame: bytes) -> "Station":
        return cls(address=frame[_UDP_AT - 4 : _UDP_AT])

    def arp(self, to: "Station", operation: int) -> bytes:
        asking = operation == ARP_REQUEST
        target = (bytes(6) if asking else to.mac) + to.address
        body = ARP + bytes([operation]) + self.mac + self.address + target
        return self._frame(b"\xff" * 6 if asking else to.mac, body)

    def echo(self, to: "Station", kind: int, data: bytes) -> bytes:
        return self._ip(to, ICMP, _summed(bytes([kind, 0]), data))

    def udp(self, to: "Station", source: int, destination: int, data: bytes) -> bytes:
        """With no checksum, as the device sends them."""
        return self._ip(to, UDP, _UDP.pack(source, destination, _UDP.size + len(data), 0) + data)

    def receive(self, frame: bytes, device: Ethernet) -> tuple[int, bytes]:
        """The port and the data of the device's datagram. `CheckError` if any byte is amiss."""
        _, port, length, _ = _UDP.unpack_from(frame.ljust(SHORTEST), _UDP_AT)
        data = frame[_UDP_AT + _UDP.size : _UDP_AT + length]
        if frame != Station.of(device).udp(self, device.port, port, data):
            raise CheckError(f"it sent a frame that is no sound datagram: {frame[:64].hex(' ')}")
        return port, data

    def _ip(self, to: "Station", protocol: int, data: bytes) -> bytes:
        length = (_IP_HEADER + len(data)).to_bytes(2)
        rest = bytes([0, 0, DONT_FRAGMENT, 0, TIME_TO_LIVE, protocol])
        header = _summed(IPV4[2:] + b"\0" + length + rest, self.address + to.address)
        return self._frame(to.mac, IPV4[:2] + header + data)

    def _frame(self, destination: bytes, body: bytes) -> bytes:
        frame = (destination + self.mac + body).ljust(SHORTEST, b"\0")
        return PREAMBLE + frame + zlib.crc32(frame).to_bytes(CHECK_BYTES, "little")


def _summed(before: bytes, after: bytes) -> bytes:
    """With the Internet checksum between them. A ones' complement sum is one modulo 2^16 - 1."""
    words = int.from_bytes(before + after + bytes(len(after) % 2))
    return before + (-words % 0xFFFF if words else 0xFFFF).to_bytes(2) + after
