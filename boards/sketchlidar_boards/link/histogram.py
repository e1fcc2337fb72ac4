"""A plain histogram of the spot at which the scanner rests, for aligning optics and for an IRF."""

import itertools
import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchlidar.arrays import Floats, Ints
from sketchlidar.device.commands import SHORTEST_LENGTH, Run, Source, spare_slots
from sketchlidar.device.controls import Controls, Mode, ring_pixels
from sketchlidar.device.replies import REASONS, Counters
from sketchlidar.errors import InputError
from sketchlidar.io.atomic import PathLike, atomic_path
from sketchlidar.measurement.units import format_duration
from sketchlidar.progress import log
from sketchlidar.wire.frame import Frame
from sketchlidar_boards.link.checking import line_advice, require_controls
from sketchlidar_boards.link.connection import Connection
from sketchlidar_boards.link.plan import Plan
from sketchlidar_boards.link.transport import DamageError

_MOST_TRIES = 20
_SHORTENING = 4
_PILES_UP = 0.05  # Photons a cycle.
_FEW = 100  # Photons in the highest bin, which is then good to a tenth.


@dataclass(frozen=True, eq=False, kw_only=True)
class Histogram:
    """The photons at each stamp from `start` on, each of which was watched for `seconds`."""

    counts: Ints
    start: int
    bin_width: float
    seconds: float
    left_out: Counter[str]
    """By reason. Those that came after the scanner had moved are `outside_array`."""

    def __add__(self, other: "Histogram") -> "Histogram":
        return replace(
            self,
            counts=self.counts + other.counts,
            seconds=self.seconds + other.seconds,
            left_out=self.left_out + other.left_out,
        )

    @property
    def times(self) -> Floats:
        """Of each bin, in seconds after the laser."""
        return np.asarray((self.start + np.arange(len(self.counts))) * self.bin_width)

    def save(self, path: PathLike) -> None:
        """As a table that `load_irf` reads."""
        table = np.column_stack([1e9 * self.times, self.counts])
        with atomic_path(path) as scratch:
            np.savetxt(scratch, table, "%.12g", ",", header="time (ns),count", comments="")

    def cautions(self, period: float) -> list[str]:
        """Why it may be a poor IRF, under a laser of this period in seconds."""
        flux, peak = self.counts.sum() / self.seconds * period, self.counts.max()
        moved = self.left_out["outside_array"] > 0
        found = {
            "the scanner moved, and the photons after that are left out; park it": moved,
            f"at {flux:.2g} photons a cycle, pile-up may bend it; for an IRF, dim the light to "
            f"{_PILES_UP} or less": flux > _PILES_UP,
            f"its highest bin has only {peak} photons; for an IRF, raise `frames`": peak < _FEW,
        }
        return [words for words, holds in found.items() if holds]


def capture_histograms(
    connection: Connection, plan: Plan, *, stop: threading.Event | None = None
) -> Iterator[Histogram]:
    """One for each frame of a plan for the pins, which has a `duration`, until `stop` is set.

    The bins are the counters of the core's pixels, so a long window is taken in parts, one after
    another. If a bin fills, the frame is taken again and all that follow are shorter.
    """
    device, stop = connection.identity, stop or threading.Event()
    require_controls(device, "a histogram")
    if plan.run.source is not Source.PINS or plan.bin_width is None:
        raise InputError("a histogram is of the pins, and needs a `duration`")
    controls = replace(plan.run.controls or Controls(), mode=Mode.HISTOGRAM)
    run, size = replace(plan.run, frames=1, controls=controls), ring_pixels(device.core)
    first, end = plan.window.start, math.floor(plan.window.stop)
    connection.reset()
    before = Counters(0, (0,) * len(REASONS))
    for _ in itertools.islice(itertools.count(), plan.frames):
        parts: list[Frame] = []
        while (start := first + size * len(parts)) < end:
            part = _part(connection, plan, run, start, min(size, end - start), stop)
            if part is None:
                connection.reset()
                return
            parts.append(part)
            if part.full.any():
                if run.length == SHORTEST_LENGTH:
                    raise InputError("this core's counters are too narrow for a histogram")
                run = replace(run, length=max(SHORTEST_LENGTH, run.length // _SHORTENING))
                parts, before = [], connection.counters()
                shorter = format_duration(_seconds(connection, run))
                log.info(f"a bin filled, so each frame now lasts {shorter}")
        now = connection.counters()
        left_out, before = Counter(now.since(before)), now
        left_out["outside_array"] = sum(part.left_out["outside_array"] for part in parts)
        counts = [np.roll(part.count, -first)[: part.registers.length] for part in parts]
        yield Histogram(
            counts=np.concatenate(counts),
            start=first,
            bin_width=plan.bin_width,
            seconds=_seconds(connection, run),
            left_out=+left_out,
        )


def _part(
    connection: Connection, plan: Plan, run: Run, start: int, length: int, stop: threading.Event
) -> Frame | None:
    """The frame whose pixels are these stamps, modulo their number, or None once stopped."""
    pixels = ring_pixels(connection.core)
    registers = replace(plan.registers, start=start, length=length, pixels=pixels, cycles=False)
    for _ in range(_MOST_TRIES):
        connection.arrivals.clear()
        connection.start(registers, run)
        while not (connection.idle or stop.is_set()):
            connection.listen()
        if stop.is_set():
            return None
        connection.finish()
        for frame in connection.arrivals:
            if isinstance(frame, Frame) and frame.whole:
                return frame
    raise DamageError(
        f"the line to {connection.port} damaged a histogram {_MOST_TRIES} times running; "
        + line_advice(connection.identity)
    )


def _seconds(connection: Connection, run: Run) -> float:
    slots = run.length + spare_slots(run.source)
    return slots * connection.core.slots / connection.identity.clock_hz
