"""The boards: where the device's pins go, and which tools build for each."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from amaranth.build import Attrs, PinsN, Resource

from sketchlidar.errors import InputError, import_extra, unknown_name
from sketchlidar_boards.building import clocks, front_ends
from sketchlidar_boards.building.rgmii import RESOURCE
from sketchlidar_boards.building.toolchains import ECP5, ECP5_5G, GOWIN, ICE40, Toolchain

SIGNALS = ("laser", "detector", "advance", "armed", "rx", "tx")
"""The device's own pins."""

CONTROL_SIGNALS = ("frame", "trigger", "gate")
"""Those of a device with controls."""


@dataclass(frozen=True, kw_only=True)
class Board:
    platform_class: str
    """In amaranth-boards, which knows the oscillator, the UART and the LEDs."""
    pll: Callable[..., None]
    toolchain: Toolchain | None
    """None where only the vendor's tools can build."""
    sensor_pins: tuple[str, str, str, str]
    """The package pins of laser, detector, advance and armed."""
    control_pins: tuple[str, ...] = ()
    """Those of `CONTROL_SIGNALS`."""
    levels: Mapping[str, str]
    pull: Mapping[str, str | int]
    """For the sensor's inputs. Only rising edges count, so up does as well as down."""
    pull_up: Mapping[str, str | int]
    """For `rx`, which idles high."""
    front_end: type[front_ends.FrontEnd] | None = None
    """Of its fine converter."""
    echo_pins: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """A pin that the front end drives, by its name there, and its neighbour, which is left free."""
    leds: tuple[int, int, int] = (0, 1, 2)
    """For link, photons and loss."""
    led_pins: tuple[str, ...] = ()
    """Active low, where amaranth-boards knows only LEDs of three colours."""
    held_high: tuple[str, ...] = ()
    programmers: tuple[tuple[str, ...], ...] = ()
    """Commands that load a bitstream, given its path. The first that is installed is used."""

    def platform(self) -> Any:
        module, name = self.platform_class.split(".")
        platform = getattr(import_extra(f"amaranth_boards.{module}", extra="boards"), name)()
        platform.add_resources(
            Resource("led", number, PinsN(pin, dir="o"), Attrs(**self.levels))
            for number, pin in enumerate(self.led_pins)
        )
        return platform

    def pins(
        self, moved: Mapping[str, str], *, controls: bool = False, ethernet: bool = False
    ) -> dict[str, str]:
        """The package pin of each signal, with some moved. No pin may have two uses.

        A signal of the `controls` gives way to one that is moved onto its pin, and then has none.
        """
        platform = self.platform()
        uart = {part.name: _pin(part) for part in platform.lookup("uart").ios}
        pins = dict(zip(SIGNALS, (*self.sensor_pins, uart["rx"], uart["tx"]), strict=True))
        if ethernet:
            del pins["rx"], pins["tx"]
        known = (*pins, *CONTROL_SIGNALS * controls)
        taken = {str(pin).upper() for pin in moved.values()}
        further = dict(zip(CONTROL_SIGNALS, self.control_pins, strict=True)) if controls else {}
        pins |= {signal: pin for signal, pin in further.items() if pin not in taken}
        for signal, pin in moved.items():
            if signal not in known:
                raise unknown_name("signal", signal, known)
            if not re.fullmatch(r"[A-Za-z]{0,2}[1-9][0-9]*", str(pin)):
                raise InputError(f"{pin!r} is no package pin; one is named like 47 or B11")
            pins[signal] = str(pin).upper()
        uses = {_pin(platform.lookup(platform.default_clk)): "the clock"}
        uses |= {_pin(platform.lookup("led", led)): "an LED" for led in self.leds}
        uses |= dict.fromkeys(self.held_high, "the board itself")
        if ethernet:
            if (RESOURCE, 0) not in platform.resources:
                raise InputError("this board has no gigabit Ethernet; use a preset of the ECPIX-5")
            parts = platform.lookup(RESOURCE).ios
            uses |= {pin: "Ethernet" for part in parts for pin in part.ios[0].names}
        for signal, pin in pins.items():
            if uses.setdefault(pin, signal) != signal:
                raise InputError(f"pin {pin} cannot be both for {uses[pin]} and for {signal}")
        return pins


def _pin(resource: Any) -> str:
    return str(resource.ios[0].names[0])


BOARDS = {
    "iCEBreaker": Board(
        platform_class="icebreaker.ICEBreakerPlatform",
        pll=clocks.ice40_pll,
        toolchain=ICE40,
        front_end=front_ends.Ice40Ddr,
        sensor_pins=("4", "2", "47", "45"),
        control_pins=("3", "48", "46"),
        levels={"IO_STANDARD": "SB_LVCMOS"},
        pull={"PULLUP": 1},  # An iCE40 has no pull-down.
        pull_up={"PULLUP": 1},
        leds=(1, 1, 0),
        programmers=(("iceprog",), ("openFPGALoader", "-b", "ice40_generic")),
    ),
    "Tang Nano 9K": Board(
        platform_class="tang_nano_9k.TangNano9kPlatform",
        pll=clocks.gowin_pll,
        toolchain=GOWIN,
        front_end=front_ends.GowinDeserialisers,
        echo_pins={"laser_echo": ("33", "34"), "detector_echo": ("41", "42")},
        sensor_pins=("25", "26", "27", "28"),
        control_pins=("31", "48", "49"),
        levels={"IO_TYPE": "LVCMOS33"},
        pull={"PULL_MODE": "DOWN"},
        pull_up={"PULL_MODE": "UP"},
        programmers=(("openFPGALoader", "-b", "tangnano9k"),),
    ),
    "ULX3S-85F": Board(
        platform_class="ulx3s.ULX3S_85F_Platform",
        pll=clocks.ecp5_pll,
        toolchain=ECP5,
        front_end=front_ends.Ecp5Lines,
        sensor_pins=("B11", "A10", "A9", "B9"),
        control_pins=("A7", "C8", "C6"),
        levels={"IO_TYPE": "LVCMOS33"},
        pull={"PULLMODE": "DOWN"},
        pull_up={"PULLMODE": "UP"},
        # The ESP32's GPIO0, up to v3.0 and from v3.1. While it is low, the stock firmware
        # replaces the bitstream. On the other version, each pin is safe to hold high.
        held_high=("L2", "F1"),
        programmers=(("openFPGALoader", "-b", "ulx3s"),),
    ),
    "ECPIX-5 85F": Board(
        platform_class="ecpix5.ECPIX585Platform",
        pll=clocks.ecp5_pll,
        toolchain=ECP5_5G,
        front_end=front_ends.Ecp5Lines,
        sensor_pins=("T25", "U25", "U24", "V24"),
        control_pins=("T26", "U26", "V26"),
        levels={"IO_TYPE": "LVCMOS33"},
        pull={"PULLMODE": "DOWN"},
        pull_up={"PULLMODE": "UP"},
        led_pins=("R21", "W21", "K21"),
        programmers=(("openFPGALoader", "-b", "ecpix5"),),
    ),
    "Arty A7-35": Board(
        platform_class="arty_a7.ArtyA7_35Platform",
        pll=clocks.no_pll,
        toolchain=None,
        sensor_pins=("G13", "B11", "A11", "D12"),
        levels={"IOSTANDARD": "LVCMOS33"},
        pull={"PULLDOWN": "TRUE"},
        pull_up={"PULLUP": "TRUE"},
    ),
}
