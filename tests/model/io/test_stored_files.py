"""sketch.h5, result.h5, and the way every output is written."""

from dataclasses import fields, replace

import h5py
import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar import limits
from sketchlidar.io import sketch_writer
from sketchlidar.io.atomic import atomic_path, protect_inputs, to_json
from sketchlidar.io.sketch_writer import SketchWriter


@pytest.fixture(scope="module")
def sketch():
    cube = np.random.default_rng(0).poisson(1, (2, 4, 6, 80))
    recording = sl.Recording.from_cube(cube, bin_width=8e-12)
    made = sl.float_sketch(sl.select_photons(recording, window=(3, 77.5), rebin=2, pool=2), [3, 1])
    return replace(made, full=made.count > 300)


def assert_same(found, expected):
    for field in fields(expected):
        np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name))


def test_a_sketch_comes_back_whole_and_is_plain_hdf5(sketch, tmp_path):
    sl.save_sketch(tmp_path / "s.h5", sketch)
    assert_same(sl.load_sketch(tmp_path / "s.h5"), sketch)
    with h5py.File(tmp_path / "s.h5") as file:
        assert file.attrs["format_version"] == 1
        assert (file["sketch"].shape, file["sketch"].dtype) == ((2, 2, 3, 2), complex)
        assert file["harmonics"][()].tolist() == [3, 1]


def test_a_result_comes_back_whole_with_its_range(sketch, tmp_path):
    result = replace(sl.reconstruct(sketch, sl.Irf.gaussian(3)), range_zero=2.0)
    sl.save_result(tmp_path / "r.h5", result)
    assert_same(sl.load_result(tmp_path / "r.h5"), result)
    with h5py.File(tmp_path / "r.h5") as file:
        np.testing.assert_allclose(file["range"], (result.tof - 2) * 8e-12 * 299792458 / 2)
    with pytest.raises(sl.InputError, match="is a result file"):
        sl.load_sketch(tmp_path / "r.h5")


def test_an_interrupted_writer_keeps_its_frames(sketch, tmp_path):
    with pytest.raises(KeyboardInterrupt), SketchWriter(tmp_path / "s.h5") as writer:
        writer.append(sketch)
        writer.append(sketch.merged_frames())
        raise KeyboardInterrupt
    stored = sl.load_sketch(tmp_path / "s.h5")
    np.testing.assert_equal(stored.z, np.concatenate([sketch.z, sketch.merged_frames().z]))
    assert stored.left_out["outside_window"] == 2 * sketch.left_out["outside_window"]
    assert [path.name for path in tmp_path.iterdir()] == ["s.h5"]


def drop_counts(file):
    del file["count"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.attrs.modify("format_version", 3), r"version 3, newer.*upgrade"),
        (lambda file: file.attrs.pop("kind"), "not written by sketchlidar"),
        (lambda file: file["sketch"].__setitem__(0, np.nan), "NaN"),
        (lambda file: file["count"].__setitem__(0, -1), "negative"),
        (lambda file: file["sketch"].__setitem__(0, 1.5), r"damaged, as its \|z\| reaches 1.5"),
        (lambda file: file.attrs.modify("bin_width", -1.0), "bin_width"),
        (lambda file: file.attrs.modify("pool", 0), "pool reaches 0"),
        (drop_counts, "damaged"),
    ],
)
def test_a_spoilt_sketch_is_refused(sketch, tmp_path, spoil, cause):
    sl.save_sketch(tmp_path / "s.h5", sketch)
    with h5py.File(tmp_path / "s.h5", "r+") as file:
        spoil(file)
    with pytest.raises(sl.InputError, match=cause):
        sl.load_sketch(tmp_path / "s.h5")


@pytest.mark.parametrize(("kept", "cause"), [(0, "not an HDF5 file"), (3000, "cut short")])
def test_a_cut_file_is_refused(sketch, tmp_path, kept, cause):
    path = tmp_path / "s.h5"
    sl.save_sketch(path, sketch)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(sl.InputError, match=cause):
        sl.load_sketch(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_an_input_is_protected_under_any_name(tmp_path):
    (tmp_path / "in").touch()
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(sl.InputError, match="would replace the input"):
        protect_inputs([tmp_path / "link"], [tmp_path / "in"])


def test_json_is_strict():
    assert "".join(to_json({"a": np.array([1, np.nan]), 2: np.int8(3)}).split()) == (
        '{"a":[1.0,null],"2":3}'
    )


def grow(path, sketch):
    with SketchWriter(path) as writer:
        writer.append(sketch)


def save_its_result(path, sketch):
    sl.save_result(path, sl.reconstruct(sketch, "gaussian:3", method="ifft"))


@pytest.mark.parametrize("save", [sl.save_sketch, grow, save_its_result])
def test_no_flipped_bit_gets_past_the_checksum(sketch, tmp_path, save):
    save(path := tmp_path / "a.h5", sketch)
    load = sl.load_result if save is save_its_result else sl.load_sketch
    sound, rng = path.read_bytes(), np.random.default_rng(0)
    for place in [*range(100), *range(-100, 0), *rng.integers(len(sound), size=300)]:
        spoilt = bytearray(sound)
        spoilt[place] ^= 1 << rng.integers(8)
        path.write_bytes(spoilt)
        with pytest.raises(sl.InputError, match="fails its checksum"):
            load(path)
    path.write_bytes(sound[:-500] + bytes(500))  # As a power cut may leave it.
    with pytest.raises(sl.InputError, match="fails its checksum"):
        load(path)


def test_a_file_that_hdf5_has_edited_still_opens(sketch, tmp_path):
    for edit in (lambda file: file.attrs.modify("pool", 2), lambda file: file.attrs.create("a", 1)):
        sl.save_sketch(tmp_path / "s.h5", sketch)
        with h5py.File(tmp_path / "s.h5", "r+") as file:
            edit(file)
        assert_same(sl.load_sketch(tmp_path / "s.h5"), sketch)


@pytest.mark.parametrize(
    ("name", "value"), [("tof", 1e200), ("tof_std", -1), ("intensity", 1e99), ("surfaces", 65)]
)
def test_an_impossible_result_is_refused(sketch, tmp_path, name, value):
    save_its_result(tmp_path / "r.h5", sketch)
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        file[name][0] = value
    with pytest.raises(sl.InputError, match=f"damaged, as its .*{name} reaches"):
        sl.load_result(tmp_path / "r.h5")


@pytest.mark.parametrize("readout_bits", [2, 3, 8])
def test_the_roughest_cores_sketch_is_not_taken_for_damaged(tmp_path, readout_bits):
    recording = sl.Recording.from_cube(np.eye(90)[None] * np.arange(1, 10)[:, None, None])
    core = {"feature_bits": 4, "readout_bits": readout_bits}
    sl.save_sketch(tmp_path / "s.h5", sl.fixed_sketch(recording, m=4, core=core))
    assert np.abs(sl.load_sketch(tmp_path / "s.h5").z).max() > 1.05


@pytest.mark.parametrize("frames", [1, 6, 7, 20, 21])
def test_frames_that_gather_before_they_are_written_all_reach_their_files(
    frames, tmp_path, monkeypatch
):
    whole = sl.float_sketch(np.random.default_rng(0).poisson(1, (frames, 2, 3, 50)), 2)
    monkeypatch.setattr(sketch_writer, "_GATHERED_BYTES", 3 * whole.z[0].nbytes)
    monkeypatch.setattr(limits, "SKETCH_VALUES", replace(limits.SKETCH_VALUES, most=8 * 12))
    with SketchWriter(tmp_path / "s.h5") as writer:
        for first in range(0, frames, 2):
            writer.append(whole[first : first + 2])
    assert [path.name for path in writer.paths] == ["s.h5", "s-2.h5", "s-3.h5"][: -(-frames // 8)]
    parts = list(map(sl.load_sketch, writer.paths))
    for name in ("z", "count", "lost"):
        assert np.array_equal(
            np.concatenate([getattr(p, name) for p in parts]), getattr(whole, name)
        )
