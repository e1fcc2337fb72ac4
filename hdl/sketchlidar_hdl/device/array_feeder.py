"""The test pattern and replayed stamps, as an array's exposures."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import Core
from sketchlidar_hdl.layouts import beat_layout, photon_layout


class ArrayFeeder(wiring.Component):
    """Makes a beat of the pattern's photon at each port, or of one replayed stamp for each lane.

    Pixel 0 marks an exposure's first beat. `gone` pulses when the next stamp may be replayed.
    While `enabled` is low it takes nothing, and `afresh` drops a part of a beat.
    """

    def __init__(self, core: Core) -> None:
        self._lanes = core.ports
        unstallable = stream.Signature(photon_layout(core), always_ready=True)
        super().__init__(
            {
                "enabled": In(1),
                "afresh": In(1),
                "replay": In(unstallable),
                "pattern": In(unstallable).array(core.ports),
                "o": Out(stream.Signature(beat_layout(core))),
                "gone": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        replay = self.replay.payload
        beat = Signal(self.o.payload.shape(), reset_less=True)
        lane = Signal(range(self._lanes))
        last_lane = lane == self._lanes - 1
        replayed = self.replay.valid & self.enabled
        m.d.comb += self.o.payload.eq(beat)
        m.d.sync += self.gone.eq(self.o.valid & self.o.ready | replayed & ~last_lane)

        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(replayed):
            m.d.sync += [lane.eq(Mux(last_lane, 0, lane + 1)), self.o.valid.eq(last_lane)]
            m.d.sync += beat.first.eq(replay.pixel == 0)
        with m.If(self.pattern[0].valid):
            m.d.sync += [
                self.o.valid.eq(self.enabled),
                beat.first.eq(self.pattern[0].payload.pixel == 0),
            ]
        with m.If(self.afresh):
            m.d.sync += lane.eq(0)

        for k, pattern in enumerate(self.pattern):
            with m.If(pattern.valid):
                m.d.sync += beat.stamps[k].eq(pattern.payload.stamp)
            with m.Elif(self.replay.valid & (lane == k)):
                m.d.sync += beat.stamps[k].eq(replay.stamp)
        return m
