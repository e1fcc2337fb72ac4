"""What the router made of a design: the timing of each clock, and the taps of each delay line."""

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchlidar.arrays import Floats
from sketchlidar.errors import CheckError
from sketchlidar.tdc.config import CHANNELS, WIDEST_BIN_BITS, Converter
from sketchlidar.tdc.taps import precision
from sketchlidar_boards.netlist.cells import Json

_TRIPLE = r"\((\d+):(\d+):(\d+)\)"
_ENTRY = re.compile(rf"\(INSTANCE (\S*)\)|\((INTERCONNECT|IOPATH) (\S+) (\S+) {_TRIPLE}")
_PHY_CLOCK = re.compile("line_clk|rx_clk|gmii")
_RING_CLOCKS = (3, 16)  # The periods that the calibration can count.
_PS = 1e12


def clock_timing(
    report: Json, clocks_mhz: Mapping[str, float], crossings: Mapping[tuple[str, str], float]
) -> dict[str, dict[str, float]]:
    """The MHz that each clock needs and reaches, from nextpnr's report.

    Clocks are known by their rates, but Ethernet's, which may share one, by its name.
    A crossing, which may take so many seconds, is given as the rate of a clock with that period.
    `CheckError` is raised if a clock or a crossing was not timed, or one was that should not exist.
    """
    names = {}
    for net, clock in report["fmax"].items():
        for name, mhz in clocks_mhz.items():
            may_be = (name == "ethernet") == bool(_PHY_CLOCK.search(net))
            if may_be and math.isclose(clock["constraint"], mhz, rel_tol=0.02):
                names[net] = name
    for name, mhz in clocks_mhz.items():
        if name not in names.values():
            raise CheckError(f"nextpnr timed no clock at {mhz:g} MHz, but {report['fmax']}")
    if len(report["fmax"]) > len(clocks_mhz):
        raise CheckError(f"nextpnr found more clocks than the design has: {report['fmax']}")
    reached = {names[net]: clock["achieved"] for net, clock in report["fmax"].items()}
    timing = {name: {"needs": mhz, "reaches": reached[name]} for name, mhz in clocks_mhz.items()}

    def named(event: str) -> str:
        edge, _, net = event.partition(" ")
        return f"{edge} {names.get(net)}"

    nanoseconds = {
        (named(path["from"]), named(path["to"])): sum(step["delay"] for step in path["path"])
        for path in report.get("critical_paths", ())
    }
    for ends, seconds in crossings.items():
        if ends not in nanoseconds:
            raise CheckError(f"nextpnr timed no path from {ends[0]} to {ends[1]}")
        timing[" to ".join(ends)] = {"needs": 1e-6 / seconds, "reaches": 1e3 / nanoseconds[ends]}
    return timing


class Delays:
    """The paths of an SDF file that pass no flip-flop, with their least, usual and most seconds."""

    def __init__(self, sdf: str) -> None:
        self._onward: dict[str, list[tuple[str, Floats]]] = defaultdict(list)
        cell = ""
        for instance, kind, source, sink, *corners in _ENTRY.findall(sdf.replace("\\", "")):
            if not kind:
                cell = f"{instance}/"
            elif source != "CLK":
                within = cell if kind == "IOPATH" else ""
                self._onward[within + source].append(
                    (within + sink, np.array(corners, float) / _PS)
                )

    def after(self, source: str) -> dict[str, Floats]:
        """By the quickest way to each pin. `source` is among them if it lies on a loop."""
        arrived: dict[str, Floats] = {}
        waiting = [(delay[1], sink, tuple(delay)) for sink, delay in self._onward[source]]
        heapq.heapify(waiting)
        while waiting:
            _, pin, time = heapq.heappop(waiting)
            if pin not in arrived:
                arrived[pin] = np.array(time)
                for sink, delay in self._onward[pin]:
                    heapq.heappush(waiting, (time[1] + delay[1], sink, tuple(time + delay)))
        return arrived


def check_lines(top: Json, sdf: str, converter: Converter, clock_hz: int) -> dict[str, Any]:
    """Raise `CheckError` unless an ECP5's routed lines and ring will do. Return their figures."""
    delays = Delays(sdf)
    driver = {
        net: name
        for name, cell in top["cells"].items()
        for port in ("Q", "O", "S1")
        for net in cell["connections"].get(port, ())
    }
    lines = {}
    for name in CHANNELS:
        arrived = delays.after(f"front_end.{name}_pad.buf.buf0/O")
        seconds = (top["cells"][driver[net]] for net in top["netnames"][f"tdc_{name}"]["bits"])
        firsts = [driver.get(cell["connections"]["DI"][0]) for cell in seconds]
        taps = [arrived.get(f"{first}/DI", arrived.get(f"{first}/M")) for first in firsts]
        if missed := sum(tap is None for tap in taps):
            raise CheckError(
                f"the {name} pin does not reach {missed} of its line's {len(taps)} taps"
            )
        lines[name] = check_taps(name, np.array(taps), converter, clock_hz)

    tail = f"{driver.get(top['netnames']['tdc_oscillator']['bits'][0])}$CCU2_COMB1/F"
    least, usual, most = 2 * delays.after(tail).get(tail, np.zeros(3))
    if not _RING_CLOCKS[0] <= least * clock_hz <= most * clock_hz <= _RING_CLOCKS[1]:
        raise CheckError(f"the ring oscillator's period, {usual * 1e9:.3g} ns, is of no use")
    bin_ps = max(line["bin_ps"] for line in lines.values())
    return {"bin_ps": bin_ps, **lines, "oscillator_ps": round(usual * _PS)}


def check_taps(name: str, taps: Floats, converter: Converter, clock_hz: int) -> dict[str, float]:
    """`taps` has each tap's least, usual and most delay from the pin."""
    clock, first = 1 / clock_hz, converter.block // 2
    least, usual, most = (taps - taps[first]).T
    in_order = np.sort(usual)
    within = in_order[(in_order >= 0) & (in_order < clock)]
    widest = np.diff(within, append=clock).max()
    if (span := max(least[converter.last_code], 0)) < clock:
        fault = f"spans {span * 1e9:.3g} ns, and must span a clock of {clock * 1e9:.3g} ns"
    elif np.abs(np.argsort(usual, kind="stable") - np.arange(len(taps))).max() >= first:
        fault = "has taps too far out of order for its count of ones"
    elif widest >= clock / 2**WIDEST_BIN_BITS:
        fault = f"has a bin of {widest * _PS:.0f} ps"
    elif most[first + (converter.reach + 1) * converter.block] > clock:
        fault = "is so slow that it would count an edge twice"
    else:
        return {
            "bin_ps": round(clock / len(within) * _PS, 1),
            "widest_bin_ps": round(widest * _PS),
            "least_span_ps": round(span * _PS),
            "delay_ps": round(taps[first, 1] * _PS),
            "modelled_rms_ps": round(precision(converter, usual, clock_hz) * _PS, 1),
        }
    raise CheckError(f"the {name}'s delay line {fault}")
