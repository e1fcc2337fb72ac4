"""Block diagrams, on a grid whose rows count downwards."""

from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sketchlidar import Core
from sketchlidar.plots.style import BLACK, BLUE, GREY, new_figure

Point = tuple[float, float]

_OURS, _OTHERS = "#dcecf7", "#f2f2f2"


def engines() -> Figure:
    figure, axes = _sheet(3.0, 33)
    _block(axes, "Recording\nwindow, rebin, pool", 9, 16, 17, _OTHERS)
    names = ("float\nNumba", "fixed\ngolden model", "rtl\nVerilator", "board\nUART or UDP")
    for y, name in zip((4, 12, 20, 28), names, strict=True):
        _block(axes, name, 29, y, 13)
        _wire(axes, (17.5, 16), (20, 16), (20, y), (22.5, y))
        if y > 4:
            _wire(axes, (35.5, y), (38, y), (38, 20), (46, 20))
    _note(axes, "packets", 42, 18.5)
    _block(axes, "Decoder", 51, 20, 10)
    _block(axes, "Sketch\nsketch.h5", 65, 12, 11, _OTHERS)
    _wire(axes, (35.5, 4), (58, 4), (58, 11), (59.5, 11))
    _wire(axes, (56, 20), (58, 20), (58, 13), (59.5, 13))
    _block(axes, "Calibrate, learn the IRF,\nfit by SMLE, judge", 87, 12, 23)
    _block(axes, "Result\nresult.h5, cloud, report", 87, 24, 23, _OTHERS)
    _wire(axes, (70.5, 12), (75.5, 12))
    _wire(axes, (87, 15), (87, 21))
    return figure


def datapath() -> Figure:
    """With the widths of the default core."""
    core, (figure, axes) = Core(), _sheet(4.2, 46)
    _note(axes, "pixel,\nstamp", 3.5, 5)
    _block(axes, "Window test\nand gate", 17, 5, 14)
    _wire(axes, (7, 5), (10, 5))
    _block(axes, "Is there room?\nadd 1", 66, 5, 15)
    _block(axes, f"Count RAM\n{core.count_bits} bits", 88, 5, 15, _OTHERS)
    _wire(axes, (24, 5), (58.5, 5))
    _note(axes, "pixel", 41, 3.5)
    for step in (2, 1, 0):
        corner = (8 + 0.8 * step, 13 - 0.8 * step)
        axes.add_patch(Rectangle(corner, 89, 15, facecolor="white", edgecolor=GREY, linewidth=0.8))
    axes.text(9, 27, "one lane for each harmonic worked on at once", size=8, color=GREY)
    _block(axes, "Phase\nbin x step", 17, 20, 14)
    _block(axes, f"CORDIC\n{core.stage_count} stages", 41, 20, 14)
    _block(axes, "Add, with\nforwarding", 66, 20, 15)
    _block(axes, f"Sum RAM\n2 x {core.feature_bits + core.count_bits} bits", 88, 20, 15, _OTHERS)
    _wire(axes, (17, 8), (17, 17))
    axes.text(18, 10.3, f"bin, {core.stamp_bits} bits", size=8, color=BLUE)
    _wire(axes, (24, 20), (34, 20))
    _note(axes, f"{core.phase_bits} bits", 29, 18.5)
    _wire(axes, (48, 20), (58.5, 20))
    _note(axes, f"cos, sin\n{core.feature_bits} bits", 53, 17.4)
    _wire(axes, (66, 8), (66, 17))
    axes.text(67, 10.3, "counted", size=8, color=BLUE)
    for y in (5, 20):
        _wire(axes, (73.5, y - 1), (80.5, y - 1))
        _wire(axes, (80.5, y + 1), (73.5, y + 1))
    readout = ("Read and\nclear", "Block floating\npoint", "Packets", "CRC-32,\nCOBS")
    for x, name in zip((88, 66, 41, 17), readout, strict=True):
        _block(axes, name, x, 39, 15)
    for start, end in pairwise((88, 66, 41, 17, -1)):
        _wire(axes, (start - 7.5, 39), (end + 7.5, 39))
    _note(axes, "bytes", 3.5, 39)
    _wire(axes, (88, 23), (88, 36))
    _wire(axes, (95.5, 5), (99.6, 5), (99.6, 39), (95.5, 39))
    axes.text(9, 31.5, "Above: accumulation, which never stalls", size=9, style="italic")
    axes.text(9, 34, "Below: readout, which obeys back-pressure", size=9, style="italic")
    return figure


def soc() -> Figure:
    figure, axes = _sheet(2.1, 23)
    _block(axes, "Your TDC or\nSPAD array", 8, 5, 15, _OTHERS)
    _block(axes, "sketchlidar.v", 36, 5, 16)
    _block(axes, "DMA", 62, 5, 11, _OTHERS)
    _block(axes, "Memory", 87, 5, 24, _OTHERS)
    _block(axes, "Your driver, with\nsketchlidar.h", 36, 18, 18, _OTHERS)
    _block(axes, "decode_sketches,\nreconstruct", 87, 18, 24)
    for start, end, name in ((15.5, 28, "s_axis\nphotons"), (44, 56.5, "m_axis\npackets")):
        _wire(axes, (start, 5), (end, 5))
        _note(axes, name, (start + end) / 2, 2.5)
    _wire(axes, (67.5, 5), (75, 5))
    _wire(axes, (87, 8), (87, 15))
    _wire(axes, (36, 15), (36, 8))
    axes.text(37, 12, "s_axil: window, harmonics, start, stop", size=8, color=BLUE)
    return figure


def _sheet(inches: float, rows: float) -> tuple[Figure, Axes]:
    axes = (figure := new_figure(9, inches)).subplots()
    axes.set(xlim=(0, 100), ylim=(rows, 0))
    axes.set_axis_off()
    return figure, axes


def _block(axes: Axes, name: str, x: float, y: float, width: float, colour: str = _OURS) -> None:
    axes.add_patch(Rectangle((x - width / 2, y - 3), width, 6, facecolor=colour, edgecolor=GREY))
    axes.text(x, y, name, ha="center", va="center", size=9)


def _note(axes: Axes, text: str, x: float, y: float) -> None:
    axes.text(x, y, text, ha="center", va="center", size=8, color=BLUE)


def _wire(axes: Axes, *points: Point) -> None:
    axes.plot(*zip(*points[:-1], strict=True), color=BLACK, linewidth=1)
    look = {"arrowstyle": "-|>", "color": BLACK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", points[-1], points[-2], arrowprops=look)
