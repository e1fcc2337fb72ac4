"""The build's check, on a small ECP5 device with faults planted in its netlist."""

import json
import re
from dataclasses import replace

import pytest

from sketchlidar.core.config import Core
from sketchlidar.device.replies import Identity
from sketchlidar.errors import CheckError
from sketchlidar_boards.building.boards import BOARDS
from sketchlidar_boards.netlist.check import check_netlist
from sketchlidar_boards.presets import PRESETS
from tests.boards.netlist.synthesis import synthesize_preset

pytestmark = pytest.mark.thorough

PLAIN = Core(rows=2, cols=6, m=2, feature_bits=5, count_bits=5, stamp_bits=9, banks=2, ports=2)
CORE = replace(PLAIN, gates=True, cycle_bits=7)
# So slow a baud has a prescaler, and this clock comes from the PLL's second output.
PRESET = replace(PRESETS["ulx3s"], core=CORE, baud=115_200, clock_hz=80_000_000)
IDENTITY = Identity(1, CORE, PRESET.clock_hz, PRESET.baud)
BOARD = BOARDS[PRESET.board]
SLICE = "device.instrument.sketcher.slice1"


@pytest.fixture(scope="module")
def netlist(tmp_path_factory):
    return synthesize_preset(PRESET, tmp_path_factory.mktemp("netlist"))


def test_a_sound_netlist_passes(netlist):
    assert check_netlist(netlist, BOARD.toolchain.library, IDENTITY) < 10_000_000


@pytest.mark.parametrize(
    "other",
    [{"baud": 128_000}, {"core": replace(CORE, tally_bits=47)}, {"core": PLAIN}],
    ids=["baud", "core", "options"],
)
def test_another_device_fails(netlist, other):
    with pytest.raises(CheckError, match=r"stop bit|identify itself|says that it is"):
        check_netlist(netlist, BOARD.toolchain.library, replace(IDENTITY, **other))


@pytest.mark.parametrize(
    ("wire", "bit", "found"),
    [
        (f"{SLICE}.phase1.low", -1, "in a replay"),
        (f"{SLICE}.gate.bin", -1, "in a replay"),
        *((f"{SLICE}.sums.hits", distance, "in a burst") for distance in range(3)),
        (f"{SLICE}.counts.hits", 0, "in a burst"),
        (f"{SLICE}.sums.writing1", 0, "in a replay"),
        (f"{SLICE}.sums.write_at0", -1, "in a replay"),
        ("device.instrument.tdc.elapsed", -2, "in a scan"),
        (f"{SLICE}.gate.offset", -1, "in a replay"),
        (f"{SLICE}.gate.writing1", 0, "in a replay"),
        (f"{SLICE}.pulse", 0, "in a replay"),
        ("device.instrument.aligner.in_cycle", 0, "a scan with cycles"),
    ],
)
def test_a_register_that_is_stuck_low_is_found(netlist, tmp_path, wire, bit, found):
    design = json.loads(netlist.read_text())
    top = design["modules"]["sketchlidar"]
    # Amaranth numbers a submodule that has the name of a port.
    wires = {re.sub(r"\$\d+\.", ".", name): each for name, each in top["netnames"].items()}
    net = wires[wire]["bits"][bit]
    (register,) = (cell for cell in top["cells"].values() if cell["connections"].get("Q") == [net])
    register["connections"]["DI"] = ["0"]
    (tmp_path / "netlist.json").write_text(json.dumps(design))
    with pytest.raises(CheckError, match=found):
        check_netlist(tmp_path / "netlist.json", BOARD.toolchain.library, IDENTITY)
