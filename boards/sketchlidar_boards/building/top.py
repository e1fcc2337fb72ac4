"""The device on a board: its clock, its reset and its pins."""

from functools import partial
from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Elaboratable, Module, Mux, Signal
from amaranth.build import Attrs, Pins, Resource, Subsignal
from amaranth.lib import io, wiring
from amaranth.lib.cdc import FFSynchronizer

from sketchlidar.device.datagrams import LINE_HZ, Ethernet
from sketchlidar_boards.building import rgmii
from sketchlidar_boards.building.boards import BOARDS
from sketchlidar_boards.presets import Preset
from sketchlidar_hdl.device.top import Device

# An iCE40's RAM reads as zero for some microseconds after configuration.
_RESET_SECONDS = 15e-6


class Top(Elaboratable):
    """The device stays in reset until the PLL has been locked for a while."""

    def __init__(self, preset: Preset) -> None:
        self._preset = preset
        self._board = BOARDS[preset.board]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        preset = self._preset
        m.submodules.device = device = Device(
            preset.core,
            clock_hz=preset.clock_hz,
            baud=preset.baud,
            converter=preset.converter,
            controls=preset.controls,
            ethernet=preset.ethernet,
        )
        self._pads: dict[str, Any] = {}
        self._clock(m, platform)
        self._pins(m, platform, device)
        if preset.converter:
            self._front_end(m, platform, device)
        if preset.ethernet:
            self._ethernet(m, platform, device, preset.ethernet)
        return m

    def _clock(self, m: Module, platform: Any) -> None:
        hz = self._preset.clock_hz
        m.domains.sync = sync = ClockDomain()
        self._locked = locked = Signal(name="locked")
        self._pads["reference"] = pad = platform.request(platform.default_clk, dir="-")
        if not self._preset.converter:
            self._board.pll(m, pad, round(platform.default_clk_frequency), hz, sync.clk, locked)

        steady = Signal(reset_less=True)
        m.submodules.lock = FFSynchronizer(locked, steady)
        waited = Signal(round(_RESET_SECONDS * hz).bit_length() + 1, reset_less=True)
        resetting = Signal(init=1, reset_less=True)
        with m.If(~steady):
            m.d.sync += waited.eq(0)
        with m.Elif(~waited[-1]):
            m.d.sync += waited.eq(waited + 1)
        m.d.sync += resetting.eq(~waited[-1])
        m.d.comb += sync.rst.eq(resetting)

    def _pins(self, m: Module, platform: Any, device: Device) -> None:
        board = self._board

        join = partial(_join, m)

        def request(name: str, *parts: Any) -> Any:
            platform.resources.pop((name, 0), None)
            platform.add_resources([Resource(name, 0, *parts, Attrs(**board.levels))])
            return platform.request(name, dir="-")

        pins = pins_of(self._preset)
        if "rx" in pins:
            rx = Subsignal("rx", Pins(pins["rx"], dir="i"), Attrs(**board.pull_up))
            uart = request("uart", rx, Subsignal("tx", Pins(pins["tx"], dir="o")))
            join("rx", uart.rx, device.rx)
            join("tx", uart.tx, device.tx)
        for name in ("laser", "detector", "advance"):
            self._pads[name] = request(name, Pins(pins[name], dir="i"), Attrs(**board.pull))
            if not self._preset.converter:
                join(name, self._pads[name], getattr(device, name))
        armed = device.armed
        if self._preset.converter:
            armed = Mux(device.front_end.testing, device.front_end.oscillator, armed)
            for name, (pin, _) in board.echo_pins.items():
                self._pads[name] = request(name, Pins(pin, dir="io"), Attrs(**board.pull))
        join("armed", request("armed", Pins(pins["armed"], dir="o")), armed)
        if "frame" in pins:
            pad = request("frame", Pins(pins["frame"], dir="i"), Attrs(**board.pull))
            join("frame", pad, device.frame)
        for name in ("trigger", "gate"):
            if name in pins:
                join(name, request(name, Pins(pins[name], dir="o")), getattr(device, name))
        for pin in board.held_high:
            join(f"high_{pin}", request(f"high_{pin}", Pins(pin, dir="o")), 1)
        for led in sorted(set(board.leds)):
            shown = Cat(lamp for lamp, on in zip(device.leds, board.leds, strict=True) if on == led)
            join(f"led{led}", platform.request("led", led, dir="-"), shown.any())

    def _front_end(self, m: Module, platform: Any, device: Device) -> None:
        """It makes the clock and reads the sensor's pins."""
        preset, reference_hz = self._preset, round(platform.default_clk_frequency)
        assert self._board.front_end and preset.converter
        m.submodules.front_end = front_end = self._board.front_end(
            preset.converter, self._pads, reference_hz, preset.clock_hz
        )
        wiring.connect(m, front_end.tdc, device.front_end)
        m.d.comb += [
            ClockSignal().eq(front_end.clock),
            self._locked.eq(front_end.locked),
            Cat(device.laser, device.detector, device.advance).eq(front_end.levels),
        ]
        # The netlist check parts the design at these.
        for name in front_end.tdc.signature.members:
            seam = Signal.like(getattr(front_end.tdc, name), name=f"tdc_{name}", attrs={"keep": 1})
            m.d.comb += seam.eq(getattr(front_end.tdc, name))

    def _ethernet(self, m: Module, platform: Any, device: Device, settings: Ethernet) -> None:
        pads = platform.request(rgmii.RESOURCE, dir="-")
        platform.add_clock_constraint(pads.rx_clk.io, LINE_HZ)
        m.submodules.rgmii = pins = rgmii.Ecp5Rgmii(settings)
        for name in (*rgmii.INPUTS, *rgmii.OUTPUTS):
            _join(m, name, getattr(pads, name), getattr(pins, name))
        wiring.connect(m, pins.gmii, device.gmii)
        for name in ("rx", "tx"):  # The netlist check parts the design at these too.
            octet = getattr(pins.gmii, name)
            m.d.comb += Signal.like(octet, name=f"gmii_{name}", attrs={"keep": 1}).eq(octet)

        waited = Signal(
            round(rgmii.RESET_SECONDS * self._preset.clock_hz).bit_length() + 1, name="phy_waited"
        )
        m.d.sync += waited.eq(waited + ~waited[-1])
        _join(m, "phy_reset", pads.rst, ~waited[-1])


def pins_of(preset: Preset) -> dict[str, str]:
    """The package pin of each of the device's own signals."""
    board, ethernet = BOARDS[preset.board], preset.ethernet is not None
    return board.pins(preset.pins, controls=preset.controls, ethernet=ethernet)


def _join(m: Module, name: str, port: Any, value: Any) -> None:
    m.submodules[f"{name}_pad"] = pad = io.Buffer(port.direction, port)
    is_input = port.direction is io.Direction.Input
    m.d.comb += value.eq(pad.i) if is_input else pad.o.eq(value)
