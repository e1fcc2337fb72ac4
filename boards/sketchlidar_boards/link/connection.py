"""A conversation with a device, in which every command is carried out once and in order."""

import itertools
import math
import operator
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from sketchlidar.arrays import Ints
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import (
    BITS_A_BYTE,
    FAREWELL,
    MOST_PAYLOAD,
    QUEUE_DEPTH,
    Command,
    Run,
    encode_command,
    opening,
)
from sketchlidar.device.datagrams import GIGABIT
from sketchlidar.device.replies import (
    ASK_FOR_OPTIONS,
    Counters,
    Identity,
    Receipt,
    read_reply,
    replies_in,
)
from sketchlidar.errors import InputError
from sketchlidar.wire.decoder import Decoded, Decoder, Loss
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import DELIMITER, Deframer, Packet
from sketchlidar_boards.link.checking import calibration_advice, line_advice, option_advice
from sketchlidar_boards.link.ports import ports_hint
from sketchlidar_boards.link.transport import DamageError, LinkError, SerialTransport, Transport
from sketchlidar_boards.link.udp import UdpTransport, is_udp
from sketchlidar_boards.presets import PRESETS
from sketchlidar_boards.udp.ordering import DatagramCounts

DEFAULT_TIMEOUT = 10.0

_FIRST_GREETING = 0.2  # Seconds to wait for an identity. Each round of bauds doubles it.
_FIRST_POLL, _SLOWEST_POLL = 0.02, 0.5
_MOST_RESENDS = 100
_LONGEST_TIMEOUT = 1e9  # The system's own waits overflow not far beyond.

_ROUND_TRIP = 0.04  # Seconds. A USB bridge may hold a receipt for 16 ms, and the host needs some.
_WIDEST_WINDOW = 64  # Well within the 256 numbers that commands have.
_CLOCKS_FOR_A_BYTE = 24  # The most that a device spends on a byte of photons, besides an issue.


def photon_window(device: Identity) -> int:
    """How many PHOTONS commands may be on their way.

    A device that takes photons faster than the line brings them never fills its FIFO. So there
    may be as many as keep the line busy while a receipt comes back.
    """
    bytes_per_second = device.baud / BITS_A_BYTE
    if bytes_per_second * (_CLOCKS_FOR_A_BYTE + device.core.slots) > device.clock_hz:
        return QUEUE_DEPTH
    needed = math.ceil(_ROUND_TRIP * bytes_per_second / MOST_PAYLOAD)
    return min(max(needed, QUEUE_DEPTH), _WIDEST_WINDOW)


class Connection:
    """Takes over the device on `port`, whatever it was doing, and leaves it reset on closing.

    `port` is a serial port, a pyserial URL, udp://HOST:NUMBER or an open `Transport`.
    Without a `baud`, those of the presets are tried in turn. A quiet device is polled, so
    `LinkError` is raised only after `timeout` seconds without an answer, however long a
    frame lasts. Frames, losses and counters gather in `arrivals`. `core.gates` and
    `core.cycle_bits` say which options the device has.
    """

    def __init__(
        self, port: str | Transport, *, baud: int | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> None:
        if not 0 < timeout <= _LONGEST_TIMEOUT:
            raise InputError(f"`timeout` is above 0 and at most 1e9 seconds, not {timeout}")
        self.timeout = timeout
        self.arrivals: deque[Frame | Loss | Counters] = deque()
        self.tap: Callable[[bytes], object] | None = None
        """Is given every byte that arrives."""
        self.resent = 0
        """Commands that had to be sent again."""

        self._before_record = DatagramCounts()
        self._tag = secrets.randbelow(255)  # Unlike the last client's, whose answers may linger.
        usual = [preset.baud for preset in PRESETS.values() if not preset.ethernet]
        self._bauds = [baud] if baud else list(dict.fromkeys(usual))
        if isinstance(port, str) and is_udp(port):
            if baud:
                raise InputError(f"{port} is on Ethernet, which has one speed; leave `baud` out")
            self._bauds, port = [GIGABIT], UdpTransport(port)
        self._transport = (
            SerialTransport(port, self._bauds[0], timeout) if isinstance(port, str) else port
        )
        self.port = self._transport.name
        try:
            self.reset()
        except BaseException:
            self._transport.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(LinkError):
            self._transport.write(FAREWELL)
        self._transport.close()

    @property
    def idle(self) -> bool:
        """Every command is done, no run is going on, and all its packets have come or are lost."""
        return not (self._undone or self._receipt.busy)

    @property
    def backlog(self) -> int:
        """How many calls of `listen` it takes to deal with all that has arrived."""
        return self._transport.backlog

    @property
    def datagrams(self) -> DatagramCounts | None:
        """On Ethernet, what has become of the device's, since the latest `record` if any."""
        if not isinstance(self._transport, UdpTransport):
            return None
        return DatagramCounts(*map(operator.sub, self._transport.datagrams, self._before_record))

    def reset(self) -> None:
        """End any run, drop all that is on its way, and read `identity` and `core` afresh."""
        self.identity = self._greet()
        self.core = self.identity.core
        self.arrivals.clear()
        self._decoder = Decoder()
        self._recorded: deque[bytes] = deque(maxlen=0)
        self._undone: deque[bytes] = deque()
        self._photons_running = 0  # How many of the latest commands were PHOTONS.
        self._window = self._widest = float(photon_window(self.identity))
        self._receipt = Receipt(tag=self._tag, done=0, accepted=0, rejected=0, busy=False)
        self._asking = False
        self._fruitless = 0
        self._silence = self._since_receipt = 0.0
        self._prompt = _FIRST_POLL + BITS_A_BYTE * QUEUE_DEPTH * MOST_PAYLOAD / self.identity.baud
        self._patience = self._prompt

    def record(self) -> deque[bytes]:
        """A queue that gains all the bytes that arrive, until the next `reset`.

        Their frames are then for the caller to decode, and `arrivals` gets only counters.
        """
        self._recorded = deque()
        if isinstance(self._transport, UdpTransport):
            self._before_record = self._transport.datagrams
        return self._recorded

    def start(self, registers: Registers, run: Run, starts: Ints | None = None) -> None:
        """End any run, and begin this one. All the frames of a gated run have these `starts`.

        Each frame says which starts it had: see `Frame.check_starts`.
        """
        if registers.gated:
            self.require_gates()
        for kind, payload in opening(self.core, registers, run, starts):
            self.send(kind, payload)

    def require_gates(self) -> None:
        """Raise `InputError` unless the device has gates, with a build that would give it some."""
        if not self.core.gates:
            raise InputError(
                f"the device on {self.port} was built without gates; "
                + option_advice(self.identity, "gates")
            )

    def send(self, kind: Command, payload: bytes = b"") -> None:
        """Send a command for the FIFO, as soon as that has room for it."""
        while len(self._undone) >= self._room or self._asking:
            self.listen()
        self._photons_running = self._photons_running + 1 if kind == Command.PHOTONS else 0
        self._undone.append(encode_command(kind, self._receipt.done + len(self._undone), payload))
        self._transport.write(self._undone[-1])
        self._patience = self._prompt

    def counters(self) -> Counters:
        """Wait until the device is `idle`, and ask for its counts of photons lost."""
        self.finish()
        earlier = len(self.arrivals)
        for _ in range(_MOST_RESENDS):
            self.send(Command.COUNT)
            self.finish()
            for item in itertools.islice(self.arrivals, earlier, None):
                if isinstance(item, Counters):
                    return item
        raise self._too_damaged()

    def finish(self) -> None:
        """Wait until the device is `idle`, and give up on the rest of a frame that is cut short."""
        while not self.idle:
            self.listen()
        self._take(self._decoder.finish())

    def listen(self) -> None:
        """Deal with what arrives in the next moment, and poll if a receipt is overdue."""
        # Only time spent here counts against the device, not time that the caller was away.
        began = time.monotonic()
        data = self._transport.read(_FIRST_POLL)
        waited = min(time.monotonic() - began, _SLOWEST_POLL)
        self._silence += waited
        self._since_receipt += waited
        if data:
            self._recorded.append(data)
        if self.tap is not None:
            self.tap(data)
        recording = self._recorded.maxlen is None
        self._take(self._decoder.feed(replies_in(data) if recording else data))
        if self._silence > self.timeout:
            raise LinkError(
                f"the device on {self.port} has not answered for {self.timeout:g} s; check its "
                "cable and its power, or raise `timeout`"
            )
        if self._since_receipt > min(self._patience, self.timeout / 4):
            self._patience = min(2 * self._patience, max(_SLOWEST_POLL, self._prompt))
            self._poll()

    @property
    def _room(self) -> int:
        """Any command but PHOTONS may wait for a readout, while those behind it fill the FIFO."""
        return int(self._window) if self._photons_running >= len(self._undone) else QUEUE_DEPTH

    def _greet(self) -> Identity:
        bauds, deadline, heard = self._bauds, time.monotonic() + self.timeout, 0
        for attempt, baud in enumerate(itertools.cycle(bauds)):
            self._transport.set_baud(baud)
            reset = encode_command(Command.RESET, self._next_tag(), ASK_FOR_OPTIONS)
            self._transport.write(DELIMITER + reset)
            until = min(deadline, time.monotonic() + _FIRST_GREETING * 2 ** (attempt // len(bauds)))
            while (left := until - time.monotonic()) > 0:
                heard += len(data := self._transport.read(left))
                for packet in Deframer().feed(replies_in(data)):
                    reply = read_reply(packet) if isinstance(packet, Packet) else None
                    if isinstance(reply, Identity) and reply.tag == self._tag:
                        self._bauds = [baud]
                        return reply
            if until == deadline:
                break
        if self.datagrams is not None:
            raise LinkError(
                f"no sketchlidar device answered on {self.port} within {self.timeout:g} s; check "
                "`port`, that no other host is using the board, and that it answers ping. If not, "
                "check that it is programmed, its link is at 1000 Mbit/s, and its RGMII delays"
            )
        raise LinkError(
            f"no sketchlidar device answered on {self.port} within {self.timeout:g} s at "
            f"{' or '.join(f'{baud:,}' for baud in bauds)} baud "
            f"({f'{heard:,} bytes came, but no answer' if heard else 'no packet came'}); check "
            "`port` and `baud`, and that the board is programmed (`sketchlidar build --program`); "
            + ports_hint()
        )

    def _take(self, decoded: list[Decoded]) -> None:
        for item in decoded:
            found = read_reply(item) if isinstance(item, Packet) else item
            if isinstance(found, Identity):
                raise LinkError(
                    f"the device on {self.port} was reset while in use; check its power, and "
                    "that no other program is talking to it"
                )
            if isinstance(found, Receipt):
                self._note(found)
            elif found is not None:
                self.arrivals.append(found)

    def _note(self, receipt: Receipt) -> None:
        if receipt.fault:
            raise LinkError(
                f"the fine converter on {self.port} could not be calibrated: "
                + calibration_advice(self.identity, receipt.fault)
            )
        before, self._receipt = self._receipt, receipt
        self._silence = self._since_receipt = 0.0
        for _ in range(min((receipt.done - before.done) % 256, len(self._undone))):
            self._undone.popleft()
            self._fruitless = 0
            self._window = min(self._window + 1 / self._window, self._widest)
        if self._asking and receipt.tag == self._tag:
            # Nothing was sent after the poll, so what the device has not accepted is lost.
            self._asking = False
            self._resend(list(self._undone)[(receipt.accepted - receipt.done) % 256 :])
        elif receipt.rejected != before.rejected and not self._asking:
            self._poll()

    def _resend(self, commands: list[bytes]) -> None:
        if not commands:
            return
        self.resent += len(commands)
        # All that follows a damaged command is sent again, so a bad line wants a narrow window.
        self._window = max(self._window / 2, QUEUE_DEPTH)
        self._fruitless += 1
        if self._fruitless > _MOST_RESENDS:
            raise self._too_damaged()
        self._transport.write(b"".join(commands))
        self._patience = self._prompt

    def _poll(self) -> None:
        tag = self._tag if self._asking else self._next_tag()
        self._asking, self._since_receipt = True, 0.0
        self._transport.write(DELIMITER + encode_command(Command.POLL, tag))

    def _next_tag(self) -> int:
        """Never 0, which marks a reset that wants no answer."""
        self._tag = self._tag % 255 + 1
        return self._tag

    def _too_damaged(self) -> DamageError:
        return DamageError(
            f"the line to {self.port} damaged the same packet {_MOST_RESENDS} times running; "
            + line_advice(self.identity)
        )
