"""Cores that are known to fit a board and meet its clock. Plain data: no tools are imported."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sketchlidar.core.config import Core
from sketchlidar.device.controls import takes_controls
from sketchlidar.device.datagrams import GIGABIT, Ethernet
from sketchlidar.device.replies import Identity
from sketchlidar.errors import unknown_name
from sketchlidar.tdc.config import Converter

CONVERTERS = {
    ("iCEBreaker", 40_500_000): Converter(steps=8, taps=8, lag=1),
    ("Tang Nano 9K", 40_500_000): Converter(steps=20, taps=20, lag=5),
    ("ULX3S-85F", 100_000_000): Converter(steps=512, taps=480, hit_bits=17),
    ("ECPIX-5 85F", 125_000_000): Converter(steps=512, taps=512, hit_bits=17),
}
"""The fine converter of each board, at the one clock for which it is made."""


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A core on a board."""

    name: str
    board: str
    core: Core
    clock_hz: int
    baud: int
    seed: int = 1
    """Of place and route, so that a build repeats."""
    pins: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Package pins in place of the board's own, by signal: {"laser": "3", "rx": "46"}."""
    option_clock_hz: int | None = None
    """The clock to build with, where a core's options would miss the preset's own."""
    with_converter: bool = False
    """Whether to have the board's fine converter, where the clock and the stamps allow it."""
    with_controls: bool = False
    """Whether to have the controls, where the core allows them."""
    ethernet: Ethernet | None = None
    """In place of the serial link. `baud` is then `GIGABIT`."""

    @property
    def controls(self) -> bool:
        return self.with_controls and takes_controls(self.core)

    @property
    def converter(self) -> Converter | None:
        converter = CONVERTERS.get((self.board, self.clock_hz))
        if self.with_converter and converter and 4 * converter.steps <= 1 << self.core.stamp_bits:
            return converter
        return None

    @property
    def identity(self) -> Identity:
        """As the device gives it, in answer to a reset with the tag 1."""
        return Identity(1, self.core, self.clock_hz, self.baud, self.converter, self.controls)

    @property
    def photons_per_second(self) -> float:
        """What the core can take, over all of its ports. A replay brings far fewer."""
        return self.clock_hz * self.core.ports / self.core.slots


_SMALL = Core(
    rows=16, cols=16, m=8, lanes=2, count_bits=10, tally_bits=32, gates=True, cycle_bits=24
)
_LARGE = Core(rows=32, cols=32, m=10, count_bits=12, banks=2, gates=True, cycle_bits=24)
_ECPIX: dict[str, Any] = {
    "board": "ECPIX-5 85F",
    "clock_hz": 125_000_000,
    "baud": GIGABIT,
    "ethernet": Ethernet(),
}

PRESETS = {
    preset.name: preset
    for preset in (
        Preset(
            name="icebreaker",
            board="iCEBreaker",
            core=_SMALL,
            clock_hz=40_500_000,
            baud=1_500_000,
            seed=3,
        ),
        Preset(
            name="icebreaker-tdc",
            board="iCEBreaker",
            core=replace(_SMALL, m=4, lanes=1),
            clock_hz=40_500_000,
            baud=1_500_000,
            seed=2,
            with_converter=True,
        ),
        Preset(
            name="tang-nano-9k",
            board="Tang Nano 9K",
            core=_SMALL,
            clock_hz=40_500_000,
            baud=1_500_000,
            with_converter=True,
            with_controls=True,
        ),
        Preset(
            name="ulx3s",
            board="ULX3S-85F",
            core=_LARGE,
            clock_hz=100_000_000,
            baud=2_000_000,
            with_converter=True,
            with_controls=True,
        ),
        Preset(
            name="ulx3s-wide",
            board="ULX3S-85F",
            core=Core(rows=141, cols=141, m=4, count_bits=10, gates=True),
            clock_hz=50_000_000,
            baud=2_000_000,
        ),
        Preset(
            name="ulx3s-fast",
            board="ULX3S-85F",
            core=Core(rows=64, cols=64, m=4, count_bits=10, ports=8),
            clock_hz=80_000_000,
            option_clock_hz=50_000_000,
            baud=2_000_000,
        ),
        Preset(name="ecpix-5", core=_LARGE, **_ECPIX, with_converter=True, with_controls=True),
        Preset(
            name="ecpix-5-array",
            core=Core(rows=128, cols=192, m=4, count_bits=9, ports=6, array=True),
            **_ECPIX,
        ),
        Preset(
            name="ecpix-5-fast",
            core=Core(rows=64, cols=64, m=4, count_bits=10, ports=8, array=True),
            **_ECPIX,
        ),
        Preset(
            name="arty-a7",
            board="Arty A7-35",
            core=_LARGE,
            clock_hz=100_000_000,
            baud=2_000_000,
        ),
    )
}


def find_preset(name: str) -> Preset:
    if name not in PRESETS:
        raise unknown_name("preset", name, PRESETS)
    return PRESETS[name]
