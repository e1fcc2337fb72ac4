import pytest
from amaranth import Module, Signal
from amaranth.back import verilog
from amaranth.lib import wiring

from sketchlidar_boards.building.rgmii import INPUTS, OUTPUTS, Ecp5Rgmii
from sketchlidar_boards.netlist.cells import MODELS
from sketchlidar_hdl.ethernet.link import EthernetLink
from sketchlidar_sim.benches.runner import run_bench
from tests.hdl.ethernet.link_bench import SETTINGS

pytestmark = pytest.mark.thorough


def link_with_its_pins():
    m = Module()
    m.submodules.pins = pins = Ecp5Rgmii(SETTINGS)
    m.submodules.link = link = EthernetLink(SETTINGS, simulated=True)
    wiring.connect(m, pins.gmii, link.gmii)
    ports = [getattr(pins, name) for name in (*INPUTS, *OUTPUTS)]
    ports += [link.i.payload, link.i.valid, link.i.ready, link.o.payload, link.o.valid]
    ports += [link.tick, link.leased, Signal(name="phy_tx_clk")]
    return verilog.convert(m, ports=ports, emit_src=False)


def test_the_link_at_its_rgmii_pins(tmp_path):
    design = tmp_path / "link.v"
    design.write_text(link_with_its_pins() + MODELS.get_template("ecp5_ddr.v").render())
    assert run_bench(f"{__package__}.link_bench", design, tmp_path / "bench") == 10
