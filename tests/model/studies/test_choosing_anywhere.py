"""validate and design give the same answers in one process and on a Dask cluster."""

import numpy as np
import pytest

from sketchlidar import Irf, Window
from sketchlidar.studies.design.designer import design
from sketchlidar.studies.design.scattered import scatter
from sketchlidar.studies.validation.validator import validate
from tests.one_process import one_process  # noqa: F401

CASE = scatter(irf=Irf.tailed(3, 5), window=Window(0, 400), photons=100, sbr=1)


@pytest.mark.thorough
def test_a_cluster_changes_no_figure_of_a_design(scheduler):
    here, there = (design(CASE, 4, trials=500, scheduler=where) for where in (None, scheduler))
    assert (here.core_file, here.contests) == (there.core_file, there.contests)
    assert np.array_equal(here.errors, there.errors)


def test_a_cluster_changes_no_figure_of_a_validation(scheduler):
    recording = CASE.draw(200).photons
    here, there = (validate(recording, irf=CASE.irf, scheduler=at) for at in (None, scheduler))
    assert here.narrowest == there.narrowest
    assert np.array_equal(here.comparison.shift, there.comparison.shift)
