"""Summaries and reports, as a script asks for them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import sketchlidar as sl
from sketchlidar.plots.fits import fits_figure
from sketchlidar.plots.imaging import sample_pixels

IRF = sl.Irf.tailed(12, 20)
RECORDING = sl.simulate(
    tof=np.full((3, 4, 1), 400.0), fraction=0.6, photons=20_000, irf=IRF, period=1000
)
PHOTONS = sl.select_photons(RECORDING, window=(100, 900), rebin=4)
SCENARIO = sl.Scenario(irf=sl.Irf.gaussian(5), window=sl.Window(0, 100), photons=50, sbr=2)


@pytest.fixture(scope="module")
def found():
    return sl.run_pipeline(sl.float_sketch(PHOTONS), IRF, photons=PHOTONS)


def page_of(result, folder, **more):
    sl.save_report(result, folder / "report.html", **more)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_stored_result_is_enough_and_its_data_add_to_the_page(found, tmp_path):
    sl.save_result(tmp_path / "result.h5", found.result)
    result = sl.load_result(tmp_path / "result.h5")
    alone = page_of(result, tmp_path, picture=tmp_path / "depth.png")
    assert (alone.count("<img"), alone.count("<canvas")) == (2, 1)
    assert "12 with 1" in alone
    assert imread(tmp_path / "depth.png").std() > 0.1
    assert "the surfaces over the photons" in page_of(result, tmp_path, photons=PHOTONS)
    full = page_of(result, tmp_path, sketch=found.sketch, irf=IRF)
    assert "the fit over the sketch" in full
    assert "max(2m/T, 2m/n)" in full


def test_a_sketch_is_drawn_as_its_fourier_series_under_its_fit(found):
    figure, _ = fits_figure(found, sample_pixels(found, 0), None)
    data, fit = figure.axes[0].lines[:2]
    pixel = np.argsort(found.result.intensity.ravel())[1]
    turns = np.outer(PHOTONS.window.to_bins(data.get_xdata()) / 200, found.sketch.harmonics)
    series = 1 + 2 * (np.exp(-2j * np.pi * turns) @ found.sketch.z.reshape(12, -1)[pixel]).real
    assert data.get_ydata() == pytest.approx(series)
    assert fit.get_ydata() == pytest.approx(series, abs=0.15)


def test_data_that_were_not_fitted_are_refused(found, tmp_path):
    with pytest.raises(sl.InputError, match="shape of the sketch"):
        page_of(found.result, tmp_path, sketch=found.sketch.pooled(2))
    with pytest.raises(sl.InputError, match="shape of the photons"):
        page_of(found.result, tmp_path, photons=sl.select_photons(RECORDING))
    moved = sl.reconstruct(found.sketch, IRF, calibration=sl.Calibration(offsets=np.eye(3, 4)))
    for data in {"sketch": found.sketch}, {"photons": PHOTONS}:
        with pytest.raises(sl.InputError, match="offsets taken off"):
            page_of(moved, tmp_path, **data)
    for unfit in found.sketch, "result.h5", [], None:
        with pytest.raises(sl.InputError, match="reconstruct"):
            page_of(unfit, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("study", "title", "row"),
    [
        (lambda: sl.design(SCENARIO, 2, trials=50), "A sketch of 2 harmonics", "expected RMSE"),
        (lambda: sl.validate(SCENARIO, [1, 2], trials=50), "the core passes", "fixed / float"),
        (lambda: sl.reproduce("circular-mean", trials=20, seed=3), "with seed 3", "circular-mean"),
    ],
)
def test_a_study_has_a_summary_and_a_report(study, title, row, tmp_path):
    found = study()
    page = page_of(found, tmp_path)
    assert title in page
    assert dict(sl.summarise(found).rows)[row] in page
    with pytest.raises(sl.InputError, match="only a `summary`"):
        page_of(found, tmp_path, irf=IRF)


def test_a_detectors_flux_and_background_are_reported(found, tmp_path):
    plain = found.result
    lit = replace(plain, flux=np.full(plain.tof.shape, 1.5), background=np.full(plain.shape, 0.25))
    values = sl.summarise(lit).values
    assert (values["median_flux"], values["median_background"]) == (1.5, 0.25)
    assert "the detector missed" in page_of(lit, tmp_path)
    assert "median_flux" not in sl.summarise(plain).values
