"""The netlist check of a small device on Ethernet, with faults planted in its netlist."""

from dataclasses import replace

import pytest

from sketchlidar.core.config import Core
from sketchlidar.device.datagrams import Ethernet
from sketchlidar.errors import CheckError
from sketchlidar_boards.building.boards import BOARDS
from sketchlidar_boards.netlist.check import check_netlist
from sketchlidar_boards.presets import PRESETS
from tests.boards.netlist.synthesis import planted, swapped, synthesize_preset

pytestmark = pytest.mark.slow

CORE = Core(rows=2, cols=3, m=1, feature_bits=5, count_bits=8, stamp_bits=11, ports=2, array=True)
SETTINGS = Ethernet(address="10.9.8.7", port=0x1234, rx_delay=1e-9, tx_delay=0.5e-9)
PRESET = replace(PRESETS["ecpix-5-fast"], core=CORE, ethernet=SETTINGS, clock_hz=100_000_000)
BOARD = BOARDS[PRESET.board]


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    netlist = synthesize_preset(PRESET, tmp_path_factory.mktemp("ethernet"))

    def checked(plant, settings=SETTINGS):
        path = planted(netlist, plant)
        return check_netlist(path, BOARD.toolchain.library, PRESET.identity, settings)

    return checked


def stuck(net, level):
    def plant(top):
        (bit,) = top["netnames"][f"device.{net}"]["bits"]
        for cell in top["cells"].values():
            for port, bits in cell["connections"].items():
                if cell["port_directions"][port] == "input":
                    bits[:] = [level if each == bit else each for each in bits]

    return plant


def test_a_sound_netlist_passes(check):
    assert check(lambda top: None) > 100_000


@pytest.mark.parametrize(
    ("plant", "said"),
    [
        (swapped("rgmii.rx2", "Q0", "Q1"), "go in through its RGMII pins"),
        (swapped("rgmii.tx1", "D0", "D1"), "go out through its RGMII pins"),
        (swapped("rgmii.tx5", "D0", "D1"), "RGMII clock or control"),
        (stuck("ethernet.stack.receiver.crc_holds", "1"), "ARP and ping"),
        (stuck("ethernet.stack.lease.stranger", "0"), "datagram to port"),
        (stuck("ethernet.stack.lease.later", "1"), "rejected a sound command|datagram"),
        (stuck("ethernet.tick", "0"), "timers has no effect"),
        (stuck("instrument.sketcher.array_input.begun", "0"), "exposures"),
    ],
)
def test_a_planted_fault_is_found(check, plant, said):
    with pytest.raises(CheckError, match=said):
        check(plant)


@pytest.mark.parametrize(
    ("other", "said"),
    [({"rx_delay": 0}, "RGMII delays"), ({"address": "10.9.8.6"}, "ARP and ping")],
)
def test_settings_that_did_not_reach_the_netlist_are_found(check, other, said):
    with pytest.raises(CheckError, match=said):
        check(lambda top: None, replace(SETTINGS, **other))
