"""Our own models of the vendors' cells, held to what Yosys believes those cells to do.

Yosys maps plain Verilog onto the cells, and the netlist must then do as that Verilog says.
"""

import random

import pytest

from tests.boards.netlist.synthesis import cell_types, simulate, synthesize

pytestmark = pytest.mark.thorough

# Depth and width. The last is too deep for one block at its width, and so uses byte enables.
RAMS = [(16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36), (1536, 11)]
ROMS = [(4096, 3), (1024, 14)]


def rom_word(address, width):
    return (address * 0x9E37 >> 3) % 2**width


def design():
    text = "module top(input clk, write, input [13:0] to, from, input [35:0] data"
    text += "".join(f", output reg [35:0] read{k}" for k in range(len(RAMS + ROMS)))
    text += ", output [35:0] product, output [31:0] negative, output [15:0] short);\n"
    for k, (depth, width) in enumerate(RAMS + ROMS):
        top = (depth - 1).bit_length() - 1
        text += (
            f'(* no_rw_check, ram_style = "block" *) reg [{width - 1}:0] m{k} [0:{depth - 1}];\n'
        )
        text += f"always @(posedge clk) read{k} <= m{k}[from[{top}:0]];\n"
        if (depth, width) in RAMS:
            text += f"always @(posedge clk) if (write) m{k}[to[{top}:0]] <= data;\n"
        else:
            words = (f"m{k}[{a}] = {rom_word(a, width)};" for a in range(depth))
            text += f"initial begin {' '.join(words)} end\n"
    text += "assign product = data[35:18] * data[17:0], short = data[7:0] * data[15:8];\n"
    return text + "assign negative = $signed(data[31:16]) * $signed(data[15:0]);\nendmodule\n"


def signed(value):
    return (value + 2**15) % 2**16 - 2**15


@pytest.mark.parametrize(
    ("flow", "cells"),
    [("ecp5", {"DP16KD", "MULT18X18D"}), ("gowin", {"DPB", "DPX9B", "SDPX9B", "MULT9X9"})],
)
def test_rams_roms_and_multipliers(flow, cells, tmp_path):
    module = synthesize(design(), "top", flow, tmp_path)
    assert cells <= set(cell_types(module))
    dut, rng = simulate(module, flow, "clk"), random.Random(0)
    contents = [{} for _ in RAMS] + [{a: rom_word(a, w) for a in range(d)} for d, w in ROMS]
    # Neighbours in every bit, so that a wrong address shows as one word replacing another.
    addresses = [base ^ 1 << bit for base in (0, 0x2A55) for bit in range(15)]
    compared = 0
    for _ in range(1500):
        write, data = rng.random() < 0.7, rng.getrandbits(36)
        to, source = (rng.choice(addresses) % 2**14 for _ in range(2))
        for name, value in {"write": write, "to": to, "from": source, "data": data}.items():
            dut.set(name, value)
        dut.run(1)
        assert dut.get("product") == (data >> 18) * (data % 2**18)
        assert dut.get("short") == (data % 256) * (data >> 8 & 255)
        assert dut.get("negative") == signed(data >> 16) * signed(data) % 2**32
        for k, (depth, width) in enumerate(RAMS + ROMS):
            span = 1 << (depth - 1).bit_length()
            writing = write and k < len(RAMS)
            if source % span in contents[k] and not (writing and to % span == source % span):
                assert dut.get(f"read{k}") == contents[k][source % span], (depth, width)
                compared += 1
            if writing and to % span < depth:
                contents[k][to % span] = data % 2**width
    assert compared > 10_000
