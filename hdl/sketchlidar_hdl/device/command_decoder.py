"""Carries out the commands from the FIFO."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar.core.registers import register_bytes
from sketchlidar.device.commands import (
    ARRAY_BIT,
    CONTROLS_BIT,
    FINE_BIT,
    Command,
    Source,
    pixel_bytes,
    stamp_bytes,
)
from sketchlidar_hdl.device.command_fifo import TOKEN, is_command
from sketchlidar_hdl.device.controller import CONTROLS
from sketchlidar_hdl.device.sequencer import RUN
from sketchlidar_hdl.layouts import gate_layout, photon_layout, register_layout
from sketchlidar_hdl.pipeline import delayed
from sketchlidar_hdl.tdc.converter import TEST


class CommandDecoder(wiring.Component):
    """Shifts payloads into the registers, the run and the replayed photon, low byte first.

    SET, START and STOP begin by holding `halt` until `busy` falls, so no setting changes under a
    frame. START is done once the frame is open, and nothing follows a photon until `photon_gone`
    has pulsed: this waiting is the flow control. Outside a replay, photons are passed over.
    GATES halts too, and its payload is gathered as photons are, with a start for a stamp.
    Beside a converter, START says whether to use it, in `fine`, and has a byte more for `test`.
    `controls` go before that byte, and have no modes for a START that has none.
    """

    def __init__(self, core: Core, *, fine: bool = False, controls: bool = False) -> None:
        self._core, self._fine, self._controls = core, fine, controls
        gates = stream.Signature(gate_layout(core), always_ready=True)
        super().__init__(
            {
                "i": In(stream.Signature(TOKEN)),
                "registers": Out(register_layout(core)),
                "run": Out(RUN),
                "go": Out(1),
                "halt": Out(1),
                "running": In(1),
                "busy": In(1),
                "opening": In(1),
                "photon": Out(stream.Signature(photon_layout(core), always_ready=True)),
                "photon_gone": In(1),
                "count": Out(1),
                **({"gates": Out(gates)} if core.gates else {}),
                **({"fine": Out(1), "test": Out(TEST)} if fine else {}),
                **({"controls": Out(CONTROLS)} if controls else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, token = self._core, self.i.payload
        # The byte is registered, and so is each strobe, because they reach many cells.
        byte = delayed(m, token.data, name="byte")
        # The period goes in first, so that a SET without one still puts the rest in place.
        period_bytes = core.gates * stamp_bytes(core)
        shift_registers, word = _shifter(m, "registers", byte, period_bytes + register_bytes(core))
        before = CONTROLS.size * self._controls + TEST.size * (self._fine or self._controls)
        shift_run, start = _shifter(m, "run", byte, (before + RUN.size) // 8)
        run = start[before:] if before else start
        if self._fine:
            m.d.comb += [self.test.eq(start[before - TEST.size :]), self.fine.eq(run[FINE_BIT])]
        if self._controls:
            m.d.comb += self.controls.eq(start)
            with m.If(~run[CONTROLS_BIT]):
                m.d.comb += self.controls.modes.eq(0)
        m.d.comb += [self.registers.eq(word.rotate_right(8 * period_bytes)), self.run.eq(run)]
        if core.gates:
            m.d.comb += self.registers.gated.eq(self.run.gated)
        if core.cycle_bits:
            m.d.comb += self.registers.cycles.eq(self.run.cycles)
        if core.array:
            m.d.comb += self.registers.array.eq(run[ARRAY_BIT])

        photon_byte = Signal()
        replaying = Signal()
        in_flight = self._gather_photons(m, byte, photon_byte, replaying)
        halting = [Command.SET, Command.START, Command.STOP, *[Command.GATES] * core.gates]
        m.d.sync += [
            replaying.eq(self.running & (self.run.source == Source.REPLAY)),
            self.go.eq(0),
            self.count.eq(0),
            self.i.ready.eq(0),
        ]
        with m.FSM():
            with m.State("next"):
                with m.If(self.i.valid & ~self.i.ready & ~in_flight):
                    with m.If(is_command(token.kind, *halting)):
                        m.d.sync += self.halt.eq(1)
                        m.next = "halting"
                    with m.Else():
                        counting = token.end & is_command(token.kind, Command.COUNT)
                        photons = ~token.end & is_command(token.kind, Command.PHOTONS)
                        m.d.comb += photon_byte.eq(photons & replaying)
                        m.d.sync += [self.i.ready.eq(1), self.count.eq(counting)]
            with m.State("halting"):
                with m.If(~self.busy):
                    starting = is_command(token.kind, Command.START)
                    m.d.sync += [
                        self.halt.eq(0),
                        shift_registers.eq(~token.end & is_command(token.kind, Command.SET)),
                        shift_run.eq(~token.end & starting),
                        self.go.eq(token.end & starting),
                    ]
                    if core.gates:
                        m.d.comb += photon_byte.eq(
                            ~token.end & is_command(token.kind, Command.GATES)
                        )
                    m.next = "opening"
            with m.State("opening"):
                with m.If(~self.go & ~self.opening):
                    m.d.sync += self.i.ready.eq(1)
                    m.next = "next"
        return m

    def _gather_photons(
        self, m: Module, byte: Signal, arriving: Signal, replaying: Signal
    ) -> Signal:
        """Undo `encode_photons`. The signal returned is high while a photon is on its way."""
        head_size, stamp_size = pixel_bytes(self._core) + 1, stamp_bytes(self._core)
        shift_head, head = _shifter(m, "head", byte, head_size)
        shift_stamp, stamp = _shifter(m, "stamp", byte, stamp_size)
        m.d.comb += [self.photon.payload.pixel.eq(head[:-8]), self.photon.payload.stamp.eq(stamp)]

        in_group, in_flight = Signal(), Signal()
        gathered = Signal(range(max(head_size, stamp_size)))
        sent = Signal(8)
        whole, gone, afresh = self.photon.valid, self.photon_gone, self.go
        if self._core.gates:
            gate = self.gates.payload
            m.d.comb += [gate.pixel.eq(head[:-8]), gate.start.eq(stamp)]
            m.d.sync += [
                self.photon.valid.eq(shift_stamp & in_flight & replaying),
                self.gates.valid.eq(shift_stamp & in_flight & ~replaying),
            ]
            whole, gone = whole | self.gates.valid, gone | self.gates.valid
            afresh |= self.halt & replaying  # A replay may end within a group.
        else:
            m.d.sync += self.photon.valid.eq(shift_stamp & in_flight)
        if self._core.cycle_bits:
            m.d.comb += self.photon.payload.laser.eq(stamp[0])  # See `stand_in_lasers`.
        with m.If(arriving):
            m.d.sync += [shift_head.eq(~in_group), shift_stamp.eq(in_group)]
            m.d.sync += gathered.eq(gathered + 1)
            with m.If(gathered == Mux(in_group, stamp_size - 1, head_size - 1)):
                m.d.sync += [gathered.eq(0), in_group.eq(1), in_flight.eq(in_group)]
        with m.If(whole):
            m.d.sync += [sent.eq(sent + 1), in_group.eq(sent != head[-8:])]
        with m.If(gone):
            m.d.sync += in_flight.eq(0)
        with m.If(shift_head):
            m.d.sync += sent.eq(0)
        with m.If(afresh):
            m.d.sync += [gathered.eq(0), in_group.eq(0)]
        return in_flight


def _shifter(m: Module, name: str, byte: Signal, size: int) -> tuple[Signal, Signal]:
    """A strobe to set for one clock, and the word of `size` bytes that then takes `byte`."""
    strobe = Signal(name=f"shift_{name}")
    word = Signal(8 * size, name=f"{name}_bytes", reset_less=True)
    m.d.sync += strobe.eq(0)
    with m.If(strobe):
        m.d.sync += word.eq(Cat(word[8:], byte))
    return strobe, word
