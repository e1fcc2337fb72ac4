"""The netlist check of a fine converter, on small devices with faults planted in their netlists."""

from dataclasses import replace
from functools import cache

import pytest

from sketchlidar.core.config import Core
from sketchlidar.errors import CheckError
from sketchlidar_boards.building.boards import BOARDS
from sketchlidar_boards.netlist.check import check_netlist
from sketchlidar_boards.presets import PRESETS
from tests.boards.netlist.synthesis import planted, swapped, synthesize_preset

pytestmark = pytest.mark.thorough

CORE = Core(rows=1, cols=3, m=1, feature_bits=5, count_bits=8, stamp_bits=11)
CONVERTER = "device.instrument.tdc.converter"
SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    """Checks a preset's netlist, which is made once, after `plant` has been at its top module."""

    @cache
    def synthesized(preset):
        return synthesize_preset(preset, tmp_path_factory.mktemp(preset.name))

    def checked(name, plant, **converter):
        preset = replace(PRESETS[name], core=CORE, baud=PRESETS[name].clock_hz // 4)
        path = planted(synthesized(preset), plant)
        identity = replace(preset.identity, converter=replace(preset.converter, **converter))
        check_netlist(path, BOARDS[preset.board].toolchain.library, identity)

    return checked


def stuck_low(wire, bit):
    def plant(top):
        net = top["netnames"][wire]["bits"][bit]
        (pins,) = (
            cell["connections"]
            for cell in top["cells"].values()
            if cell["connections"].get("Q") == [net]
        )
        pins["DI" if "DI" in pins else "D"] = ["0"]

    return plant


@pytest.mark.parametrize(
    ("name", "plant", "found"),
    [
        ("icebreaker-tdc", swapped("front_end.laser_pad", "D_IN_0", "D_IN_1"), "pins unequally"),
        ("icebreaker-tdc", stuck_low(f"{CONVERTER}.stamper.elapsed", 1), "through the converter"),
        pytest.param(
            "tang-nano-9k",
            swapped("front_end.detector_deserialiser", "Q3", "Q4"),
            "detector's samples",
            marks=SLOW,
        ),
        pytest.param("ulx3s", stuck_low("tdc_laser", 200), "laser's samples", marks=SLOW),
        pytest.param(
            "ulx3s", stuck_low(f"{CONVERTER}.drift.scale", 8), "through the converter", marks=SLOW
        ),
    ],
)
def test_a_fault_in_a_converter_is_found(check, name, plant, found):
    with pytest.raises(CheckError, match=found):
        check(name, plant)


def test_a_front_end_that_lags_other_than_it_says_is_found(check):
    """The board would time its own trigger and hold-off wrongly by the difference."""
    with pytest.raises(CheckError, match="lags by 1 clocks, and not by 0"):
        check("icebreaker-tdc", lambda _: None, lag=0)
