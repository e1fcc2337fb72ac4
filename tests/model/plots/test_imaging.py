"""What the pictures of a reconstruction show. test_browser.py has the parts that move."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from matplotlib.image import imread

import sketchlidar as sl
from sketchlidar.photons import recording as recording_module
from sketchlidar.plots.cloud import cloud_viewer
from sketchlidar.plots.frames import frames_viewer, timeline_figure
from sketchlidar.plots.histograms import density
from sketchlidar.plots.maps import ABSENT, GREYED, quality_figure
from sketchlidar.plots.scene import scene_figure
from sketchlidar.plots.tally import Tally, bar_edges
from tests.model.plots.scenes import result_of, under_a_sky

CUBE = np.random.default_rng(0).poisson(0.5, (2, 5, 7, 3000))


def test_flagged_pixels_are_grey_and_do_not_set_the_scale(tmp_path):
    result = under_a_sky()
    figure = result.plot()
    depth, intensity = (axes.images[0] for axes in figure.axes[:2])
    assert (depth.get_clim(), intensity.get_clim()) == ((400, 500), (0, 50))
    assert [text.get_text()[:8] for text in figure.legends[0].texts] == ["no surfa", "poor fit"]
    pyplot.close(figure)
    assert quality_figure(result, 0).axes[0].images[0].get_array().count() == 8 * 16
    sl.save_report(result, tmp_path / "report.html", picture=tmp_path / "depth.png")
    picture = imread(tmp_path / "depth.png")
    grey, absent = (np.isclose(picture, to_rgba(c), atol=1e-3).all(-1) for c in (GREYED, ABSENT))
    assert grey.sum() / absent.sum() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("as_events", [False, True])
def test_the_tally_is_the_cubes_own_sums(as_events, monkeypatch):
    monkeypatch.setattr(recording_module, "CHUNK_SIZE", 9000)  # Boxes that cut pooled pixels.
    recording = sl.Recording.from_cube(CUBE)
    if as_events:
        recording = replace(recording, chunks=recording.events)
    photons = sl.select_photons(recording, window=(700, 1200.5), pool=2)
    tally = Tally(photons, np.array([1, 23]))
    scene = CUBE.sum(axis=(0, 1, 2))
    assert tally.inside.tolist() == scene[700:1201].tolist()
    assert tally.outside == scene.sum() - scene[700:1201].sum()
    everything = tally.everything
    assert everything.counts.tolist() == scene.reshape(-1, 2).sum(axis=1).tolist()
    assert everything.edges[[0, -1]].tolist() == [0, 3000]
    for bars, pixel in zip(tally.bars, (CUBE[0, :2, 2:4], CUBE[1, 4:, 6:]), strict=True):
        counts = pixel.sum(axis=(0, 1))
        expected, _ = np.histogram(np.arange(3000), bar_edges(photons.window), weights=counts)
        assert bars.tolist() == expected.tolist()


def test_a_stray_stamp_leaves_the_window_a_panel_of_its_own():
    time = np.append(np.random.default_rng(0).normal(50, 3, 500).round(), [-(10**15), 10**15])
    recording = sl.Recording.from_events(row=0 * time, col=0 * time, time=time)
    photons = sl.select_photons(recording, window=(0, 100))
    found = sl.run_pipeline(sl.float_sketch(photons), "gaussian:3", photons=photons)
    figure, caption = scene_figure(found, Tally(photons, np.array([0])))
    assert "leaves out 2 of them (0.4%)" in caption
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert panels["The window alone"].lines[0].get_ydata().sum() == 500
    assert panels["IRF: gaussian:3"].lines[0].get_ydata().max() == pytest.approx(0.133, abs=1e-3)
    shaded = panels["All pixels"].patches[0]
    assert (shaded.get_x(), shaded.get_width()) == (0, 100)


def test_a_report_reads_the_photons_once(tmp_path):
    recording, passes = sl.Recording.from_cube(CUBE[..., :100]), []
    counted = replace(recording, chunks=lambda: passes.append(1) or recording.chunks())
    sl.save_report(sl.reconstruct(recording, "gaussian:3"), tmp_path / "a.html", photons=counted)
    assert len(passes) == 1
    assert "All the photons" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_very_high_harmonic_is_drawn_at_a_few_points():
    recording = sl.Recording.from_events(row=[0], col=[0], time=[12345], period=2**31)
    sketch = sl.float_sketch(recording, [1, 10**9 + 7])
    stamps, values = density(sketch, sketch.z[0, 0, 0])
    turns = np.outer(stamps - 12345, sketch.harmonics) / 2**31
    assert len(stamps) < 10_000
    assert values == pytest.approx(1 + 2 * np.cos(2 * np.pi * turns).sum(axis=1), abs=1e-4)


@pytest.mark.parametrize(
    ("shape", "kept", "said"),
    [
        ((100, 32, 32), (100, 32, 32), "each colour scale."),
        ((3000, 32, 32), (3000, 16, 16), "only one row and one column in 2."),
        ((5000, 32, 8), (5000, 16, 4), "only one row and one column in 2."),
        ((9000, 16, 16), (3000, 16, 16), "only one frame in 3."),
    ],
)
def test_many_frames_are_thinned_and_said_to_be(shape, kept, said):
    data, caption = frames_viewer(result_of(np.full((*shape, 1), 5.0)), 0)
    assert data["shape"] == kept
    assert caption.endswith(said)
    assert len(str(data)) < 3e6


def test_the_timeline_has_every_frame_but_no_flagged_pixel():
    median, surfaces = (axes.lines[0] for axes in timeline_figure(under_a_sky(3))[0].axes)
    assert median.get_ydata() == pytest.approx([450, 470, 490])
    assert surfaces.get_ydata().tolist() == [8 * 16] * 3


def test_the_cloud_says_what_it_leaves_out():
    tof = np.random.default_rng(0).uniform(400, 500, (1, 400, 400, 1))
    tof[0, 0, :3] = 1e6
    data, caption = cloud_viewer(result_of(tof), None)
    assert "3 points lie too far" in caption and "holds 120,000 points" in caption
    assert len(str(data)) < 1.2e6
