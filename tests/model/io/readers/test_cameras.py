"""Stacks of stamps, and TIFF."""

import numpy as np
import pytest
import tifffile

from sketchlidar.errors import InputError
from sketchlidar.io.readers import read_recording
from tests.model.io.readers.files import a_cube, assert_reads_as, stamps_in


def a_stack(*shape):
    """Stamps from 1 to 29 with 0 for none, exposures last, and their histograms."""
    rng = np.random.default_rng(0)
    stack = rng.integers(1, 30, shape) * (rng.random(shape) < 0.4)
    cube = (stack[..., None] == np.arange(30)).sum(-2)
    cube[..., 0] = 0
    return stack, cube


@pytest.mark.parametrize("code", [0, np.nan, -1, 30, 65535])
@pytest.mark.parametrize(("shape", "axis"), [((3, 4, 50), -1), ((3, 4, 50), 0), ((2, 3, 4, 50), 1)])
def test_a_stamp_for_each_exposure(tmp_path, caplog, code, shape, axis):
    stack, cube = a_stack(*shape)
    np.save(path := tmp_path / "a.npy", np.moveaxis(np.where(stack, stack, code), -1, axis))
    assert_reads_as(path, cube, stamps=True, time_axis=axis, no_photon=code)
    assert "taken to mean" not in caplog.text
    facts = assert_reads_as(path, cube, stamps=True, time_axis=axis).description
    assert f'{code} is taken to mean "no photon"' in caplog.text
    assert facts["left_out"] == {"no_photon": (stack == 0).sum()}


def test_a_full_stack_has_no_code_and_added_frames_add_their_cycles(tmp_path):
    np.save(path := tmp_path / "a.npy", np.random.default_rng(0).integers(0, 30, (4, 3, 4, 50)))
    recording = read_recording(path, stamps=True, sum_frames=2)
    assert (recording.cycles == 100).all()
    assert sum(events.photons for events in recording.events()) == 4 * 3 * 4 * 50


@pytest.mark.parametrize("code", [np.nan, -1])
def test_a_code_that_no_count_can_be_points_to_stamps(tmp_path, code):
    np.save(path := tmp_path / "a.npy", np.where(stack := a_stack(3, 4, 50)[0], stack, code))
    with pytest.raises(InputError, match="add `stamps`"):
        list(read_recording(path).chunks())


def test_a_matrix_of_stamps(tmp_path):
    stack, cube = a_stack(3, 4, 50)
    np.save(path := tmp_path / "a.npy", stack.reshape(12, 50).T)
    assert_reads_as(path, cube, stamps=True, shape=(3, 4))


@pytest.mark.parametrize(
    "saving",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"imagej": True},
        {"compression": "zlib"},
        {"compression": "zlib", "metadata": None},
    ],
)
def test_tiff_stacks(tmp_path, saving, small_pieces):
    cube, (stack, of_stack) = a_cube(5, 6, 24), a_stack(5, 6, 50)
    tifffile.imwrite(path := tmp_path / "a.tif", np.moveaxis(cube, -1, 0).astype("u2"), **saving)
    assert_reads_as(path, cube, time_axis=0)
    tifffile.imwrite(path, np.moveaxis(stack, -1, 0).astype("u2"), **saving)
    assert_reads_as(path, of_stack, time_axis=0, stamps=True)


@pytest.mark.parametrize(
    "saving", [{}, {"imagej": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_cut_tiff_never_gives_fewer_pages(tmp_path, saving):
    cube = a_cube(5, 6, 12).astype("u2")
    tifffile.imwrite(path := tmp_path / "a.tif", np.moveaxis(cube, -1, 0), **saving)
    whole, causes = path.read_bytes(), []
    for length in range(9, len(whole), 53):
        path.write_bytes(whole[:length])
        try:
            assert_reads_as(path, cube)
        except InputError as error:
            causes.append(str(error))
    assert len(causes) > 10 and all("cut short" in cause for cause in causes)


def test_time_runs_through_a_tiffs_pages_unless_numpy_saved_it_last(tmp_path):
    cube = a_cube(5, 6, 24).astype("u2")
    for page in np.moveaxis(cube, -1, 0):
        tifffile.imwrite(tmp_path / "camera.tif", page, append=True, metadata=None)
    tifffile.imwrite(tmp_path / "numpy.tif", cube)
    with tifffile.TiffWriter(tmp_path / "by_page.tif") as file:
        for page in np.moveaxis(cube, -1, 0):
            file.write(page)
    for name in ("camera.tif", "numpy.tif", "by_page.tif"):
        assert_reads_as(tmp_path / name, cube)
    tifffile.imwrite(tmp_path / "photo.tif", cube[..., :3], photometric="rgb")
    with pytest.raises(InputError, match="a picture in colour"):
        read_recording(tmp_path / "photo.tif")


def test_a_rising_vector_is_stamps_and_needs_a_period(tmp_path):
    rng = np.random.default_rng(0)
    delays = rng.integers(40, 60, 500)
    np.savez(path := tmp_path / "a.npz", tPhoton=np.cumsum(rng.integers(1, 9, 500)) * 1000 + delays)
    for options in ({}, {"stamps": True}):
        with pytest.raises(InputError, match=r"only ever rise.*`period` to fold them into$"):
            read_recording(path, **options)
    assert stamps_in(read_recording(path, period=1000)) == delays.tolist()
    np.savez(path, sorted=(delays := np.sort(rng.normal(300, 10, 500).astype(int))))
    with pytest.raises(InputError, match="or add `stamps`"):
        read_recording(path)
    assert stamps_in(read_recording(path, stamps=True)) == delays.tolist()


def test_a_code_may_have_64_bits_and_no_more(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([[[5, 2**64 - 1, 7]]], np.uint64))
    assert stamps_in(read_recording(path, stamps=True, no_photon=2**64 - 1)) == [5, 7]
    with pytest.raises(InputError, match="over 64 bits"):
        read_recording(path, stamps=True, no_photon=10**400)


def test_stamps_in_text_may_be_nan(tmp_path):
    (path := tmp_path / "a.csv").write_text("row,col,time\n0,0,5\n0,1,NaN\n0,1,#N/A\n0,1,7\n")
    assert stamps_in(read_recording(path, no_photon=np.nan)) == [5, 7]
    with pytest.raises(InputError, match="line 3"):
        read_recording(path, no_photon=7)
    stack, cube = a_stack(3, 4, 50)
    np.savetxt(path, np.where(stack, stack, np.nan).reshape(12, 50), "%g", ",")
    assert_reads_as(path, cube, stamps=True, shape=(3, 4))
