"""The sketching core: photons in, packets out."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import EXPOSURE_BITS, Core
from sketchlidar.wire.packets import reasons
from sketchlidar_hdl.accumulation.array_input import ArrayInput
from sketchlidar_hdl.accumulation.slice import Slice, flushed_signature
from sketchlidar_hdl.accumulation.tally import Tally
from sketchlidar_hdl.control import FrameControl
from sketchlidar_hdl.framing import Framer
from sketchlidar_hdl.layouts import (
    PACKET_BYTE,
    beat_layout,
    gate_layout,
    photon_layout,
    register_layout,
)
from sketchlidar_hdl.pipeline import SkidBuffer, delayed
from sketchlidar_hdl.readout.gearbox import Gearbox
from sketchlidar_hdl.readout.packetizer import Packetizer
from sketchlidar_hdl.readout.ram_reader import RamReader

_FLUSH_PATIENCE_BITS = 6


def core_signature(core: Core) -> wiring.Signature:
    """The ports of `Sketcher` and `SketchCore`."""
    array = {
        "array": In(stream.Signature(beat_layout(core))),
        "no_photon": In(core.stamp_bits),
        "in_exposure": Out(1),
        "missed": Out(1),
    }
    return wiring.Signature(
        {
            "photons": In(stream.Signature(photon_layout(core))).array(core.ports),
            "start": In(stream.Signature(register_layout(core))),
            "stop": In(stream.Signature(0)),
            "o": Out(stream.Signature(PACKET_BYTE)),
            "exposing": Out(1),
            "idle": Out(1),
            "left_out": Out(1),
            **({"gates": In(stream.Signature(gate_layout(core)))} if core.gates else {}),
            **(array if core.array else {}),
        }
    )


class Sketcher(wiring.Component):
    """The core without its framing: `o` carries the bodies of packets, to share a `Framer`.

    Inputs transfer in the issue slot, one clock in `core.slots`. No ready depends on a valid.

    photons   Ready while a frame is open, whatever `o` does.
    start     Latches its payload, the registers, and opens a frame. Ready once a bank is free and
              the last header has gone. With ping-pong banks it closes an open frame in the same
              clock, and a photon taken in that clock belongs to the new frame.
    stop      Closes the frame, with the photon taken in that clock. Ignored if none is open.
    o         A frame's header as it opens; its pixels and its trailer after it has closed.
    exposing  A frame is open.
    idle      No frame is open or being read out.
    left_out  Pulses when a port has left a photon out.
    gates     In a core that has them, a pixel's start. Ready in every clock while a bank is free,
              and written to each that is. So it holds for the next frame to open, and with the
              core idle, for all that follow.
    array     In a core that has one, the beats of exposures: see `ArrayInput`. Ready in every issue
              slot, as a camera cannot wait. A frame takes either these or `photons`.

    `steady` promises that the payload of `start` changes only while the core is idle, which spares
    the flip-flops that would latch it.

    With `flushing`, a core of one port can give up a pixel of the open frame, and empty it:

    flush        The pixel, which must hold still until it is `flushed`. Ready in an issue slot that
                 is free, or after 64 clocks in one with only a laser's pulse, which is then not
                 counted. The pixel may have no photon for four clocks before, or until then.
    drop_counts  The photons left out of that frame so far, for each of its `reasons`.
    """

    def __init__(self, core: Core, *, steady: bool = False, flushing: bool = False) -> None:
        self.core, self._steady, self._flushing = core, steady, flushing
        flushes = {
            "flush": In(stream.Signature(range(core.pixels))),
            "flushed": Out(flushed_signature(core)),
            "drop_counts": Out(core.tally_bits).array(len(reasons(core))),
        }
        super().__init__({**core_signature(core).members, **(flushes if flushing else {})})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core = self.core
        slices = [Slice(core, port, flushing=self._flushing) for port in range(core.ports)]
        m.submodules.control = control = FrameControl(core, slices[0].latency, steady=self._steady)
        m.submodules.reader = reader = RamReader(core)
        m.submodules.gearbox = gearbox = Gearbox(reader.field_bits)
        m.submodules.packetizer = packetizer = Packetizer(core)
        m.submodules.skid = skid = SkidBuffer(PACKET_BYTE)

        wiring.connect(m, wiring.flipped(self.start), control.start)
        wiring.connect(m, wiring.flipped(self.stop), control.stop)
        for port, (piece, photons) in enumerate(zip(slices, self.photons, strict=True)):
            m.submodules[f"slice{port}"] = piece
            wiring.connect(m, control.timing, piece.timing)
            wiring.connect(m, reader.drains[port], piece.drain)
            m.d.comb += [
                photons.ready.eq(control.timing.issue & control.exposing),
                piece.photon.eq(photons.payload),
                piece.take.eq(photons.valid & control.exposing),
            ]
            if core.gates:
                m.d.comb += [piece.gate.eq(self.gates.payload), piece.load.eq(self.gates.valid)]
        if core.gates:
            m.d.comb += self.gates.ready.eq(control.timing.free_banks.any())
        if core.array:
            self._take_array(m, control, slices, packetizer, reader)
        if self._flushing:
            (piece,), (photons,) = slices, self.photons
            wiring.connect(m, piece.flushed, wiring.flipped(self.flushed))
            m.d.comb += [
                self.flush.ready.eq(photons.ready & ~photons.valid),
                piece.flush.eq(self.flush.valid & self.flush.ready),
                piece.flush_pixel.eq(self.flush.payload),
                Cat(self.drop_counts).eq(Cat(packetizer.drop_counts)),
            ]
            if core.slots > 1:  # Then a laser's pulses alone can fill every slot.
                waited = Signal(_FLUSH_PATIENCE_BITS + 1)
                m.d.sync += waited.eq(Mux(self.flush.valid, waited + ~waited[-1], 0))
                with m.If(waited[-1] & self.flush.valid & photons.payload.empty):
                    m.d.comb += [self.flush.ready.eq(photons.ready), piece.take.eq(0)]
        if core.has_options:
            m.d.comb += reader.options.eq(packetizer.options)

        bank = delayed(m, control.timing.bank, slices[0].left_out_latency, name="bank")
        for reason, total in zip(reasons(core), packetizer.drop_counts, strict=True):
            m.submodules[reason] = dropped = Tally(core.ports, core.tally_bits, core.banks)
            m.d.comb += [
                dropped.pulses.eq(Cat(piece.left_out[reason] for piece in slices)),
                dropped.bank.eq(bank),
                dropped.read_bank.eq(packetizer.bank),
                dropped.clear.eq(control.frames.released),
                total.eq(dropped.o),
            ]

        wiring.connect(m, control.frames, packetizer.frames)
        wiring.connect(m, packetizer.request, reader.request)
        wiring.connect(m, reader.o, gearbox.i)
        wiring.connect(m, gearbox.o, packetizer.records)
        wiring.connect(m, packetizer.o, skid.i)
        wiring.connect(m, skid.o, wiring.flipped(self.o))
        m.d.comb += [
            reader.bank.eq(packetizer.bank),
            reader.owning.eq(packetizer.owning),
            control.ram_cleared.eq(reader.ram_cleared),
            self.exposing.eq(control.exposing),
            self.idle.eq(control.idle & ~skid.o.valid),
        ]
        m.d.sync += self.left_out.eq(Cat(piece.left_out for piece in slices).any())
        return m

    def _take_array(
        self,
        m: Module,
        control: FrameControl,
        slices: list[Slice],
        packetizer: Packetizer,
        reader: RamReader,
    ) -> None:
        m.submodules.array_input = array = ArrayInput(self.core)
        chosen = control.frames.registers.array[0]
        if self._steady:  # There is time for a register, as it reaches every port.
            chosen = delayed(m, chosen, name="from_array")
        m.d.comb += [
            self.array.ready.eq(control.timing.issue),
            array.beat.eq(self.array.payload),
            array.no_photon.eq(self.no_photon),
            array.arriving.eq(self.array.valid & self.array.ready),
            array.exposing.eq(control.exposing & chosen),
            array.closing.eq(self.stop.valid & self.stop.ready),
            self.in_exposure.eq(array.within),
            self.missed.eq(array.missed),
        ]
        with m.If(chosen):
            for port, piece in enumerate(slices):
                m.d.comb += [
                    self.photons[port].ready.eq(0),
                    piece.photon.eq(array.photons[port]),
                    piece.take.eq(array.takes[port]),
                ]
        if self.core.shares_cycles:
            m.submodules.exposures = exposures = Tally(1, EXPOSURE_BITS, self.core.banks)
            m.d.comb += [
                exposures.pulses.eq(array.begun),
                exposures.bank.eq(control.timing.bank),
                exposures.read_bank.eq(packetizer.bank),
                exposures.clear.eq(control.frames.released),
                reader.exposures.eq(exposures.o),
            ]


class SketchCore(wiring.Component):
    """A `Sketcher` and a `Framer`: `o` carries the link's bytes, with each delimiter as last.

    A start or a stop waits while `in_exposure`, so that a frame holds whole exposures of an array.
    """

    def __init__(self, core: Core) -> None:
        self.core = core
        super().__init__(core_signature(core))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.sketcher = sketcher = Sketcher(self.core)
        m.submodules.framer = framer = Framer()
        for outer, inner in zip(self.photons, sketcher.photons, strict=True):
            wiring.connect(m, wiring.flipped(outer), inner)
        wiring.connect(m, wiring.flipped(self.start), sketcher.start)
        wiring.connect(m, wiring.flipped(self.stop), sketcher.stop)
        if self.core.gates:
            wiring.connect(m, wiring.flipped(self.gates), sketcher.gates)
        if self.core.array:
            wiring.connect(m, wiring.flipped(self.array), sketcher.array)
            m.d.comb += [
                sketcher.no_photon.eq(self.no_photon),
                self.in_exposure.eq(sketcher.in_exposure),
                self.missed.eq(sketcher.missed),
            ]
            with m.If(sketcher.in_exposure):
                for outer, inner in ((self.start, sketcher.start), (self.stop, sketcher.stop)):
                    m.d.comb += [inner.valid.eq(0), outer.ready.eq(0)]
        wiring.connect(m, sketcher.o, framer.i)
        wiring.connect(m, framer.o, wiring.flipped(self.o))
        m.d.comb += [
            self.exposing.eq(sketcher.exposing),
            self.idle.eq(sketcher.idle & framer.idle),
            self.left_out.eq(sketcher.left_out),
        ]
        return m
