"""SMLE through `sketchlidar.reconstruct`, beside the dense decoder that is usual for sketches."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numba
import numpy as np

import sketchlidar as sl
from benchmarks.harness import Figure, best_seconds, threads
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import circular_difference

SIDE, PERIOD, PHOTONS = 141, 4613, 337  # the paper's head scene
IRF = sl.Irf.gaussian(20)
ONE, TWO = (0.872,), (0.6, 0.272)
BLOCKS = (16, 32, 64, 128, 256, 1024)

Work = Callable[[], object]


def scene(
    fractions: tuple[float, ...],
    *,
    side: int = SIDE,
    period: int = PERIOD,
    photons: int = PHOTONS,
    irf: sl.Irf = IRF,
) -> sl.Sketch:
    """Surfaces at random places, so that neighbouring pixels have nothing in common."""
    tof = np.random.default_rng(0).uniform(0, period, (side, side, len(fractions)))
    recording = sl.simulate(tof=tof, fraction=fractions, photons=photons, irf=irf, period=period)
    return sl.float_sketch(sl.select_photons(recording))


def dense_decoder(sketch: sl.Sketch) -> Callable[[], np.ndarray]:
    """A float32 product with the model at every bin, then argmax, in its fastest block size.

    Its table and its float32 sketches are made beforehand, and are not timed.
    """
    atoms = SketchModel(IRF, sketch.window, sketch.harmonics).atoms(np.arange(PERIOD))
    table = np.ascontiguousarray(atoms.view(float).T, np.float32)
    rows = sketch.z.view(float).reshape(-1, len(table)).astype(np.float32)
    scores = np.empty((max(BLOCKS), PERIOD), np.float32)

    def decode(block: int) -> np.ndarray:
        best = np.empty(len(rows), np.intp)
        for first in range(0, len(rows), block):
            some = rows[first : first + block]
            np.matmul(some, table, out=scores[: len(some)]).argmax(1, best[first : first + block])
        return best

    decoders = [partial(decode, block) for block in BLOCKS]
    return decoders[np.argmin(best_seconds(*decoders, repeats=3))]


def measure() -> Iterator[Figure]:
    one, two = scene(ONE), scene(TWO)
    with threads(1):
        yield from _against_dense(one, two)
        yield from _against_size()
    if numba.config.NUMBA_NUM_THREADS >= 2:
        frames = {name: getattr(one, name).repeat(16, axis=0) for name in ("z", "count", "full")}
        yield _two_cores("one surface, 16 frames", replace(one, **frames), 1)
        yield _two_cores("two surfaces", two, 2)
        # Over in a few milliseconds, of which waking a second thread takes much.
        yield replace(_two_cores("one surface, one frame", one, 1), at_least=None)


def _against_dense(one: sl.Sketch, two: sl.Sketch) -> Iterator[Figure]:
    dense = dense_decoder(one)
    gap = circular_difference(dense(), sl.reconstruct(one, IRF).tof.ravel(), PERIOD)
    assert np.median(abs(gap)) < 1, "the two decoders must be doing the same job"
    cases = [("one surface", one, 1, 8), ("two surfaces", two, 2, 2), ("auto", two, "auto", 1)]
    for name, sketch, surfaces, target in cases:
        ours = partial(sl.reconstruct, sketch, IRF, surfaces=surfaces)
        yield against_dense(name, ours, dense, repeats=15, at_least=target)


def against_dense(
    name: str, ours: Work, dense: Work, *, repeats: int, at_least: float | None
) -> Figure:
    seconds, baseline = best_seconds(ours, dense, repeats=repeats)
    detail = f"{seconds * 1e3:.3g} ms a frame; the dense decoder {baseline * 1e3:.3g} ms"
    return Figure(name, baseline / seconds, "x the dense decoder", detail, at_least=at_least)


def _against_size() -> Iterator[Figure]:
    """One scene again with 100 times the bins, and with 100 times the photons."""
    small, wide = partial(scene, ONE, side=64), sl.Irf.gaussian(100 * IRF.width)
    usual = partial(sl.reconstruct, small(), IRF)
    larger = {
        "100 x T": partial(sl.reconstruct, small(period=100 * PERIOD, irf=wide), wide),
        "100 x n": partial(sl.reconstruct, small(photons=100 * PHOTONS), IRF),
    }
    for name, work in larger.items():
        yield from growth(name, work, usual)


def growth(size: str, larger: Work, usual: Work, *, of: str = "") -> Iterator[Figure]:
    """Neither time nor memory may follow the `size` of the scene."""
    seconds, baseline = best_seconds(larger, usual, repeats=30)
    detail = f"{seconds * 1e3:.3g} ms against {baseline * 1e3:.3g} ms"
    yield Figure(f"{of}time at {size}", seconds / baseline, "x", detail, at_most=1.25)
    peak, baseline = _peak_bytes(larger), _peak_bytes(usual)
    detail = f"{peak / 1e6:.3g} MB against {baseline / 1e6:.3g} MB"
    yield Figure(f"{of}memory at {size}", peak / baseline, "x", detail, at_most=1.25)


def _two_cores(name: str, sketch: sl.Sketch, surfaces: int) -> Figure:
    def on(count: int) -> None:
        with threads(count):
            sl.reconstruct(sketch, IRF, surfaces=surfaces)

    single, both = best_seconds(partial(on, 1), partial(on, 2), repeats=15)
    detail = f"{both * 1e3:.3g} ms against {single * 1e3:.3g} ms"
    return Figure(f"two cores, {name}", single / both, "x one core", detail, at_least=1.7)


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
