"""The ECP5's pins to a gigabit PHY: half a byte on each edge of the clock."""

from typing import Any

from amaranth import Cat, ClockDomain, Const, Instance, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.device.datagrams import Ethernet
from sketchlidar_hdl.ethernet.frames import GMII

RESOURCE = "eth_rgmii"

INPUTS = {"rx_clk": 1, "rx_ctrl": 1, "rx_data": 4}
OUTPUTS = {"tx_clk": 1, "tx_ctrl": 1, "tx_data": 4}

RESET_SECONDS = 10e-3
"""The least for which the PHY is held in reset after power-up."""


class Ecp5Rgmii(wiring.Component):
    """Sends on the clock that it receives, so it works at 1000 Mbit/s or not at all.

    RGMII needs 2 ns between a clock and its data, once each way. The settings say how much of
    that is added here, and the PHY or the board's tracks must add the rest.
    """

    def __init__(self, settings: Ethernet) -> None:
        self._rx_steps, self._tx_steps = settings.delay_steps
        super().__init__(
            {
                **{name: In(bits) for name, bits in INPUTS.items()},
                **{name: Out(bits) for name, bits in OUTPUTS.items()},
                "gmii": Out(GMII),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.line = line = ClockDomain(reset_less=True, local=True)
        m.d.comb += [line.clk.eq(self.rx_clk), self.gmii.clock.eq(self.rx_clk)]
        rx, tx = self.gmii.rx, self.gmii.tx

        rising, falling = Signal(5), Signal(5)
        for k, pin in enumerate(Cat(self.rx_data, self.rx_ctrl)):
            late = _delayed(m, f"rx_delay{k}", pin, self._rx_steps)
            m.submodules[f"rx{k}"] = Instance(
                "IDDRX1F",
                i_SCLK=line.clk,
                i_RST=Const(0),
                i_D=late,
                o_Q0=rising[k],
                o_Q1=falling[k],
            )
        m.d.line += [
            rx.data.eq(Cat(rising[:4], falling[:4])),
            rx.valid.eq(rising[4]),
            rx.error.eq(rising[4] ^ falling[4]),
        ]

        # The pads are far from the logic, so they have a register of their own.
        first, second, clock = Signal(5), Signal(5), Signal()
        m.d.line += [first.eq(Cat(tx.data[:4], tx.valid)), second.eq(Cat(tx.data[4:], tx.valid))]
        pins = Cat(self.tx_data, self.tx_ctrl, clock)
        for k, (pin, d0, d1) in enumerate(zip(pins, Cat(first, 1), Cat(second, 0), strict=True)):
            m.submodules[f"tx{k}"] = Instance(
                "ODDRX1F", i_SCLK=line.clk, i_RST=Const(0), i_D0=d0, i_D1=d1, o_Q=pin
            )
        m.d.comb += self.tx_clk.eq(_delayed(m, "tx_delay", clock, self._tx_steps))
        return m


def _delayed(m: Module, name: str, value: Value, steps: int) -> Signal:
    late = Signal(name=f"{name}_out")
    # A DEL_VALUE that is a string would be passed over in silence.
    m.submodules[name] = Instance(
        "DELAYG", p_DEL_MODE="USER_DEFINED", p_DEL_VALUE=steps, i_A=value, o_Z=late
    )
    return late
