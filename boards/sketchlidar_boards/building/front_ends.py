"""Each family's way to sample a pin many times in a clock, with the clocks that it needs."""

from collections.abc import Mapping
from typing import Any, ClassVar

from amaranth import Cat, ClockDomain, Const, Instance, Module, Mux, ResetSignal, Signal
from amaranth.lib import io, wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.wiring import Out

from sketchlidar.tdc.config import CHANNELS, Converter
from sketchlidar_boards.building import clocks
from sketchlidar_boards.building.toolchains import LINE_CELL
from sketchlidar_hdl.tdc.gearbox import Gearbox
from sketchlidar_hdl.tdc.ports import EDGES, front_end_signature


class FrontEnd(wiring.Component):
    """The device's clock, its three inputs as `levels`, and the words for its converter.

    `pads` has those inputs and the board's oscillator, as "reference".
    """

    CLOCKS: ClassVar[Mapping[str, float]] = {}
    """The further clocks that drive logic, as multiples of the device's."""

    USES_REFERENCE = False
    """Whether the board's oscillator drives some too."""

    def __init__(
        self, converter: Converter, pads: Mapping[str, Any], reference_hz: int, hz: int
    ) -> None:
        self._converter, self._pads, self._reference_hz, self._hz = (
            converter,
            pads,
            reference_hz,
            hz,
        )
        super().__init__(
            {
                "clock": Out(1),
                "locked": Out(1),
                "levels": Out(EDGES),
                "tdc": Out(front_end_signature(converter)),
            }
        )

    @staticmethod
    def crossings(hz: int) -> dict[tuple[str, str], float]:
        """The seconds that a path may take between two clocks' edges, where no FIFO parts them."""
        return {}

    @staticmethod
    def constraints(hz: int) -> str:
        """As SDC, for the clocks whose rates the router cannot work out."""
        return ""

    def _pll(self, m: Module, pll: Any, multiple: int, clock: Signal, *more: Any) -> None:
        pad = self._pads["reference"]
        pll(m, pad, self._reference_hz, multiple * self._hz, clock, self.locked, *more)

    def _pin(self, m: Module, name: str) -> Any:
        m.submodules[f"{name}_pad"] = pad = io.Buffer("i", self._pads[name])
        return pad.i


class Ecp5Lines(FrontEnd):
    """A carry chain for each channel, tapped at both sums of each cell, and a third as a ring.

    The ring gives the calibration its hits, and being of the same cells, drifts as the lines do.
    """

    USES_REFERENCE = True

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        tdc = self.tdc
        self._pll(m, clocks.ecp5_pll, 1, self.clock)
        # From another clock, or the router would try to fit a whole line into one period.
        m.domains.reference = reference = ClockDomain(reset_less=True, local=True)
        m.d.comb += reference.clk.eq(m.submodules.reference.i)
        running, calibrating = Signal(), Signal()
        m.submodules.running = FFSynchronizer(tdc.running, running, o_domain="reference")
        m.submodules.switch = FFSynchronizer(tdc.calibrating, calibrating, o_domain="reference")

        m.d.comb += tdc.oscillator.eq(self._line(m, "ring", tdc.oscillator & running)[-1])
        m.d.comb += [self.levels[name].eq(self._pin(m, name)) for name in EDGES.members]
        for name in CHANNELS:
            taps = self._line(m, name, ~Mux(calibrating, tdc.oscillator, self.levels[name]))
            m.submodules[f"{name}_taps"] = FFSynchronizer(taps, getattr(tdc, name))
        m.submodules.advance = FFSynchronizer(self.levels.advance, tdc.advance)
        return m

    def _line(self, m: Module, name: str, head: Any) -> Any:
        """The inverse of `head`, ever later. The first cell only turns it into a carry."""
        sums, carry = [], Const(0)
        for cell in range(self._converter.taps // 2 + 1):
            pair, passed = Signal(2, name=f"{name}_sums"), Signal(name=f"{name}_carry")
            spare = {f"i_{pin}": Const(1) for pin in ("B0", "C0", "D0", "A1", "B1", "C1", "D1")}
            outputs = {"o_S0": pair[0], "o_S1": pair[1]} if cell else {}
            m.submodules[f"{name}_line_{cell}"] = Instance(
                LINE_CELL,
                p_INIT0=Const(0xFFFF if cell else 0x000A, 16),
                p_INIT1=Const(0xFFFF, 16),
                p_INJECT1_0="NO",
                p_INJECT1_1="NO",
                i_A0=Const(1) if cell else head,
                i_CIN=carry,
                o_COUT=passed,
                **spare,
                **outputs,
            )
            sums.append(pair)
            carry = passed
        return Cat(sums[1:])


class GowinDeserialisers(FrontEnd):
    """An IDES10 for each channel, on both edges of ten times the clock.

    One needs a pair of pads to itself, and the Tang Nano's two channels share a pair. So each is
    repeated on a spare pad, and read back from there. Those are driven only while `running`.
    """

    CLOCKS: ClassVar[Mapping[str, float]] = {"fast": 2}

    @staticmethod
    def constraints(hz: int) -> str:
        return f"create_clock -period {1e9 / (2 * hz):.4f} [get_nets front_end.fast_clk]\n"

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.fast = fast = ClockDomain(local=True)
        sampling = Signal()
        self._pll(m, clocks.gowin_pll, 10, sampling, (10, self.clock))
        m.submodules.divider = Instance(
            "CLKDIV", p_DIV_MODE="5", i_HCLKIN=sampling, i_RESETN=self.locked, o_CLKOUT=fast.clk
        )
        m.submodules.reset = ResetSynchronizer(ResetSignal(), domain="fast")
        m.submodules.gearbox = gearbox = Gearbox(samples=self._converter.taps // 2, ratio=2)
        m.d.comb += [self.levels[name].eq(self._pin(m, name)) for name in EDGES.members]
        m.d.comb += [gearbox.advance.eq(self.levels.advance), self.tdc.advance.eq(gearbox.advanced)]
        for name, i, o in zip(CHANNELS, gearbox.i, gearbox.o, strict=True):
            m.submodules[f"{name}_echo"] = echo = io.Buffer("io", self._pads[f"{name}_echo"])
            m.submodules[f"{name}_deserialiser"] = Instance(
                "IDES10",
                i_D=echo.i,
                i_FCLK=sampling,
                i_PCLK=fast.clk,
                i_CALIB=Const(0),
                i_RESET=fast.rst,
                **{f"o_Q{order}": sample for order, sample in enumerate(reversed(i))},
            )
            m.d.comb += [echo.o.eq(self.levels[name]), echo.oe.eq(self.tdc.running)]
            m.d.comb += getattr(self.tdc, name).eq(o)
        m.submodules.oscillator = Instance("OSC", p_FREQ_DIV=62, o_OSCOUT=self.tdc.oscillator)
        return m


class Ice40Ddr(FrontEnd):
    """Each pad's own pair of flip-flops, on both edges of four times the clock.

    The chip's one PLL makes that and its half, and a flip-flop halves it again. So all three
    clocks are in step, and words pass from each to the next within the times of `crossings`.
    A pad has no other input, so its level is its newest sample.
    """

    CLOCKS: ClassVar[Mapping[str, float]] = {"sampling": 4, "fast": 2}

    @staticmethod
    def crossings(hz: int) -> dict[tuple[str, str], float]:
        """No path on this chip is as short as half a sampling clock, hence the lag."""
        sample = 1 / (8 * hz)
        return {
            ("negedge sampling", "posedge fast"): sample + clocks.ICE40_LAG,
            ("posedge sampling", "posedge fast"): 2 * sample,
            ("posedge fast", "posedge sync"): 4 * sample,
        }

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sampling = sampling = ClockDomain(reset_less=True, local=True)
        m.domains.falling = falling = ClockDomain(reset_less=True, local=True, clk_edge="neg")
        m.domains.fast = fast = ClockDomain(reset_less=True, local=True)
        self._pll(m, clocks.ice40_pll, 4, sampling.clk, fast.clk)
        m.d.comb += falling.clk.eq(sampling.clk)
        halved = Signal()
        m.d.fast += halved.eq(~halved)
        m.submodules.divider = Instance(
            "SB_GB", i_USER_SIGNAL_TO_GLOBAL_BUFFER=halved, o_GLOBAL_BUFFER_OUTPUT=self.clock
        )
        for name in CHANNELS:
            fell, rose = Signal(name=f"{name}_fell"), Signal(name=f"{name}_rose")
            m.submodules[f"{name}_pad"] = Instance(
                "SB_IO",
                p_PIN_TYPE=Const(0, 6),  # No output, and a registered input.
                p_PULLUP=Const(1),
                io_PACKAGE_PIN=self._pads[name].io,
                i_CLOCK_ENABLE=Const(1),
                i_INPUT_CLK=sampling.clk,
                o_D_IN_0=rose,
                o_D_IN_1=fell,
            )
            falls, rises = Signal(2, name=f"{name}_falls"), Signal(2, name=f"{name}_rises")
            m.d.falling += falls.eq(Cat(fell, falls))
            m.d.sampling += rises.eq(Cat(rose, rises))
            word, tdc = Signal(8, name=f"{name}_gathered"), getattr(self.tdc, name)
            held = Signal(8, name=f"{name}_held")
            m.d.fast += word.eq(Cat(falls[0], rises[0], falls[1], rises[1], word))
            with m.If(halved):  # As the device's clock falls, which is furthest from its rise.
                m.d.fast += held.eq(word)
            m.d.sync += tdc.eq(held)
            m.d.comb += self.levels[name].eq(tdc[0])
        m.submodules.advance = FFSynchronizer(self._pin(m, "advance"), self.tdc.advance)
        m.d.comb += self.levels.advance.eq(self.tdc.advance)
        m.submodules.oscillator = Instance(
            "SB_HFOSC",
            p_CLKHF_DIV="0b11",
            i_CLKHFPU=Const(1),
            i_CLKHFEN=Const(1),
            o_CLKHF=self.tdc.oscillator,
        )
        return m
