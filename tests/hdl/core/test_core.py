from dataclasses import replace
from functools import partial

import pytest

from sketchlidar.core.config import Core
from sketchlidar_hdl.core import SketchCore
from sketchlidar_sim.benches.runner import run_bench
from tests.hdl.core.options_bench import names_for

# Forwarding differs with the clocks a photon takes, so 1, 2, 3 and 4 are all here.
QUICK = {
    "plain": Core(rows=2, cols=3, m=2, count_bits=4, stamp_bits=8, tally_bits=6),
    "banks-ports-mantissas": Core(
        rows=1, cols=8, m=1, count_bits=6, readout_bits=5, stamp_bits=9, banks=2, ports=3
    ),
    "idle-lane": Core(
        rows=1, cols=5, m=3, lanes=2, feature_bits=5, count_bits=3, readout_bits=4, banks=2
    ),
    "table": Core(rows=2, cols=1, m=3, lanes=1, generator="table", count_bits=5, ports=2),
    "widest-words": Core(
        rows=1, cols=1, m=4, lanes=1, feature_bits=18, count_bits=44, stamp_bits=36
    ),
}
SLOW = {
    "small-board": Core(rows=4, cols=5, m=8, lanes=2, count_bits=10, tally_bits=32),
    "ten-lanes": Core(rows=3, cols=3, m=10, count_bits=12, readout_bits=10, banks=2),
    "many-ports": Core(rows=4, cols=5, m=2, count_bits=2, tally_bits=4, ports=20, banks=2),
    "long-records": Core(rows=1, cols=2, m=60, lanes=3, feature_bits=16, count_bits=24),
    "short-cordic": Core(rows=1, cols=3, m=2, feature_bits=4, stages=2, readout_bits=2),
}

# Gates take four clocks, which is a whole number of slots for only some of these.
QUICK_OPTIONS = {
    "both-banks-ports": replace(QUICK["banks-ports-mantissas"], gates=True, cycle_bits=7),
    "both-three-slots": replace(QUICK["table"], cols=2, banks=2, gates=True, cycle_bits=4),
}
SLOW_OPTIONS = {
    "gates-alone": replace(QUICK["idle-lane"], gates=True),
    "cycles-alone": replace(QUICK["plain"], cycle_bits=2),
    "both-widest": replace(QUICK["widest-words"], gates=True, cycle_bits=48),
    "both-small-board": replace(SLOW["small-board"], gates=True, cycle_bits=24),
}

QUICK_ARRAYS = {
    "shared-count": Core(
        rows=2, cols=3, m=1, count_bits=4, stamp_bits=8, ports=2, banks=2, array=True
    ),
}
SLOW_ARRAYS = {
    "own-counters": replace(QUICK_ARRAYS["shared-count"], m=3, lanes=1, cycle_bits=4, gates=True),
    "one-lane-one-bank": Core(rows=1, cols=5, m=2, count_bits=8, readout_bits=11, array=True),
}


THOROUGH = {"idle-lane", "widest-words", "both-three-slots"}


def cases(quick, slow):
    return [
        pytest.param(core, id=name, marks=[pytest.mark.thorough] * (name in THOROUGH))
        for name, core in quick.items()
    ] + [pytest.param(core, id=name, marks=pytest.mark.slow) for name, core in slow.items()]


@pytest.mark.parametrize("core", cases(QUICK_OPTIONS, SLOW_OPTIONS))
def test_gates_and_cycles_match_the_golden_model(core, tmp_path):
    design, bench = partial(SketchCore, core), f"{__package__}.options_bench"
    run_bench(bench, design, tmp_path, key=core, tests=names_for(core), parameters=core.settings)


@pytest.mark.parametrize("core", cases(QUICK, SLOW | QUICK_OPTIONS))
def test_the_core_matches_the_golden_model(core, tmp_path):
    design = partial(SketchCore, core)
    run_bench(f"{__package__}.core_bench", design, tmp_path, key=core, parameters=core.settings)


@pytest.mark.parametrize("core", cases(QUICK_ARRAYS, SLOW_ARRAYS))
def test_the_array_input_matches_the_golden_model(core, tmp_path):
    design = partial(SketchCore, core)
    ran = run_bench(
        f"{__package__}.array_bench", design, tmp_path, key=core, parameters=core.settings
    )
    assert ran == 10
