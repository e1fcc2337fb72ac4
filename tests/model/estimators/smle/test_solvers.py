"""The compiled solver against the one that follows the equations."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from sketchlidar import reconstruct
from sketchlidar.estimators.smle.compiled_solver import CompiledSolver
from sketchlidar.estimators.smle.fit import Fit, Pixels
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.scipy_solver import ScipySolver
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import circular_difference
from tests.model.estimators.smle.trials import SPARSE, TAILED, TWO_PEAKS, trials

gaussian = Irf.gaussian

SCENES = {
    "one": (gaussian(20), 4613, (0.87,), 337, {}),
    "one, few photons": (gaussian(5), 250, (0.9,), 30, {"harmonics": range(1, 16)}),
    "one, no background": (TAILED, 1009, (1.0,), 100, {}),
    "one, sparse": (TAILED, 4613, (0.5,), 300, {"harmonics": SPARSE[::-1]}),
    "one, bright, fractional": (TWO_PEAKS, 132.2, (0.5,), 1e8, {}),
    "two": (gaussian(2.5), 153, (0.5, 0.2), 300, {"gaps": [12]}),
    "two, close": (gaussian(2.5), 153, (0.4, 0.4), 1e5, {"gaps": [2], "pixels": 3}),
    "two, bright": (gaussian(2.5), 153, (0.5, 0.2), 1e10, {"gaps": [12], "pixels": 3}),
    "two, rebinned": (TAILED, 1001, (0.5, 0.3), 500, {"gaps": [200], "rebin": 3}),
    "four": (gaussian(5), 500, (0.3, 0.2, 0.1, 0.15), 2000, {"gaps": [30, 70, 300], "pixels": 2}),
}


def assert_agree(ours, theirs):
    assert np.array_equal(ours.surfaces, theirs.surfaces)
    apart = abs(circular_difference(ours.tof, theirs.tof, ours.window.span))
    assert np.nanmax(apart / theirs.tof_std) < 0.05
    np.testing.assert_allclose(ours.fraction, theirs.fraction, atol=2e-3)
    np.testing.assert_allclose(ours.tof_std, theirs.tof_std, rtol=0.02)
    np.testing.assert_allclose(ours.misfit, theirs.misfit, rtol=0.05)


@pytest.mark.parametrize("loss", ["weighted", "gaussian", "least-squares"])
@pytest.mark.parametrize("case", SCENES)
def test_the_solvers_agree(case, loss):
    *settings, options = SCENES[case]
    scene = trials(*settings, **{"pixels": 9} | options)
    assert_agree(scene.fit(loss=loss), scene.fit(loss=loss, method="smle-scipy"))


@pytest.mark.parametrize(("fraction", "gaps"), [((0.03,), []), ((0.5, 0.2), [12])])
def test_the_solvers_count_alike(fraction, gaps):
    scene = trials(gaussian(2.5), 153, fraction, 1000, gaps=gaps, pixels=12)
    assert_agree(scene.fit(surfaces="auto"), scene.fit(surfaces="auto", method="smle-scipy"))


@pytest.mark.parametrize("surfaces", [2, "auto"])
def test_dim_and_bright_pixels_side_by_side_each_get_the_precision_they_need(surfaces):
    dim, bright = (
        trials(gaussian(2.5), 153, (0.5, 0.2), photons, gaps=[12], pixels=4).sketch
        for photons in (500, 1e12)
    )
    is_bright = np.array([True, False, False, True])
    z, count = np.where(is_bright[:, None], bright.z, dim.z), np.where(is_bright, 1e12, 500)
    mixed = replace(dim, z=z, count=count.reshape(dim.count.shape))
    fit = partial(reconstruct, mixed, gaussian(2.5), surfaces=surfaces)
    assert_agree(fit(), fit(method="smle-scipy"))


def test_the_solvers_weigh_irf_uncertainty_alike():
    scene = trials(
        gaussian(3), 153, (0.6, 0.2), 1e5, gaps=[30], pixels=5, harmonics=(7, *SPARSE[:5])
    )
    model = SketchModel(gaussian(2.5), scene.sketch.window, scene.sketch.harmonics)
    pixels = Pixels(scene.sketch.z[0, 0], scene.sketch.count.ravel().astype(float))
    truth = Fit.blank(5, 2)
    truth.position[:], truth.fraction[:] = scene.tof, scene.fraction
    for uncertainty in IrfUncertainty.narrow(model), IrfUncertainty.wide(model):
        ours, theirs = (
            solver(model).least_squares(pixels, scene.tof[:, None], truth, uncertainty)
            for solver in (CompiledSolver, ScipySolver)
        )
        np.testing.assert_allclose(ours.chi_squared, theirs.chi_squared, rtol=0.01)


def test_the_weighted_fit_solves_its_equation():
    """J' S^-1 r = 0, with S summed here over every bin."""
    scene = trials(gaussian(5), 250, 0.7, 60, pixels=20, harmonics=range(1, 16))
    result, stamps = scene.fit(), np.arange(250)
    angle = np.outer(np.arange(1, 16), 2 * np.pi * stamps / 250)
    features = np.concatenate([np.cos(angle), np.sin(angle)])
    for z, t, a in zip(scene.sketch.z[0, 0], result.tof.flat, result.fraction.flat, strict=True):
        offset = circular_difference(stamps, t, 250)
        pulse = np.exp(-0.5 * (offset / 5) ** 2) / (5 * np.sqrt(2 * np.pi))
        chances = a * pulse + (1 - a) / 250
        weights = 60 * np.linalg.inv(np.cov(features, aweights=chances, ddof=0))
        jacobian = features @ np.column_stack([a * pulse * offset / 25, pulse])
        residual = np.concatenate([z.real, z.imag]) - features @ chances
        score = jacobian.T @ weights @ residual
        assert score @ np.linalg.solve(jacobian.T @ weights @ jacobian, score) < 0.03**2
