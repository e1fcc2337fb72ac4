"""From a SPAD array's exposures to photons for the core's ports."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar_hdl.layouts import beat_layout, photon_layout


class ArrayInput(wiring.Component):
    """Lane p of each `beat` that is `arriving` has the next pixel of port p, in the same clock.

    An exposure is taken if its first beat finds the frame `exposing` and not `closing`, and then
    `begun` pulses. Otherwise all of it is passed over, and `missed` pulses. `within` is high until
    its last beat has come.

    Beats beyond an exposure's length, and an exposure whose marker cuts another short, go to a
    pixel outside the array. So wrong framing shows in the frame's counts, and not as a wrong image.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        super().__init__(
            {
                "beat": In(beat_layout(core)),
                "no_photon": In(core.stamp_bits),
                **{name: In(1) for name in ("arriving", "exposing", "closing")},
                "photons": Out(photon_layout(core)).array(core.ports),
                "takes": Out(core.ports),
                **{name: Out(1) for name in ("within", "begun", "missed")},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, first = self._core, self.beat.first
        position = Signal(range(core.slice_pixels))
        passing_over = Signal(init=1)
        is_open = self.exposing & ~self.closing
        heeded = self.arriving & Mux(first, is_open, ~passing_over)
        in_place = self.within ^ first

        m.d.sync += [
            self.begun.eq(heeded & first & in_place),
            self.missed.eq(self.arriving & first & ~is_open),
        ]
        with m.If(self.arriving):
            goes_on = heeded & in_place & (position != core.slice_pixels - 1)
            m.d.sync += [
                passing_over.eq(~heeded),
                self.within.eq(goes_on),
                position.eq(Mux(goes_on, position + 1, 0)),
            ]
        with m.If(self.closing | ~self.exposing):
            m.d.sync += [passing_over.eq(1), self.within.eq(0), position.eq(0)]

        for port, (stamp, photon) in enumerate(zip(self.beat.stamps, self.photons, strict=True)):
            empty = stamp == self.no_photon
            m.d.comb += [
                photon.pixel.eq(Mux(in_place, port * core.slice_pixels + position, -1)),
                photon.stamp.eq(stamp),
                self.takes[port].eq(heeded if core.cycle_bits else heeded & ~empty),
            ]
            if core.cycle_bits:
                m.d.comb += [photon.laser.eq(1), photon.empty.eq(empty)]
        return m
