"""What a gated sketch holds, and what may be done with one."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from matplotlib import pyplot

import sketchlidar as sl
from sketchlidar.io.sketch_writer import SketchWriter
from sketchlidar.plots.terminal import draw
from tests.model.gating.scenes import PULSE, drifting, recorded
from tests.sim.virtual_board.rig import assert_same

RECORDING = recorded(drifting(4, side=5))


@pytest.fixture(scope="module")
def sketch():
    return sl.float_sketch(RECORDING, gate=128)


@pytest.mark.parametrize("engine", [sl.float_sketch, sl.fixed_sketch])
def test_every_photon_is_in_a_sum_or_counted(engine):
    sketch = engine(RECORDING, gate="auto", window=(100, 16000))
    (events,) = RECORDING.events()
    assert sketch.left_out["outside_window"] == np.sum((events.time < 100) | (events.time >= 16000))
    assert sketch.taken.sum() + sum(sketch.left_out.values()) == len(events)
    assert sketch.left_out["outside_gate"] > len(events) / 2


def test_a_gates_sums_count_from_its_start_and_round_the_end():
    cube = np.zeros((2, 1, 1, 4000), int)
    cube[..., 3], cube[1, ..., 2000] = 1000, 160
    sketch = sl.float_sketch(cube, gate=200)
    (start,), (photons,) = sketch.gates.start[1, 0], sketch.gates.count[1, 0]
    assert start > 3800 and 900 < photons < 970 and 140 < sketch.left_out["outside_gate"] < 160
    expected = np.exp(2j * np.pi * np.arange(1, 11) * (4003 - start) / 200)
    assert sketch.gates.z[1, 0, 0] == pytest.approx(expected)


def test_the_cores_own_gates_equal_the_hosts_in_every_bit():
    own, hosts = (
        sl.fixed_sketch(RECORDING, core={"rows": 2, "cols": 4, "gates": gates}, gate=128)
        for gates in (True, False)
    )
    assert_same(own, hosts)
    assert own.left_out == hosts.left_out
    assert sl.fixed_sketch(RECORDING, gate=128).settings["core"]["gates"]


def test_a_counter_that_fills_in_a_gate_keeps_an_even_sample():
    tof = np.full((3, 1, 1, 1), 700.0)
    cube = sl.simulate(tof=tof, fraction=0.3, photons=10**6, irf=PULSE, period=2000)
    sketch = sl.fixed_sketch(cube, core={"count_bits": 12}, gate=128)
    result = sl.reconstruct(sketch, PULSE)
    assert sketch.gates.full[1:].all() and (result.flags & sl.Flag.COUNTER_FULL).all()
    assert result.tof[1:].ravel() == pytest.approx(700, abs=0.1)


def test_it_is_stored_whole_as_version_2(sketch, tmp_path):
    sl.save_sketch(tmp_path / "whole.h5", sketch)
    with SketchWriter(tmp_path / "grown.h5") as writer:
        for frame in sketch:
            writer.append(frame)
    for name in "whole.h5", "grown.h5":
        assert_same(sl.load_sketch(tmp_path / name), sketch)
        with h5py.File(tmp_path / name) as file:
            assert file.attrs["format_version"] == 2


@pytest.mark.parametrize("name", ["start", "width", "share", "count", "sketch"])
def test_a_stored_value_that_cannot_be_is_refused(sketch, tmp_path, name):
    sl.save_sketch(path := tmp_path / "sketch.h5", sketch)
    with h5py.File(path, "r+") as file:
        file[f"gate_{name}"][-1] = -7
    with pytest.raises(sl.InputError, match="cannot read"):
        sl.load_sketch(path)


def test_a_slice_and_fewer_harmonics_keep_their_gates(sketch):
    whole, part = (sl.reconstruct(each, PULSE) for each in (sketch, sketch[2:, 1:3, ::2]))
    assert part.tof == pytest.approx(whole[2:, 1:3, ::2].tof)
    assert sl.reconstruct(sketch, PULSE, m=5).tof[2:] == pytest.approx(whole.tof[2:], abs=2)
    assert sl.reconstruct(sketch[0], PULSE).tof == pytest.approx(whole[0].tof)


def test_the_same_gates_add(sketch):
    twice = sketch + sketch
    assert np.array_equal(twice.taken, 2 * sketch.taken)
    assert np.allclose(twice.gates.z, sketch.gates.z)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (sum, "gates differ"),
        (sl.Sketch.merged_frames, "gates differ"),
        (lambda s: s + replace(s, gates=None), "differ in having gates"),
        (lambda s: sl.reconstruct(s, pool=2), "do not add"),
        (lambda s: sl.reconstruct(s, spatial=True), "`spatial`"),
        (lambda s: sl.reconstruct(s, method="ifft"), "`method='ifft'`"),
        (
            lambda s: sl.reconstruct(s, calibration=sl.Calibration(offsets=np.ones((5, 5)))),
            "`mask`",
        ),
        (lambda s: sl.reconstruct(s, detector="first-photon", cycles=9000), "blind"),
        (sl.Calibration(offsets=np.ones((5, 5))).apply_to_sketch, "not work with gates"),
        (lambda s: sl.reconstruct(s, gate=128), "needs the photons"),
        (lambda _: sl.float_sketch(np.full((1, 1, 900), 0.5), gate=90), "not whole"),
        (lambda _: sl.float_sketch(RECORDING, gate=128, window=(20000, 30000)), "no photons"),
    ],
)
def test_what_cannot_be_right_is_refused(sketch, misuse, words):
    with pytest.raises(sl.InputError, match=words):
        misuse(sketch)


@pytest.mark.parametrize("gate", [20, 16384, -5, np.nan, True, "wide", "2ns", [128]])
def test_a_width_that_cannot_be_is_refused(gate):
    with pytest.raises(sl.InputError, match="gate"):
        sl.float_sketch(RECORDING, gate=gate)


def test_it_is_summarised_labelled_and_drawn(sketch):
    values = sl.summarise(sketch).values
    assert values["photons"] == sketch.count.sum() + sketch.gates.count.sum()
    assert (values["gates"]["narrowest"], values["gates"]["gated_frames"]) == (128, 3)
    assert sketch.to_xarray().gate_z.dims == ("frame", "row", "col", "gate_harmonic")
    figure = sketch.plot()
    stamps, density = figure.axes[1].lines[0].get_data()
    pyplot.close(figure)
    assert stamps[density.argmax()] == pytest.approx(64, abs=4)
    near = float(draw(sketch[3, 0, 0], width=9, height=9)[-1].split()[0])
    assert near == pytest.approx(drifting(4, side=5)[3, 0, 0], abs=4)
