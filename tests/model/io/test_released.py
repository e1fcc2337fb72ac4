"""Files that released versions wrote must open, whole, for ever. They are never made again.

released/1 is one simulation through one core: 2 frames of 2x3 pixels, with surfaces at 60, 70, ...
170 under gaussian:4, and 4,690 photons. The first pixel is empty, and the last fills its counter.
"""

from pathlib import Path

import numpy as np
import pytest

import sketchlidar as sl

FOLDER = Path(__file__).parent / "released" / "1"
SECOND = FOLDER.with_name("2")
TRUTH = np.append(np.nan, np.arange(70, 171, 10)).reshape(2, 2, 3, 1)
WINDOW, HARMONICS = sl.Window(20, 220.5), (1, 2, 5, 7)
CORE = sl.Core(
    rows=2,
    cols=3,
    m=4,
    lanes=2,
    feature_bits=7,
    count_bits=9,
    readout_bits=10,
    stamp_bits=12,
    tally_bits=24,
    stages=9,
    banks=2,
)


def check_sketch(sketch):
    assert (sketch.window, sketch.harmonics) == (WINDOW, HARMONICS)
    assert sketch.count.sum() + sum(sketch.left_out.values()) == 4690
    assert sketch.left_out["pixel_full"] == 27
    assert np.flatnonzero(sketch.full).tolist() == [11]
    assert sl.Core(**sketch.settings["core"]) == CORE
    np.testing.assert_allclose(sl.reconstruct(sketch, sl.Irf.gaussian(4)).tof, TRUTH, atol=1)


def test_sketch():
    sketch = sl.load_sketch(FOLDER / "sketch.h5")
    check_sketch(sketch)
    assert (sketch.bin_width, sketch.pool, sketch.settings["engine"]) == (8e-12, 1, "fixed")


def test_packets_decode_to_the_sketch_that_was_stored_beside_them():
    sketch = sl.load_packets(FOLDER / "packets.bin")
    check_sketch(sketch)
    np.testing.assert_allclose(sketch.z, sl.load_sketch(FOLDER / "sketch.h5").z, atol=1e-12)


def test_result():
    result = sl.load_result(FOLDER / "result.h5")
    np.testing.assert_allclose(result.tof, TRUTH, atol=1)
    np.testing.assert_allclose(result.range, (TRUTH - 10) * 1.19917e-3, atol=1.2e-3)
    count = sl.load_sketch(FOLDER / "sketch.h5").count[..., None]
    np.testing.assert_allclose(result.intensity, result.fraction * count)
    np.testing.assert_allclose(result.tof_std, 4 / np.sqrt(result.intensity), rtol=0.2)
    assert result.surfaces.ravel().tolist() == [0] + [1] * 11
    assert result.flags.ravel().tolist() == [sl.Flag.FEW_PHOTONS, *[0] * 10, sl.Flag.COUNTER_FULL]
    assert 0.3 < np.nanmean(result.misfit) < 3
    assert (result.window, result.settings["irf"]) == (WINDOW, "gaussian:4")


def test_core_file():
    stored = sl.load_core_file(FOLDER / "core.toml")
    assert (stored.harmonics, stored.applied_to(sl.Core())) == (HARMONICS, CORE)


def test_a_captures_packets_keep_its_lost_frames_in_place_and_its_dead_time():
    """Six frames from the pins, of which the line lost the first, the third and the last."""
    stored = sl.load_sketch(FOLDER / "capture" / "sketch.h5")
    decoded = sl.load_packets(FOLDER / "capture" / "packets.bin")
    assert np.array_equal(decoded.z, stored.z) and np.array_equal(decoded.count, stored.count)
    assert np.flatnonzero(decoded.lost.all(axis=(1, 2))).tolist() == [0, 2, 5]
    assert decoded.left_out == stored.left_out
    assert decoded.left_out["dead_time"] > 0


def test_version_2_has_cycles_and_flux():
    """A first-photon detector had 2,000 cycles of flux 1 and background 0.5, under gaussian:6."""
    stored, result = sl.load_sketch(SECOND / "sketch.h5"), sl.load_result(SECOND / "result.h5")
    for sketch in stored, sl.load_packets(SECOND / "packets.bin"):
        assert (sketch.cycles == 2000).all()
        np.testing.assert_allclose(sketch.z, stored.z, atol=1e-12)
    for found in result, sl.reconstruct(stored, "gaussian:6", detector="first-photon"):
        np.testing.assert_allclose(found.tof.ravel(), np.arange(60, 120, 10), atol=1)
        np.testing.assert_allclose(found.flux, 1, rtol=0.1)
        np.testing.assert_allclose(found.background, 0.5, rtol=0.2)


def test_version_2_has_gates():
    """Three frames of surfaces at 1200, 1400, ... 2200 that move by 8 a frame, under gaussian:3."""
    tof = sl.reconstruct(SECOND / "gated.h5", "gaussian:3").tof
    np.testing.assert_allclose(tof[2].ravel(), np.arange(1200, 2400, 200) + 16, atol=1)
    core = sl.load_core_file(SECOND / "core.toml").applied_to(sl.Core())
    assert core == sl.Core(rows=2, cols=3, m=4, gates=True, cycle_bits=16)


def test_the_packets_of_a_scan_through_a_fine_converter():
    sketch = sl.load_packets(SECOND / "scan.bin")
    assert sketch.shape == (2, 2, 3) and not sketch.lost.any()
    assert sketch.count.sum() + sum(sketch.left_out.values()) == 12_000
    assert sketch.bin_width == pytest.approx(1 / 810e6)
    nanoseconds = np.angle(sketch.z[..., 0]).reshape(2, 6) / (2 * np.pi) % 1 * 100
    assert np.abs(nanoseconds - [21.3, 33.37, 45.01, 52.525, 67.89, 78.6]).max() < 0.1


def test_the_packets_of_an_array():
    """Two frames of the test pattern on 2x4 pixels, each of 60 exposures."""
    sketch = sl.load_packets(SECOND / "array.bin")
    assert sketch.shape == (2, 2, 4) and (sketch.count == 60).all() and (sketch.cycles == 60).all()
    stamps = np.angle(sketch.z[..., 0].sum(axis=0)) / (2 * np.pi) % 1 * 1024
    assert np.abs(stamps[:, -1] - 894).max() < 25  # The wall.
