"""The export's options for a system on a chip."""

import re
import subprocess
from dataclasses import replace

import pytest

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.errors import InputError
from sketchlidar_hdl.export.bundle import export_core
from sketchlidar_sim.benches.runner import run_bench
from tests.hdl.export.test_testbench import judge, run_verilator

pytestmark = pytest.mark.thorough

# Two packets of pixels, and steps that take two registers each.
SLOTTED = Core(rows=2, cols=23, m=3, lanes=1, feature_bits=7, count_bits=7, stamp_bits=20, ports=2)
ARRAY = replace(SLOTTED, m=1, array=True)
TESTS = [
    "registers_hold_their_own_bits",
    "each_frame_is_one_transfer",
    "every_photon_is_in_a_sum_or_counted",
    "settings_hold_still_while_a_start_waits",
]

DRIVER = """
#include <stdio.h>
#include "sketchlidar.h"

int main(void)
{
    uint32_t registers[1024] = {SKETCHLIDAR_ID_VALUE}, other[1024] = {0};
    const uint64_t harmonics[] = {1, 499991, 499992};
    printf("%d ", sketchlidar_configure(other, 5, 999983, harmonics, 2));
    printf("%d ", sketchlidar_configure(registers, 5, 999983, harmonics, 3));
    printf("%d ", sketchlidar_configure(registers, 5, 1 << 20, harmonics, 2));
    printf("%d ", sketchlidar_configure(registers, 5, 999983, harmonics, 2));
    for (unsigned k = SKETCHLIDAR_CFG_START / 4; k <= SKETCHLIDAR_CFG_STEP_2_HIGH / 4; k++)
        printf("%lu ", (unsigned long)registers[k]);
    return 0;
}
"""


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    def made(core, bits):
        folder = tmp_path_factory.mktemp("soc")
        return export_core(core, folder, axi_lite=True, output_bits=bits, drop=True)

    return {SLOTTED: made(SLOTTED, 32), ARRAY: made(ARRAY, 64)}


@pytest.mark.parametrize(
    ("core", "tests"), [(SLOTTED, TESTS), (ARRAY, [*TESTS[1:3], "an_array_runs_freely"])]
)
def test_a_driver_that_has_only_the_header_gets_the_golden_models_frames(
    core, tests, exports, tmp_path
):
    verilog, *_, header = exports[core].files
    defined = re.findall(r"#define SKETCHLIDAR_(\w+) (\w+)u", header.read_text())
    parameters = {"core": core.settings, "header": {name: int(value, 0) for name, value in defined}}
    bench = f"{__package__}.soc_bench"
    ran = run_bench(bench, verilog, tmp_path, top="sketchlidar", tests=tests, parameters=parameters)
    assert ran == len(tests)


@pytest.mark.parametrize("language", ["c", "c++"])
def test_the_header_works_out_the_registers(language, exports, tmp_path):
    (tmp_path / "driver.c").write_text(DRIVER)
    options = ["-x", language, "-Wall", "-Wextra", "-pedantic", "-Werror"]
    include = f"-I{exports[SLOTTED].files[0].parent}"
    subprocess.run(["c++", *options, include, "driver.c", "-o", "driver"], cwd=tmp_path, check=True)
    printed = list(map(int, subprocess.check_output(tmp_path / "driver").split()))
    steps = Registers.of(SLOTTED, (5, 5 + 999983), [1, 499991]).steps
    halves = [half for step in steps for half in (step % 2**32, step >> 32)]
    assert printed == [-1, -2, -2, 0, 5, 999983, SLOTTED.pixels, *halves]


@pytest.mark.parametrize("core", [SLOTTED, ARRAY])
def test_the_verilog_is_clean(core, exports, tmp_path):
    linted = run_verilator(["--lint-only", "-Wall", exports[core].files[0]], tmp_path)
    assert linted.returncode == 0, linted.stderr


@pytest.mark.icarus
@pytest.mark.parametrize(
    ("core", "sound", "planted", "said"),
    [
        (SLOTTED, "", "", "PASS"),
        (ARRAY, "", "", "PASS"),
        (ARRAY, "begun <= ", "begun <= 1'b0 & ", "is not the golden model's"),
        (SLOTTED, "in_trailer <= ", "in_trailer <= 1'b0 & ", "FAIL"),
    ],
)
def test_the_testbench_goes_through_every_option(core, sound, planted, said, exports, tmp_path):
    judge(exports[core], tmp_path, sound, planted, said)


@pytest.mark.icarus
def test_the_testbench_plays_an_array_that_can_stall(tmp_path):
    core = Core(
        rows=2,
        cols=3,
        m=2,
        lanes=1,
        feature_bits=5,
        count_bits=4,
        ports=3,
        cycle_bits=5,
        array=True,
    )
    judge(export_core(core, tmp_path), tmp_path, "", "", "PASS")


def test_a_header_does_not_outlive_its_registers(tmp_path):
    core = Core(rows=1, cols=1, m=1, feature_bits=4)
    header = export_core(core, tmp_path, axi_lite=True).files[-1]
    export_core(core, tmp_path)
    assert not header.exists() and (tmp_path / "earlier-1" / header.name).exists()


@pytest.mark.parametrize(
    ("options", "said"), [({"output_bits": 16}, "8, 32 or 64"), ({"drop": True}, "lanes = 3")]
)
def test_what_cannot_work_is_refused(options, said, tmp_path):
    with pytest.raises(InputError, match=said):
        export_core(replace(SLOTTED, array=True), tmp_path, **options)
    assert not any(tmp_path.iterdir())
