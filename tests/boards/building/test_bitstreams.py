"""Every preset, synthesized, simulated, placed, routed and packed."""

import json
import re
from contextlib import closing
from functools import cache
from itertools import islice

import pytest

import sketchlidar as sl
from sketchlidar.device.replies import Identity
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.tiling import Tiling
from sketchlidar_boards.capacity import line_tables, rams_needed
from sketchlidar_boards.netlist.cells import ICE40_CELLS
from sketchlidar_boards.netlist.check import NetlistDevice, check_netlist
from sketchlidar_boards.presets import PRESETS
from sketchlidar_cli.main import main
from sketchlidar_hdl.accumulation import slice as slices
from sketchlidar_hdl.features import phase

ICEBREAKER = PRESETS["icebreaker"]
IDENTITY = Identity(1, ICEBREAKER.core, ICEBREAKER.clock_hz, ICEBREAKER.baud)
ICE40_PREAMBLE, ECP5_PREAMBLE, GOWIN_PREAMBLE = (
    b"\x7e\xaa\x99\x7e",
    b"\xbd\xb3",
    b"1010010111000011",
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Gives the folder of a preset's build, which is made once."""

    @cache
    def build(name):
        folder = tmp_path_factory.mktemp(name)
        assert main(["build", name, "-o", str(folder)]) == 0
        return folder

    return build


@pytest.mark.parametrize(
    ("name", "preamble"),
    [
        pytest.param("icebreaker", ICE40_PREAMBLE, id="icebreaker"),
        pytest.param("icebreaker-tdc", ICE40_PREAMBLE, id="icebreaker-tdc", marks=pytest.mark.slow),
        pytest.param("tang-nano-9k", GOWIN_PREAMBLE, id="tang-nano-9k", marks=pytest.mark.slow),
        *(
            pytest.param(name, ECP5_PREAMBLE, id=name, marks=pytest.mark.slow)
            for name in (
                "ulx3s",
                "ulx3s-wide",
                "ulx3s-fast",
                "ecpix-5",
                "ecpix-5-array",
                "ecpix-5-fast",
            )
        ),
    ],
)
def test_the_preset_matches_the_golden_model_and_meets_its_clock(built, name, preamble):
    preset, folder = PRESETS[name], built(name)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["netlist_matches_golden"] is True
    assert preamble in (folder / summary["bitstream"]).read_bytes()[:1000]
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


def test_without_its_cure_the_icebreaker_is_miscompiled_and_gets_no_bitstream(
    cli, monkeypatch, tmp_path
):
    for module in (phase, slices):
        monkeypatch.setattr(module, "kept", lambda register: register)
    (tmp_path / "sketchlidar.bin").write_bytes(b"an earlier build's")
    done = cli("build", "icebreaker", "-o", tmp_path)
    assert done.status == 1 and "of the SB_MAC16" in done.err and "X or undriven" in done.err
    assert {path.name for path in tmp_path.iterdir()} == {
        "netlist.json",
        "summary.json",
        "yosys.log",
    }
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["netlist_matches_golden"], summary["bitstream"]) == (False, None)


def test_the_same_operand_tied_low_is_found_by_simulation(built, tmp_path):
    """As the router would leave it, where no X shows."""
    design = json.loads((built("icebreaker") / "netlist.json").read_text())
    cells = design["modules"]["sketchlidar"]["cells"]
    dsps = [c for name, c in cells.items() if c["type"] == "SB_MAC16" and ".phase1." in name]
    (adding,) = (dsp for dsp in dsps if isinstance(dsp["connections"]["D"][0], int))
    adding["connections"]["D"] = ["0"] * 16
    (tmp_path / "netlist.json").write_text(json.dumps(design))
    with pytest.raises(sl.CheckError, match="in a replay, packet 1 "):
        check_netlist(tmp_path / "netlist.json", ICE40_CELLS, IDENTITY)


@pytest.mark.slow
def test_a_tile_of_the_face_through_the_icebreakers_netlist(built, measured_data):
    photons = sl.select_photons(
        sl.read_recording(measured_data / "data_face.mat"), window=(1000, 8001)
    )
    tiling = Tiling(photons, range(1, 9), ICEBREAKER.core)
    device = NetlistDevice(built("icebreaker") / "netlist.json", ICE40_CELLS, IDENTITY)
    golden = GoldenCore(ICEBREAKER.core)
    with closing(tiling.tiles()) as tiles:
        tile = next(islice(tiles, len(tiling) // 2, None))
        chunks = list(tile.photons())
    expected = golden.start(tile.registers)
    for pixel, stamp in chunks:
        golden.add(pixel, stamp)
    assert sum(len(pixel) for pixel, _ in chunks) > 1000
    assert device.replay(tile.registers, chunks) == expected + golden.stop()
