"""When frames open and close, which ping-pong bank fills, and the registers of a frame."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar.core.registers import option_widths
from sketchlidar_hdl.accumulation.slice import gate_latency, timing_signature
from sketchlidar_hdl.layouts import register_layout
from sketchlidar_hdl.pipeline import delayed, pick


def frames_signature(core: Core) -> wiring.Signature:
    """Between the frame control and the readout."""
    return wiring.Signature(
        {
            "registers": Out(register_layout(core)),
            "header_due": Out(1),  # The registers hold still until `header_sent` pulses.
            "header_sent": In(1),
            "complete": Out(1),  # The oldest frame has closed and all its photons are in RAM.
            "released": In(1),  # A pulse: that frame has been sent, and its bank is clear.
        }
    )


class FrameControl(wiring.Component):
    """Marks the issue slot: the clock in which photons, starts and stops transfer.

    The initiation interval is `core.slots` clocks, through which the lanes are time-multiplexed.
    A frame's registers and bank change at the clock edge at which the slices take their next
    photons, so one frame can follow another with no gap. A frame is `complete` `drain_clocks`
    after it closes. No frame opens before `ram_cleared`. `steady` is as for a `Sketcher`.
    """

    def __init__(self, core: Core, drain_clocks: int, *, steady: bool = False) -> None:
        self._core, self._drain_clocks, self._steady = core, drain_clocks, steady
        super().__init__(
            {
                "start": In(stream.Signature(register_layout(core))),
                "stop": In(stream.Signature(0)),
                "ram_cleared": In(1),
                "exposing": Out(1),
                "idle": Out(1),
                "timing": Out(timing_signature(core)),
                "frames": Out(frames_signature(core)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, timing, frames = self._core, self.timing, self.frames
        self._count_slots(m)

        may_start = Signal()
        starting = Signal()
        in_use = Signal(range(core.banks + 1))
        complete = Signal(range(core.banks + 1))
        m.d.comb += [
            self.start.ready.eq(timing.issue & may_start),
            self.stop.ready.eq(timing.issue),
            starting.eq(self.start.valid & self.start.ready),
            frames.complete.eq(complete != 0),
            self.idle.eq(self.ram_cleared & (in_use == 0)),
        ]
        stopping = self.stop.valid & self.stop.ready
        closing = self.exposing & (starting | stopping)
        drained = delayed(m, closing, self._drain_clocks, name="drained", reset=True)
        m.d.sync += [
            may_start.eq(self.ram_cleared & ~starting & ~frames.header_due & (in_use < core.banks)),
            self.exposing.eq(starting | (self.exposing & ~stopping)),
            frames.header_due.eq(starting | (frames.header_due & ~frames.header_sent)),
            in_use.eq(in_use + starting - frames.released),
            complete.eq(complete + drained - frames.released),
        ]

        # Frame 0 fills bank 0, so the bank starts as if an earlier frame had filled the last.
        bank = Signal(range(core.banks), init=core.banks - 1)
        with m.If(starting):
            m.d.sync += bank.eq(bank + 1)
        m.d.comb += timing.bank.eq(bank)
        if core.gates:
            is_next = Cat(bank == (b - 1) % core.banks for b in range(core.banks))
            free = Mux(in_use == 0, -1, Mux(in_use < core.banks, is_next, 0))
            m.d.comb += timing.free_banks.eq(free)
        self._hand_out_registers(m, starting)
        return m

    def _hand_out_registers(self, m: Module, starting: Signal) -> None:
        core, timing, gating = self._core, self.timing, gate_latency(self._core)
        one_clock = int(not self._steady)
        registers = late = self._latch(m, self.start.payload, starting, "registers")
        if core.gates:
            # A second copy is smaller than a delay line for each lane's step.
            late = self._latch(m, registers, delayed(m, starting, gating, name="started"), "late")
            m.d.comb += [
                timing.gated.eq(registers.gated),
                timing.period.eq(delayed(m, registers.period, one_clock, name="period")),
                timing.wrap.eq(late.period),
            ]
        if core.cycle_bits:
            m.d.comb += timing.cycles.eq(registers.cycles)
        m.d.comb += [
            self.frames.registers.eq(registers),
            timing.start.eq(registers.start),
            timing.pixels.eq(registers.pixels),
            timing.length.eq(delayed(m, late.length, one_clock, name="length")),
        ]
        slot = delayed(m, timing.slot, gating % core.slots, name="late_slot")
        for lane, step in enumerate(timing.steps):
            harmonics = range(lane, core.slots * core.lane_count, core.lane_count)
            steps = [late.steps[j] if j < core.m else Const(0) for j in harmonics]
            m.d.comb += step.eq(delayed(m, pick(steps, slot), name=f"step{lane}"))

    def _latch(self, m: Module, given: Any, when: Signal, name: str) -> Any:
        """The registers without their padding, as they were `when` that was last high."""
        core = self._core
        held = Signal(register_layout(core), name=name, reset_less=True)
        widths = {"start": core.stamp_bits, "length": core.stamp_bits, "pixels": core.pixel_bits}
        copies = [held[k].eq(given[k][:bits]) for k, bits in (widths | option_widths(core)).items()]
        copies += [held.steps[j].eq(given.steps[j][: core.step_bits]) for j in range(core.m)]
        if core.array and core.cycle_bits:
            copies.append(held.cycles.eq(given.cycles[0] | given.array[0]))
        if self._steady:
            m.d.comb += copies
        else:
            with m.If(when):
                m.d.sync += copies
        return held

    def _count_slots(self, m: Module) -> None:
        slots, timing = self._core.slots, self.timing
        if slots == 1:
            m.d.comb += timing.issue.eq(1)
            return
        m.d.sync += [
            timing.slot.eq(Mux(timing.issue, 0, timing.slot + 1)),
            timing.issue.eq(timing.slot == slots - 2),
        ]
