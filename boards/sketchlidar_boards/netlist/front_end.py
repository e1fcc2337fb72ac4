"""The check of a converter's front end: from the pins to its words, on all of its clocks."""

from collections.abc import Mapping

import numpy as np

from sketchlidar.arrays import Array
from sketchlidar.errors import CheckError
from sketchlidar.tdc.config import CHANNELS, Converter
from sketchlidar_boards.netlist.cells import CellLibrary, Json
from sketchlidar_boards.netlist.circuit import load_circuit
from sketchlidar_boards.netlist.seams import pads, part, pll_outputs, wires
from sketchlidar_boards.netlist.simulator import Simulator

_MULTIPLES = {"CLKOUT": 10, "PLLOUTGLOBALB": 4, "PLLOUTGLOBALA": 2, "clk25": 1 / 4, "clk100": 4 / 5}
"""Of the device's clock, for each clock that is not at its rate."""

_RESET_CLOCKS, _CLOCKS, _MOST_LAG = 4200, 96, 16
_SYNCHRONISED = 1  # What `_lag` gives for two flip-flops.
_SEEN = (*(f"tdc_{name}" for name in CHANNELS), "tdc_advance")


def check_front_end(top: Json, library: CellLibrary, converter: Converter) -> None:
    """Raise `CheckError` unless the words hold every sample of their pins, in order and in step.

    Cells have no delay here, so all the taps of a line show the same.
    """
    front_end = _FrontEnd(top, library, converter)
    samples = 1 if converter.is_line else converter.taps
    rng = np.random.default_rng(0)
    levels = {name: rng.integers(2, size=(_CLOCKS, samples)) for name in CHANNELS}
    levels["advance"] = rng.integers(2, size=(_CLOCKS, 1))
    words = front_end.words(levels)
    laser, detector, advance = (
        _lag(name, levels[name], seen) for name, seen in zip(levels, words, strict=True)
    )
    if laser != detector or abs(advance - laser) > 2:
        raise CheckError("its front end delays its pins unequally")
    if (lag := round(laser) - _SYNCHRONISED) != converter.lag:
        raise CheckError(f"its front end lags by {lag} clocks, and not by {converter.lag}")
    if converter.is_line:
        front_end.simulator.set("tdc_calibrating", 1)
        hits = rng.integers(2, size=(_CLOCKS, 1))
        for seen in front_end.words({"tdc_oscillator": hits})[: len(CHANNELS)]:
            _lag("oscillator", hits, seen)
        if front_end.simulator.get("ring") == hits[-1]:
            raise CheckError("its ring oscillator does not invert")


class _FrontEnd:
    """Out of reset, and running. A sample lasts two ticks, so that a divider has one to act in."""

    def __init__(self, top: Json, library: CellLibrary, converter: Converter) -> None:
        inputs, _ = pads(top)
        made = pll_outputs(top)
        cuts = {**made, **wires(top, "tdc_running", "tdc_oscillator")}
        outputs = dict(wires(top, *_SEEN))
        if converter.is_line:
            cuts |= wires(top, "tdc_calibrating")
            outputs["ring"] = cuts["tdc_oscillator"]
        self.simulator = Simulator(load_circuit(part(top, inputs, cuts, outputs), library))
        self._ticks = 2 if converter.is_line else 2 * converter.taps
        self._clocks = [
            name for name in (*made, *inputs) if name.lower().startswith(("clk", "pll"))
        ]
        self._widths = [len(outputs[name]) for name in _SEEN]
        for name in ("locked", "tdc_running"):
            self.simulator.set(name, 1)
        self._play(_RESET_CLOCKS, {})
        self.simulator.run(_RESET_CLOCKS * self._ticks)

    def words(self, levels: Mapping[str, Array]) -> list[Array]:
        """What each of `_SEEN` shows in each clock, the oldest sample first."""
        self._play(_CLOCKS, levels)
        seen = []
        for _ in range(_CLOCKS):
            self.simulator.run(self._ticks)
            seen.append([self.simulator.get(name) for name in _SEEN])
        return [
            np.array([[word >> tap & 1 for tap in reversed(range(width))] for word in words])
            for words, width in zip(zip(*seen, strict=True), self._widths, strict=True)
        ]

    def _play(self, clocks: int, levels: Mapping[str, Array]) -> None:
        ticks = np.arange(clocks * self._ticks)
        played = {name: np.repeat(each, len(ticks) // each.size) for name, each in levels.items()}
        for name in self._clocks:
            played[name] = ticks * 2 * _MULTIPLES.get(name, 1) // self._ticks % 2 == 0
        self.simulator.repeat({name: each[:, None] for name, each in played.items()})


def _lag(name: str, levels: Array, words: Array) -> float:
    """The clocks by which `words` follow `levels`."""
    samples = levels.shape[1]
    given, seen = levels.reshape(-1, 1), words.reshape(levels.size, -1)
    skipped = _MOST_LAG * samples
    for lag in range(skipped):
        if (seen[skipped:] == given[skipped - lag : levels.size - lag]).all():
            return float(lag / samples)
    raise CheckError(f"its front end does not give the {name}'s samples in their order")
