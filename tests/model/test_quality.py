"""Each pixel's flags and error bar, and how far the IRF is trusted."""

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.estimators.pixelwise import fit_pixels
from tests.model.diagnosis.scenes import log_uniform, placed, pulse
from tests.model.simulated import sketch_of

IRF = sl.Irf.gaussian(10)


def flagged(result, flag):
    return np.mean(result.flags & flag > 0)


@pytest.mark.parametrize("method", ["smle", "ifft", "matched-filter", "coarse-em"])
@pytest.mark.parametrize("sigma", [200, 99_999])
def test_a_pulse_that_fills_the_period_evenly_is_refused(method, sigma):
    cube = np.random.default_rng(0).poisson(8, (2, 2, 100))
    with pytest.raises(sl.InputError, match="too wide"):
        sl.reconstruct(cube, sl.Irf.gaussian(sigma), method=method)


@pytest.mark.parametrize("method", ["smle", "ifft", "matched-filter"])
@pytest.mark.parametrize("false_alarm", [0.01, 0.1])
def test_background_escapes_the_flag_about_as_often_as_asked(method, false_alarm):
    cube = np.random.default_rng(0).poisson(8, (50, 60, 250))
    result = sl.reconstruct(cube, IRF, method=method, false_alarm=false_alarm)
    assert 0.4 * false_alarm < 1 - flagged(result, sl.Flag.NO_RETURN) < 1.4 * false_alarm


@pytest.mark.parametrize(("photons", "fraction"), [(20, 0.9), (300, 0.3), (1e6, 0.5)])
def test_a_sound_fit_keeps_its_error_bar_and_has_no_flag(photons, fraction):
    sketch = sketch_of(np.full((1000, 1), 400.0), fraction, photons, IRF)
    result, plain = sl.reconstruct(sketch, IRF), fit_pixels(sketch, IRF)
    assert flagged(result, sl.Flag.POOR_FIT | sl.Flag.NO_RETURN) < 0.003
    assert np.mean(result.tof_std == plain.tof_std) > 0.98
    np.testing.assert_array_equal(result.tof, plain.tof)


@pytest.mark.parametrize(
    ("second", "tolerance", "poor"), [(0.4, 0.12, 1), (0.15, 0.12, 0), (0.15, 0.03, 1)]
)
def test_a_fit_is_poor_where_it_misses_much(second, tolerance, poor):
    sketch = sketch_of(np.tile([300.0, 650], (50, 1)), [0.5, 0.5 * second], 1e5, IRF)
    assert flagged(sl.reconstruct(sketch, IRF, irf_tolerance=tolerance), sl.Flag.POOR_FIT) == poor


def test_the_error_bar_covers_a_wrong_irf():
    rng, widened, plain = np.random.default_rng(0), [], []
    for _ in range(60):
        sigma = log_uniform(rng, 2, 8)
        shape = np.array([sigma, sigma * rng.uniform(0.5, 3)])
        stated = sl.Irf.measured(np.roll(pulse(256, *shape * rng.uniform(0.75, 1.3, 2)), 60))
        mean = 0.6 * placed(pulse(256, *shape), np.full((1, 1), 100)) + 0.4 / 256
        sketch = sl.float_sketch(rng.poisson(1e6 * mean))
        for inside, fit in (widened, sl.reconstruct), (plain, fit_pixels):
            result = fit(sketch, stated)
            inside.append(abs(result.tof - 100).item() < 2 * result.tof_std.item())
    print(f"within two error bars: {np.mean(widened):.2f}, and of shot noise {np.mean(plain):.2f}")
    assert np.mean(widened) > 0.8 > 0.2 > np.mean(plain)


def test_an_exact_irf_separates_close_surfaces():
    sketch = sketch_of(np.tile([400.0, 410], (200, 1)), 0.4, 1e5, IRF, harmonics=range(1, 31))
    usual, exact = (
        sl.reconstruct(sketch, IRF, surfaces="auto", **trust)
        for trust in ({}, {"irf_tolerance": 0})
    )
    assert (usual.surfaces == 1).all()
    assert np.mean(exact.surfaces == 2) > 0.95
    assert np.nanmedian(exact.tof[..., :2], axis=2).ravel() == pytest.approx([400, 410], abs=0.2)


def test_an_exact_irf_does_not_split_one_surface():
    sketch = sketch_of(np.full((1000, 1), 400.0), 0.7, 1e6, IRF)
    assert (
        np.mean(sl.reconstruct(sketch, IRF, surfaces="auto", irf_tolerance=0).surfaces == 1) > 0.97
    )
