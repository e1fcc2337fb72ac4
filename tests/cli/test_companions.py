"""An IRF, a background and offsets mean what the data do, in a command and in the library."""

from pathlib import Path

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.io.readers.files import save_hdf5, save_sdt
from tests.model.io.readers.instruments.test_photon_hdf5 import spot
from tests.model.io.readers.instruments.writers import save_phu, save_point

pytestmark = pytest.mark.usefixtures("unreported")

TIME = np.arange(1000)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tailed(peak):
    late = TIME - peak
    return np.where(late < 0, np.exp(-0.5 * (late / 4) ** 2), np.exp(-np.abs(late) / 40))


def photons(*returns, period=3125, scale=1):
    """A thousand stamps about each return, and as many of daylight."""
    rng = np.random.default_rng(len(returns))
    times = [rng.normal(centre + 0.5, 10, 1000) for centre in returns]
    return np.floor(np.concatenate([*times, rng.uniform(0, period, 1000)]) * scale)


def depth(cli, *argv):
    done = cli(*argv, "-o", "out")
    assert done.status == 0, done.err
    return sl.load_result("out/result.h5").tof.ravel()


def test_an_irf_is_reversed_with_the_data(cli):
    np.save("data.npy", np.rint(5 + 1000 * tailed(400))[None, None, ::-1])
    np.savetxt("irf.txt", 1e5 * tailed(100)[::-1])
    np.savetxt("forward.txt", 1e5 * tailed(100))
    right = pytest.approx(400, abs=1)
    assert depth(cli, "run", "data.npy", "--reverse", "--irf", "irf.txt") == right
    assert depth(cli, "reconstruct", "out/sketch.h5", "--irf", "irf.txt") == right
    forward = "--irf", "forward.txt", "--irf-direction", "forward"
    assert depth(cli, "reconstruct", "out/sketch.h5", *forward) == right
    assert (
        sl.reconstruct(sl.read_recording("data.npy", reverse=True), "irf.txt").tof.item() == right
    )


def test_a_header_that_marks_reversal_holds_for_files_that_have_none(tmp_path):
    marked = {"nanotimes_specs/time_reversed": True}
    data, irf = (np.rint(300 * tailed(peak)).astype(int)[None] for peak in (400, 100))
    save_hdf5("data.h5", spot(data[:, ::-1] + 1, **marked))
    save_hdf5("marked.h5", spot(irf[:, ::-1], **marked))
    save_hdf5("forward.h5", spot(irf))
    np.savetxt("plain.txt", irf[0, ::-1])
    for name in ("marked.h5", "forward.h5", "plain.txt"):
        assert sl.reconstruct("data.h5", name).tof.item() == pytest.approx(400, abs=1)


def test_an_irf_is_of_the_datas_channel(tmp_path):
    rng = np.random.default_rng(0)
    stamps = np.append(rng.normal(300, 5, 2000), rng.normal(900, 20, 2000)).round()
    save_point(tmp_path / "irf.ptu", stamps, channels=np.repeat([0, 1], 2000))
    curves = [np.bincount(half.astype(int), minlength=1200) for half in np.split(stamps, 2)]
    save_phu(tmp_path / "irf.phu", curves, HWInpChanIdx=[0, 1], MeasDesc_Resolution=16e-12)
    save_point(tmp_path / "both.ptu", [5, 6, 7], channels=[0, 1, 2])
    save_point(tmp_path / "one.ptu", [5], channels=1)
    for name in ("irf.ptu", "irf.phu"):
        for data in (sl.read_recording("both.ptu", channel=1), sl.read_recording("one.ptu")):
            assert sl.load_irf(name, like=data).width == pytest.approx(20, rel=0.15)
            assert sl.load_irf(name, like=data, variable="0").width == pytest.approx(5, rel=0.15)
        with pytest.raises(sl.InputError, match=r"channel 2.*`variable` takes 0"):
            sl.load_irf(name, like=sl.read_recording("both.ptu", channel=2))


def test_an_irf_of_one_other_detector_serves_with_a_notice(tmp_path, caplog):
    data = sl.read_recording(save_point(tmp_path / "a.ptu", [5, 6], channels=[0, 1]), channel=1)
    sl.load_irf(save_point(tmp_path / "irf.ptu", photons(300)), like=data)
    assert "it is of channel 0, and the data are of 1" in caplog.text


def test_an_irfs_dead_bins_do_not_hide_its_floor(tmp_path):
    counts = (500 + 5000 * np.exp(-0.5 * ((TIME - 400) / 10) ** 2)) * (abs(TIME - 499.5) < 400)
    save_sdt(tmp_path / "irf.sdt", [counts], tac_range=8e-9, gain=1, tac_ll=10, tac_lh=90)
    assert sl.load_irf("irf.sdt", bin_width=8e-12).width == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(("scale", "rebin"), [(2, 1), (0.5, 1), (2, 5), (1.3, 1)])
def test_a_background_in_other_bins_is_converted(cli, tmp_path, scale, rebin):
    data = save_point(tmp_path / "a.ptu", photons(1000, 200, 200, 200))
    other = save_point(tmp_path / "b.ptu", photons(200, 200, 200, scale=scale), 16e-12 / scale)
    same = save_point(tmp_path / "c.ptu", photons(200, 200, 200))
    options = "--irf", "gaussian:10", "--rebin", rebin, "--background", other
    assert depth(cli, "run", data, *options) == pytest.approx(1000, abs=5)
    sketch = sl.float_sketch(sl.read_recording(data), rebin=rebin)
    converted, exact = (sl.load_calibration(sketch, background=f).background for f in (other, same))
    np.testing.assert_allclose(converted.z, exact.z, atol=2e-3)


@pytest.mark.parametrize(
    ("scale", "period", "options"),
    [(1, 50.00005e-9, {}), (2, 50e-9, {}), (1, 50e-9, {"rebin": 5, "m": 12})],
)
def test_a_backgrounds_sketch_is_converted_where_it_spans_the_same(
    tmp_path, scale, period, options
):
    def sketch(scale=1, period=50e-9, **options):
        path = save_point(tmp_path / "a.ptu", photons(200, scale=scale), 16e-12 / scale, period)
        return sl.float_sketch(sl.read_recording(path), **options)

    calibration = sl.Calibration(background=sketch(scale, period, **options), background_level=1)
    assert np.abs(calibration.apply_to_sketch(sketch()).z).max() < 2e-3


@pytest.mark.parametrize("as_sketch", [False, True])
@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"period": 100e-9}, "period of 100ns and the data's of 50ns"),
        ({"HWSync_Offset": -500}, "HWSync_Offset is -500 for the background"),
        ({"bin_width": 1e-12}, "window"),
        ({"MeasDesc_Offset": 16}, "window"),
    ],
)
def test_a_background_that_cannot_be_converted_is_refused(cli, tmp_path, how, words, as_sketch):
    background = save_point(tmp_path / "b.ptu", photons(200, period=2000), **how)
    if as_sketch:
        sl.save_sketch(background := "b.h5", sl.float_sketch(sl.read_recording("b.ptu")))
    data = save_point(tmp_path / "a.ptu", photons(1000))
    done = cli("run", data, "--irf", "gaussian:10", "--background", background, "-o", "out")
    assert done.status == 2 and words in done.err and "Window(" not in done.err


@pytest.mark.parametrize("data", ["ns.npz", "ps.npz"])
def test_stamps_with_decimals_and_whole_picoseconds_serve_each_other(data):
    stamps = np.random.default_rng(0).integers(20_000, 23_000, 200)
    np.savez("ps.npz", time=stamps, row=0 * stamps, col=0 * stamps, bin_width=1e-12, period=50_000)
    np.savez(
        "ns.npz", time=stamps / 1000, row=0 * stamps, col=0 * stamps, bin_width=1e-9, period=50
    )
    sketch = sl.float_sketch(sl.read_recording(data))
    for name in ("ns.npz", "ps.npz"):
        background = sl.load_calibration(sketch, background=name).background
        np.testing.assert_allclose(background.z, sketch.z, atol=1e-3)


def test_a_longer_background_with_no_unit_is_refused():
    np.save("data.npy", np.ones((1, 1, 100)))
    np.save("long.npy", np.ones((1, 1, 200)))
    with pytest.raises(sl.InputError, match="200 bins and the data 100"):
        sl.load_calibration(sl.float_sketch(sl.read_recording("data.npy")), background="long.npy")


def test_a_background_is_read_with_the_options_that_suit_it(tmp_path):
    stamps = [10, 11, 90, 30, 40]
    np.savez("data.npz", pixel=[0, 1, 1, 0, 0], time=stamps, channel=[1, 1, 1, 1, 0])
    np.savez("events.npz", pixel=[0, 1], time=[30, 60], channel=[1, 0])
    np.save("single.npy", np.bincount([30, 30], minlength=91))
    sketch = sl.float_sketch(sl.read_recording("data.npz", shape=(1, 2), channel=1, reverse=True))
    for name in ("events.npz", "single.npy"):
        background = sl.load_calibration(sketch, background=name).background
        # Mirrored in the data's 10:91, stamp 30 is 60 bins from the start.
        assert background.z[0, 0, 0, 0] == pytest.approx(np.exp(2j * np.pi * 60 / 81))


@pytest.mark.parametrize(
    ("options", "words"), [({"reverse": True}, "only the data"), ({"channel": 1}, "channel 1")]
)
def test_a_sketch_that_was_read_otherwise_is_no_background(tmp_path, options, words):
    path = save_point(tmp_path / "a.ptu", photons(200), channels=np.arange(2000) % 2)
    background, data = (sl.float_sketch(sl.read_recording(path, **o)) for o in ({}, options))
    with pytest.raises(sl.InputError, match=words):
        sl.Calibration(background=background).apply_to_sketch(data)


def test_offsets_take_the_datas_unit():
    late = np.array([[0, 30]])
    cube = np.rint(5 + 1000 * np.exp(-0.5 * ((TIME - 599 - late[..., None]) / 10) ** 2))
    np.savez("data.npz", cube=cube, bin_width=8e-12)
    np.save("stamps.npy", late)
    np.save("seconds.npy", late * 8e-12)
    np.savez("named.npz", offsets_ps=late * 8)
    np.savez("finer.npz", offsets=late * 2, bin_width=4e-12)
    Path("headed.csv").write_text("a (ns),b (ns)\n0,0.24\n")
    sketch = sl.float_sketch(sl.read_recording("data.npz"))
    for name in ("stamps.npy", "seconds.npy", "named.npz", "finer.npz", "headed.csv"):
        np.testing.assert_allclose(sl.load_calibration(sketch, offsets=name).offsets, late)
    with pytest.raises(sl.InputError, match="units of 1ps, but the stamps have no unit"):
        sl.load_calibration(sl.float_sketch(cube), offsets="named.npz")


def test_sketches_with_other_delays_add_with_a_notice(tmp_path, caplog):
    paths = (save_point(tmp_path / "a.ptu", [5], HWSync_Offset=delay) for delay in (0, 500))
    sum(sl.float_sketch(sl.read_recording(path)) for path in paths)
    assert "had different delays" in caplog.text


@pytest.mark.parametrize("sign", [1, -1], ids=["of a reconstructed wall", "of the raw stamps"])
@pytest.mark.parametrize("seed", range(3))
def test_offsets_serve_reversed_data_whichever_way_they_were_measured(sign, seed):
    rng = np.random.default_rng(seed)
    late, truth = rng.normal(0, 15, (6, 6)), np.tile(400 + 20 * np.arange(6), (6, 1))
    cube = rng.poisson(0.1 + 10 * np.exp(-0.5 * ((TIME - (truth + late)[..., None]) / 10) ** 2))
    np.save("data.npy", cube[..., ::-1])
    np.save("offsets.npy", sign * late)
    sketch = sl.float_sketch(sl.read_recording("data.npy", reverse=True))
    calibration = sl.load_calibration(sketch, offsets="offsets.npy")
    found = sl.reconstruct(sketch, "gaussian:10", calibration=calibration)
    np.testing.assert_allclose(found.tof[0, ..., 0], truth, atol=4)
