"""What only MATLAB files have: cells, structs, sparse matrices and column-major pixels."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sketchlidar.errors import InputError
from sketchlidar.io.readers import read_recording
from sketchlidar.io.variables import matlab5_cells, matlab5_elements, matlab5_layout
from tests.model.io.readers.files import (
    a_cube,
    assert_reads_as,
    cells_of,
    events_of,
    save_v73,
    stamps_in,
)


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def save(request, tmp_path, small_pieces):
    def save(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


@pytest.mark.parametrize(("dtype", "column"), [("u2", True), ("f8", False), ("i4", False)])
def test_cells_with_empty_ones_among_them(save, dtype, column):
    cube = a_cube()
    cube[0, 0] = cube[2, 1] = 0
    cube[1, 1] *= 9
    labels = np.array([["first", "second"]], object)
    path = save(Ts=cells_of(cube, dtype, column), SBR=1.5, note="night", labels=labels)
    recording = assert_reads_as(path, cube)
    assert recording.period is None
    assert len(stamps_in(recording)) == cube.sum()


def test_cells_of_mixed_types_keep_their_values(save):
    cells = np.empty((1, 3), object)
    cells[0] = [np.uint8([[200]]), np.uint16([[60000, 3]]), np.array([[-4.5]])]
    assert stamps_in(read_recording(save(Ts=cells))) == [200, 60000, 3, -4.5]


@pytest.mark.parametrize("compress", [False, True])
def test_large_cells_are_read_without_loading_them(tmp_path, monkeypatch, small_pieces, compress):
    cube = a_cube(2, 3, 5, 24)
    cube[0, 1, 1], cube[1, 0, 2] = 0, np.arange(24) == 7
    cells = np.moveaxis(cells_of(cube), 0, -1)
    scipy.io.savemat(tmp_path / "a.mat", {"Ts": cells}, do_compression=compress)
    monkeypatch.setattr(matlab5_layout, "_LARGEST_LOADED", 0)
    monkeypatch.delattr(scipy.io, "loadmat")
    assert_reads_as(tmp_path / "a.mat", cube)


@pytest.mark.parametrize("piece", [50, 999, 2**20])
def test_large_cells_of_any_types_are_what_scipy_loads(tmp_path, monkeypatch, piece):
    rng, cells = np.random.default_rng(0), np.empty((20, 30), object)
    for index in np.ndindex(cells.shape):
        dtype = rng.choice(["u1", "i2", "u2", "i4", "f4", "f8", "u4"])
        values = rng.integers(1, 250 if dtype == "u1" else 30_000, rng.integers(6)).astype(dtype)
        cells[index] = values.reshape(-1, 1) if rng.random() < 0.5 else values.reshape(1, -1)
    cells[19, 20] = np.arange(3.0).reshape(1, 1, 3)  # Its heading is longer than the others'.
    scipy.io.savemat(path := tmp_path / "a.mat", {"Ts": cells}, do_compression=True)
    loaded = scipy.io.loadmat(path)["Ts"]
    monkeypatch.setattr(matlab5_layout, "_LARGEST_LOADED", 0)
    for module in (matlab5_cells, matlab5_elements):
        monkeypatch.setattr(module, "PIECE", piece)
    read = [
        event
        for chunk in read_recording(path).chunks()
        for event in zip(chunk.row, chunk.col, chunk.time, strict=True)
    ]
    assert sorted(read) == sorted(
        (*index, stamp) for index in np.ndindex(cells.shape) for stamp in loaded[index].flat
    )


def test_a_matrix_among_large_cells_is_refused(tmp_path, monkeypatch):
    cells = cells_of(a_cube())
    cells[2, 4] = np.ones((2, 3))
    scipy.io.savemat(tmp_path / "a.mat", {"Ts": cells})
    monkeypatch.setattr(matlab5_layout, "_LARGEST_LOADED", 0)
    with pytest.raises(InputError, match="a cell holds a 2x3 matrix"):
        stamps_in(read_recording(tmp_path / "a.mat"))


def test_a_third_axis_of_cells_is_frames(save):
    cube = a_cube(2, 3, 5, 24)
    assert_reads_as(save(Ts=np.moveaxis(cells_of(cube), 0, -1)), cube)


def test_a_list_of_cells_runs_down_the_columns(save):
    path = save(Ts=cells_of(a_cube()).reshape(15, 1, order="F"))
    assert_reads_as(path, a_cube(), shape=(3, 5))
    assert read_recording(path).shape == (1, 15, 1)
    with pytest.raises(InputError, match=r"`shape=\(4, 4\)` does not fit"):
        read_recording(path, shape=(4, 4))


def test_cells_of_histograms_are_not_taken_for_stamps(save):
    cube = a_cube(2, 3, 60) // 2
    cells = np.empty((2, 3), object)
    for pixel in np.ndindex(2, 3):
        cells[pixel] = cube[pixel][None]
    with pytest.raises(InputError, match="seems to hold histograms"):
        read_recording(save(h=cells))
    assert assert_reads_as(save(h=cells), cube, time_axis=-1).period == 60


def test_cells_in_seconds(save):
    cells = cells_of(a_cube(), float) * 1e-12
    assert assert_reads_as(save(Ts=cells), a_cube()).bin_width == 1e-12


def test_a_matrix_in_a_cell_is_refused(save):
    cells = cells_of(a_cube())
    cells[1, 1] = np.ones((2, 3))
    with pytest.raises(InputError, match="a cell holds a 2x3 matrix"):
        stamps_in(read_recording(save(Ts=cells)))


@pytest.mark.parametrize("kind", [scipy.sparse.csc_array, np.asarray])
def test_a_matrix_of_histograms_runs_down_the_columns(save, kind):
    matrix = a_cube().reshape(15, 24, order="F").astype(float)
    assert assert_reads_as(save(Y=kind(matrix)), a_cube(), shape=(3, 5)).period == 24
    assert_reads_as(save(Y=kind(matrix.T)), a_cube(), shape=(3, 5))
    assert_reads_as(save(Y=kind(matrix), shape=(3, 5)), a_cube())
    with pytest.raises(InputError, match=r"`shape=\(1, 15\)`"):
        read_recording(save(Y=kind(matrix)))
    with pytest.raises(InputError, match="has 16 pixels"):
        read_recording(save(Y=kind(matrix)), shape=(4, 4))


def test_a_square_matrix_has_time_last_unless_told(save):
    cube = a_cube(3, 5, 15)
    matrix = scipy.sparse.csc_array(cube.reshape(15, 15, order="F").astype(float))
    assert_reads_as(save(Y=matrix), cube, shape=(3, 5))
    assert_reads_as(save(Y=matrix.T), cube, shape=(3, 5), time_axis=0)


def test_structs(save):
    first = {"cube": a_cube(), "bin_width": 8e-12}
    path = save(first=first, second={**events_of(a_cube(seed=1)), "period": 99})
    assert assert_reads_as(path, a_cube(), variable="first.cube").bin_width == 8e-12
    second = assert_reads_as(path, a_cube(seed=1), variable="second")
    assert (second.period, second.bin_width) == (99, None)


def test_an_array_of_structs_with_a_photon_each(tmp_path):
    events = events_of(a_cube())
    structs = np.rec.fromarrays(list(events.values()), names=list(events))
    scipy.io.savemat(tmp_path / "a.mat", {"photon": structs})
    assert_reads_as(tmp_path / "a.mat", a_cube())


def test_big_endian_doubles_stored_as_narrower_integers(tmp_path):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    matrix = element(6, struct.pack(">II", 6, 0)) + element(5, struct.pack(">3i", 3, 5, 24))
    matrix += struct.pack(">HH4s", 1, 1, b"Y") + element(4, a_cube().astype(">u2").tobytes("F"))
    path = tmp_path / "a.mat"
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + element(14, matrix))
    np.testing.assert_array_equal(scipy.io.loadmat(path)["Y"], a_cube())
    assert_reads_as(path, a_cube())


@pytest.mark.parametrize(
    ("name", "shape", "photons", "extent"),
    [
        ("data_face.mat", (1, 340, 340), 955_670, (1000, 8000)),
        ("two_layer.mat", (1, 100, 100), 507_713, (3000, 7000)),
    ],
)
def test_measured_cell_arrays(measured_data, name, shape, photons, extent):
    recording = read_recording(measured_data / name)
    stamps = stamps_in(recording)
    assert (recording.shape, len(stamps), (min(stamps), max(stamps))) == (shape, photons, extent)


def test_cells_are_decoded_once_for_all_passes(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"Ts": cells_of(np.ones((40, 40, 9), int))})
    recording = read_recording(path)
    first = stamps_in(recording)
    path.unlink()
    assert stamps_in(recording) == first == list(range(9)) * 1600
