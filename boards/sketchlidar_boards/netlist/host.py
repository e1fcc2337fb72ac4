"""A host at the pins of a simulated device: enough of the protocol to run frames."""

from collections.abc import Callable
from dataclasses import replace

from sketchlidar.arrays import Ints
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import (
    Command,
    Run,
    encode_command,
    opening,
    split_payload,
)
from sketchlidar.device.replies import ASK_FOR_OPTIONS, Counters, Identity, Receipt, read_reply
from sketchlidar.errors import CheckError
from sketchlidar.wire.framing import DELIMITER, Damage, Deframer
from sketchlidar_boards.netlist.ethernet import Gmii
from sketchlidar_boards.netlist.simulator import Simulator
from sketchlidar_boards.netlist.uart import Uart

_UNLOCKED = 100  # Clocks before the PLL says that it has locked.


def set_pin(simulator: Simulator, pin: str, level: int) -> None:
    """Also where a converter's front end is cut off, as the device may read the pin only there."""
    for port in {pin, f"tdc_{pin}"} & simulator.inputs:
        simulator.set(port, level)


class Host:
    """Sends one command at a time over a line that damages nothing, so any surprise is a fault.

    `patience` is the most clocks that a sound device can take to answer or to finish a run.
    """

    def __init__(
        self, simulator: Simulator, line: Uart | Gmii, identity: Identity, patience: int
    ) -> None:
        self.counters: Counters | None = None
        self._simulator, self._core, self._patience = simulator, identity.core, patience
        self.line = line
        self._sent, self._held, self._packets = 0, b"", bytearray()
        self._identity: Identity | None = None
        self._receipt = Receipt(tag=0, done=0, accepted=0, rejected=0, busy=False)

        self.line.wait(_UNLOCKED)
        simulator.set("locked", 1)
        line.open()
        self._until(lambda: self._identity is not None, "identify itself")
        if self._identity != replace(identity.plain, tag=0):
            raise CheckError(f"unasked, it says that it is {self._identity}")
        self._identity = None
        self.line.write(DELIMITER + encode_command(Command.RESET, identity.tag, ASK_FOR_OPTIONS))
        self._until(lambda: self._identity is not None, "answer a reset")
        if self._identity != identity:
            raise CheckError(f"it says that it is {self._identity}")

    def skip_prescaler(self, tick: int, ticks_per_bit: int) -> None:
        """Once the line is quiet, hold the net `tick` high and go on at the rate that gives."""
        line = self.line
        assert isinstance(line, Uart)
        self.send(Command.COUNT)
        self._until(lambda: not self._receipt.busy and line.quiet, "fall quiet")
        self._simulator.hold_high(tick)
        line.clocks_per_bit = ticks_per_bit

    def start(self, registers: Registers, run: Run, starts: Ints | None = None) -> None:
        for kind, payload in opening(self._core, registers, run, starts):
            self.send(kind, payload)

    def send(self, kind: Command, data: bytes = b"") -> None:
        for payload in split_payload(data) or [b""]:
            self.line.write(encode_command(kind, self._sent, payload))
            self._sent += 1
            self._until(lambda: self._receipt.done == self._sent % 256, f"carry out {kind.name}")

    def finish(self) -> bytes:
        """Wait for the run to end. Return the core's packets since the last call, as they came."""
        self._until(lambda: not self._receipt.busy, "finish its frame")
        packets, self._packets = bytes(self._packets), bytearray()
        return packets

    def _until(self, reached: Callable[[], bool], what: str) -> None:
        began = self._simulator.clocks
        while not reached():
            if (waited := self._simulator.clocks - began) > self._patience:
                raise CheckError(f"it did not {what} within {self._patience:,} clocks")
            self.line.wait(max(self.line.stride, min(waited // 64, 2**20)))
            *packets, self._held = (self._held + self.line.read()).split(DELIMITER)
            for encoded in filter(None, packets):
                self._take(encoded + DELIMITER)

    def _take(self, encoded: bytes) -> None:
        (packet,) = Deframer().feed(encoded)
        if isinstance(packet, Damage):
            if self._identity is None:  # A reset cuts short whatever was being sent.
                return
            raise CheckError(packet.reason)
        match read_reply(packet):
            case Identity() as identity:
                self._identity = identity
            case Receipt(rejected=0) as receipt:
                self._receipt = receipt
            case Receipt():
                raise CheckError("it rejected a sound command")
            case Counters() as counters:
                self.counters = counters
            case None:
                self._packets += encoded
