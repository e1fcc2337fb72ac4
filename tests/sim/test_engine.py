import subprocess
import sys

import numpy as np
import pytest

from sketchlidar.errors import CheckError, InputError
from sketchlidar.golden import model
from sketchlidar.golden.engine import fixed_sketch
from sketchlidar.io.readers import read_recording
from sketchlidar.measurement.irf import Irf
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import select_photons
from sketchlidar.photons.simulation import simulate
from sketchlidar.sketches.floating import float_sketch
from sketchlidar_sim.engine import rtl_sketch

SMALL = {"rows": 2, "cols": 3, "m": 2, "lanes": 1, "count_bits": 6, "ports": 2, "readout_bits": 9}


def scattered(window, shape=(2, 3, 5), count=1000, rebin=1):
    rng = np.random.default_rng(0)
    frame, row, col = (rng.integers(size, size=count) for size in shape)
    time = rng.integers(window[0] - 20, int(window[1]) + 20, size=count)
    recording = Recording.from_events(frame=frame, row=row, col=col, time=time, shape=shape)
    return select_photons(recording, window=window, rebin=rebin)


@pytest.mark.parametrize(
    ("window", "rebin"),
    [((0, 153), 1), ((0, 132.2), 1), ((-70, 4543), 3), ((4_430_000, 4_630_001), 1)],
)
def test_one_build_serves_any_window(window, rebin):
    photons = scattered(window, shape=(1, 33, 40), count=20_000, rebin=rebin)
    rtl, ideal = rtl_sketch(photons), float_sketch(photons)
    assert np.array_equal(rtl.z, fixed_sketch(photons).z)
    assert np.array_equal(rtl.count, ideal.count) and abs(rtl.z - ideal.z).max() < 1 / 127
    assert rtl.left_out["outside_window"] == ideal.left_out["outside_window"] > 0
    settings = rtl.settings
    assert (settings["engine"], settings["tiles"], settings["matches_golden"]) == ("rtl", 2, True)
    assert 1.0 < settings["link_bytes"] / (33 * 40 * 52) < 1.05
    assert 1.0 < settings["cycles"] / (20_000 + settings["link_bytes"]) < 1.6


def test_tiles_give_the_same_sketch_on_any_number_of_copies(monkeypatch):
    photons, sketches = scattered((0, 153), shape=(30, 3, 5), count=9000), []
    for copies in 1, 3:
        monkeypatch.setattr("numba.get_num_threads", lambda copies=copies: copies)
        sketches.append(rtl_sketch(photons))
    assert [sketch.settings["copies"] for sketch in sketches] == [1, 3]
    assert all(np.array_equal(sketch.z, fixed_sketch(photons).z) for sketch in sketches)


@pytest.mark.thorough
def test_a_cube_that_fills_counters_through_two_ports_with_a_waveform(tmp_path):
    cube = np.random.default_rng(0).poisson(2, (2, 2, 4, 31))
    photons = select_photons(Recording.from_cube(cube))
    rtl = rtl_sketch(photons, [1, 3], SMALL, vcd=tmp_path / "core.vcd")
    assert np.array_equal(rtl.z, fixed_sketch(photons, [1, 3], SMALL).z)
    assert np.array_equal(rtl.count, np.minimum(cube.sum(-1), 63))
    assert rtl.left_out["pixel_full"] == cube.sum() - rtl.count.sum() > 0
    waveform = (tmp_path / "core.vcd").read_text()
    assert "photons__1__valid" in waveform
    assert f"\n#{rtl.settings['cycles'] * 10_000 - 5000}\n" in waveform


def test_a_byte_that_differs_from_the_model_is_a_failed_check(monkeypatch, tmp_path):
    pack = model.pack_records
    monkeypatch.setattr(model, "pack_records", lambda core, n, sums: pack(core, n, sums + 64))
    with pytest.raises(CheckError, match="does not match the golden model: for tile 0"):
        rtl_sketch(scattered((0, 99)), [1, 3], SMALL, vcd=tmp_path / "core.vcd")
    assert "$enddefinitions" in (tmp_path / "core.vcd").read_text()


def test_bad_input_in_mid_frame_leaves_no_waveform(tmp_path):
    photons = select_photons(Recording.from_cube(np.full((1, 1, 50), 0.5)))
    with pytest.raises(InputError, match="not whole"):
        rtl_sketch(photons, [1, 3], SMALL, vcd=tmp_path / "core.vcd")
    assert not list(tmp_path.iterdir())


def test_a_second_run_needs_neither_amaranth_nor_a_compiler():
    rtl_sketch(scattered((0, 99)))
    script = (
        "import os, sys; os.environ['CXX'] = 'absent'\n"
        "from tests.sim.test_engine import rtl_sketch, scattered\n"
        "rtl_sketch(scattered((0, 99))); sys.exit('amaranth' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_measured_face_loses_no_photon(measured_data):
    recording = read_recording(measured_data / "data_face.mat")
    photons = select_photons(recording, window=(1000, 8001), pool=4)
    rtl = rtl_sketch(photons)
    assert rtl.count.sum() == 955_670 and not any(rtl.left_out.values())
    assert np.array_equal(rtl.z, fixed_sketch(photons).z)
    assert abs(rtl.z - float_sketch(photons).z).max() < 0.5 / 127


def test_the_gateware_gates_as_the_model_does():
    tof = np.linspace(0, 499, 15).reshape(3, 5, 1)  # The gates at both ends wrap.
    photons = simulate(tof=tof, fraction=0.5, photons=200, irf=Irf.gaussian(2), period=500)
    core = SMALL | {"gates": True, "count_bits": 8}
    rtl, fixed = (
        engine(photons, core=core, m=2, gate=100) for engine in (rtl_sketch, fixed_sketch)
    )
    assert np.array_equal(rtl.z, fixed.z) and rtl.settings["core"]["gates"]
    assert rtl.left_out["outside_gate"] == fixed.left_out["outside_gate"] > 0
