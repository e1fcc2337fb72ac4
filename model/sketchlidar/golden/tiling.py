"""Frames of any size on a core of one size: each tile of pixels is one frame of the core's."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core, Settings
from sketchlidar.core.registers import Registers
from sketchlidar.core.sizing import fitted_core
from sketchlidar.errors import CheckError
from sketchlidar.gating.exposures import within
from sketchlidar.gating.gate import Gate, GateLike
from sketchlidar.gating.spool import Spool, grouped
from sketchlidar.golden.feed import PhotonTrain, feed
from sketchlidar.measurement.harmonics import Harmonics, check_harmonics
from sketchlidar.measurement.window import Window
from sketchlidar.photons.recording import CHUNK_SIZE
from sketchlidar.photons.selection import Photons
from sketchlidar.progress import log
from sketchlidar.sketches.gated import gated_sketch, on_the_host
from sketchlidar.sketches.sketch import Sketch
from sketchlidar.wire.frame import Frame, sketch_frames


@dataclass(frozen=True, eq=False)
class Tile:
    """Consecutive pixels of one frame, numbered from zero."""

    registers: Registers
    trains: Callable[[], Iterator[PhotonTrain]]
    """Starts a pass over the tile's photons."""
    starts: Ints | None = None
    """Of the pixels' gates, in a gated frame."""

    def photons(self) -> Iterator[tuple[Ints, Ints]]:
        """Pixels and stamps with one entry for each photon, a chunk at a time."""
        for train in self.trains():
            ends = np.cumsum(train.weight)
            for first in range(0, ends[-1], CHUNK_SIZE):
                serial = np.arange(first, min(first + CHUNK_SIZE, ends[-1]))
                entry = np.searchsorted(ends, serial, side="right")
                yield train.pixel[entry], train.stamp[entry]


class Tiling:
    """How a recording goes through a core, and how the core's frames become its sketch.

    `core` is a whole `Core`, or some settings; those left open are chosen to fit the photons.
    A `gate` is for photons of a single frame, and the harmonics are then those of its width.
    """

    def __init__(
        self,
        photons: Photons,
        harmonics: Iterable[int],
        core: Core | Settings | None = None,
        gate: Gate | None = None,
    ) -> None:
        self.photons, self._gate = photons, gate
        self.harmonics = check_harmonics(harmonics, photons.window.period)
        photons.check_size(len(self.harmonics))
        self.counts = cache((photons if gate is None else within(gate, photons)).counts)
        """Gives the photons in each pixel's window or gate. The first call takes a pass."""
        self.core = fitted_core(
            core,
            m=len(self.harmonics),
            window=photons.window,
            brightest=lambda: self.counts().max(),
        )
        self._registers = Registers.of(
            self.core, photons.window, self.harmonics, gate=None if gate is None else gate.width
        )
        self._frame_pixels = math.prod(photons.shape[1:])
        self._per_frame = -(-self._frame_pixels // self.core.pixels)

    def __len__(self) -> int:
        return self.photons.shape[0] * self._per_frame

    def registers(self, tile: int) -> Registers:
        remaining = self._frame_pixels - tile % self._per_frame * self.core.pixels
        return replace(self._registers, pixels=min(remaining, self.core.pixels))

    def starts(self, tile: int) -> Ints | None:
        size = self.core.pixels
        return None if self._gate is None else self._gate.start[tile * size :][:size]

    def trains(self) -> Iterator[tuple[int, PhotonTrain]]:
        """One pass over the photons as they are stored: trains, none empty, each with its tile."""
        for train in filter(len, feed(self.photons, self.core, self.counts, self._gate)):
            if len(self) == 1:
                yield 0, train
                continue
            frame, place = np.divmod(train.pixel, self._frame_pixels)
            part, pixel = np.divmod(place, self.core.pixels)
            train = replace(train, pixel=pixel)
            yield from (
                (tile, train[mine]) for tile, mine in grouped(frame * self._per_frame + part)
            )

    def tiles(self) -> Generator[Tile, None, None]:
        """The tiles in order. Several are first sorted into a temporary file, in one pass."""
        if len(self) == 1:
            yield Tile(self.registers(0), lambda: (t for _, t in self.trains()), self.starts(0))
            return
        with Spool() as spool:
            for tile, train in self.trains():
                spool.add(tile, train.pixel, train.stamp, train.weight)
            for tile in range(len(self)):
                yield Tile(
                    self.registers(tile), partial(_read_back, spool, tile), self.starts(tile)
                )

    def sketch(self, frames: Iterable[Frame], settings: Mapping[str, Any]) -> Sketch:
        """The recording's sketch, from the decoded frame of each tile in turn."""
        photons = self.photons
        made = {"input": dict(photons.recording.description), "tiles": len(self), **settings}
        whole = self._checked(frames)
        window = photons.window if self._gate is None else Window(0, self._gate.width)
        sketch = sketch_frames(whole, photons.shape, window, self.harmonics, settings=made)
        cycles = photons.cycles
        if cycles is not None and sketch.full.any():
            # A pixel that filled took photons in only that share of its cycles.
            cycles = cycles * np.where(sketch.full, sketch.count / np.maximum(self.counts(), 1), 1)
        return replace(
            sketch, cycles=cycles, bin_width=photons.recording.bin_width, pool=photons.pool
        )

    def _checked(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        limit, stopped = self.core.full_tally, False
        for tile, frame in enumerate(frames):
            if tile >= len(self) or frame.registers != self.registers(tile) or frame.missing.any():
                raise CheckError(f"frame {frame.number} from the core is not all of tile {tile}")
            frame.check_starts(self.starts(tile))
            stopped |= limit in frame.left_out.values()
            yield frame
        if stopped:
            log.warning(f"a count of photons left out stopped at its limit, {limit:,}")


def gated_by_core(
    photons: Photons,
    harmonics: Harmonics,
    gate: GateLike,
    core: Core,
    play: Callable[[Tiling], Sketch],
) -> Sketch:
    """Gate the photons with the core's own option or, where it has none, on the host."""

    def engine(exposure: Photons, harmonics: Harmonics, gate: Gate | None = None) -> Sketch:
        return play(Tiling(exposure, harmonics, core, gate))

    sketch = gated_sketch(photons, harmonics, gate, engine if core.gates else on_the_host(engine))
    return replace(sketch, settings={**sketch.settings, "core": core.settings})


def with_gates(core: Core | Settings, gate: GateLike | None) -> Core | Settings:
    """Where settings leave the option open, a `gate` takes it."""
    return core if gate is None or isinstance(core, Core) else {"gates": True, **core}


def _read_back(spool: Spool, tile: int) -> Iterator[PhotonTrain]:
    return (PhotonTrain(*columns) for columns in spool.read(tile))
