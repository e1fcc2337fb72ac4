"""The whole device, from pin to pin."""

from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar.device.commands import Source, no_photon
from sketchlidar.device.controls import CLOCK_BITS
from sketchlidar.device.datagrams import GIGABIT, Ethernet
from sketchlidar.device.pattern import Pattern
from sketchlidar.device.replies import PIXEL_REASONS, Identity
from sketchlidar.errors import InputError
from sketchlidar.tdc.config import Converter
from sketchlidar.wire.packets import reasons
from sketchlidar_hdl.core import Sketcher
from sketchlidar_hdl.device.array_feeder import ArrayFeeder
from sketchlidar_hdl.device.command_decoder import CommandDecoder
from sketchlidar_hdl.device.command_fifo import FIFO_STATE, TOKEN, CommandFifo
from sketchlidar_hdl.device.controller import PINS, Controller
from sketchlidar_hdl.device.counters import LossCounters
from sketchlidar_hdl.device.cycle_aligner import CycleAligner
from sketchlidar_hdl.device.pattern_generator import PatternGenerator
from sketchlidar_hdl.device.photon_mux import PhotonMux
from sketchlidar_hdl.device.reply_arbiter import ReplyArbiter
from sketchlidar_hdl.device.scan import PixelSender
from sketchlidar_hdl.device.sequencer import Sequencer
from sketchlidar_hdl.device.status_leds import StatusLeds
from sketchlidar_hdl.device.tdc import Tdc
from sketchlidar_hdl.device.uart import BaudRate, UartReceiver, UartTransmitter, prescaler
from sketchlidar_hdl.ethernet.frames import GMII
from sketchlidar_hdl.ethernet.link import EthernetLink
from sketchlidar_hdl.framing import Framer
from sketchlidar_hdl.layouts import PACKET_BYTE
from sketchlidar_hdl.pipeline import delayed, pick
from sketchlidar_hdl.tdc.ports import front_end_signature

_BLINKS_PER_SECOND = 30


def _further_ports(identity: Identity, simulated: bool) -> dict[str, Any]:
    ports = {"pixels": Out(identity.core.pixel_bits)} if simulated else {}
    if simulated and identity.controls:
        ports["laser_period"] = Out(CLOCK_BITS)
    if identity.converter:
        ports["front_end"] = In(front_end_signature(identity.converter))
    return ports | (PINS if identity.controls else {})


class Device(wiring.Component):
    """A core with a link and three sources of photons, free of any board.

    All inputs are asynchronous. `armed` is high during a run from the pins, and can start a
    scanner. `leds` are link, photons and loss, active high. While `busy` is low and the line is
    quiet, nothing more will happen until the host speaks, so a simulation may rest.

    A fine `converter` takes its samples from a board's `front_end`. A `simulated` device shows how
    many `pixels` are in use, which a real scanner would have been told: 1 for a histogram, and 0
    where that is up to the scanner. With `controls` it has the pins of a `Controller`, and
    shows the `laser_period` of its trigger, or 0, so that a simulation knows which laser to run.

    With `ethernet` it has a `gmii` in place of `rx` and `tx`, and its `baud` is `GIGABIT`.
    """

    def __init__(
        self,
        core: Core,
        *,
        clock_hz: int,
        baud: int,
        converter: Converter | None = None,
        controls: bool = False,
        ethernet: Ethernet | None = None,
        simulated: bool = False,
    ) -> None:
        if (baud == GIGABIT) != (ethernet is not None):
            raise InputError(f"Ethernet and a `baud` of {GIGABIT:,} go together")
        self._link: Ethernet | BaudRate = ethernet or BaudRate.of(clock_hz, baud)
        link = {"rx": In(1, init=1), "tx": Out(1, init=1)}
        if ethernet:
            link = {"gmii": In(GMII), **({"tick": In(1)} if simulated else {})}
        self._identity = Identity(0, core, clock_hz, baud, converter, controls)
        self._simulated = simulated
        super().__init__(
            {
                **link,
                "laser": In(1),
                "detector": In(1),
                "advance": In(1),
                "armed": Out(1),
                "leds": Out(3),
                "busy": Out(1),
                **_further_ports(self._identity, simulated),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if isinstance(self._link, BaudRate):
            m.submodules.receiver = receiver = UartReceiver(divisor=self._link.ticks)
            m.submodules.transmitter = transmitter = UartTransmitter(divisor=self._link.ticks)
            tick = prescaler(m, self._link.prescale)
            m.d.comb += [receiver.tick.eq(tick), transmitter.tick.eq(tick)]
            inward, outward = [receiver.rx.eq(self.rx)], [self.tx.eq(transmitter.tx)]
            sending = ~transmitter.tx
        else:
            receiver = transmitter = EthernetLink(self._link, simulated=self._simulated)
            m.submodules.ethernet = receiver
            wiring.connect(m, wiring.flipped(self.gmii), receiver.gmii)
            inward, outward = [receiver.tick.eq(self.tick)] if self._simulated else [], []
            sending = transmitter.i.valid & transmitter.i.ready
        m.submodules.fifo = fifo = CommandFifo(
            self._identity.core, has_options=self._identity.has_options
        )
        m.submodules.status = status = StatusLeds(
            3, clocks=self._identity.clock_hz // _BLINKS_PER_SECOND
        )

        # RESET resets all that lies behind the link, from a register of its own for timing's sake.
        m.domains.instrument = domain = ClockDomain(local=True)
        instrument = Instrument(self._identity, simulated=self._simulated)
        m.submodules.instrument = DomainRenamer("instrument")(instrument)
        resetting = Signal(init=1, reset_less=True)
        m.d.sync += resetting.eq(fifo.reset | ResetSignal(allow_reset_less=True))
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(resetting)]

        wiring.connect(m, receiver.o, fifo.i)
        wiring.connect(m, fifo.o, instrument.commands)
        m.d.comb += [
            inward,
            instrument.fifo_state.eq(fifo.state),
            instrument.changed.eq(fifo.changed),
            instrument.laser.eq(self.laser),
            instrument.detector.eq(self.detector),
            instrument.advance.eq(self.advance),
            transmitter.i.payload.eq(instrument.o.payload.data),
            transmitter.i.valid.eq(instrument.o.valid),
            instrument.o.ready.eq(transmitter.i.ready),
            outward,
            self.armed.eq(instrument.armed),
            self.leds.eq(status.o),
            self.busy.eq(instrument.working | ~fifo.empty),
        ]
        if self._identity.has_options:
            m.d.comb += instrument.asked.eq(fifo.asked)
        if self._identity.converter:
            wiring.connect(m, wiring.flipped(self.front_end), instrument.front_end)
        if self._identity.controls:
            m.d.comb += [
                instrument.frame.eq(self.frame),
                self.trigger.eq(instrument.trigger),
                self.gate.eq(instrument.gate),
            ]
        if self._simulated:
            m.d.comb += self.pixels.eq(instrument.pixels)
        if self._simulated and self._identity.controls:
            m.d.comb += self.laser_period.eq(instrument.laser_period)
        if isinstance(transmitter, EthernetLink):
            with m.If(~transmitter.leased):
                m.d.comb += self.busy.eq(0)
        link = receiver.o.valid | sending
        m.d.sync += status.i.eq(Cat(link, instrument.taken, instrument.lost))
        return m


class Instrument(wiring.Component):
    """The device without its link: commands and pins in, framed packets out."""

    def __init__(self, identity: Identity, *, simulated: bool = False) -> None:
        self._identity, self._simulated = identity, simulated
        super().__init__(
            {
                "commands": In(stream.Signature(TOKEN)),
                "fifo_state": In(FIFO_STATE),
                "changed": In(1),
                "laser": In(1),
                "detector": In(1),
                "advance": In(1),
                "o": Out(stream.Signature(PACKET_BYTE)),
                "armed": Out(1),
                "taken": Out(1),
                "lost": Out(1),
                "working": Out(1),
                **({"asked": In(1)} if identity.has_options else {}),
                **_further_ports(identity, simulated),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, converter = self._identity.core, self._identity.converter
        controls = self._identity.controls
        m.submodules.decoder = decoder = CommandDecoder(
            core, fine=converter is not None, controls=controls
        )
        m.submodules.sequencer = sequencer = Sequencer()
        m.submodules.tdc = tdc = Tdc(core, converter, triggered=controls)
        m.submodules.mux = mux = PhotonMux(core)
        # The registers change only between runs. On a small chip, that pays for the options.
        m.submodules.sketcher = sketcher = Sketcher(
            core, steady=core.has_options, flushing=controls
        )
        m.submodules.counters = counters = LossCounters(
            crowded_bits=len(tdc.fine.crowded) if converter else 0
        )
        m.submodules.arbiter = arbiter = ReplyArbiter(self._identity)
        m.submodules.framer = framer = Framer()

        # The options.
        if self._simulated:
            m.d.comb += self.pixels.eq(decoder.registers.pixels)
        events, armed = tdc, sequencer.armed
        if controls:
            controller = self._control(m, decoder, sequencer, tdc, sketcher, arbiter)
            events, armed = controller.events, controller.armed
        wanted, can_open = sequencer.start.valid, sketcher.start.ready
        if converter:
            fine = tdc.fine
            wiring.connect(m, wiring.flipped(self.front_end), fine.front_end)
            m.d.sync += fine.enabled.eq(decoder.fine & (decoder.go | sequencer.running))
            m.d.comb += [
                fine.armed.eq(armed),
                fine.exposing.eq(sketcher.exposing),
                fine.test.eq(decoder.test),
                counters.crowded.eq(fine.crowded),
                arbiter.fault.eq(fine.fault),
            ]
            calibrated = delayed(m, fine.ready | ~decoder.fine, name="calibrated")
            wanted, can_open = wanted & calibrated, can_open & calibrated
        photons, dead_time = mux.o, mux.dead_time
        if core.cycle_bits:
            m.submodules.aligner = aligner = CycleAligner(core)
            for held, port in zip(photons, aligner.i, strict=True):
                wiring.connect(m, held, port)
            live = decoder.run.source.matches(Source.PINS, Source.SCAN)
            m.d.sync += aligner.enabled.eq(decoder.run.cycles & live)
            m.d.comb += [
                tdc.cycles.eq(aligner.enabled),
                aligner.issue.eq(sketcher.stop.ready),
                aligner.laser.eq(mux.laser),
                aligner.closing.eq(sequencer.closing),
                aligner.reopening.eq(sequencer.opening & can_open),
                sequencer.hold.eq(aligner.hold),
                aligner.fired.eq(events.o.payload.laser),
                aligner.overdue.eq(events.overdue),
                aligner.halt.eq(decoder.halt),
            ]
            photons = aligner.o
            dead_time |= delayed(m, aligner.dead_time, name="cut_off")  # In step with the mux's.
        if controls:  # A scan has one frame, and keeps its own cycles whole.
            m.d.sync += aligner.enabled.eq(decoder.run.cycles & live & ~controller.modes.scan)
            m.d.comb += [
                tdc.cycles.eq(aligner.enabled | controller.modes.scan),
                sequencer.hold.eq(aligner.hold | controller.hold),
            ]
            # In step with the mux's, as it stands for a photon that the mux never had.
            dead_time |= delayed(m, controller.dead_time, 3, name="refused", reset=True)
        if core.gates:
            m.d.comb += [
                sketcher.gates.payload.eq(decoder.gates.payload),
                sketcher.gates.valid.eq(decoder.gates.valid),
            ]
        if self._identity.has_options:
            m.d.comb += arbiter.asked.eq(self.asked)

        # Commands, to frames.
        wiring.connect(m, wiring.flipped(self.commands), decoder.i)
        wiring.connect(m, sequencer.stop, sketcher.stop)
        m.d.comb += [
            sequencer.run.eq(decoder.run),
            sequencer.go.eq(decoder.go),
            sequencer.halt.eq(decoder.halt),
            sequencer.advanced.eq(events.advanced),
            decoder.running.eq(sequencer.running),
            decoder.busy.eq(arbiter.busy),
            decoder.opening.eq(sequencer.opening),
            sketcher.start.payload.eq(decoder.registers),
            sketcher.start.valid.eq(wanted),
            sequencer.start.ready.eq(can_open),
        ]

        # Photons, to the core.
        wiring.connect(m, decoder.photon, mux.replay)
        wiring.connect(m, events.o, mux.pins)
        patterns = [PatternGenerator(Pattern(core), port) for port in range(core.ports)]
        for port, pattern in enumerate(patterns):
            m.submodules[f"pattern_{port}"] = pattern
            m.d.comb += [pattern.fire.eq(sequencer.fire), pattern.burst.eq(decoder.run.burst)]
            wiring.connect(m, pattern.o, mux.pattern[port])
            wiring.connect(m, photons[port], sketcher.photons[port])
        m.d.comb += [
            tdc.laser.eq(self.laser),
            tdc.detector.eq(self.detector),
            tdc.advance.eq(self.advance),
            tdc.armed.eq(armed),
            tdc.pixels.eq(decoder.registers.pixels),
            mux.exposing.eq(sketcher.exposing),
            decoder.photon_gone.eq(mux.taken),
        ]

        # Packets, to the host.
        wiring.connect(m, sketcher.o, arbiter.frames)
        wiring.connect(m, counters.o, arbiter.counters)
        wiring.connect(m, arbiter.o, framer.i)
        wiring.connect(m, framer.o, wiring.flipped(self.o))
        m.d.sync += [
            counters.lost.eq(Cat(mux.core_busy, dead_time, events.no_sync)),
            arbiter.busy.eq(sequencer.running | ~sketcher.idle | counters.busy),
        ]
        awaiting_photons = sketcher.exposing & (decoder.run.source == Source.REPLAY)
        m.d.comb += [
            counters.closed.eq(sequencer.closed),
            counters.request.eq(decoder.count),
            arbiter.fifo_state.eq(self.fifo_state),
            arbiter.changed.eq(self.changed),
            self.armed.eq(armed),
            self.taken.eq(mux.taken),
            self.lost.eq(counters.lost.any() | sketcher.left_out),
            self.working.eq(arbiter.busy & ~awaiting_photons),
        ]
        if core.array:
            self._feed_array(m, decoder, patterns, mux, sketcher)
        return m

    def _feed_array(
        self,
        m: Module,
        decoder: CommandDecoder,
        patterns: list[PatternGenerator],
        mux: PhotonMux,
        sketcher: Sketcher,
    ) -> None:
        core = self._identity.core
        m.submodules.feeder = feeder = ArrayFeeder(core)
        wiring.connect(m, decoder.photon, feeder.replay)
        for pattern, lane in zip(patterns, feeder.pattern, strict=True):
            wiring.connect(m, pattern.o, lane)
        wiring.connect(m, feeder.o, sketcher.array)
        m.d.sync += feeder.enabled.eq(decoder.registers.array)
        m.d.comb += [feeder.afresh.eq(decoder.go), sketcher.no_photon.eq(no_photon(core))]
        with m.If(feeder.enabled):
            m.d.comb += [source.valid.eq(0) for source in (mux.replay, *mux.pattern)]
            m.d.comb += [decoder.photon_gone.eq(feeder.gone), self.taken.eq(feeder.gone)]

    def _control(
        self,
        m: Module,
        decoder: CommandDecoder,
        sequencer: Sequencer,
        tdc: Tdc,
        sketcher: Sketcher,
        arbiter: ReplyArbiter,
    ) -> Controller:
        core = self._identity.core
        m.submodules.controller = controller = Controller(core, tdc.latencies[-1])
        m.submodules.sender = sender = PixelSender(core)
        wiring.connect(m, tdc.o, controller.tdc.o)
        wiring.connect(m, controller.oldest, sender.oldest)
        wiring.connect(m, sketcher.flushed, sender.flushed)
        wiring.connect(m, sender.o, arbiter.pixels)
        modes, dropped = (
            controller.modes,
            dict(zip(reasons(core), sketcher.drop_counts, strict=True)),
        )
        m.d.comb += [
            controller.controls.eq(decoder.controls),
            controller.latency.eq(pick(tdc.latencies, self._identity.converter and decoder.fine)),
            controller.run_armed.eq(sequencer.armed),
            controller.closing.eq(sequencer.closing),
            controller.halt.eq(decoder.halt),
            controller.exposing.eq(sketcher.exposing),
            controller.sending.eq(sender.busy),
            controller.tdc.no_sync.eq(tdc.no_sync),
            controller.tdc.advanced.eq(tdc.advanced),
            controller.tdc.overdue.eq(tdc.overdue),
            controller.frame.eq(self.frame),
            self.trigger.eq(controller.trigger),
            self.gate.eq(controller.gate),
            tdc.firing.eq(modes.firing),
            tdc.trigger.eq(controller.trigger),
            sender.place.eq(controller.place),
            [
                total.eq(dropped[why])
                for total, why in zip(sender.drop_counts, PIXEL_REASONS, strict=True)
            ],
            sketcher.flush.payload.eq(sender.flush.payload),
            sketcher.flush.valid.eq(sender.flush.valid),
            sender.flush.ready.eq(sketcher.flush.ready),
        ]
        if self._simulated:
            with m.If(modes.scan | modes.histogram):
                m.d.comb += self.pixels.eq(modes.histogram)
            with m.If(modes.firing):
                m.d.comb += self.laser_period.eq(decoder.controls.period + 2)
        return controller
