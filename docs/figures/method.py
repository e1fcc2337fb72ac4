"""What a sketch is, what it loses, and the paper's experiments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sketchlidar as sl
from sketchlidar.plots.histograms import density
from sketchlidar.plots.paper.figures import PLOTS
from sketchlidar.plots.style import BLACK, BLUE, GREEN, GREY, ORANGE, RED, new_figure

_PERIOD, _TOF, _IRF = 1000, 320, "gaussian:15"


def sketch() -> Figure:
    """One pixel: its histogram, its sketch, and the histogram as that sketch shows it."""
    recording = sl.simulate(tof=_TOF, fraction=0.5, photons=600, irf=_IRF, period=_PERIOD)
    stamps, kept = _stamps(recording), sl.float_sketch(recording)
    z, figure = kept.z.ravel(), new_figure(9, 2.8)
    photons, numbers, shown = figure.subplots(1, 3)
    photons.vlines(*_counted(stamps), color=GREY, linewidth=0.8)
    photons.set(title="600 photons in 1,000 bins", xlabel="stamp", ylabel="photons", ylim=(0, None))
    for shift, part, name, colour in ((-0.2, z.real, "cos", BLUE), (0.2, z.imag, "sin", ORANGE)):
        numbers.bar(np.add(kept.harmonics, shift), part, 0.4, color=colour, label=name)
    numbers.set(
        title="Their sketch: 20 numbers", xlabel="harmonic", ylabel="mean", ylim=(-0.6, 0.7)
    )
    numbers.set_xticks(kept.harmonics)
    numbers.legend(frameon=False, ncols=2)
    fit = sl.reconstruct(kept, _IRF)
    shown.plot(*density(kept, z), color=BLUE)
    shown.axvline(fit.tof.item(), color=RED, linestyle=":")
    said = f"fit: {fit.tof.item():.1f} ± {fit.tof_std.item():.1f}\ntruth: {_TOF}"
    shown.text(0.42, 0.75, said, transform=shown.transAxes)
    shown.set(title="What the sketch keeps", xlabel="stamp", ylabel="density / its mean")
    return figure


def background() -> Figure:
    """Photons as points on the unit circle, and their mean."""
    signal, noise = (
        _stamps(sl.simulate(tof=_TOF, fraction=share, photons=1500, irf=_IRF, period=_PERIOD))
        for share in (1, 0)
    )
    figure = new_figure(9, 3.1)
    parts = {
        "Signal adds up": [(signal, BLUE)],
        "Background cancels": [(noise, GREY)],
        "Both together": [(noise, GREY), (signal, BLUE)],
    }
    for axes, (title, groups) in zip(figure.subplots(1, 3), parts.items(), strict=True):
        _circle(axes, groups)
        axes.set_title(title)
    return figure


def error_against_m() -> Figure:
    sizes, window = np.array([1, 2, 3, 4, 6, 8, 10, 14, 20, 28, 40]), sl.Window(0, _PERIOD)
    figure = new_figure(9, 3.4)
    for axes, sigma in zip(figure.subplots(1, 2, sharey=True), (15, 4), strict=True):
        irf, pixel = sl.Irf.gaussian(sigma), {"tof": 430, "fraction": 0.5, "photons": 600}
        trials = sl.Scenario(irf=irf, window=window, photons=600, sbr=1).draw(2000, seed=0)
        smle = [sl.reconstruct(trials.photons, irf, m=int(m)) for m in sizes]
        coarse = [
            sl.reconstruct_histograms(trials.photons, irf, method="coarse-em", coarse_bins=2 * m)
            for m in sizes[1:].tolist()
        ]
        bounds = [sl.sketch_bound(irf, window, range(1, m + 1), **pixel).tof_std for m in sizes]
        rmse = [[np.sqrt(np.mean(trials.errors(r) ** 2)) for r in each] for each in (smle, coarse)]
        axes.plot(sizes[1:], rmse[1], "s-", color=GREEN, ms=4, label="2m coarse bins, by EM")
        axes.plot(sizes, rmse[0], "o", color=BLUE, label="the sketch, by SMLE")
        axes.plot(sizes, bounds, color=BLUE, linewidth=1, label="the sketch's bound")
        full = sl.full_data_bound(irf, window, **pixel).tof_std.item()
        axes.axhline(full, color=BLACK, linestyle="--", lw=1, label="the whole histogram's bound")
        axes.set(
            title=f"A pulse of sigma {sigma}", xlabel="harmonics, m", xscale="log", yscale="log"
        )
        for axis, ticks in ((axes.xaxis, [1, 2, 4, 10, 20, 40]), (axes.yaxis, [0.3, 1, 3, 10, 30])):
            axis.set_ticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("depth RMSE (bins)")
    lines, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def experiment(name: str) -> Figure:
    """The first plot in the report of `reproduce --full`."""
    figure, _ = next(PLOTS[name](sl.reproduce(name, full=True)))
    return figure


def _stamps(recording: sl.Recording) -> np.ndarray:
    return np.concatenate(
        [each.time.repeat(1 if each.weight is None else each.weight) for each in recording.events()]
    )


def _counted(stamps: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    bins, counts = np.unique(stamps, return_counts=True)
    return bins, 0, counts


def _circle(axes: Axes, groups: list[tuple[np.ndarray, str]]) -> None:
    spread, points = np.random.default_rng(0), []
    for stamps, colour in groups:
        points.append(np.exp(2j * np.pi * stamps / _PERIOD))
        drawn = points[-1] * spread.uniform(1, 1.12, len(stamps))  # so that they hide fewer
        axes.plot(drawn.real, drawn.imag, ".", color=colour, markersize=1.5)
    mean = np.concatenate(points).mean()
    axes.plot([0, mean.real], [0, mean.imag], "o-", color=RED, markevery=[1], linewidth=2)
    axes.text(0, -0.3, f"mean: length {abs(mean):.2f}", color=RED, ha="center")
    if abs(mean) > 0.2:
        stamp = np.angle(mean) / (2 * np.pi) * _PERIOD
        axes.text(0, -0.5, f"at stamp {stamp:.0f}", color=RED, ha="center")
    for stamp, x, y in ((0, 1.27, 0), (250, 0, 1.25), (500, -1.35, 0), (750, 0, -1.27)):
        axes.text(x, y, stamp, ha="center", va="center", color=GREY, size=9)
    axes.set(aspect="equal", xlim=(-1.5, 1.5), ylim=(-1.35, 1.35))
    axes.set_axis_off()
