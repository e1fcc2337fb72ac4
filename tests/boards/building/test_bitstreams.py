"""The presets with a serial link, synthesized, simulated, placed, routed and packed."""

import json
from contextlib import closing
from functools import cache
from itertools import islice

import pytest

import sketchlidar as sl
from sketchlidar.device.replies import Identity
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.tiling import Tiling
from sketchlidar_boards.netlist.cells import ICE40_CELLS
from sketchlidar_boards.netlist.check import NetlistDevice, check_netlist
from sketchlidar_boards.presets import PRESETS
from sketchlidar_cli.main import main
from sketchlidar_hdl.accumulation import slice as slices
from sketchlidar_hdl.features import phase
from tests.boards.building.builds import assert_is_sound

ICEBREAKER = PRESETS["icebreaker"]
IDENTITY = Identity(1, ICEBREAKER.core, ICEBREAKER.clock_hz, ICEBREAKER.baud)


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
    "name",
    [
        "icebreaker",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("icebreaker-tdc", "tang-nano-9k", "ulx3s", "ulx3s-wide", "ulx3s-fast")
        ),
    ],
)
def test_the_preset_matches_the_golden_model_and_meets_its_clock(built, name):
    assert_is_sound(name, built(name))


@pytest.mark.thorough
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


@pytest.mark.thorough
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
