"""The gateware core under Verilator, as a process that takes photons and gives bytes."""

import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.errors import CheckError
from sketchlidar.golden.feed import PhotonTrain
from sketchlidar.wire.records import pixel_size
from sketchlidar_sim.verilator import build_program

_DRIVER = Path(__file__).with_name("core_driver.cpp")
_END_OF_PHOTONS = bytes(8)
_REPLY = struct.Struct("=QQ")


class SimulatedCore:
    """For each frame call `start`, then `add`, then `stop`. `simulated_core` makes one."""

    def __init__(self, core: Core, process: "subprocess.Popen[bytes]") -> None:
        self.cycles = 0
        """Clocks up to the end of the last frame."""
        self._core, self._process = core, process
        self._to, self._from = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)

    def start(self, registers: Registers, starts: Ints | None = None) -> None:
        """A gated frame needs `starts`, as for `GoldenCore.start`."""
        payload, checked = registers.to_payload(self._core), registers.checked_starts(starts)
        given = np.zeros(0, np.int64) if checked is None else checked
        gates = np.arange(len(given)) | given << self._core.pixel_bits
        self._send(np.r_[len(gates), gates].tobytes() + payload)

    def add(self, train: PhotonTrain) -> None:
        """Play photons of the array, each at its own port."""
        payload = train.pixel | train.stamp << self._core.pixel_bits
        port = train.pixel // self._core.slice_pixels
        if len(port):
            self._send(np.r_[len(port), np.c_[payload, port, train.weight].ravel()].tobytes())

    def stop(self) -> bytes:
        """Close the frame, and return all that the core has sent since the last."""
        self._send(_END_OF_PHOTONS)
        cycles, size = _REPLY.unpack(self._receive(_REPLY.size))
        self.cycles = cycles
        return self._receive(size)

    def _send(self, data: bytes) -> None:
        try:
            self._to.write(data)
            self._to.flush()
        except BrokenPipeError:
            raise self._failure() from None

    def _receive(self, size: int) -> bytes:
        data = self._from.read(size)
        if len(data) < size:
            raise self._failure()
        return data

    def _failure(self) -> CheckError:
        said = cast(IO[bytes], self._process.stderr).read().decode(errors="replace").strip()
        status = self._process.wait()
        return CheckError(f"the RTL simulation stopped: {said or f'exit status {status}'}")


@contextmanager
def simulated_core(core: Core, vcd: Path | None = None) -> Iterator[SimulatedCore]:
    """Build the core, unless it is cached, and run it from reset."""
    pixel_bytes = pixel_size(core)
    patience = 1000 + core.pixels * (core.slots + 16 * pixel_bytes + 200)
    size = len(Registers(start=0, length=0, pixels=0, steps=(0,) * core.m).to_payload(core))
    program = build_program(
        "core",
        partial(_gateware, core),
        _DRIVER,
        key=core,
        trace=vcd is not None,
        flags=[
            "-DPORTS=" + " ".join(f"PORT({port})" for port in range(core.ports)),
            f"-DREGISTER_BYTES={size}",
            f"-DGATES={core.gates:d}",
            f"-DPATIENCE={patience + 4 * size}ull",
        ],
    )
    pipe = subprocess.PIPE
    command = [program] if vcd is None else [program, vcd]
    # Leaving the block ends the driver's input, upon which it closes the waveform and exits.
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        try:
            yield SimulatedCore(core, process)
        except BaseException:
            process.kill()
            with suppress(BrokenPipeError):
                cast(IO[bytes], process.stdin).close()
            raise


def _gateware(core: Core) -> Any:
    from sketchlidar_hdl.core import SketchCore
    from sketchlidar_hdl.reset_register import ResetRegister

    return ResetRegister(SketchCore(core))
