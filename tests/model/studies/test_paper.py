"""The machinery under the experiments. Their figures are checked in tests/cli/test_reproduce.py."""

import math

import numpy as np
import pytest

from sketchlidar.errors import InputError
from sketchlidar.io.atomic import to_json
from sketchlidar.studies.monte_carlo import Estimate
from sketchlidar.studies.paper.contours import least_sbr
from sketchlidar.studies.paper.findings import Runner, ranked, tables
from sketchlidar.studies.paper.reproduce import reproduce


@pytest.mark.thorough
def test_a_cluster_gives_the_very_same_findings(scheduler):
    here = reproduce("camouflage", trials=16, seed=4)
    there = reproduce("camouflage", trials=16, seed=4, scheduler=scheduler)
    assert to_json(there.summary()) == to_json(here.summary())
    np.testing.assert_equal(there.images, here.images)


def test_full_takes_the_papers_trial_counts():
    assert reproduce("circular-mean", full=True).trials == 1000
    assert Runner("any", True, None, 0, None).trials(paper=250) == 250
    assert Runner("any", True, 7, 0, None).trials() == 7


@pytest.mark.parametrize(
    ("score", "expected"),
    [
        ([8, 4, 2, 1], 10**1.5),
        ([8, 1, 4, 2], 10**2.5),  # A lucky point does not count while a later one fails.
        ([2, 2, 2, 1], 1),
        ([1, 1, 1, 3], math.inf),
    ],
)
def test_a_contour_is_the_last_crossing(score, expected):
    assert least_sbr([1, 10, 100, 1000], np.array(score), 8**0.5) == pytest.approx(expected)


def test_a_ranked_entry_keeps_its_own_error():
    table = tables([{"x": Estimate(value, value / 10)} for value in (4, 9, 1, 5, 7)], 1, 5)["x"]
    assert [ranked(table, q) for q in (0, 0.5, 1)] == [Estimate(v, v / 10) for v in (1, 5, 9)]


@pytest.mark.parametrize(("name", "trials"), [("face", None), ("head", 1)])
def test_bad_settings_are_refused(name, trials):
    with pytest.raises(InputError):
        reproduce(name, trials=trials)
