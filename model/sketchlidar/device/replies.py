"""What a device sends besides its core's packets."""

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.device.datagrams import GIGABIT
from sketchlidar.errors import InputError
from sketchlidar.tdc.config import Converter, Fault
from sketchlidar.wire.framing import Packet
from sketchlidar.wire.packets import (
    CORE_BYTES,
    OPTION_BYTES,
    describe_core,
    describe_options,
    read_core,
    read_options,
)

PROTOCOL_VERSION = 2
"""Of an identity that tells of options: the core's and the device's. Any other is of version 1."""

ASK_FOR_OPTIONS = bytes([PROTOCOL_VERSION])
"""The payload of a RESET that asks for such an identity. A device with no options ignores it."""

COUNTER_BITS = 32
REASONS = ("core_busy", "dead_time", "no_sync")
"""Why a live photon may fail to reach the core, in the order of the device's counters."""

PIXEL_REASONS = ("outside_window", "pixel_full")
"""Those of the core's that each pixel of a scan gives."""

_CONTROLS = b"\1"
_IDENTITY = struct.Struct("<BBII")
_RECEIPT = struct.Struct("<BBBBB")
_COUNTERS = struct.Struct("<HIII")


class Reply(IntEnum):
    """Packet kinds."""

    IDENTITY = 0x20
    RECEIPT = 0x21
    COUNTERS = 0x22
    PIXEL = 0x23


@dataclass(frozen=True)
class Identity:
    """The answer to RESET. A device also sends one, with tag 0, when it is switched on."""

    tag: int
    core: Core
    clock_hz: int
    baud: int
    converter: Converter | None = None
    controls: bool = False

    @property
    def has_options(self) -> bool:
        return self != self.plain

    @property
    def on_ethernet(self) -> bool:
        return self.baud == GIGABIT

    @property
    def plain(self) -> "Identity":
        """What the device says to a host that does not ask for options."""
        return Identity(self.tag, self.core.plain, self.clock_hz, self.baud)

    def to_bytes(self) -> bytes:
        version = PROTOCOL_VERSION if self.has_options else 1
        fixed = _IDENTITY.pack(self.tag, version, self.clock_hz, self.baud)
        converter = self.converter.to_bytes() if self.converter else b""
        options = describe_options(self.core) + converter + _CONTROLS * self.controls
        return fixed + describe_core(self.core) + options * self.has_options

    @classmethod
    def from_bytes(cls, data: bytes) -> "Identity":
        tag, version, clock_hz, baud = _IDENTITY.unpack_from(data)
        if version > PROTOCOL_VERSION:
            raise InputError(
                f"the device speaks version {version} of the protocol, and this sketchlidar knows "
                f"up to {PROTOCOL_VERSION}; upgrade sketchlidar, or build the bitstream again"
            )
        settings = data[_IDENTITY.size :]
        if version < PROTOCOL_VERSION:
            return cls(tag, read_core(settings), clock_hz, baud)
        options, rest = settings[CORE_BYTES:][:OPTION_BYTES], settings[CORE_BYTES + OPTION_BYTES :]
        core = read_options(read_core(settings[:CORE_BYTES]), options)
        converter = Converter.from_bytes(rest) if len(rest) > len(_CONTROLS) else None
        controls = rest.removeprefix(converter.to_bytes() if converter else b"") == _CONTROLS
        return cls(tag, core, clock_hz, baud, converter, controls)


@dataclass(frozen=True)
class Receipt:
    """The state of the command FIFO, sent on POLL and whenever it changes. Counts are mod 256."""

    tag: int
    """Of the latest POLL or RESET."""
    done: int
    accepted: int
    """The number of the only command that the FIFO will take next."""
    rejected: int
    """Packets thrown away: damaged, unknown, out of turn or with the FIFO full."""
    busy: bool
    """A run is going on, or some of its packets are yet to follow this one."""
    fault: Fault = Fault.NONE
    """Why a run through the fine converter cannot go on. It lasts until RESET."""


@dataclass(frozen=True)
class Counters:
    """Sent as each frame closes, and on COUNT. All count from reset, and wrap."""

    frames: int
    """Frames closed."""
    lost: tuple[int, ...]
    """Photons, for each of `REASONS`."""

    def since(self, earlier: "Counters") -> dict[str, int]:
        """The photons lost after `earlier` was sent, by reason.

        >>> Counters(2, (7, 1, 0)).since(Counters(1, (2, 2**32 - 1, 0)))
        {'core_busy': 5, 'dead_time': 2, 'no_sync': 0}
        """
        each = zip(REASONS, self.lost, earlier.lost, strict=True)
        return {reason: (now - before) % (1 << COUNTER_BITS) for reason, now, before in each}


def read_reply(packet: Packet) -> Identity | Receipt | Counters | None:
    """The reply in a packet, or None if it holds something else."""
    try:
        if packet.kind == Reply.IDENTITY:
            return Identity.from_bytes(packet.payload)
        if packet.kind == Reply.RECEIPT:
            tag, done, accepted, rejected, state = _RECEIPT.unpack(packet.payload)
            return Receipt(tag, done, accepted, rejected, bool(state & 1), Fault(state >> 1 & 3))
        if packet.kind == Reply.COUNTERS:
            frames, *lost = _COUNTERS.unpack(packet.payload)
            return Counters(frames, tuple(lost))
    except struct.error:
        pass
    return None


def replies_in(stream: bytes) -> bytes:
    """Of these whole packets, those that claim to be replies. COBS leaves a kind in its place."""
    if not stream:
        return stream
    octets = np.frombuffer(stream, np.uint8)
    starts = np.append(0, np.flatnonzero(octets == 0) + 1)
    kinds = octets.take(starts[:-1] + 2, mode="clip")
    found = np.flatnonzero((kinds >= Reply.IDENTITY) & (kinds <= Reply.COUNTERS))
    return b"".join(stream[starts[k] : starts[k + 1]] for k in found)
