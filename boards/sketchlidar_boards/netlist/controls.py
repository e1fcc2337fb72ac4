"""The netlist check's part for the controls: a scan with all of them on, and a histogram."""

from dataclasses import replace

import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import Run, Source
from sketchlidar.device.controls import Controls, Mode, ring_pixels
from sketchlidar.device.replies import Reply
from sketchlidar.device.scan import ScanAssembler
from sketchlidar.errors import CheckError
from sketchlidar.golden.model import GoldenCore
from sketchlidar.wire.decoder import Decoder
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import Packet
from sketchlidar_boards.netlist.host import Host, set_pin
from sketchlidar_boards.netlist.simulator import Simulator

_PIXELS, _BINS = 5, 16
_OPENS, _CLOSES = 3, 30
_ENDING = 512  # Clocks that outlast a cycle and the pipeline.
_SHUTTING = 7  # Clocks from a pulse on the detector's pin to the fall of the gate.


def check_controls(host: Host, simulator: Simulator, core: Core, registers: Registers) -> None:
    """`registers` have a window from 0 that holds the gate."""
    period = _CLOSES + 7 + 2 * core.slots
    _check_scan(host, simulator, core, replace(registers, pixels=_PIXELS, cycles=True), period)
    bins = min(_BINS, ring_pixels(core))
    _check_histogram(
        host, simulator, replace(registers, length=bins, pixels=bins, cycles=False), period
    )


def _check_scan(
    host: Host, simulator: Simulator, core: Core, registers: Registers, period: int
) -> None:
    hold_off = period + 8
    pixel = np.repeat(np.arange(_PIXELS), 8 + np.arange(_PIXELS))
    cycle = np.arange(len(pixel))
    stamp, lit = np.random.default_rng(0).integers(_OPENS, _CLOSES, size=len(pixel)), cycle % 2
    fired = period * (1 + cycle)
    kept = (fired + stamp)[lit > 0].tolist()
    mode = Mode.SCAN | Mode.FRAME_SYNC
    controls = Controls(period=period, gate=(_OPENS, _CLOSES), hold_off=hold_off, mode=mode)
    host.start(registers, Run(Source.SCAN, _PIXELS, controls=controls))
    assert host.counters is not None
    before, clocks = host.counters, int(fired[-1]) + period
    advance = (fired[np.diff(pixel, append=-1) != 0] + period // 2).tolist()
    seen = _play(host, simulator, clocks, frame=[1], detector=[*kept, kept[0] + 4], advance=advance)
    for clock, outputs in enumerate(seen):
        held = any(_SHUTTING <= clock - each <= hold_off for each in kept)
        if outputs != (clock % period == 0, _OPENS <= clock % period < _CLOSES and not held):
            raise CheckError(f"{clock} clocks after a trigger, it and the gate are {outputs}")

    *packets, rest = Decoder().feed(host.finish())
    assembler = ScanAssembler(core, registers, synced=True)
    pixels = [each for each in packets if isinstance(each, Packet) and each.kind == Reply.PIXEL]
    images = [item for each in pixels for item in assembler.add(each.payload)]
    images += assembler.finish()
    model = GoldenCore(replace(core, readout_bits=None))
    header = model.start(registers)
    model.add(pixel, stamp, lit, laser=np.ones_like(lit))
    if list(map(_content, images)) != list(map(_content, Decoder().feed(header + model.stop()))):
        raise CheckError("in scan mode, the pixels differ")
    if not isinstance(rest, Frame) or rest.count.any() or rest.sums.any():
        raise CheckError("scan mode leaves a pixel in the RAM")
    if host.counters.since(before) != {"core_busy": 0, "dead_time": 1, "no_sync": 0}:
        raise CheckError(f"after a hold-off, it reports {host.counters}")


def _check_histogram(host: Host, simulator: Simulator, registers: Registers, period: int) -> None:
    stamp = np.repeat(np.arange(registers.pixels), 1 + np.arange(registers.pixels) % 3)
    controls = Controls(period=period, mode=Mode.HISTOGRAM)
    host.start(registers, Run(Source.SCAN, controls=controls))
    clocks = period * len(stamp)
    detector = (period * np.arange(len(stamp)) + stamp).tolist()
    _play(host, simulator, clocks + 8, detector=detector, advance=[clocks, clocks + 4])
    (frame,) = Decoder().feed(host.finish())
    if not isinstance(frame, Frame) or not np.array_equal(
        frame.count, np.minimum(np.bincount(stamp), frame.core.full_count)
    ):
        raise CheckError("its histogram differs")


def _play(
    host: Host, simulator: Simulator, clocks: int, **pulses: list[int]
) -> list[tuple[bool, bool]]:
    """From a trigger on, raise each pin at its times, the last of which end the run.

    Return the trigger and the gate in each clock.
    """
    for _ in range(clocks):
        if simulator.get("trigger"):
            break
        host.line.wait(1)
    seen = []
    for clock in range(clocks):
        seen.append((bool(simulator.get("trigger")), bool(simulator.get("gate"))))
        for pin, times in pulses.items():
            set_pin(simulator, pin, clock in times)
        host.line.wait(1)
    host.line.wait(_ENDING)
    if simulator.get("armed"):
        raise CheckError("with its controls on, a scan does not end at its last pixel")
    return seen


def _content(item: object) -> object:
    if not isinstance(item, Frame):
        return item
    return item.sums.tolist(), item.count.tolist(), np.asarray(item.cycles).tolist(), item.left_out
