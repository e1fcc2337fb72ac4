"""Timing diagrams of the core's ports, recorded from a simulation of the gateware."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

from amaranth import Value
from amaranth.sim import Simulator
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sketchlidar import Core, Registers
from sketchlidar.plots.style import BLUE, GREY, new_figure
from sketchlidar_hdl.core import SketchCore

Offers = Sequence[tuple[Any, Sequence[tuple[int, Any]]]]
"""Streams, each with the clocks from which it offers its payloads."""
Waves = dict[str, list[int | str | None]]
"""In each clock: a level, a bus's text, or None for a bus that carries nothing."""

_CLOCKS = 400
_FILL = "#dcecf7"


def frame() -> Figure:
    dut = SketchCore(Core(rows=1, cols=2, m=2, lanes=1))
    stamps = [(0, 310), (1, 520), (1, 523), (0, 308)]
    photons = [
        (at, {"pixel": p, "stamp": s}) for at, (p, s) in zip((11, 11, 11, 160), stamps, strict=True)
    ]
    offers = [
        (dut.start, [(10, _registers(dut))]),
        (dut.photons[0], photons),
        (dut.stop, [(160, 0)]),
    ]
    shown = {
        **_handshake("start", dut.start),
        **_handshake("photons", dut.photons[0]),
        "pixel, stamp": _photon(dut),
        **_handshake("stop", dut.stop),
        "exposing": dut.exposing,
        **_handshake("o", dut.o),
        "o.data": (dut.o.valid, "{:02x}".format, dut.o.payload.data),
        "o.last": dut.o.payload.last & dut.o.valid,
        "idle": dut.idle,
    }
    waves = _record(dut, offers, shown, taking=lambda clock: clock % 5 != 2)
    end = max(clock for clock, last in enumerate(waves["o.last"]) if last)
    parts = {
        "A frame opens": (9, 20),
        "It closes": (159, 165),
        "Its trailer ends": (end - 5, end + 4),
    }
    return _diagram(waves, parts)


def banks() -> Figure:
    dut = SketchCore(Core(rows=1, cols=2, m=2, banks=2))
    photons = [(156, {"pixel": k % 2, "stamp": 300 + k}) for k in range(7)]
    starts = [(clock, _registers(dut)) for clock in (10, 159)]
    shown = {
        **_handshake("start", dut.start),
        **_handshake("photons", dut.photons[0]),
        "pixel, stamp": _photon(dut),
        "exposing": dut.exposing,
    }
    waves = _record(dut, [(dut.start, starts), (dut.photons[0], photons)], shown)
    return _diagram(waves, {"A start swaps the banks, and no photon waits": (155, 165)})


def array() -> Figure:
    dut = SketchCore(Core(rows=2, cols=3, m=2, ports=2, array=True))
    stamps = [[310, 1023], [1023, 520], [415, 1023], [312, 1023], [1023, 1023], [417, 640]]
    beats = [(150, {"stamps": pair, "first": k % 3 == 0}) for k, pair in enumerate(stamps)]
    offers = [(dut.start, [(10, _registers(dut, array=True))]), (dut.array, beats)]
    shown = {
        **_handshake("array", dut.array),
        "first": dut.array.payload.first & dut.array.valid,
        **{f"lane {k}": (dut.array.valid, str, dut.array.payload.stamps[k]) for k in range(2)},
        "in_exposure": dut.in_exposure,
        **_handshake("stop", dut.stop),
        "exposing": dut.exposing,
    }
    waves = _record(dut, [*offers, (dut.stop, [(154, 0)])], shown)
    return _diagram(
        waves, {"Two exposures of three beats; the stop waits for the last": (149, 160)}
    )


def _registers(dut: SketchCore, **options: bool) -> int:
    registers = Registers.of(dut.core, (0, 1000), [1, 2], **options)
    return int.from_bytes(registers.to_payload(dut.core), "little")


def _handshake(name: str, port: Any) -> dict[str, Any]:
    return {f"{name}.valid": port.valid, f"{name}.ready": port.ready}


def _photon(dut: SketchCore) -> tuple[Any, ...]:
    port = dut.photons[0]
    return port.valid, "{}, {}".format, port.payload.pixel, port.payload.stamp


def _record(
    dut: SketchCore,
    offers: Offers,
    shown: Mapping[str, Any],
    taking: Callable[[int], bool] = lambda _: True,
) -> Waves:
    """Each of `shown` is a bit, or a bus: its valid, what makes its text, and its fields."""
    waves: Waves = {name: [] for name in shown}

    async def bench(sim: Any) -> None:
        if dut.core.array:
            sim.set(dut.no_photon, 1023)
        queues = [(port, deque(items)) for port, items in offers]
        for clock in range(_CLOCKS):
            sim.set(dut.o.ready, taking(clock))
            for port, waiting in queues:
                sim.set(port.valid, is_due := bool(waiting) and waiting[0][0] <= clock)
                if is_due:
                    payload = waiting[0][1]
                    sim.set(
                        port.payload if isinstance(payload, dict) else Value.cast(port.payload),
                        payload,
                    )
                    if sim.get(port.ready):
                        waiting.popleft()
            for name, signal in shown.items():
                if isinstance(signal, tuple):
                    valid, text, *fields = signal
                    waves[name].append(text(*map(sim.get, fields)) if sim.get(valid) else None)
                else:
                    waves[name].append(sim.get(signal))
            await sim.tick()

    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return waves


def _diagram(waves: Waves, parts: Mapping[str, tuple[int, int]]) -> Figure:
    figure, widths = new_figure(9, 0.9 + 0.26 * len(waves)), [b - a for a, b in parts.values()]
    panels = figure.subplots(1, len(parts), sharey=True, width_ratios=widths, squeeze=False)[0]
    for axes, (title, (first, last)) in zip(panels, parts.items(), strict=True):
        for row, values in enumerate(waves.values()):
            _wave(axes, -row, first, values[first:last])
        axes.set(xlim=(first, last), xlabel="clock", frame_on=False)
        axes.set_title(title, size=10)
        axes.set_xticks(range(first, last + 1), minor=True)
        axes.set_xticks(range(first + 1, last, 2 if len(parts) == 1 else 4))
        axes.grid(axis="x", which="both", color=GREY, alpha=0.25)
        axes.tick_params(which="both", length=0, labelsize=9)
    panels[0].set_yticks([0.3 - row for row in range(len(waves))], waves, family="monospace")
    return figure


def _wave(axes: Axes, base: float, first: int, values: list[int | str | None]) -> None:
    if all(isinstance(value, int) for value in values):
        heights = [base + 0.6 * int(value or 0) for value in values]
        edges = range(first, first + len(values) + 1)
        axes.stairs(heights, edges, baseline=None, color=BLUE, linewidth=1.4, zorder=2)
        axes.stairs(heights, edges, baseline=base, fill=True, color=_FILL)
        return
    for text, run in groupby(values):
        last, middle = first + len(list(run)), base + 0.3
        if text is None:
            axes.plot([first, last], [middle, middle], color=GREY, linewidth=1)
        else:
            x = [first, first + 0.1, last - 0.1, last, last - 0.1, first + 0.1]
            y = [middle + step for step in (0, 0.38, 0.38, 0, -0.38, -0.38)]
            axes.fill(x, y, facecolor=_FILL, edgecolor=BLUE, zorder=3)
            axes.text(
                (first + last) / 2, middle - 0.04, str(text), ha="center", va="center", size=8
            )
        first = last
