"""Gates against the truth of moving scenes."""

from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.gating.scenes import (
    FRACTION,
    LOST,
    PERIOD,
    PHOTONS,
    PULSE,
    drifting,
    errors,
    flagged,
    recorded,
)
from tests.model.simulated import rms

pytestmark = pytest.mark.thorough


def bound(photons=PHOTONS):
    pixel = {"tof": [99], "fraction": FRACTION, "photons": photons}
    return sl.full_data_bound(PULSE, (0, PERIOD), **pixel).tof_std.item()


def tracked(*layers, gate="auto", surfaces=1, **light):
    return sl.reconstruct(recorded(*layers, **light), PULSE, gate=gate, surfaces=surfaces)


def lost_by_frame(result, tof):
    return np.mean(~(abs(errors(result, tof)) <= LOST), axis=(1, 2))


@pytest.mark.parametrize(("gate", "speed"), [("auto", 8), ("auto", -8), (128, -8), (256, 8)])
def test_every_frame_from_the_third_is_near_the_full_datas_bound(gate, speed):
    tof = drifting(5, speed, side=32)
    result = sl.reconstruct(sl.fixed_sketch(recorded(tof), gate=gate), PULSE)
    assert np.isfinite(result.tof).all()
    for error in errors(result, tof)[2:]:
        assert np.mean(abs(error) > LOST) <= 0.01
        assert rms(error[abs(error) <= LOST]) <= 1.15 * bound()
    assert rms(errors(result, tof)[2:] / result.tof_std[2:, ..., 0]) == pytest.approx(1, abs=0.1)
    assert result.intensity[2:].mean() == pytest.approx(PHOTONS * FRACTION, rel=0.03)
    assert np.median(result.fraction[2:]) == pytest.approx(FRACTION, rel=0.1)


def test_a_long_run_stays_there_and_never_stops_searching():
    tof = drifting(66)
    sketch = sl.fixed_sketch(recorded(tof), gate="auto")
    result = sl.reconstruct(sketch)  # The pulse is learnt from the gates.
    assert not lost_by_frame(result, tof)[2:].any()
    assert max(map(rms, errors(result, tof)[2:].reshape(8, -1))) <= 1.15 * bound()
    assert sketch.count.min(axis=(1, 2)).all()


@pytest.mark.parametrize("period", [PERIOD, PERIOD - 0.5])
def test_a_gate_follows_its_surface_round_the_periods_end(period):
    tof = np.full((12, 12), period - 32) + 8 * np.arange(8)[:, None, None]
    result = tracked(tof, period=period)
    assert not flagged(result)[2:].any()
    assert max(map(rms, errors(result, tof)[2:])) < 1.3 * bound()


def test_depths_stay_in_the_inputs_stamps():
    tof = 4000 + drifting(4) / 2
    options = {"window": (3000, 13001), "rebin": 2, "pool": 2, "bin_width": "10ps"}
    wall = tof.repeat(2, axis=1).repeat(2, axis=2)
    error = errors(sl.reconstruct(recorded(wall), PULSE, gate="2ns", **options), tof)[2:]
    assert abs(error.mean()) < 0.06 and rms(error) < 1.2 * bound(4 * PHOTONS)


@pytest.mark.parametrize("jump", [250, 5000])
def test_a_surface_that_jumps_is_flagged_and_then_found(jump):
    tof = drifting(12)
    tof[5:, :6] += jump
    result = tracked(tof)
    wrong = abs(errors(result, tof)) > np.maximum(LOST, 5 * result.tof_std[..., 0])
    assert flagged(result)[5, :6].mean() > 0.9 and (wrong & ~flagged(result)).sum() <= 2
    assert lost_by_frame(result, tof)[8:].max() < 0.02
    assert lost_by_frame(result[:, 6:], tof[:, 6:])[2:].mean() < 0.005


def test_one_lost_pixel_is_found_at_no_cost_to_the_others():
    tof = drifting(20, side=16)
    tof[4:, 0, 0] += 5000
    sketch = sl.float_sketch(recorded(tof), gate=128)
    assert (sketch.gates.width[3:] == 128).all() and (sketch.gates.share[3:] > 0.9).all()
    assert abs(errors(sl.reconstruct(sketch, PULSE), tof)[-1]).max() < LOST


def test_the_gates_widen_for_a_fast_surface_and_then_keep_up():
    tof = drifting(10, speed=120)
    sketch = sl.float_sketch(recorded(tof), gate=128)
    assert sketch.gates.width[3] > 2 * sketch.gates.width[2]
    assert lost_by_frame(sl.reconstruct(sketch, PULSE), tof)[5:].max() < 0.02


def test_a_surface_that_vanishes_is_flagged_and_soon_costs_nothing():
    tof = drifting(16)
    tof[4:, :6] = np.nan
    result = tracked(tof)
    gone = flagged(result)[4:, :6]
    assert gone.mean() > 0.99 and (result.tof_std[4:, :6][gone] > 1000).all()
    assert np.isfinite(result.tof).all()
    assert rms(errors(result, tof)[8:, 6:]) < 1.15 * bound()


def test_a_new_surface_is_seen_where_there_was_none():
    tof = drifting(16)
    tof[:4, :6] = np.nan
    assert lost_by_frame(tracked(tof), tof)[-2:].max() < 0.02


def test_a_stronger_surface_takes_the_gate_and_a_weaker_does_not():
    old = drifting(14)
    new = old - 3000
    new[:4] = np.nan
    for strength, followed in (2, new), (0.5, old):
        result = tracked(old, new, fraction=[FRACTION, strength * FRACTION])
        assert lost_by_frame(result, followed)[-2:].max() < 0.03


def test_searches_add_up_where_one_frame_is_too_dim():
    tof = drifting(24)
    assert np.mean(abs(errors(sl.reconstruct(recorded(tof, photons=120), PULSE), tof)) > 300) > 0.05
    assert lost_by_frame(tracked(tof, photons=120), tof)[-6:].mean() < 0.02


def test_a_single_frame_is_split():
    tof = drifting(1, side=16)
    sketch = sl.fixed_sketch(recorded(tof, photons=3000), gate=512)
    assert sketch.gates.width.tolist() == [512] and 0.5 <= sketch.gates.share[0] < 1
    assert rms(errors(sl.reconstruct(sketch, PULSE), tof)) < 1.5 * bound(3000)


def test_surfaces_are_found_in_the_gate_and_outside_it():
    near = 1000 + drifting(4, side=6) / 2
    layers = near, near + 40, near + 5000
    result = tracked(*layers, fraction=[0.3, 0.2, 0.1], photons=20_000, gate=256, surfaces="auto")
    assert (result.surfaces[2:] == 3).mean() > 0.9
    misses = [np.median(abs(errors(result, tof, k)[2:])) for k, tof in enumerate(layers)]
    assert max(misses[:2]) < 0.2 and misses[2] < 40
    assert np.nanmedian(result.fraction[2:], axis=(0, 1, 2)) == pytest.approx(
        [0.3, 0.2, 0.1], rel=0.1
    )


def test_later_photons_never_move_an_earlier_gate():
    recording = recorded(drifting(6, side=4))
    whole, cut = (sl.float_sketch(part, gate="auto").gates for part in (recording, recording[:4]))
    assert np.array_equal(whole.start[:4], cut.start) and np.array_equal(whole.z[:4], cut.z)


def test_a_pulse_that_a_gates_end_cuts_is_flagged():
    tof = np.full((4, 8, 8), 5000.0)
    tof[3] += 64
    result = tracked(tof, gate=128)
    assert flagged(result)[3].all() and not flagged(result)[2].any()


@pytest.mark.parametrize("gate", ["auto", 24])
def test_a_gate_holds_a_pulse_whose_width_the_search_does_not_show(gate):
    tof = 100 + drifting(4, speed=0, side=6) / 20
    light = {"fraction": 0.75, "photons": 200, "irf": "gaussian:9", "period": 1024}
    sketch = sl.float_sketch(sl.simulate(tof=tof[..., None], **light), m=3, gate=gate)
    assert (sketch.gates.width[2:] > 6 * 9).all()
    assert rms(errors(sl.reconstruct(sketch), tof)[2:]) < 1.3 * 9 / 150**0.5


def test_no_gate_is_used_where_none_would_help(caplog):
    recording = sl.simulate(tof=[400], fraction=0.5, photons=9000, irf="gaussian:40", period=1000)
    sketch, plain = sl.float_sketch(recording, gate="auto"), sl.float_sketch(recording)
    assert sketch.gates is None and np.allclose(sketch.z, plain.z)
    assert "no gate was used" in caplog.text


def verdicts(recording, **options):
    """With the photons, and from the sketch alone."""
    photons = sl.select_photons(recording)
    found = sl.run_pipeline(sl.float_sketch(photons, gate="auto"), photons=photons, **options)
    return [sl.judge(each) for each in (found, replace(found, photons=None))]


@pytest.mark.parametrize("irf", [PULSE, None])
def test_the_verdict_is_good_with_or_without_an_empty_sky(irf):
    tof = drifting(4)
    assert [verdict.level for verdict in verdicts(recorded(tof), irf=irf)] == ["good"] * 2
    tof[:, :8] = np.nan
    assert [verdict.level for verdict in verdicts(recorded(tof), irf=irf)] == ["good"] * 2


def test_the_verdict_tells_of_lost_surfaces_and_of_further_ones():
    tof = drifting(6)
    jumping = tof + 5000 * (np.arange(6)[:, None, None] > 3)
    scenes = {
        "gate": [recorded(jumping), recorded(tof, photons=60)],
        "surfaces": [recorded(tof, tof + 3000, fraction=[0.12, 0.07])],
    }
    for kind, recordings in scenes.items():
        for recording in recordings:
            assert [v.findings[0].kind for v in verdicts(recording, irf=PULSE)] == [kind] * 2
    assert sl.judge(tracked(jumping)).level == "doubtful"
    assert all(v.level != "good" for v in verdicts(recorded(tof), irf=PULSE, surfaces=2))


def test_pile_up_sends_the_user_back_to_the_whole_period():
    light = {"detector": "first-photon", "flux": 2, "background": 0.2, "cycles": 3000}
    recording = sl.simulate(tof=drifting(1)[..., None] / 2, irf=PULSE, period=PERIOD, **light)
    finding = verdicts(recording, irf=PULSE)[0].findings[0]
    assert (finding.kind, finding.options) == ("pile_up", {"gate": None})
