"""The RTL engine's speed, and the fixed engine's beside the float engine's."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, best_seconds, threads
from sketchlidar.golden.engine import fixed_sketch
from sketchlidar.photons.recording import Recording
from sketchlidar.photons.selection import select_photons
from sketchlidar.sketches.floating import float_sketch
from sketchlidar_sim.engine import rtl_sketch

PHOTONS, SIDE, PERIOD = 1_000_000, 64, 4613


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    row, col, time = (rng.integers(size, size=PHOTONS) for size in (SIDE, SIDE, PERIOD))
    photons = select_photons(Recording.from_events(row=row, col=col, time=time, period=PERIOD))

    def on_one_copy() -> None:
        with threads(1):
            rtl_sketch(photons)

    rtl, alone, fixed, floating = best_seconds(
        lambda: rtl_sketch(photons),
        on_one_copy,
        lambda: fixed_sketch(photons),
        lambda: float_sketch(photons),
        repeats=7,
    )
    made = rtl_sketch(photons).settings
    cycles = made["cycles"]
    yield Figure(
        f"RTL engine, m=10, {made['copies']} copies",
        cycles / rtl / 1e6,
        "M cycles/s",
        f"{cycles:,} cycles in {rtl:.2f} s, tiling, comparison and decoding included; "
        f"{rtl / fixed:.0f} times the fixed engine's time",
        at_least=1,
    )
    yield Figure(
        "RTL engine, m=10, one copy",
        cycles / alone / 1e6,
        "M cycles/s",
        f"{alone:.2f} s",
        at_least=1,
    )
    yield Figure(
        "fixed engine against float, m=10",
        floating / fixed,
        "x",
        f"{PHOTONS / fixed / 1e6:.1f} M photons/s against {PHOTONS / floating / 1e6:.1f} M",
    )
