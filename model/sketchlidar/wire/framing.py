"""Packets on a byte stream: version, kind, payload and CRC-32, COBS-encoded and ended by a zero.

No other byte is zero, so a receiver finds the next packet after any damage.
"""

import re
import zlib
from dataclasses import dataclass, field

from cobs import cobs

from sketchlidar.errors import InputError

VERSION = 1
OPTIONS_VERSION = 2
"""Of the packets of a frame that uses an option, and of no others."""

DELIMITER = b"\0"

_DELIMITERS = re.compile(rb"\0+")
_CRC_BYTES = 4
_LONGEST = 2**16  # Far beyond any packet. It bounds what a stream with no zeros can occupy.


@dataclass(frozen=True)
class Packet:
    kind: int
    payload: bytes
    link_bytes: int = field(default=0, compare=False, repr=False)
    """Its size as it was sent, with the delimiter."""
    version: int = field(default=VERSION, repr=False)


@dataclass(frozen=True)
class Damage:
    """Bytes between two delimiters that are no packet."""

    reason: str


def frame_packet(kind: int, payload: bytes, version: int = VERSION) -> bytes:
    """One packet as it is sent, with its delimiter.

    >>> Deframer().feed(frame_packet(0x10, b"hello"))
    [Packet(kind=16, payload=b'hello')]
    """
    body = bytes([version, kind]) + payload
    return bytes(cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))) + DELIMITER


def packet_end(data: bytes, at: int) -> int:
    """Just beyond the delimiters that end the packet at `at`, or else the end of `data`."""
    found = _DELIMITERS.search(data, at)
    return found.end() if found else len(data)


class Deframer:
    """Finds packets in a stream that arrives in pieces of any size."""

    def __init__(self) -> None:
        self._held = b""
        self._dropped = 0

    @property
    def between_packets(self) -> bool:
        return not (self._held or self._dropped)

    def feed(self, data: bytes) -> list[Packet | Damage]:
        """All that `data` completes. A sound packet of a newer version raises `InputError`."""
        *ended, self._held = (self._held + data).split(DELIMITER)
        found: list[Packet | Damage] = []
        for encoded in ended:
            size, self._dropped = self._dropped + len(encoded), 0
            if size > _LONGEST:
                found.append(Damage(f"{size} bytes are too many for a packet"))
            elif size:
                found.append(_unframe(encoded))
        if len(self._held) > _LONGEST:
            self._held, self._dropped = b"", self._dropped + len(self._held)
        return found

    def finish(self) -> list[Damage]:
        """At the end of the stream, the packet that it cut short, if there is one."""
        size = self._dropped + len(self._held)
        self._held, self._dropped = b"", 0
        return [Damage(f"the stream ends {size} bytes into a packet")] if size else []


def _unframe(encoded: bytes) -> Packet | Damage:
    try:
        decoded = cobs.decode(encoded)
    except cobs.DecodeError:
        return Damage(f"a packet of {len(encoded)} bytes is cut or damaged")
    body, crc = decoded[:-_CRC_BYTES], decoded[-_CRC_BYTES:]
    if len(body) < 2 or zlib.crc32(body) != int.from_bytes(crc, "little"):
        return Damage(f"a packet of {len(encoded)} bytes fails its CRC")
    if body[0] > OPTIONS_VERSION:
        raise InputError(
            f"these packets have format version {body[0]}, which is newer than the "
            f"{OPTIONS_VERSION} that this sketchlidar reads; upgrade sketchlidar"
        )
    if body[0] < VERSION:
        return Damage(f"a packet has format version {body[0]}, which never existed")
    return Packet(body[1], body[2:], len(encoded) + len(DELIMITER), body[0])
