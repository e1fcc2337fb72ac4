"""Verilog through Yosys's own flows, and into the netlist simulator."""

import json
from pathlib import Path

from sketchlidar_boards.building.boards import BOARDS
from sketchlidar_boards.building.top import Top
from sketchlidar_boards.netlist.cells import (
    ECP5_CELLS,
    GOWIN_CELLS,
    ICE40_CELLS,
    MODELS,
    CellLibrary,
)
from sketchlidar_boards.netlist.circuit import load_circuit
from sketchlidar_boards.netlist.simulator import Simulator
from sketchlidar_boards.tools import YOSYS, errors_in

XILINX_CELLS = CellLibrary(
    "+/xilinx/cells_sim.v",
    MODELS.from_string(Path(__file__).with_name("xilinx.v.jinja").read_text()).render(),
)

FLOWS = {
    "ice40": ("synth_ice40 -dsp", ICE40_CELLS),
    "ecp5": ("synth_ecp5", ECP5_CELLS),
    "gowin": ("synth_gowin -family gw1n", GOWIN_CELLS),
    "xilinx": ("synth_xilinx -flatten", XILINX_CELLS),
}


def synthesize(verilog, top, flow, folder):
    """The netlist's top module. It is also left in `folder`, as netlist.v."""
    (folder / "design.v").write_text(verilog)
    script = f"read_verilog design.v; {FLOWS[flow][0]} -top {top}; write_json netlist.json"
    script += "; splitnets; opt_clean -purge; write_verilog -noattr netlist.v"
    assert YOSYS.run(folder, folder / "yosys.log", ["-p", script]), errors_in(folder / "yosys.log")
    return json.loads((folder / "netlist.json").read_text())["modules"][top]


def simulate(module, flow, clock):
    return Simulator(load_circuit(module, FLOWS[flow][1], clock=clock))


def cell_types(module):
    return [cell["type"] for cell in module["cells"].values()]


def synthesize_preset(preset, folder):
    """The path of its whole device's netlist, as `build` would make it."""
    board, converter = BOARDS[preset.board], preset.converter
    files = board.platform().prepare(Top(preset), "sketchlidar").files
    script = board.toolchain.script(lines=bool(converter and converter.is_line))
    (folder / "sketchlidar.il").write_text(files["sketchlidar.il"])
    (folder / "synthesis.ys").write_text(script)
    assert YOSYS.run(folder, folder / "yosys.log", ["synthesis.ys"])
    return folder / "netlist.json"


def planted(netlist, plant):
    """The path of a copy, after `plant` has been at its top module."""
    design = json.loads(netlist.read_text())
    plant(design["modules"]["sketchlidar"])
    (path := netlist.with_name("planted.json")).write_text(json.dumps(design))
    return path


def swapped(cell, first, second):
    def plant(top):
        pins = top["cells"][cell]["connections"]
        pins[first], pins[second] = pins[second], pins[first]

    return plant
