"""The check that every build makes: its netlist, from pin to pin, against the golden model."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import (
    BITS_A_BYTE,
    Command,
    Run,
    Source,
    encode_exposures,
    encode_photons,
    no_photon,
    stand_in_lasers,
)
from sketchlidar.device.datagrams import Ethernet
from sketchlidar.device.pattern import BURST_BITS, Pattern
from sketchlidar.device.replies import Counters, Identity
from sketchlidar.errors import CheckError
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.stimulus import option_frames, phase_frames, sparse_exposure
from sketchlidar.tdc.config import Converter
from sketchlidar.wire.framing import DELIMITER
from sketchlidar_boards.netlist.cells import CellLibrary, Json
from sketchlidar_boards.netlist.circuit import load_circuit
from sketchlidar_boards.netlist.controls import check_controls
from sketchlidar_boards.netlist.ethernet import Gmii, check_rgmii
from sketchlidar_boards.netlist.fine_scan import fine_scan
from sketchlidar_boards.netlist.front_end import check_front_end
from sketchlidar_boards.netlist.host import Host, set_pin
from sketchlidar_boards.netlist.seams import on_one_clock, pads, part, pll_outputs, wires
from sketchlidar_boards.netlist.simulator import Simulator
from sketchlidar_boards.netlist.uart import Uart
from sketchlidar_hdl.device.controller import PINS
from sketchlidar_hdl.device.uart import BaudRate
from sketchlidar_hdl.export.datasheet import frame_bytes

Photons = Iterable[tuple[Ints, Ints]]
"""Pixels and stamps, a chunk at a time."""

_Events = Iterable[tuple[Ints, Ints, Ints | None, Ints]]
"""The same, with their weights and their laser pulses."""

_PRODUCTS = 1024  # For each multiplier, in each replay.
_LONGEST_BURST = 2**13  # Photons. Enough to fill four counters of 10 bits.
_SWEEPS = 3
_SCANNED_PIXELS, _SCANNED_PHOTONS, _SCANNED_BITS = 5, 40, 16
_CYCLES = 40


class NetlistDevice:
    """The netlist in the file `path`, powered up, beside a golden model of the core `identity`.

    Each of its frames raises `CheckError` unless every byte is the model's.
    """

    def __init__(
        self, path: Path, library: CellLibrary, identity: Identity, ethernet: Ethernet | None = None
    ) -> None:
        self.core = core = identity.core
        self._converter = converter = identity.converter
        top = read_top(path)
        if converter:
            check_front_end(top, library, converter)
        if ethernet:
            check_rgmii(top, library, ethernet)
        module = _behind_front_end(top, converter, ethernet)
        self.simulator = Simulator(load_circuit(module, library, clock="clock"))
        # A signal that has given way to a moved one has no pin, and the logic for it is gone.
        self._has_controls = all(f"{pin}_0__io" in top["ports"] for pin in PINS)
        byte = BITS_A_BYTE * identity.clock_hz / identity.baud + 32
        exposure = (_LONGEST_BURST + (_SWEEPS + 1) * core.slice_pixels) * core.slots
        patience = round(2 * core.banks * (exposure + byte * (max(frame_bytes(core)) + 1024)))
        patience += 8 << converter.hit_bits if converter else 0
        bit = identity.clock_hz / identity.baud
        line = Gmii(self.simulator, ethernet) if ethernet else Uart(self.simulator, bit)
        self._host = Host(self.simulator, line, identity, patience)
        if isinstance(line, Gmii):
            line.let_lease_lapse(*top["netnames"]["device.ethernet.tick"]["bits"])
        elif (rate := BaudRate.of(identity.clock_hz, identity.baud)).prescale > 1:
            # The greeting has shown the slow rate to be right, and frames at it would take hours.
            (tick,) = top["netnames"]["device.baud_tick"]["bits"]
            self._host.skip_prescaler(tick, rate.ticks)
        self._golden = GoldenCore(core)
        self._frames = self._scene_photons = 0
        self._lost = (0, 0, 0)

    def replay(self, registers: Registers, photons: Photons, starts: Ints | None = None) -> bytes:
        """Send pixels and stamps over the link. Return the frame's packets."""
        chunks = list(photons)
        self._host.start(registers, Run(Source.REPLAY), starts)
        for pixel, stamp in chunks:
            self._host.send(Command.PHOTONS, encode_photons(self.core, pixel, stamp))
        self._host.send(Command.STOP)
        return self._compare("a replay", registers, starts, _with_lasers(chunks))

    def expose(self, registers: Registers, stamps: Ints) -> bytes:
        """The same for exposures, through the array input."""
        self._host.start(registers, Run(Source.REPLAY))
        self._host.send(Command.PHOTONS, encode_exposures(self.core, stamps))
        self._host.send(Command.STOP)
        return self._compare("a replay of exposures", registers, None, [stamps])

    def scene(
        self, registers: Registers, length: int, starts: Ints | None = None, *, burst: bool
    ) -> bytes:
        """A frame of the test pattern in each bank, so that one fills as the other is read."""
        self._host.start(registers, Run(Source.SCENE, length, self.core.banks, burst), starts)
        firsts = self._scene_photons + length * np.arange(self.core.banks)
        self._scene_photons += length * self.core.banks
        if registers.array:
            exposures = (Pattern(self.core).exposures(first, length) for first in firsts.tolist())
            return self._compare("the pattern's exposures", registers, starts, *exposures)
        frames = (Pattern(self.core).photons(first, length, burst) for first in firsts.tolist())
        what = "a burst" if burst else "the test pattern"
        return self._compare(what, registers, starts, *map(_with_lasers, frames))

    def scan(self, registers: Registers, stamps: Sequence[Ints]) -> bytes:
        """On the pins, fire the laser once for each pixel, and then the detector at its stamps."""
        self._host.start(registers, Run(Source.SCAN, len(stamps)))
        if not self.simulator.get("armed"):
            raise CheckError("armed stays low during a scan")
        for own in stamps:
            taken = int(own[-1]) + 2 * self.core.slots + 8
            self._pulse(laser=[0], detector=own.tolist(), advance=[taken])
        photons = [(np.full(len(own), pixel), own) for pixel, own in enumerate(stamps)]
        return self._compare("a scan", registers, None, _with_lasers(photons))

    def scan_cycles(self, registers: Registers) -> bytes:
        """A scan whose cycles are counted. The scanner moves on in the middle of a cycle.

        A cycle has no photon, or one at any stamp, so that pulses and photons meet in every way.
        """
        rng, gap = np.random.default_rng(0), max(2, self.core.slots)
        period = min(2 * gap + 3, 1 << self.core.stamp_bits)
        pixel = np.repeat(np.arange(registers.pixels), _CYCLES + np.arange(registers.pixels))
        stamp, lit = rng.integers(period, size=len(pixel)), rng.integers(4, size=len(pixel)) > 0
        laser = period * np.arange(len(pixel) + 1)
        times = laser[:-1] + stamp
        lit[1:] &= np.diff(times) >= gap
        advance = laser[np.flatnonzero(np.diff(pixel, append=-1))] + period // 2
        self._host.start(registers, Run(Source.SCAN, registers.pixels))
        self._pulse(laser=laser.tolist(), detector=times[lit].tolist(), advance=advance.tolist())
        events = [(pixel, stamp, lit.astype(np.int64), np.ones_like(pixel))]
        return self._compare("a scan with cycles", registers, None, events)

    def scan_finely(self, registers: Registers) -> bytes:
        """A scan through the fine converter. A delay line is first calibrated, and then drifts."""
        converter, simulator = self._converter, self.simulator
        assert converter
        scan = fine_scan(self.core, converter, registers.pixels)
        if converter.is_line:
            simulator.repeat(scan.calibrating, gate="tdc_calibrating")
        self._host.start(registers, Run(Source.SCAN, registers.pixels, fine=True))
        if converter.is_line:
            simulator.repeat(scan.drifting)
            self._host.line.wait(9 << converter.scale_bits - 2)
        simulator.repeat(scan.scanning)
        self._host.line.wait(len(scan.scanning["tdc_advance"]))
        simulator.repeat({})
        self._lost = (self._lost[0] + scan.crowded, 0, self._lost[2] + scan.overdue)
        photons = _with_lasers([(scan.pixel, scan.stamp)])
        return self._compare("a scan through the converter", registers, None, photons)

    def controls(self, registers: Registers) -> None:
        """These come last, as they leave the golden model's count of frames behind."""
        if self._has_controls:
            check_controls(self._host, self.simulator, self.core, registers)

    def _pulse(self, **times: list[int]) -> None:
        """Raise each pin for one clock at each of its times."""
        began = self.simulator.clocks
        edges = [(t + 1 - up, pin, up) for pin in times for t in times[pin] for up in (1, 0)]
        for time, pin, level in sorted(edges):
            self._host.line.wait(began + time - self.simulator.clocks)
            set_pin(self.simulator, pin, level)
        self._host.line.wait(8)

    def _compare(
        self,
        what: str,
        registers: Registers,
        starts: Ints | None,
        *frames: _Events | Iterable[Ints],
    ) -> bytes:
        """Each frame is events, or the stamps of exposures if the registers take the array."""
        expected = b""
        for frame in frames:
            expected += self._golden.start(registers, starts)
            for chunk in frame:
                if isinstance(chunk, tuple):
                    pixel, stamp, weight, laser = chunk
                    self._golden.add(pixel, stamp, weight, laser=laser)
                else:
                    self._golden.expose(chunk, no_photon(self.core))
            expected += self._golden.stop()
        sent = self._host.finish()
        self._frames += len(frames)
        if sent != expected:
            pairs = zip(sent.split(DELIMITER), expected.split(DELIMITER), strict=False)
            first = next(k for k, (ours, golden) in enumerate(pairs) if ours != golden)
            raise CheckError(f"in {what}, packet {first} of {expected.count(DELIMITER)} differs")
        if self._host.counters != Counters(self._frames, self._lost):
            raise CheckError(f"after {what}, it reports {self._host.counters}")
        return sent


def check_netlist(
    path: Path, library: CellLibrary, identity: Identity, ethernet: Ethernet | None = None
) -> int:
    """Raise `CheckError` unless the netlist does as the golden model. Return the clocks it took."""
    device, core = NetlistDevice(path, library, identity, ethernet), identity.core
    frames = phase_frames(core, max(1, _PRODUCTS // core.slots))
    # A burst fills the counters of cycles far sooner than their own frame would in a replay.
    for frame in frames + [each for each in option_frames(core) if each.registers.gated]:
        device.replay(frame.registers, [(frame.pixel, frame.stamp)], frame.starts)

    def using(pixels: int) -> Registers:
        # A window from zero keeps the lanes still between photons, which is quicker to simulate.
        return replace(frames[1].registers, start=0, pixels=min(pixels, core.pixels))

    if core.array:  # First, while the pattern is at the start of a sweep.
        exposing = replace(using(core.pixels), array=True)
        device.scene(exposing, _SWEEPS * core.slice_pixels, burst=False)
        device.expose(exposing, sparse_exposure(core))

    counting = core.cycle_bits > 0

    # The last pixel that a burst hits is not in use.
    crowded = using((core.ports - 1) * core.slice_pixels + (1 << BURST_BITS) - 1)
    burst = min(max(256, 5 * core.full_count), _LONGEST_BURST)
    device.scene(replace(crowded, cycles=counting), burst, burst=True)
    swept, starts = replace(using(core.pixels), cycles=counting), None
    if core.gates:  # Gates as wide as the period, so that every photon still reaches its row.
        swept = replace(swept, period=swept.length)
        starts = np.random.default_rng(0).integers(swept.period, size=core.pixels)
    device.scene(swept, _SWEEPS * core.slice_pixels, starts, burst=False)
    if core.pixels > 1:
        registers = using(_SCANNED_PIXELS)
        device.scan(registers, _scanned_stamps(core, registers.pixels))
        if counting:
            device.scan_cycles(replace(registers, cycles=True))
        if identity.converter:
            device.scan_finely(registers)
    device.controls(using(1))
    return device.simulator.clocks


def read_top(path: Path) -> Json:
    modules = json.loads(path.read_bytes())["modules"].values()
    (top,) = (module for module in modules if "top" in module["attributes"])
    return dict(top)


def _with_lasers(photons: Photons) -> _Events:
    return ((pixel, stamp, None, stand_in_lasers(stamp)) for pixel, stamp in photons)


def _scanned_stamps(core: Core, pixels: int) -> list[Ints]:
    """Photons as close as the pins and the core take them. In the last pixel, ever later ones."""
    rng, gap = np.random.default_rng(0), max(2, core.slots)
    gaps = [gap + rng.integers(3, size=_SCANNED_PHOTONS) for _ in range(pixels - 1)]
    gaps.append(gap + (1 << np.arange(_SCANNED_BITS)))
    stamps = [each.cumsum() - each[0] for each in gaps]
    return [each[each < 1 << core.stamp_bits] for each in stamps]


def _behind_front_end(top: Json, converter: Converter | None, ethernet: Ethernet | None) -> Json:
    """The design with inputs in place of its PLL, its converter's front end and its RGMII pins.

    The PHY's clock is taken to be the device's own, as only FIFOs and synchronisers join them.
    """
    inputs, outputs = pads(top)
    made = dict(pll_outputs(top))
    cuts = {"locked": made.pop("locked")}
    if converter is None:
        (cuts["clock"],) = made.values()
    else:
        cuts |= wires(top, "tdc_laser", "tdc_detector", "tdc_advance", "tdc_oscillator")
        cuts["clock"] = top["netnames"]["clk"]["bits"]
        if converter.is_line:
            outputs = {**outputs, **wires(top, "tdc_calibrating")}
    if ethernet is None:
        return part(top, inputs, cuts, outputs)
    cuts |= wires(top, "gmii_rx")
    cuts["clock"] = [*cuts["clock"], *top["cells"]["rgmii.rx0"]["connections"]["SCLK"]]
    return on_one_clock(part(top, inputs, cuts, {**outputs, **wires(top, "gmii_tx")}))
