"""A simulated board, and the relay that joins its link to a port."""

import os
import select
import subprocess
import tempfile
import threading
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

from sketchlidar.core.config import Core
from sketchlidar.device.commands import BITS_A_BYTE
from sketchlidar.device.datagrams import GIGABIT, LEASE_SECONDS, LEASE_TICKS, Ethernet
from sketchlidar.device.scan import pixel_link_bytes
from sketchlidar.errors import CheckError, InputError
from sketchlidar.photons.selection import Photons
from sketchlidar.tdc.config import Converter
from sketchlidar_hdl.device.top import Device
from sketchlidar_hdl.device.uart import BaudRate
from sketchlidar_hdl.ethernet.queues import LONGEST_WAIT_BITS
from sketchlidar_sim.verilator import build_program
from sketchlidar_sim.virtual_board.faults import DatagramFault, Fault
from sketchlidar_sim.virtual_board.optics import default_photons, write_pulses
from sketchlidar_sim.virtual_board.ports import Loopback, Network, Port, Terminal
from sketchlidar_sim.virtual_board.timing import FrontEnd, Returns, write_settings

_SPARE_CLOCKS = 8  # For each byte of a scan's pixel, to frame it and to leave room for replies.


class VirtualBoard:
    """The device round `core`, simulated clock by clock. Inside a `with` block it serves `port`.

    `baud` sets the simulated UART; by default a bit lasts one clock, which is quickest. `photons`
    is what the pins show. `socket` is a TCP port on the loopback interface, or 0 for any free
    one, in place of a pseudo-terminal. The faults `to_device` and `to_host` may be set at any time.

    `returns` light the pins at true times, in place of `photons`. A fine `converter` samples them
    through a model of a board's `front_end`. With `controls`, the laser obeys the device's trigger
    and the detector its gate, and `photons` may have more pixels than the core.

    With `ethernet`, `socket` is a UDP port, and the wire has its true speed. The faults are then
    `to_device_datagrams` and `to_host_datagrams`, and `network.seconds` is the simulated time.
    """

    def __init__(
        self,
        core: Core,
        *,
        clock_hz: int,
        baud: int | None = None,
        photons: Photons | None = None,
        socket: int | None = None,
        returns: Returns | None = None,
        converter: Converter | None = None,
        front_end: FrontEnd | None = None,
        controls: bool = False,
        ethernet: Ethernet | None = None,
    ) -> None:
        self.controls, self.ethernet = controls, ethernet
        if ethernet and baud not in (None, GIGABIT):
            raise InputError("this board's link is gigabit Ethernet; leave `baud` out")
        baud = GIGABIT if ethernet else baud
        if returns and photons:
            raise InputError("the pins show either a recording or returns at true times; give one")
        self.returns, self.converter, self._front_end = returns, converter, front_end or FrontEnd()
        self.core, self.clock_hz, self.baud = core, clock_hz, baud or clock_hz
        self.photons = photons or default_photons(core)
        self.to_device: Fault = bytes
        self.to_host: Fault = bytes
        self.to_device_datagrams: DatagramFault = lambda datagram: [datagram]
        self.to_host_datagrams: DatagramFault = lambda datagram: [datagram]
        self._divisor = clock_hz / GIGABIT if ethernet else BaudRate.of(clock_hz, self.baud).clocks
        self._failure: CheckError | None = None
        self._socket = socket

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            port = stack.enter_context(closing(self._open()))
            pulses = stack.enter_context(tempfile.TemporaryFile())
            _, rows, cols = self.photons.shape
            self.miscount = self._write_pulses(pulses)
            """Why the laser fires other than the recording's own cycles, if it has some."""
            settings = stack.enter_context(tempfile.TemporaryFile())
            write_settings(
                settings,
                self.core,
                self.clock_hz,
                rows * cols,
                self.returns,
                self.converter,
                self._front_end,
            )
            self._simulator = simulator = stack.enter_context(self._simulate(pulses, settings))
            relay = threading.Thread(target=self._serve, args=(port, simulator), daemon=True)
            relay.start()
            stack.callback(relay.join)
            stack.callback(simulator.kill)
            self.port = port.name
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def wait(self) -> None:
        """Serve until interrupted. If the simulator ends first, raise `CheckError`."""
        status = self._simulator.wait()
        raise self._failure or CheckError(f"the simulator ended with status {status}")

    def _open(self) -> Port:
        if self.ethernet is None:
            return Terminal() if self._socket is None else Loopback(self._socket)
        self.network = Network(
            self.ethernet,
            self._socket or 0,
            lambda datagram: self.to_device_datagrams(datagram),
            lambda datagram: self.to_host_datagrams(datagram),
        )
        return self.network

    def _write_pulses(self, file: IO[bytes]) -> str | None:
        """An image that needs scan mode is played no faster than the link carries its pixels."""
        _, rows, cols = self.photons.shape
        if not self.controls or rows * cols <= self.core.pixels:
            return write_pulses(file, self.photons, self.core)
        dwell = pixel_link_bytes(self.core) * (round(BITS_A_BYTE * self._divisor) + _SPARE_CLOCKS)
        return write_pulses(file, self.photons, replace(self.core, rows=rows, cols=cols), dwell)

    def _simulate(self, *files: IO[bytes]) -> "subprocess.Popen[bytes]":
        built: dict[str, Any] = {
            "clock_hz": self.clock_hz,
            "baud": self.baud,
            "converter": self.converter,
            "controls": self.controls,
            "ethernet": self.ethernet,
        }
        design = partial(Device, self.core, **built, simulated=True)
        driver = Path(__file__).with_name("driver.cpp")
        flags = ["-DCONVERTER"] * bool(self.converter) + ["-DCONTROLS"] * self.controls
        if self.ethernet:
            flags += ["-DETHERNET", f"-DLONGEST_WAIT={1 << LONGEST_WAIT_BITS}"]
            flags.append(f"-DTICK_SECONDS={LEASE_SECONDS / LEASE_TICKS}")
        program = build_program(
            "virtual board", design, driver, key=(self.core, built), flags=flags
        )
        descriptors = [file.fileno() for file in files]
        return subprocess.Popen(
            [program, str(self._divisor), *map(str, descriptors)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=descriptors,
            start_new_session=True,  # Ctrl-C is for this process to act on.
        )

    def _serve(self, port: Port, simulator: Any) -> None:
        try:
            self._relay(port, simulator)
        except CheckError as error:
            self._failure = error
            simulator.kill()

    def _relay(self, port: Port, simulator: Any) -> None:
        """Pass bytes both ways until the simulator ends. Neither way ever holds up the other."""
        # The simulator's standard error becomes readable only as it ends.
        rx, tx, end = simulator.stdin, simulator.stdout, simulator.stderr
        os.set_blocking(rx.fileno(), False)
        inward = outward = b""
        while True:
            sources = [end, *[port] * (not inward), *[tx] * (not outward)]
            sinks = [*[rx] * bool(inward), *[port] * (bool(outward) and port.connected)]
            readable, writable, _ = select.select(sources, sinks, [])
            if end in readable:
                return
            with suppress(BlockingIOError, BrokenPipeError):
                if rx in writable:
                    inward = inward[os.write(rx.fileno(), inward) :]
                if port in writable:
                    outward = outward[port.write(outward) :]
                if tx in readable:
                    outward = self.to_host(tx.read(4096))
                if port in readable:
                    inward = self.to_device(port.read())
