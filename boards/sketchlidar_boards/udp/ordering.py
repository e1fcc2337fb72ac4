"""From a device's datagrams, however they arrive, back to its stream."""

from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from sketchlidar.device.datagrams import HEADER, MAGIC, SERIALS, Datagram

_PREFIX = MAGIC + bytes([Datagram.PACKETS])
_DELIMITER = b"\0"

_MOST_EARLY = 256
_PATIENCE = 0.02  # Seconds for which a datagram that has been overtaken may yet come.
_LONGEST_PACKET = 2**16
_GAPS_REMEMBERED = 64


class DatagramCounts(NamedTuple):
    received: int = 0
    lost: int = 0
    """Those that never came, or came too late, or found the host's buffers full."""
    doubled: int = 0
    reordered: int = 0
    foreign: int = 0


class Reassembler:
    """Puts datagrams in the order of their serials, drops copies, and counts what is missing.

    A gap ends the packet that it cuts, so that the two halves of different ones never meet.
    """

    def __init__(self) -> None:
        self._counts = dict.fromkeys(DatagramCounts._fields, 0)
        self._due: int | None = None
        self._pieces: list[bytes] = []
        self._early: dict[int, tuple[float, bytes]] = {}  # With the time at which each came.
        self._gaps: deque[range] = deque(maxlen=_GAPS_REMEMBERED)

    @property
    def counts(self) -> DatagramCounts:
        return DatagramCounts(**self._counts)

    def feed(self, datagrams: Iterable[bytes], now: float) -> bytes:
        """The whole packets that these complete. Call it with none too, as time passes."""
        for datagram in datagrams:
            self._counts["received"] += 1
            if len(datagram) < HEADER.size or not datagram.startswith(_PREFIX):
                self._counts["foreign"] += 1
                continue
            serial = int.from_bytes(datagram[len(_PREFIX) : HEADER.size])
            if serial == self._due and not self._early:
                self._pieces.append(datagram[HEADER.size :])
                self._due += 1
            else:
                self._place(serial, datagram[HEADER.size :], now)
        while self._early and now > self._early[min(self._early)][0] + _PATIENCE:
            if not self._give_up():
                break

        stream = b"".join(self._pieces)
        end = stream.rfind(_DELIMITER) + 1 or len(stream) * (len(stream) > _LONGEST_PACKET)
        self._pieces = [stream[end:]]
        return stream[:end]

    def _place(self, serial: int, data: bytes, now: float) -> None:
        if self._due is None:
            self._due = serial
        # Serials wrap, and those kept here do not.
        serial = self._due + (serial - self._due + SERIALS // 2) % SERIALS - SERIALS // 2
        if serial < self._due or serial in self._early:
            late = any(serial in gap for gap in self._gaps)
            self._counts["reordered" if late else "doubled"] += 1
            return
        self._counts["reordered"] += any(0 < k - serial < _MOST_EARLY for k in self._early)
        self._early[serial] = now, data
        self._release()
        if len(self._early) > _MOST_EARLY and not self._give_up():
            self._counts["foreign"] += len(self._early)
            self._early.clear()

    def _give_up(self) -> bool:
        """Go on after the first gap. It takes two to show one, as a lone serial may be false."""
        serials = sorted(self._early)
        if all(later - earlier > _MOST_EARLY for earlier, later in pairwise(serials)):
            return False
        assert self._due is not None
        self._gaps.append(range(self._due, serials[0]))
        self._counts["lost"] += serials[0] - self._due
        self._pieces.append(_DELIMITER)
        self._due = serials[0]
        self._release()
        return True

    def _release(self) -> None:
        while self._due in self._early:
            self._pieces.append(self._early.pop(self._due)[1])
            self._due += 1
