"""The RTL engine: photons through the generated Verilog, clock by clock."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Unpack

import numba
import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.core.sizing import CoreLike, harmonics_and_core
from sketchlidar.errors import CheckError
from sketchlidar.gating.gate import GateLike
from sketchlidar.golden.feed import PhotonTrain
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.tiling import Tile, Tiling, gated_by_core, with_gates
from sketchlidar.io.atomic import PathLike, atomic_path
from sketchlidar.measurement.harmonics import DEFAULT_HARMONICS
from sketchlidar.photons.selection import PhotonsLike, Selection, select_photons
from sketchlidar.progress import progress
from sketchlidar.sketches.sketch import Sketch, not_empty
from sketchlidar.wire.decoder import Decoder
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import DELIMITER
from sketchlidar_sim.simulated_core import SimulatedCore, simulated_core

_PHOTONS_BETWEEN_REPORTS = 2**18
_TILES_AHEAD = 4  # for each copy, which evens out bright and dim tiles


def rtl_sketch(
    photons: PhotonsLike,
    harmonics: Iterable[int] | int = DEFAULT_HARMONICS,
    core: CoreLike = None,
    *,
    m: int | None = None,
    gate: GateLike | None = None,
    vcd: PathLike | None = None,
    **selection: Unpack[Selection],
) -> Sketch:
    """Sketch the photons with the gateware under Verilator, and decode the bytes that it sends.

    Every byte is compared with the golden model's, and one that differs raises `CheckError`.

    Parameters
    ----------
    photons, harmonics, core, m, gate, **selection
        As for `fixed_sketch`.
    vcd
        A file for the waveform, of some kilobytes a clock, which is kept even after a mismatch.
        Without one, the tiles are shared among as many copies of the core as there are processors.

    Returns
    -------
    Sketch
        Its settings gain "matches_golden", "copies", and "cycles" and "cycles_per_second", both
        summed over the copies.
    """
    photons = select_photons(photons, **selection)
    chosen, core = harmonics_and_core(harmonics, m, core)
    tiling = Tiling(photons, chosen, with_gates(core, gate))
    copies = min(numba.get_num_threads(), len(tiling)) if vcd is None else 1
    failure = None
    with ExitStack() as stack:
        waveform = None if vcd is None else stack.enter_context(atomic_path(vcd))
        rtls = [stack.enter_context(simulated_core(tiling.core, waveform)) for _ in range(copies)]
        advance = stack.enter_context(progress("simulating the core", None, "photons"))
        play = partial(_simulated, [_CheckedCore(tiling.core, rtl, advance) for rtl in rtls])
        began = time.perf_counter()
        try:
            if gate is None:
                sketch = not_empty(play(tiling), photons)
            else:
                sketch = gated_by_core(photons, tiling.harmonics, gate, tiling.core, play)
        except CheckError as error:
            failure = error
        seconds = time.perf_counter() - began
    if failure is not None:
        raise failure
    cycles = sum(rtl.cycles for rtl in rtls)
    speed = {"copies": copies, "cycles": cycles, "cycles_per_second": cycles / seconds}
    return replace(sketch, settings={**sketch.settings, **speed})


def _simulated(cores: list["_CheckedCore"], tiling: Tiling) -> Sketch:
    with closing(_frames(tiling, cores)) as frames:
        return tiling.sketch(frames, {"engine": "rtl", "matches_golden": True})


def _frames(tiling: Tiling, cores: list["_CheckedCore"]) -> Generator[Frame, None, None]:
    """The tiles' frames in order. The copies take tiles in turn, each on its own thread."""
    with ExitStack() as stack:
        tiles = stack.enter_context(closing(tiling.tiles()))
        copies = [(core, ThreadPoolExecutor(1)) for core in cores]
        for _, thread in copies:
            stack.callback(thread.shutdown, cancel_futures=True)
        playing: deque[Future[list[Frame]]] = deque()
        # The range comes first, so that `tiles` does not end and close its file while in use.
        for index, tile in zip(range(len(tiling)), tiles, strict=False):
            copy, thread = copies[index % len(copies)]
            playing.append(thread.submit(copy.play, index, tile))
            if len(playing) > _TILES_AHEAD * len(copies):
                yield from playing.popleft().result()
        for future in playing:
            yield from future.result()


class _CheckedCore:
    """One copy of the RTL, with the golden model that follows it from its reset."""

    def __init__(self, core: Core, rtl: SimulatedCore, advance: Callable[[float], object]) -> None:
        self._rtl, self._advance = rtl, advance
        self._golden, self._decoder = GoldenCore(core), Decoder()
        self._after_reset = DELIMITER

    def play(self, index: int, tile: Tile) -> list[Frame]:
        expected = self._after_reset + self._golden.start(tile.registers, tile.starts)
        self._after_reset = b""
        self._rtl.start(tile.registers, tile.starts)
        for train in tile.trains():
            for part in _parts(train):
                self._rtl.add(part)
                self._advance(part.weight.sum())
            self._golden.add(train.pixel, train.stamp, train.weight)
        expected += self._golden.stop()
        if (sent := self._rtl.stop()) != expected:
            raise _mismatch(index, sent, expected)
        return [item for item in self._decoder.feed(sent) if isinstance(item, Frame)]


def _parts(train: PhotonTrain) -> Iterator[PhotonTrain]:
    """The run in pieces that each take a fraction of a second, so that progress shows."""
    piece = np.cumsum(train.weight) // _PHOTONS_BETWEEN_REPORTS
    starts = [0, *(np.flatnonzero(np.diff(piece)) + 1)]
    return (train[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True))


def _mismatch(tile: int, sent: bytes, expected: bytes) -> CheckError:
    differing = (i for i, (a, b) in enumerate(zip(sent, expected, strict=False)) if a != b)
    first = next(differing, min(len(sent), len(expected)))
    return CheckError(
        f"the RTL does not match the golden model: for tile {tile} it sent {len(sent)} bytes "
        f"against {len(expected)}, and they differ from byte {first} on; `vcd` keeps a waveform"
    )
