"""The core behind the port names and conventions that vendors' tools recognise."""

from typing import Any

from amaranth import Cat, ClockDomain, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar.core.registers import option_widths
from sketchlidar_hdl.core import SketchCore
from sketchlidar_hdl.export.adapters import Dropper, Widener
from sketchlidar_hdl.export.lite import core_id, register_map, serve_registers
from sketchlidar_hdl.export.ports import (
    GATE_BUS,
    PLAIN,
    WORD_BITS,
    Interface,
    all_ports,
    counter_ports,
    photon_buses,
    pixel_offset,
    setting_ports,
)
from sketchlidar_hdl.layouts import photon_layout
from sketchlidar_hdl.pipeline import delayed, ones


class AxiCore(wiring.Component):
    """A `SketchCore` with the ports of `all_ports`, its clock and reset among them.

    With the plain interface it adds no register, so every transfer happens in the clock in which
    the core's own does.
    """

    def __init__(self, core: Core, interface: Interface = PLAIN) -> None:
        self.core, self._interface = core, interface
        flows = {"input": In, "output": Out}
        ports = all_ports(core, interface)
        super().__init__({port.name: flows[port.direction](port.bits) for port in ports})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core = self.core
        m.domains.sync = domain = ClockDomain(local=True)
        m.submodules.core = inner = SketchCore(core)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]

        self._take_photons(m, inner)
        if core.gates:
            self._join(m, GATE_BUS, inner.gates, inner.gates.payload.start)

        settings = {
            port.name: Signal(port.bits, name=port.name)
            if self._interface.axi_lite
            else getattr(self, port.name)
            for port in setting_ports(core)
        }
        given = inner.start.payload
        fields = [given.start, given.length, given.pixels, *given.steps]
        fields += [given[name] for name in option_widths(core)]
        fields += [inner.no_photon] if core.array else []
        for field, setting in zip(fields, settings.values(), strict=True):
            m.d.comb += field.eq(setting)

        self._send(m, inner)
        m.d.comb += [
            inner.start.valid.eq(self.start_valid),
            self.start_ready.eq(inner.start.ready),
            inner.stop.valid.eq(self.stop_valid),
            self.stop_ready.eq(inner.stop.ready),
            self.exposing.eq(inner.exposing),
            self.idle.eq(
                inner.idle if self._interface.output_bits == 8 else inner.idle & ~self.m_axis_tvalid
            ),
            self.left_out.eq(inner.left_out),
        ]
        if core.array:
            self._take_array(m, inner)
        if self._interface.axi_lite:
            self._serve(m, inner, settings)
        return m

    def _take_photons(self, m: Module, inner: SketchCore) -> None:
        droppers = []
        for port, (bus, photons) in enumerate(
            zip(photon_buses(self.core), inner.photons, strict=True)
        ):
            if self._interface.drop:
                m.submodules[f"dropper{port}"] = dropper = Dropper(photon_layout(self.core))
                wiring.connect(m, dropper.o, photons)
                m.d.comb += dropper.exposing.eq(inner.exposing)
                droppers.append(dropper)
                photons = dropper.i
            self._join(m, bus, photons, photons.payload.stamp)
            if self.core.cycle_bits:
                flags = Cat(photons.payload.laser, photons.payload.empty)
                m.d.comb += flags.eq(getattr(self, f"{bus}_tuser"))
        for reason in ("core_busy", "dead_time") * self._interface.drop:
            total = getattr(self, f"dropped_{reason}")
            more = ones([getattr(dropper, reason) for dropper in droppers])
            m.d.sync += total.eq(total + delayed(m, more, name=f"more_{reason}", reset=True))

    def _take_array(self, m: Module, inner: SketchCore) -> None:
        beat = inner.array.payload
        for lane, stamp in enumerate(beat.stamps):
            m.d.comb += stamp.eq(self.array_axis_tdata[lane * pixel_offset(self.core) :])
        m.d.comb += [
            beat.first.eq(self.array_axis_tuser),
            inner.array.valid.eq(self.array_axis_tvalid),
        ]
        if not self._interface.drop:
            m.d.comb += self.array_axis_tready.eq(inner.array.ready)
        m.d.sync += self.missed_exposures.eq(self.missed_exposures + inner.missed)

    def _send(self, m: Module, inner: SketchCore) -> None:
        o = inner.o
        sources, ready = {"data": o.payload.data, "last": o.payload.last, "valid": o.valid}, o.ready
        if self._interface.output_bits > 8:
            m.submodules.widener = widener = Widener(self._interface.output_bits)
            wiring.connect(m, o, widener.i)
            sources = {name: getattr(widener, name) for name in (*sources, "keep")}
            ready = widener.ready
        m.d.comb += [getattr(self, f"m_axis_t{name}").eq(value) for name, value in sources.items()]
        m.d.comb += ready.eq(self.m_axis_tready)

    def _serve(self, m: Module, inner: SketchCore, settings: dict[str, Value]) -> None:
        starting, stopping = Signal(), Signal()
        signals = {
            "id": Const(core_id(self.core, self._interface), WORD_BITS),
            "control": Cat(starting, stopping),
            "status": Cat(self.exposing, self.idle),
            **{
                port.name: getattr(self, port.name)
                for port in counter_ports(self.core, self._interface)
            },
        }
        words = register_map(self.core, self._interface)
        start, stop = serve_registers(m, self, words, signals | settings, locked=starting)
        # A stop is for the open frame, or with none, for the one that is about to open.
        due = stopping & (inner.exposing | ~starting)
        m.d.comb += [
            inner.start.valid.eq(self.start_valid | starting),
            inner.stop.valid.eq(self.stop_valid | due),
        ]
        m.d.sync += [
            starting.eq(start | starting & ~inner.start.ready),
            stopping.eq(stop | stopping & ~(due & inner.stop.ready)),
        ]

    def _join(self, m: Module, bus: str, stream: Any, low_field: Any) -> None:
        """Drive a stream whose payload is a pixel and `low_field` from the bus of this name."""
        word = getattr(self, f"{bus}_tdata")
        pixel, bits = word[pixel_offset(self.core) :], self.core.pixel_bits
        m.d.comb += [
            low_field.eq(word),
            # Cut short, too large a number would land on a pixel. All ones is never one.
            stream.payload.pixel.eq(pixel | pixel[bits:].any().replicate(bits)),
            stream.valid.eq(getattr(self, f"{bus}_tvalid")),
        ]
        if f"{bus}_tready" in self.signature.members:
            m.d.comb += getattr(self, f"{bus}_tready").eq(stream.ready)
