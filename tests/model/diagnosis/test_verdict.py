"""Good where the depths are right, and otherwise the cause."""

from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.diagnosis.scenes import FAULTS, draw, placed, pulse

RIGHT = 0.9


def kinds(verdict):
    return [finding.kind for finding in verdict.findings]


def judged(cube, irf=None, **options):
    photons = sl.select_photons(cube)
    return sl.judge(sl.run_pipeline(sl.float_sketch(photons), irf, photons=photons, **options))


@pytest.mark.thorough
def test_sound_scenes_are_good():
    levels = [sl.judge(draw(seed, side=8).fitted()).level for seed in range(1000, 1200)]
    print(f"{levels.count('good')} of 200 sound scenes are good")
    assert levels.count("good") >= 194


@pytest.mark.thorough
def test_a_faulty_scene_is_seldom_wrong_and_good_and_its_fault_is_named():
    silent, wrong, named = 0, dict.fromkeys(FAULTS, 0), dict.fromkeys(FAULTS, 0)
    for seed in range(200):
        fault = FAULTS[seed % len(FAULTS)]
        case = draw(1000 + seed, fault, side=8)
        if case.share_right((found := case.fitted()).result) < RIGHT:
            verdict = sl.judge(found)
            wrong[fault] += 1
            silent += verdict.level == "good"
            named[fault] += fault in kinds(verdict)
    print(f"{silent} of 200 faulty scenes are wrong and good; wrong {wrong}, named {named}")
    assert silent < 4
    assert sum(wrong.values()) > 100
    assert sum(named.values()) > 0.85 * sum(wrong.values())
    assert all(named[fault] >= wrong[fault] / 2 for fault in FAULTS)


def slope(side=12, near=100, far=400):
    return np.rint(np.linspace(near, far, side * side)).reshape(side, side)


def scene(photons, share, shape=None, tof=None, seed=0):
    shape = pulse(500, 6, 0) if shape is None else shape
    signal = placed(shape, slope() if tof is None else tof)
    return np.random.default_rng(seed).poisson(
        photons * (share * signal + (1 - share) / len(shape))
    )


@pytest.mark.parametrize("photons", [20, 1e6])
@pytest.mark.parametrize("irf", ["gaussian:6", "gaussian:7.2", "tailed:5,3", None])
@pytest.mark.parametrize("share", [0.7, 1])
def test_no_wolf_is_cried_at_few_photons_or_at_an_irf_slightly_off(photons, irf, share):
    assert judged(scene(photons, share), irf) == sl.Verdict([])


@pytest.mark.parametrize("sigma", [0.3, 1.5, 8])
def test_a_wall_with_no_background_is_neither_padding_nor_a_spike(sigma):
    cube = scene(300, 1, pulse(500, sigma, 0), np.full((12, 12), 200))
    assert judged(cube, sl.Irf.gaussian(sigma)).level == "good"
    assert sl.reconstruct(cube).window == sl.Window(0, 500)


def test_an_empty_sky_is_flagged_and_good_but_darkness_is_bad():
    lit = (np.arange(12) < 4)[:, None, None]
    cube = scene(200, 0.6 * lit)
    flagged = sl.reconstruct(cube, "gaussian:6").flags[0] & sl.Flag.NO_RETURN > 0
    assert not flagged[:4].any()
    assert flagged[4:].mean() > 0.95
    assert judged(cube, "gaussian:6").level == "good"
    assert (judged(scene(200, 0), "gaussian:6").level, kinds(judged(scene(200, 0)))) == (
        "bad",
        ["light"],
    )


def test_stamps_in_steps_of_a_coarser_converter_are_no_comb():
    (events,) = sl.Recording.from_cube(scene(2000, 0.5)).events()
    stepped = replace(events, time=np.rint(52.08 * events.time).astype(np.int64))
    photons = sl.select_photons(sl.Recording((1, 12, 12), [stepped].__iter__, 26040))
    assert sl.judge(sl.run_pipeline(sl.float_sketch(photons), photons=photons)).level == "good"


def test_an_irf_with_an_echo_is_one_surface():
    shape = pulse(500, 4, 0) + 0.5 * np.roll(pulse(500, 4, 0), 60)
    cube = scene(3000, 0.8, shape / shape.sum())
    assert judged(cube, sl.Irf.measured(np.roll(shape, 50))).level == "good"
    assert kinds(judged(cube, "gaussian:4")) == ["surfaces"]


@pytest.mark.parametrize("irf", ["gaussian:2", "gaussian:20", "tailed:2,60"])
def test_an_irf_that_is_far_off_is_named(irf):
    assert kinds(judged(scene(3000, 0.7, pulse(500, 8, 0)), irf)) == ["irf"]


def test_a_bright_return_shadows_the_background():
    rate = 2 * placed(pulse(500, 6, 0), slope()) + 0.1 / 500
    cube = np.random.default_rng(0).poisson(
        5000 * np.exp(rate - rate.cumsum(-1)) * -np.expm1(-rate)
    )
    (finding,) = judged(cube, "gaussian:6").findings
    assert finding.kind == "pile_up"
    assert int(finding.cause.split("%")[0].split()[-1]) == pytest.approx(100 - 100 / np.e**2, abs=3)


@pytest.mark.parametrize("fault", ["dead_bins", "spike", "surfaces", "periods", "narrow", "irf"])
def test_what_a_finding_suggests_mends_it(fault):
    for case in (draw(seed, fault) for seed in range(6)):
        if (verdict := sl.judge(case.fitted())).level != "good":
            options = {"irf": case.irf, **verdict.findings[0].options}
            case.period = case.about["bins"]
            mended = sl.reconstruct(sl.Recording.from_cube(case.cube), **options)
            assert case.share_right(mended) >= RIGHT, options


def test_less_is_said_with_less_at_hand():
    two = scene(500, 0.9) + scene(500, 0.9, tof=slope() + 90, seed=1)
    found = sl.run_pipeline(sl.float_sketch(two), "gaussian:6")
    assert kinds(sl.judge(found)) == ["surfaces"]
    assert kinds(sl.judge(found.result)) == ["misfit"]
    assert kinds(judged(two / two.sum(axis=-1, keepdims=True), "gaussian:6")) == ["counts"]


def test_a_failed_self_test_is_bad_whatever_the_fit():
    sketch = sl.float_sketch(scene(500, 0.9))
    failed = replace(sketch, settings={"self_test": "failed"})
    assert sl.judge(sl.run_pipeline(failed, "gaussian:6")).level == "bad"
