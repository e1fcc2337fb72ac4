from functools import partial

import pytest

from sketchlidar_hdl.device.top import Device
from sketchlidar_sim.benches.runner import run_bench
from tests.hdl.device.bench_device import CLOCK_HZ
from tests.hdl.device.controls_bench import BAUD, CONVERTER, CORES

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("name", CORES)
def test_the_controls_from_the_pins(name, tmp_path):
    settings = {"clock_hz": CLOCK_HZ, "baud": BAUD, "converter": CONVERTER, "controls": True}
    design, key = partial(Device, CORES[name], **settings), (CORES[name], *settings.values())
    bench = "tests.hdl.device.controls_bench"
    assert run_bench(bench, design, tmp_path, key=key, parameters={"core": name}) == 8
