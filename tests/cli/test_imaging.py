"""simulate, sketch, reconstruct and run, as a user's script would call them."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from plyfile import PlyData

import sketchlidar as sl

IRF = ("--irf", "gaussian:15")


def errors(folder, scene_file):
    return sl.load_result(folder / "result.h5").tof - np.load(scene_file)["true_tof"]


@pytest.mark.parametrize("engine", ["float", "fixed", "rtl"])
def test_run_leaves_the_truth_in_its_files(cli, scene_file, tmp_path, engine):
    done = cli("run", scene_file, *IRF, "--engine", engine, "-o", tmp_path, "--json")
    assert done.status == 0
    assert done.json == json.loads((tmp_path / "summary.json").read_text())
    assert done.json["photons"] == len(np.load(scene_file)["time"])
    with h5py.File(tmp_path / "result.h5") as file:
        assert file["tof"].shape == file["intensity"].shape == (1, 12, 16, 1)
        assert np.std(errors(tmp_path, scene_file) / file["tof_std"]) == pytest.approx(1, abs=0.15)
        metres = file["tof"][()].ravel() * 16e-12 * 299792458 / 2
    assert np.abs(errors(tmp_path, scene_file)).max() < 8
    np.testing.assert_allclose(PlyData.read(tmp_path / "cloud.ply")["vertex"]["z"], metres, 1e-6)
    assert imread(tmp_path / "depth.png").std() > 0.1
    assert sl.load_sketch(tmp_path / "sketch.h5").settings["engine"] == engine


def test_run_is_sketch_then_reconstruct(cli, scene_file, tmp_path):
    reading = ("--pool", 2, "--harmonics", "1,2,5,9", "--window", "100:900")
    cli("run", scene_file, *reading, *IRF, "-o", tmp_path / "one")
    made = cli("sketch", scene_file, *reading, "-o", tmp_path / "s.h5", "--json").json
    cli("reconstruct", tmp_path / "s.h5", "--irf", "gaussian:240ps", "-o", tmp_path / "two")
    one, two = (sl.load_result(tmp_path / name / "result.h5") for name in ("one", "two"))
    assert one.tof.shape == (1, 6, 8, 1)
    np.testing.assert_allclose(one.tof, two.tof, atol=1e-4)
    time = np.load(scene_file)["time"]
    assert made["left_out"]["outside_window"] == np.sum((time < 100) | (time >= 900))


def test_tof_is_in_the_inputs_own_stamps(cli, unreported, scene_file, tmp_path):
    scene = np.load(scene_file)
    late = scene["time"].astype(int) + 4_430_000
    np.savez(tmp_path / "late.npz", row=scene["row"], col=scene["col"], time=late)
    done = cli("run", tmp_path / "late.npz", *IRF, "--rebin", 8, "-o", tmp_path, "--json")
    assert errors(tmp_path, scene_file).mean() == pytest.approx(4_430_000, abs=0.35)
    assert "4430000:4431000" in done.json["notices"][0]
    assert "range" not in h5py.File(tmp_path / "result.h5")


def test_a_window_may_start_below_zero(cli, scene_file, tmp_path):
    done = cli("sketch", scene_file, "--window", "-24:1000", "-o", tmp_path / "s.h5", "--json")
    assert (done.json["window"], done.json["period"]) == ([-24, 1000], 1024)


def test_a_measured_irf_puts_tof_at_its_highest_bin(cli, unreported, tmp_path):
    np.save(tmp_path / "irf.npy", np.pad(sl.Irf.tailed(6, 20).samples * 1e6, (70, 30)))
    scene = tmp_path / "scene.npz"
    cli("simulate", "--shape", "8x8", "--irf", "tailed:6,20", "--photons", 3000, "-o", scene)
    assert cli("run", scene, "--irf", tmp_path / "irf.npy", "-o", tmp_path).status == 0
    assert np.abs(errors(tmp_path, scene)).max() < 2


def test_frames_and_layers(cli, tmp_path):
    scene = tmp_path / "scene.npz"
    cli(
        "simulate", "--scene", "net", "--shape", "6x6", "--frames", 2, "--photons", 900, "-o", scene
    )
    assert cli("run", scene, *IRF, "--surfaces", 2, "--las", "-o", tmp_path).status == 0
    assert np.abs(errors(tmp_path, scene)).max() < 8
    assert (tmp_path / "cloud.las").read_bytes().startswith(b"LASF")


@pytest.mark.parametrize("method", ["circular-mean", "log-matched-filter", "coarse-em"])
def test_other_methods(cli, unreported, scene_file, tmp_path, method):
    done = cli("run", scene_file, *IRF, "--method", method, "-o", tmp_path, "--json")
    assert done.json["method"] == method
    assert np.median(np.abs(errors(tmp_path, scene_file))) < 10


def test_with_no_irf_the_pulse_is_learnt(cli, unreported, scene_file, tmp_path):
    assert cli("run", scene_file, "-o", tmp_path).status == 0
    assert np.std(errors(tmp_path, scene_file)) < 1.8


def test_neighbours_rescue_a_dim_scene(cli, unreported, tmp_path):
    scene = tmp_path / "scene.npz"
    cli("simulate", "--shape", "48x48", "--photons", 6, "--sbr", 0.6, "-o", scene)
    cli("run", scene, *IRF, "-o", tmp_path / "alone")
    cli("run", scene, *IRF, "--spatial", "-o", tmp_path / "shared")
    alone, shared = (np.abs(errors(tmp_path / name, scene)) < 30 for name in ("alone", "shared"))
    assert alone.mean() < 0.75 < 0.85 < shared.mean()


def test_calibration_comes_before_pooling(cli, tmp_path):
    offsets = np.random.default_rng(0).uniform(-80, 80, (4, 4))
    mask = np.zeros((4, 4), int)
    mask[:2, :2] = mask[3, 3] = 1
    stamp = np.arange(1000)
    glare = 40 * np.exp(-stamp / 100) * np.ones((4, 4, 1))
    pulse = 30 * np.exp(-0.5 * ((stamp - 600 - offsets[..., None]) / 15) ** 2)
    np.save(tmp_path / "scene.npy", pulse + glare + 1e4 * mask[..., None] * (stamp == 300))
    np.save(tmp_path / "glare.npy", 100 * glare)
    np.save(tmp_path / "offsets.npy", offsets)
    np.savetxt(tmp_path / "mask.csv", mask, "%d", ",")
    files = {"--offsets": "offsets.npy", "--mask": "mask.csv", "--background": "glare.npy"}
    options = [word for flag, name in files.items() for word in (flag, tmp_path / name)]
    options += ["--pool", 2, "--bin-width", "10ps", "--range-zero", "1ns", *IRF]
    assert cli("run", tmp_path / "scene.npy", *options, "-o", tmp_path).status == 0
    result = sl.load_result(tmp_path / "result.h5")
    np.testing.assert_allclose(result.range.ravel(), [np.nan] + [0.7495] * 3, atol=1e-3)
    assert result.flags[0, 0, 0] == sl.Flag.MASKED


def test_flags_override_the_core_file(cli, scene_file, tmp_path):
    core = tmp_path / "core.toml"
    core.write_text("harmonics = [1, 3, 7]\nfeature_bits = 6\nreadout_bits = 9\n")
    command = ("sketch", scene_file, "--engine", "fixed", "--core", core, "-o", tmp_path / "s.h5")
    stored = cli(*command, "--json").json
    assert (stored["harmonics"], stored["core"]["feature_bits"]) == ([1, 3, 7], 6)
    changed = cli(*command, "-m", 4, "--feature-bits", 10, "--json").json
    assert (changed["harmonics"], changed["core"]["feature_bits"]) == ([1, 2, 3, 4], 10)
    assert changed["core"]["readout_bits"] == 9


def test_the_random_scheme_stores_its_seed(cli, scene_file, tmp_path):
    cli("sketch", scene_file, "--scheme", "random", "--seed", 5, *IRF, "-o", tmp_path / "s.h5")
    sketch = sl.load_sketch(tmp_path / "s.h5")
    assert sketch.settings["seed"] == 5
    assert sketch.harmonics == sl.random_harmonics(10, sl.Irf.gaussian(15), sketch.window, seed=5)


def test_full_counters_are_reported(cli, unreported, scene_file, tmp_path):
    done = cli("run", scene_file, *IRF, "--engine", "fixed", "--count-bits", 6, "-o", tmp_path)
    assert "192 pixels filled" in done.err
    assert (sl.load_result(tmp_path / "result.h5").flags & sl.Flag.COUNTER_FULL).all()


def test_the_report_is_self_contained_and_names_stay_text(cli, scene_file, tmp_path):
    name = "<img src=x onerror=alert(1)>$a_$.npz"
    shutil.copy(scene_file, tmp_path / name)
    assert cli("run", tmp_path / name, *IRF, "-o", tmp_path).status == 0
    page = (tmp_path / "report.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}


def test_pixels_with_no_surface_still_give_a_report(cli, tmp_path):
    np.save(tmp_path / "flat.npy", np.full((1, 1, 200), 7))
    done = cli("run", tmp_path / "flat.npy", *IRF, "--surfaces", "auto", "-o", tmp_path, "--json")
    assert (done.status, done.json["surfaces_found"]) == (0, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--window 5000:6000", "holds no photons"),
        ("--window 9:3", "stop must exceed its start"),
        ("--window 1000", "START:STOP"),
        ("--harmonics 2,4", "common factor"),
        ("--harmonics 1,2 -m 3", "whole set"),
        ("-m 600", "too many harmonics"),
        ("--irf gaussian:-3", "positive"),
        ("--irf gaussian", "gaussian:SIGMA"),
        ("--irf absent.npy", "no IRF file"),
        ("--scheme random --irf auto", "add --irf"),
        ("--engine fixed --feature-bits 19", "from 4 to 18"),
        ("--engine board", "--port"),
        ("--vcd w.vcd", "--engine rtl"),
        ("--false-alarm 0.1", "--surfaces auto"),
        ("--method em --spatial", "--method smle"),
        ("--surfaces 0", "from 1 up"),
        ("--bin-width 8", "not a duration"),
        ("--field-of-view 200", "field of view"),
    ],
)
def test_bad_options_exit_2_with_the_cause(cli, scene_file, tmp_path, options, cause):
    done = cli("run", scene_file, *IRF, *options.split(), "-o", tmp_path)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not (tmp_path / "result.h5").exists()


def test_a_sketch_cannot_give_the_full_data_methods(cli, tmp_path):
    done = cli("reconstruct", "s.h5", "--method", "em", "-o", tmp_path)
    assert done.status == 2
    assert "needs the photons" in done.err


@pytest.mark.parametrize("command", ["sketch", "run"])
def test_an_output_never_replaces_an_input(cli, tmp_path, command):
    path = tmp_path / "sketch.h5"
    with h5py.File(path, "w") as file:
        file["cube"] = np.ones((2, 2, 50))
    before = path.read_bytes()
    done = cli(command, path, *IRF, "-o", path if command == "sketch" else tmp_path)
    assert (done.status, path.read_bytes()) == (2, before)
    assert "would replace the input" in done.err


def test_the_demo_comes_close_to_the_whole_histograms_bound(cli, tmp_path):
    summary = cli("demo", "-o", tmp_path, "--json").json
    assert summary["matches_golden"]
    assert summary["cycles"] > summary["photons"] > 2e6
    assert 0.97 < summary["rmse"] / summary["full_data_bound"] < 1.1
