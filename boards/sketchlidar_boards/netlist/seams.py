"""Parting a netlist, so that each part can be simulated without what cannot be."""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from sketchlidar_boards.netlist.cells import Json

Nets = Mapping[str, Sequence[int]]

_INPUTS = ("rx", "laser", "detector", "advance", "frame")
_RGMII = "eth_rgmii_0__"


def pads(module: Json) -> tuple[Nets, Nets]:
    """The inputs and the outputs, under plain names."""
    inputs, outputs = {}, {}
    for pad, port in module["ports"].items():
        name = re.sub(r"^uart_0__|(_0)?__io$", "", pad)
        if name in _INPUTS or name.startswith("clk"):
            inputs[name] = port["bits"]
        elif not (name.endswith("_echo") or name.startswith(_RGMII)):
            outputs[name] = port["bits"]
    return inputs, outputs


def rgmii_pads(module: Json) -> tuple[Nets, Nets]:
    """The inputs and the outputs that carry frames."""

    def named(way: str) -> Nets:
        names = (f"{way}_{role}" for role in ("clk", "ctrl", "data"))
        return {name: module["ports"][f"{_RGMII}{name}__io"]["bits"] for name in names}

    return named("rx"), named("tx")


def on_one_clock(module: Json) -> Json:
    """Whatever the input `clock` has several bits for is on the first of them."""
    first, *others = module["ports"]["clock"]["bits"]

    def joined(cell: Json) -> Json:
        pins = cell["connections"].items()
        return {
            **cell,
            "connections": {p: [first if b in others else b for b in bits] for p, bits in pins},
        }

    return {
        "cells": {name: joined(cell) for name, cell in module["cells"].items()},
        "ports": module["ports"] | {"clock": {"direction": "input", "bits": [first]}},
    }


def pll_outputs(module: Json) -> Nets:
    """Those that other cells use, by their ports' names, but for LOCK, which is "locked"."""
    cells = dict(module["cells"])
    pll = cells.pop("pll", None) or cells.pop("front_end.pll")
    used = {bit for cell in cells.values() for bits in cell["connections"].values() for bit in bits}
    return {
        "locked" if port == "LOCK" else port: bits
        for port, bits in pll["connections"].items()
        if pll["port_directions"][port] == "output" and used.issuperset(bits)
    }


def wires(module: Json, *names: str) -> Nets:
    return {name: module["netnames"][name]["bits"] for name in names}


def part(module: Json, inputs: Nets, cuts: Nets, outputs: Nets) -> Json:
    """The cells on which `outputs` depend, with a new input for whatever reads each of `cuts`."""
    cells = module["cells"]
    every = (bits for cell in cells.values() for bits in cell["connections"].values())
    highest = max(bit for bit in itertools.chain(*every, *inputs.values()) if isinstance(bit, int))
    fresh = dict(zip(itertools.chain(*cuts.values()), itertools.count(highest + 1)))
    drivers = defaultdict(list)
    for name, cell in cells.items():
        for port, bits in cell["connections"].items():
            for bit in bits if cell["port_directions"][port] != "input" else ():
                drivers[bit].append(name)

    kept: dict[str, Json] = {}
    waiting = list(itertools.chain(*outputs.values()))
    while waiting:
        for name in drivers.pop(waiting.pop(), ()):
            cell = kept[name] = {**cells[name], "connections": dict(cells[name]["connections"])}
            for port, bits in cell["connections"].items():
                if cell["port_directions"][port] == "input":
                    cell["connections"][port] = [fresh.get(bit, bit) for bit in bits]
                    waiting += cell["connections"][port]
    given = {**inputs, **{name: [fresh[bit] for bit in bits] for name, bits in cuts.items()}}
    ports = {name: {"direction": "input", "bits": bits} for name, bits in given.items()}
    ports |= {name: {"direction": "output", "bits": bits} for name, bits in outputs.items()}
    return {"cells": {name: kept[name] for name in cells if name in kept}, "ports": ports}
