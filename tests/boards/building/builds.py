"""What must hold of any preset's build."""

import json
import re

import pytest

from sketchlidar_boards.capacity import line_tables, rams_needed
from sketchlidar_boards.presets import PRESETS

PREAMBLES = {".bin": b"\x7e\xaa\x99\x7e", ".bit": b"\xbd\xb3", ".fs": b"1010010111000011"}


def assert_is_sound(name, folder):
    preset = PRESETS[name]
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["netlist_matches_golden"] is True
    bitstream = folder / summary["bitstream"]
    assert PREAMBLES[bitstream.suffix] in bitstream.read_bytes()[:1000]
    untimed = {"iCEBreaker": ["SB_MAC16"], "Tang Nano 9K": ["MULT18X18"]}
    assert summary["untimed"] == untimed.get(preset.board, [])
    bins = {"icebreaker-tdc": 3086, "tang-nano-9k": 1235, "ulx3s": 33, "ecpix-5": 21}
    assert summary["tdc_bin_ps"] == pytest.approx(bins.get(name), abs=1)
    if name in ("ulx3s", "ecpix-5"):
        assert all(summary["tdc"][each]["modelled_rms_ps"] < 30 for each in ("laser", "detector"))

    clocks = json.loads((folder / "report.json").read_text())["fmax"]
    assert all(each["achieved"] >= each["constraint"] for each in clocks.values())
    (clock,) = (each for net, each in clocks.items() if not re.search("front_end|line_clk", net))
    assert clock["constraint"] == pytest.approx(preset.clock_hz / 1e6, rel=0.01)
    assert clock["achieved"] == summary["fmax_mhz"] >= summary["clock_mhz"]
    # So nothing was optimised away, and the check before synthesis refuses no core that would fit.
    fewest = rams_needed(preset, preset.core) + line_tables(preset)
    assert fewest <= summary["resources"]["rams"]["used"] <= 1.03 * fewest
