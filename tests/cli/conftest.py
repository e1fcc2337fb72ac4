import pytest

from sketchlidar.plots.page import Page, as_png
from sketchlidar.plots.style import new_figure
from sketchlidar_cli.main import main


@pytest.fixture(scope="session")
def scene_file(tmp_path_factory):
    """12x16 pixels of 200 photons: T=1000, 16 ps, gaussian:15, with the truth inside."""
    path = tmp_path_factory.mktemp("scene") / "scene.npz"
    assert main(["simulate", "--shape", "12x16", "-o", str(path)]) == 0
    return path


@pytest.fixture
def unreported(monkeypatch):
    """Drawing takes longer than all else, so tests of other things get a report with one blank."""
    blank = as_png(new_figure(1, 1))
    monkeypatch.setattr("sketchlidar.plots.imaging._draw", lambda *_: (blank, Page()))
