"""`run` over several recordings: on the local cores, and on a real Dask cluster."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.studies.conftest import loopback_cluster

IRF = ("--irf", "gaussian:15")


def tof(folder):
    return sl.load_result(Path(folder) / "result.h5").tof


def test_a_bad_recording_stops_no_other(cli, scene_file, tmp_path):
    (tmp_path / "empty.npz").touch()
    done = cli("run", tmp_path / "empty.npz", scene_file, *IRF, "-o", tmp_path)
    assert done.status == 2
    assert "1 of 2 recordings were refused" in done.err
    assert np.abs(tof(tmp_path / "scene") - np.load(scene_file)["true_tof"]).max() < 8


@pytest.mark.thorough
def test_a_cluster_gives_what_one_process_does(cli, scene_file, tmp_path, monkeypatch):
    with loopback_cluster(2) as cluster:
        # After the workers have started, so that relative paths mean nothing to them.
        monkeypatch.chdir(tmp_path)
        Path("other").mkdir()
        shutil.copy(scene_file, "scene.npz")
        cli("simulate", "--shape", "4x4", "-o", "other/scene.npz")
        inputs = ("scene.npz", "other/scene.npz")
        done = cli("run", *inputs, *IRF, "--scheduler", cluster.scheduler_address, "-o", "out")
    assert done.status == 0
    for path, folder in zip(inputs, ("out/1-scene", "out/2-scene"), strict=True):
        sketch = sl.float_sketch(sl.select_photons(sl.read_recording(path)))
        np.testing.assert_array_equal(tof(folder), sl.reconstruct(sketch, sl.Irf.gaussian(15)).tof)


def test_every_failure_is_named_and_gets_no_report(cli, scene_file, tmp_path, monkeypatch):
    def board_sketch(photons, *_, **__):
        if (name := photons.recording.description["source"]) != "scene.npz":
            raise sl.CheckError(f"{name} differs from the model")
        return sl.float_sketch(photons)

    monkeypatch.setattr("sketchlidar_boards.link.replay.board_sketch", board_sketch)
    inputs = [shutil.copy(scene_file, tmp_path / name) for name in ("a.npz", "scene.npz", "b.npz")]
    done = cli("run", *inputs, *IRF, "--engine", "board", "--port", "unused", "-o", tmp_path)
    assert done.status == 1
    assert "2 of 3 recordings failed" in done.err
    assert "a.npz differs" in done.err and "b.npz differs" in done.err
    said = [line.split()[-1] for line in done.out.splitlines()]
    assert done.out.split()[:2] == ["verdict", "bad,"]
    assert said[1:] == ["failed", str(tmp_path / "scene" / "report.html"), "failed"]


def test_a_core_file_may_be_a_pipe(cli, scene_file, tmp_path):
    reading, writing = os.pipe()
    with os.fdopen(reading) as _, os.fdopen(writing, "w") as pipe:
        pipe.write("harmonics = [1, 2, 5]\nfeature_bits = 6")
        pipe.close()
        core = ("--engine", "fixed", "--core", f"/dev/fd/{reading}")
        done = cli("run", scene_file, scene_file, *IRF, *core, "-o", tmp_path, "--json")
    used = [(one["harmonics"], one["core"]["feature_bits"]) for one in done.json["recordings"]]
    assert used == [([1, 2, 5], 6)] * 2
