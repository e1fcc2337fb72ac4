"""The options that are chosen give the right picture."""

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.diagnosis.scenes import draw, placed, pulse
from tests.model.diagnosis.test_verdict import scene, slope
from tests.model.estimators.smle.test_measured import face_agreement, two_layer_agreement

pytestmark = pytest.mark.thorough


def automatic(cube, irf=None, **given):
    recording = sl.Recording.from_cube(cube)
    options = sl.choose_options(recording, **given)
    assert not options.keys() & given.keys()
    return options, sl.reconstruct(recording, irf, **given, **options)


@pytest.mark.parametrize("fault", [None, "dead_bins", "spike", "surfaces", "periods", "narrow"])
def test_each_kind_of_scene_comes_out_right(fault):
    for case in (draw(seed, fault) for seed in range(500, 506)):
        options, result = automatic(case.cube, case.irf)
        case.period = case.about["bins"]
        assert case.share_right(result) >= 0.95, options
        assert result.tof.shape[-1] == 1 + (fault == "surfaces")


def test_what_is_given_stays():
    options, result = automatic(scene(300, 0.2, pulse(8000, 2, 0)), m=12, window=(0, 8000))
    assert (len(result.settings["harmonics"]), tuple(result.window)) == (12, (0, 8000))
    assert "m" not in options


def test_one_far_pixel_in_a_thousand_stays_in_the_window():
    tof = np.full((50, 50), 1000)
    tof[7, 31:33] = 2500
    options, result = automatic(scene(200, 0.6, pulse(4000, 4, 0), tof), "gaussian:4")
    assert 900 < options["window"][0] < 990 and 2510 < options["window"][1] < 2600
    assert abs(result.tof[0, ..., 0] - tof).max() < 4


def test_a_narrow_peak_among_weaker_ones_is_not_blended_with_them():
    peaks = [(3000, 3, 1), (3150, 8, 0.3), (3400, 20, 0.2), (9000, 4, 0.1)]
    mean = 5 + 1e5 * sum(a * np.roll(pulse(16384, sigma, 0), at) for at, sigma, a in peaks)
    _, result = automatic(np.random.default_rng(0).poisson(mean)[None, None])
    assert result.tof.ravel()[0] == pytest.approx(3000, abs=3)


def test_surfaces_are_counted_where_only_some_pixels_have_two():
    behind = (np.arange(12) < 5)[:, None, None] * scene(600, 0.9, tof=slope() + 80, seed=1)
    options, result = automatic(scene(600, 0.9) + behind, "gaussian:6")
    assert options["surfaces"] == "auto"
    assert np.mean(result.surfaces[0] == 1 + (np.arange(12) < 5)[:, None]) > 0.95


def test_two_equal_layers_are_not_taken_for_two_periods():
    layers = [scene(400, 0.8, tof=np.full((12, 12), tof), seed=tof) for tof in (150, 350)]
    _, result = automatic(sum(layers), "gaussian:6")
    assert abs(result.tof - [150, 350]).max() < 3


def test_crosstalk_is_no_surface():
    crosstalk = np.random.default_rng(1).poisson(
        200 * placed(pulse(500, 6, 0), np.full((12, 12), 25))
    )
    cube = scene(1000, 0.6) + crosstalk
    options, result = automatic(cube, "gaussian:6")
    assert "surfaces" not in options
    assert abs(result.tof[0, ..., 0] - slope()).max() < 6


@pytest.mark.parametrize(("signal", "pooled"), [(2.5, False), (0.4, True)])
def test_a_dim_scene_gets_neighbours_and_a_dimmer_one_pooling_too(signal, pooled):
    tof = np.where(np.arange(64) < 32, 150, 350) * np.ones((64, 1))
    options, result = automatic(scene(signal + 6, signal / (signal + 6), tof=tof), "gaussian:6")
    pool = options.get("pool", 1)
    assert (options["spatial"], pool > 1) == (True, pooled)
    assert np.mean(abs(result.tof[0, ..., 0] - tof[::pool, ::pool]) < 12) > 0.93


def test_a_file_is_read_as_its_data_ask(tmp_path):
    np.save(path := tmp_path / "turned.npy", scene(300, 0.7).transpose(2, 0, 1))
    result = sl.reconstruct(path, **sl.choose_options(path))
    assert abs(result.tof[0, ..., 0] - slope()).max() < 3


def test_the_face(measured_data):
    recording = sl.read_recording(measured_data / "data_face.mat")
    given = {"irf": "gaussian:20", "pool": 4, "m": 10}
    result = sl.reconstruct(recording, **given, **sl.choose_options(recording, **given))
    print(f"face: {(within := face_agreement(recording, result)):.3f}")
    assert within >= 0.99


def test_the_two_layers(measured_data):
    recording = sl.read_recording(measured_data / "two_layer.mat")
    given = {"irf": "gaussian:35", "m": 10}
    result = sl.reconstruct(recording, **given, **sl.choose_options(recording, **given))
    print(f"two layers: {(within := two_layer_agreement(recording, result)):.3f}")
    assert within >= 0.87
