from dataclasses import asdict
from functools import partial

import pytest

from sketchlidar.tdc.config import Converter
from sketchlidar_hdl.tdc.converter import FineTdc
from sketchlidar_sim.benches.runner import run_bench

pytestmark = pytest.mark.thorough

STAMP_BITS = 14
SHARED = ["every_kind_of_edge_has_the_models_stamp"]
OF_A_LINE = ["a_drift_is_followed_and_then_calibrated_away", "a_bad_calibration_is_a_fault"]


@pytest.mark.parametrize(
    "converter",
    [
        pytest.param(Converter(steps=512, taps=480, hit_bits=12), id="line"),
        pytest.param(Converter(steps=20, taps=20), id="deserialiser"),
        pytest.param(Converter(steps=8, taps=8), id="ddr", marks=pytest.mark.slow),
    ],
)
def test_the_converter_matches_its_model(converter, tmp_path):
    run_bench(
        f"{__package__}.converter_bench",
        partial(FineTdc, converter, stamp_bits=STAMP_BITS),
        tmp_path,
        key=(converter, STAMP_BITS),
        tests=SHARED + OF_A_LINE * converter.is_line,
        parameters=asdict(converter),
    )
