"""What the demo and the tutorials' own commands draw."""

import base64
import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path

from matplotlib.figure import Figure

import sketchlidar as sl
from docs.examples import blocks, commands
from sketchlidar.io.clouds import point_cloud
from sketchlidar.plots.maps import layers_figure
from sketchlidar.plots.style import new_figure
from sketchlidar_boards.link import Connection, Plan, capture_frames
from sketchlidar_boards.presets import find_preset
from sketchlidar_cli.main import main
from sketchlidar_sim.virtual_board.board import VirtualBoard


def demo() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        _run(["demo", "-o", folder], 0)
        return Path(folder, "depth.png").read_bytes()


def from_report(tutorial: str, report: str, caption: str) -> bytes:
    """The picture whose caption begins so, in a report that the tutorial writes."""
    page = Path(_followed(tutorial).name, report).read_text("utf-8")
    (picture,) = re.findall(rf'base64,([^"]*)"[^>]*>\s*<figcaption>{caption}', page)
    return base64.b64decode(picture)


def cloud() -> Figure:
    result = sl.load_result(Path(_followed("recording").name, "second/result.h5"))
    points, figure = point_cloud(result, field_of_view=40), new_figure(7, 3.4)
    x, y, z = points.xyz.T
    axes = figure.add_subplot(projection="3d")
    axes.scatter(z, -x, -y, c=z, s=1.5, cmap="turbo_r", depthshade=False, linewidths=0)
    axes.set(xlabel="z (m)", yticks=[], zticks=[])
    axes.set_box_aspect([float(each.max() - each.min()) for each in (z, x, y)], zoom=1.25)
    axes.view_init(elev=14, azim=-128)
    axes.locator_params("x", nbins=4)
    return figure


def pattern() -> Figure:
    preset = find_preset("icebreaker")
    with (
        VirtualBoard(preset.core, clock_hz=preset.clock_hz) as board,
        Connection(board.port) as link,
    ):
        (frame,) = capture_frames(link, Plan.scene(link.identity))
    return layers_figure(sl.reconstruct(frame.sketch), 0)


@cache
def _followed(tutorial: str) -> tempfile.TemporaryDirectory[str]:
    """The folder that its commands leave."""
    page = Path(__file__).parents[1] / f"tutorial-{tutorial}.md"
    scripts = [text for language, text in blocks(page) if language == "sh"]
    with chdir((folder := tempfile.TemporaryDirectory()).name):
        for words, status in commands("".join(scripts)):
            _run(words, status)
    return folder


def _run(words: list[str], status: int) -> None:
    with redirect_stdout(io.StringIO()):
        if main(words) != status:
            raise RuntimeError(f"sketchlidar {' '.join(words)} did not exit {status}")
