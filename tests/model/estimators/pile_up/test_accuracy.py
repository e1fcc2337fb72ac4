"""The pile-up fit through the fixed engine, against the truth, its bound and the full data."""

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.estimators.pile_up.scenes import DETECTORS, FIRST, FREE, LOST, PERIOD, draw, rmse

pytestmark = pytest.mark.thorough

both = pytest.mark.parametrize("detector", DETECTORS.values(), ids=DETECTORS)


@both
@pytest.mark.parametrize("irf", ["gaussian:10", "tailed:8,15"])
@pytest.mark.parametrize("sbr", [10, 0.1])
@pytest.mark.parametrize("flux", [0.5, pytest.param(2, marks=pytest.mark.slow), 5])
def test_the_error_is_the_bounds_and_near_the_full_datas(detector, irf, sbr, flux):
    signal = flux * sbr / (1 + sbr)
    # For a bright pulse with a tail the two bounds are 1.25 apart, and 600 pixels scatter by 0.03.
    pixels = 3000 if (flux, sbr, irf) == (5, 10, "tailed:8,15") else 600
    scene = draw(detector, signal, flux - signal, irf, pixels=pixels)
    result = scene.fit(sl.fixed_sketch(scene.recording, m=10))
    error = scene.error(result)
    kept = abs(error) <= LOST
    over_bound = rmse(error[kept]) / np.sqrt(scene.bound()[kept].mean())
    spread = np.std(error[kept] / result.tof_std.reshape(error.shape)[kept])
    flux_ratio = np.median(result.flux) / signal
    over_full = 0
    if sbr == 10:
        over_full = rmse(error) / rmse(scene.error(scene.fit(method="histogram-ml")))
    print(
        f"{detector['detector']}, {irf}, SBR {sbr}, flux {flux}: RMSE {rmse(error[kept]):.2f}, "
        f"{over_bound:.2f} of the bound, {np.max(over_full):.2f} of the full data's; "
        f"{1 - kept.mean():.1%} lost; flux {flux_ratio:.3f}; errors of {spread:.2f} error bars"
    )
    assert 0.85 <= over_bound <= 1.15
    assert kept.mean() >= 0.99
    assert flux_ratio == pytest.approx(1, abs=0.03)
    assert np.median(result.background) == pytest.approx(flux - signal, rel=0.03)
    assert over_full <= 1.3
    assert spread == pytest.approx(1, abs=0.15)
    assert np.mean(result.misfit) == pytest.approx(1, abs=0.2)


@both
def test_two_surfaces_are_near_the_full_datas(detector):
    scene = draw(detector, [1, 1], 1, pixels=240)
    result = scene.fit(sl.fixed_sketch(scene.recording, m=10), surfaces=2)
    full = scene.fit(method="histogram-ml", surfaces=2)
    ratio = rmse(scene.error(result)) / rmse(scene.error(full))
    print(f"{detector['detector']}, two surfaces: {ratio.round(2)} of the full data's")
    assert (ratio <= 1.3).all()
    assert np.median(result.flux, axis=(0, 1, 2)) == pytest.approx([1, 1], rel=0.03)


@both
def test_jitter_does_not_pile_up(detector):
    scene = draw(detector | {"jitter": 7}, 4.5, 0.5)
    assert abs(scene.error(scene.fit()).mean()) < 0.1
    assert np.mean(scene.fit().misfit) == pytest.approx(1, abs=0.25)
    assert scene.error(scene.fit(jitter=0)).mean() > 1


@both
def test_a_pulse_may_straddle_the_periods_ends(detector):
    scene = draw(detector, 2, 0.5, tof=np.linspace(-25, 25, 64)[:, None] % PERIOD)
    result = scene.fit()
    assert rmse(scene.error(result)) < 0.3
    assert np.median(result.flux) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("dead_time", [20, 995, 2700])
def test_a_dead_time_may_be_short_or_span_periods(dead_time):
    scene = draw(FREE | {"dead_time": dead_time}, 1.5, 3)
    result = scene.fit()
    error = scene.error(result) / result.tof_std.reshape(-1, 1)
    assert abs(error.mean()) < 0.4 and error.std() == pytest.approx(1, abs=0.25)
    assert np.median(result.flux) == pytest.approx(1.5, rel=0.03)


def test_a_hold_off_of_one_period_needs_no_model():
    scene = draw(FREE | {"dead_time": PERIOD}, 4.5, 0.5)
    sketch = sl.float_sketch(scene.recording)
    assert abs(scene.error(sl.reconstruct(sketch, scene.irf)).mean()) < 0.07
    assert np.mean(sketch.count / (sketch.cycles - sketch.count)) == pytest.approx(5, rel=0.02)


@both
@pytest.mark.parametrize("options", [{"rebin": 8}, {"harmonics": [7, 1, 2, 12, 4, 18]}])
def test_rebinned_stamps_and_sparse_harmonics(detector, options):
    scene = draw(detector, 2, 1)
    result = scene.fit(**options)
    assert abs(scene.error(result).mean()) < 0.12
    assert np.mean(result.misfit) == pytest.approx(1, abs=0.25)


def test_a_dazzling_return_keeps_its_depth():
    scene = draw(FIRST, 9, 0.2, cycles=20_000, pixels=32)
    result = scene.fit()
    assert rmse(scene.error(result) / result.tof_std.reshape(-1, 1)) < 1.4


def test_a_dim_pixel_is_fitted_as_by_an_ideal_detector():
    scene = draw(FIRST, 1e-3, 1e-3, cycles=10**6, pixels=32)
    ideal = sl.reconstruct(scene.recording, scene.irf)
    assert np.all(abs(scene.fit().tof - ideal.tof) < 0.2 * ideal.tof_std)


@both
@pytest.mark.parametrize(
    ("flux", "irf"), [(0.2, "gaussian:10"), (4, "tailed:8,15"), ([1, 0.7], "gaussian:10")]
)
def test_the_compiled_solver_finds_what_scipy_does(detector, flux, irf):
    scene = draw(detector | {"jitter": 4}, flux, 1, irf, pixels=3)
    compiled, plain = (scene.fit(method=m, surfaces=np.size(flux)) for m in ("smle", "smle-scipy"))
    # The compiled weights are approximate. A difference of 0.2 deviations adds 2% to the error.
    assert rmse(np.ravel((compiled.tof - plain.tof) / plain.tof_std)) < 0.2
    assert compiled.tof_std == pytest.approx(plain.tof_std, rel=0.05)
    assert compiled.flux == pytest.approx(plain.flux, rel=0.01)
    assert compiled.intensity == pytest.approx(plain.intensity, rel=0.01)
    assert compiled.misfit == pytest.approx(plain.misfit, rel=0.1)


def test_a_pixels_fit_does_not_depend_on_its_neighbours():
    scene = draw(FREE, np.geomspace(0.05, 8, 40)[:, None], 0.01, tof=np.full((40, 1), 300.0))
    sketch = sl.float_sketch(scene.recording)
    whole, alone = scene.fit(sketch)[:, :, 17], scene.fit(sketch[:, :, 17])
    assert whole.tof == pytest.approx(alone.tof, abs=1e-3)
