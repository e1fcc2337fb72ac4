"""The verdict suggests a detector, and doubts one that does not fit."""

from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.estimators.pile_up.scenes import CYCLES, DETECTORS, FIRST, FREE, draw, rmse

pytestmark = pytest.mark.thorough

both = pytest.mark.parametrize("detector", DETECTORS.values(), ids=DETECTORS)
bright_or_daylight = pytest.mark.parametrize(("flux", "background"), [(2, 0.2), (0.2, 2)])


def judged(recording, irf="gaussian:10", window=None, **options):
    photons = sl.select_photons(recording, window=window)
    return sl.judge(sl.run_pipeline(sl.float_sketch(photons), irf, photons=photons, **options))


@both
@bright_or_daylight
@pytest.mark.parametrize("irf", ["gaussian:10", None])
def test_the_right_detector_is_good(detector, flux, background, irf):
    assert judged(draw(detector, flux, background).recording, irf, **detector).level == "good"


@bright_or_daylight
@pytest.mark.parametrize("stated", [True, False])
def test_the_detector_that_is_suggested_mends_the_depths(flux, background, stated):
    scene = draw(FIRST, flux, background)
    recording = scene.recording if stated else replace(scene.recording, cycles=None)
    (finding,) = judged(recording).findings
    assert finding.kind == "pile_up" and ("cycles" in finding.options) != stated
    assert finding.options.get("cycles", CYCLES) == pytest.approx(CYCLES, rel=0.05)
    assert rmse(scene.error(sl.reconstruct(recording, scene.irf, **finding.options))) < 2


def test_the_cycles_show_pile_up_where_there_is_no_background():
    (finding,) = judged(draw(FIRST, 2, 0).recording).findings
    assert (finding.kind, finding.options) == ("pile_up", FIRST)
    assert judged(draw(FIRST, 0.1, 0).recording).level == "good"


@pytest.mark.parametrize(
    ("true", "options"),
    [
        (FIRST, FIRST | {"cycles": 2 * CYCLES}),
        (FIRST, FIRST | {"irf": "gaussian:13"}),
        (FIRST, FREE),
        (FREE, FIRST),
        (FREE, FREE | {"dead_time": 150}),
        (FREE, FREE | {"window": (25, 500)}),
    ],
)
def test_a_wrong_detector_is_doubted(true, options):
    findings = judged(draw(true, 2, 0.2).recording, **options).findings
    assert "detector" in [finding.kind for finding in findings]


@both
def test_a_second_surface_is_named(detector):
    (finding,) = judged(draw(detector, [1, 1], 1).recording, **detector).findings
    assert finding.options == {"surfaces": 2}


def test_auto_does_not_take_a_dead_times_echo_for_a_surface():
    detector = FREE | {"dead_time": 600}
    scene = draw(detector, 1, 9, tof=np.full((36, 1), 100.0))
    result = scene.fit(**sl.choose_options(scene.recording, **detector))
    assert np.mean(result.surfaces == 1) > 0.9
