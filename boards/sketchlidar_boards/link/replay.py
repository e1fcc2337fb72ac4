"""The board engine: a recording goes to a device, and comes back as its sketch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core, Settings
from sketchlidar.core.registers import Registers
from sketchlidar.core.sizing import CoreLike, as_core_file
from sketchlidar.device.commands import (
    Command,
    Run,
    Source,
    encode_exposures,
    encode_photons,
    no_photon,
    split_payload,
)
from sketchlidar.device.exposures import dealt
from sketchlidar.errors import CheckError, InputError
from sketchlidar.gating.gate import GateLike
from sketchlidar.golden.tiling import Tile, Tiling, gated_by_core
from sketchlidar.measurement.harmonics import choose_harmonics
from sketchlidar.photons.selection import PhotonsLike, Selection, select_photons
from sketchlidar.progress import log, progress
from sketchlidar.sketches.sketch import Sketch, not_empty
from sketchlidar.wire.frame import Frame
from sketchlidar_boards.link.checking import (
    disagreement,
    line_advice,
    option_advice,
    rebuild_advice,
)
from sketchlidar_boards.link.connection import DEFAULT_TIMEOUT, Connection
from sketchlidar_boards.link.plan import harmonics_for
from sketchlidar_boards.link.transport import DamageError

_MOST_FRUITLESS_READOUTS = 20

_Photons = Callable[[], Iterable[tuple[Ints, Ints]]]
"""Starts a pass over a frame's pixels and stamps."""


def board_sketch(
    photons: PhotonsLike,
    harmonics: Iterable[int] | int | None,
    port: str,
    *,
    core: CoreLike = None,
    gate: GateLike | None = None,
    baud: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    array: bool = False,
    **selection: Unpack[Selection],
) -> Sketch:
    """Replay the photons through a device, in tiles if they are more pixels than it has.

    Whatever the line damages is sent again, and a frame that differs from the golden model's raises
    `CheckError`.

    Parameters
    ----------
    photons
        A `Recording`, `Photons` or a cube of counts.
    harmonics
        With None they are 1 to the device's m. More than m take several passes.
    port
        A serial port, a pyserial URL or udp://HOST:NUMBER.
    core
        A device cannot change its widths, so any given here are only checked.
    gate
        As for `float_sketch`. For a device with no gates, the host takes the starts off.
    baud
        By default, those of the presets are tried.
    timeout
        Seconds of silence to bear.
    array
        Play them through the device's array input, as exposures with a stamp for every pixel.
    **selection
        `window`, `rebin`, `pool` and `bin_width`, as for `select_photons`.

    Returns
    -------
    Sketch
    """
    photons, stored = select_photons(photons, **selection), as_core_file(core)
    harmonics = stored.harmonics if harmonics is None else choose_harmonics(harmonics)
    with Connection(port, baud=baud, timeout=timeout) as connection:
        device = connection.core
        _check_core(device, stored.settings)
        if array and not device.array:
            advice = option_advice(connection.identity, "array")
            raise InputError(f"the device on {port} was built without an array input; {advice}")
        chosen = harmonics_for(device, photons.window, harmonics)
        # Tiled as for a core with room for all the harmonics, which passes then stand in for.
        passes = -(-len(chosen) // device.m)
        wide = replace(device, m=max(device.m, len(chosen)))
        with progress("replaying", None, "photons") as advance:
            player = Player(connection, advance, array=array)
            if gate is None:
                sketch = not_empty(player.sketch(Tiling(photons, chosen, wide)), photons)
            else:
                sketch = gated_by_core(photons, chosen, gate, wide, player.sketch)

    if connection.resent or player.repeats:
        log.warning(
            f"the line to {port} damaged some packets: {connection.resent:,} commands were sent "
            f"again and {player.repeats:,} readouts repeated, so nothing is lost"
        )
    made = {
        "engine": "board",
        "core": device.settings,
        "port": port,
        "passes": passes,
        "link_bytes": player.link_bytes,
        "commands_resent": connection.resent,
        "readouts_repeated": player.repeats,
        "matches_golden": True,
        **({"array": True} if array else {}),
        **({"datagrams": counts._asdict()} if (counts := connection.datagrams) else {}),
    }
    return replace(sketch, settings={**sketch.settings, **made})


def _check_core(device: Core, wanted: Settings) -> None:
    for name, value in wanted.items():
        if name != "m" and value != getattr(device, name):
            raise InputError(
                f"the device was built with {name} = {getattr(device, name)}, not {value}; leave "
                "that setting out, or program the board with `sketchlidar build --core`"
            )


class Player:
    """Plays photons to a device until their frame has come back whole."""

    def __init__(
        self,
        connection: Connection,
        advance: Callable[[float], object] = lambda _: None,
        *,
        array: bool = False,
    ) -> None:
        self._connection, self._advance, self._array = connection, advance, array
        self.repeats = self.link_bytes = 0

    def sketch(self, tiling: Tiling) -> Sketch:
        return tiling.sketch((self.play(tile, tiling.core) for tile in tiling.tiles()), {})

    def play(self, tile: Tile, wide: Core) -> Frame:
        """The frame that the core `wide` would give, m harmonics at a time."""
        m, steps = self._connection.core.m, tile.registers.steps
        registers = replace(tile.registers, array=self._array)
        frames = [
            self._checked(tile, replace(registers, steps=(steps[first:] + steps)[:m]))
            for first in range(0, len(steps), m)
        ]
        self.link_bytes += sum(frame.link_bytes for frame in frames)
        sums = np.hstack([frame.sums for frame in frames])[:, : 2 * len(steps)]
        return replace(frames[0], core=wide, registers=tile.registers, sums=sums)

    def whole_frame(
        self, registers: Registers, photons: _Photons, starts: Ints | None = None
    ) -> Frame:
        """Pixels are independent, so after a damaged readout only the missing ones play again."""
        frame, fruitless = self._attempt(registers, photons, starts, None), 0
        while frame is None or not frame.whole:
            if fruitless == _MOST_FRUITLESS_READOUTS:
                raise DamageError(
                    f"the line from {self._connection.port} damaged the same part of a frame "
                    f"{fruitless} times running; {line_advice(self._connection.identity)}"
                )
            self.repeats += 1
            merged = _merge(frame, self._attempt(registers, photons, starts, frame))
            fruitless = fruitless + 1 if merged is frame else 0
            frame = merged
        return frame

    def _checked(self, tile: Tile, registers: Registers) -> Frame:
        frame = self.whole_frame(registers, tile.photons, tile.starts)
        if registers.array:
            problem = disagreement(frame, exposures=dealt(frame.core, registers, tile.photons()))
        else:
            problem = disagreement(frame, tile.photons())
        if problem:
            raise CheckError(
                f"the device's frame {frame.number} is not the golden model's: {problem}; "
                + rebuild_advice(self._connection.identity)
            )
        return frame

    def _attempt(
        self, registers: Registers, photons: _Photons, starts: Ints | None, so_far: Frame | None
    ) -> Frame | None:
        connection = self._connection
        connection.start(registers, Run(Source.REPLAY), starts)
        for data, played in self._encoded(registers, photons, so_far):
            payloads = split_payload(data)
            for payload in payloads:
                connection.send(Command.PHOTONS, payload)
                self._advance(played / len(payloads))
        connection.send(Command.STOP)
        connection.finish()
        frames = [item for item in connection.arrivals if isinstance(item, Frame)]
        connection.arrivals.clear()
        if frames and frames[-1].registers != registers:
            raise CheckError(f"the device was sent {registers} but used {frames[-1].registers}")
        return frames[-1] if frames else None

    def _encoded(
        self, registers: Registers, photons: _Photons, so_far: Frame | None
    ) -> Iterator[tuple[bytes, int]]:
        """What PHOTONS is to carry, in parts, each with how many photons it holds."""
        core = self._connection.core
        if registers.array:
            for exposure in dealt(core, registers, photons()):
                yield encode_exposures(core, exposure), int((exposure != no_photon(core)).sum())
            return
        for pixel, stamp in photons():
            # The counts of photons left out are right only if all have been played.
            if so_far is not None and so_far.left_out:
                pixel, stamp = pixel[so_far.missing[pixel]], stamp[so_far.missing[pixel]]
            yield encode_photons(core, pixel, stamp), len(pixel)


def _merge(old: Frame | None, new: Frame | None) -> Frame | None:
    """`old` with its gaps filled from `new`, or `old` itself if that adds nothing."""
    if old is None or new is None:
        return old or new
    found = old.missing & ~new.missing
    if not found.any() and (old.left_out or not new.left_out):
        return old
    leads = {name: getattr(old, name) for name in ("starts", "cycle_counters")}
    return replace(
        old,
        **{k: np.where(found, getattr(new, k), v) for k, v in leads.items() if v is not None},
        count=np.where(found, new.count, old.count),
        sums=np.where(found[:, None], new.sums, old.sums),
        missing=old.missing & ~found,
        left_out=old.left_out or new.left_out,
        link_bytes=old.link_bytes + new.link_bytes,
    )
