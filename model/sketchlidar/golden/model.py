"""The whole core without its clock: the same photons in, the same bytes out."""

import numpy as np
from numpy.typing import ArrayLike

from sketchlidar._jit import compiled
from sketchlidar.arrays import Array, Ints
from sketchlidar.core.config import Core
from sketchlidar.core.features import bin_features, window_features
from sketchlidar.core.registers import Registers
from sketchlidar.wire import packets
from sketchlidar.wire.framing import frame_packet
from sketchlidar.wire.records import pack_leads, pack_records

_BLOCK = 2**12  # Photons whose features are held at once, where the window is not tabulated.


class GoldenCore:
    """For each frame call `start`, then `add` any number of times, then `stop`.

    The gateware sends the same bytes, after the lone delimiter that follows its reset.

    >>> from sketchlidar.measurement.window import Window
    >>> from sketchlidar.wire.decoder import Decoder
    >>> core = Core(rows=1, cols=2, m=1)
    >>> model = GoldenCore(core)
    >>> sent = model.start(Registers.of(core, Window(0, 100), [1]))
    >>> model.add(pixel=[1, 1, 1], stamp=[0, 25, 100])
    >>> (frame,) = Decoder().feed(sent + model.stop())
    >>> frame.sums.tolist(), frame.left_out["outside_window"]
    ([[0.0, 0.0], [127.0, 127.0]], 1)

    A core with `gates` takes a start for each pixel, in any frame whose registers have a `gate`.
    Here the gate of pixel 1 is bins 90 to 99 and 0 to 9, so that stamp 0 is half-way through it.

    >>> model = GoldenCore(core := Core(rows=1, cols=2, m=1, gates=True))
    >>> sent = model.start(Registers.of(core, Window(0, 100), [1], gate=20), starts=[40, 90])
    >>> model.add(pixel=[0, 1, 1], stamp=[40, 0, 40])
    >>> (frame,) = Decoder().feed(sent + model.stop())
    >>> frame.starts.tolist(), frame.sums.tolist(), frame.left_out["outside_gate"]
    ([40, 90], [[127.0, 0.0], [-127.0, 0.0]], 1)
    """

    def __init__(self, core: Core, frame_number: int = 0) -> None:
        self.core = core
        self._number = frame_number

    def start(self, registers: Registers, starts: ArrayLike | None = None) -> bytes:
        """Open a frame, and return its header.

        A gated frame needs `starts`: for each pixel in use, the bin of the whole window at which
        its gate begins, from 0 to `registers.period` - 1.
        """
        self._registers, self._used = registers, registers.in_use(self.core)
        self._starts = registers.checked_starts(starts)
        self._count, self._cycles = np.zeros((2, registers.pixels), np.int64)
        self._sums = np.zeros((registers.pixels, 2 * self.core.m), np.int64)
        self._exposures = 0
        self._left_out = np.zeros(len(packets.reasons(self._used)), np.int64)
        return self._packet(packets.HEADER, packets.write_header(self.core, registers))

    def add(
        self,
        pixel: ArrayLike,
        stamp: ArrayLike,
        weight: ArrayLike | None = None,
        port: ArrayLike | None = None,
        laser: ArrayLike | None = None,
    ) -> None:
        """Take photons in order, each `weight` times over, at its `port` or else at its own.

        `laser` is how many of its pixel's cycles begin just before each entry, which has a weight
        of zero if it brings no photon. Only a frame that counts cycles heeds it.
        """
        core, registers = self.core, self._registers
        pixels = np.asarray(pixel, np.int64)
        if port is not None:
            pixels = np.where(pixels // core.slice_pixels == port, pixels, -1)
        bins = registers.bins(core, np.asarray(stamp, np.int64))
        weights = np.ones_like(bins) if weight is None else np.asarray(weight, np.int64)
        counting = laser is not None and self._used.cycle_bits
        lasers = np.asarray(laser, np.int64) if counting else None
        given = (bins, weights) if lasers is None else (bins, weights, lasers)
        if any(column.shape != (pixels.size,) for column in (pixels, *given)):
            raise ValueError("pixel, stamp, weight and laser must be 1-D and equally long")
        if self._starts is not None:
            bins, weights = self._gate(self._starts, pixels, bins, weights)
        if lasers is not None or self._cycles.any():
            weights = self._count_cycles(pixels, bins, weights, lasers)
        state = (self._sums, self._count, self._left_out, core.full_count)
        table = window_features(core, registers.length, registers.steps)
        if table is not None:
            _accumulate(*state, pixels, bins, weights, table)
            return
        for first in range(0, len(bins), _BLOCK):
            part = slice(first, first + _BLOCK)
            table = bin_features(core, bins[part], registers.steps)
            row = np.where(bins[part] < registers.length, np.arange(len(table)), len(table))
            _accumulate(*state, pixels[part], row, weights[part], table)

    def expose(self, stamps: ArrayLike, no_photon: int) -> None:
        """Take whole exposures at the array input: a row for each, with a stamp for each pixel."""
        exposures = np.asarray(stamps, np.int64).reshape(-1, self.core.pixels)
        pixel, stamp = np.tile(np.arange(self.core.pixels), len(exposures)), exposures.ravel()
        self.add(pixel, stamp, stamp != no_photon, laser=np.ones_like(pixel))
        self._exposures += len(exposures)

    def stop(self) -> bytes:
        """Close the frame, and return its pixels and its trailer."""
        if self._used.shares_cycles:
            self._cycles[:] = min(self._exposures, self.core.most_cycles + 1)
        records = pack_records(self.core, self._count, self._sums)
        if self._used.has_options:
            starts = np.zeros_like(self._count) if self._starts is None else self._starts
            records = np.hstack([pack_leads(self._used, starts, self._cycles), records])
        size = packets.pixels_per_packet(self.core)
        sent = []
        for first in range(0, len(records), size):
            place = first.to_bytes(packets.PIXEL_BYTES, "little")
            sent.append(self._packet(packets.PIXELS, place + records[first:][:size].tobytes()))
        tallies = np.minimum(self._left_out, self.core.full_tally).tolist()
        trailer = b"".join(tally.to_bytes(packets.TALLY_BYTES, "little") for tally in tallies)
        sent.append(self._packet(packets.TRAILER, trailer))
        self._number += 1
        del self._count, self._sums
        return b"".join(sent)

    def _gate(self, starts: Ints, pixel: Ints, bins: Ints, weight: Ints) -> tuple[Ints, Ints]:
        """The bins within the gates, and the weights with none for a photon outside its gate."""
        period = self._registers.period
        inside = (pixel >= 0) & (pixel < len(starts)) & (bins < period)
        bins = np.where(inside, (bins - starts.take(pixel, mode="clip")) % period, period)
        missed = inside & (bins >= self._registers.length)
        self._left_out[-1] += weight[missed].sum()
        return bins, np.where(missed, 0, weight)

    def _count_cycles(self, pixel: Ints, bins: Ints, weight: Ints, laser: Ints | None) -> Ints:
        """The weights, with none for a photon that comes after its pixel's last cycle."""
        inside = np.where(bins < self._registers.length, weight, 0)
        pulses = np.zeros_like(pixel) if laser is None else laser
        limits = self.core.full_count, self.core.most_cycles
        late = _cycles(self._cycles, self._count.copy(), *limits, pixel, inside, pulses)
        self._left_out[2] += late.sum()
        return weight - late

    def _packet(self, kind: int, payload: bytes) -> bytes:
        number = (self._number % packets.FRAME_NUMBERS).to_bytes(packets.NUMBER_BYTES, "little")
        return frame_packet(kind, number + payload, packets.version(self._used))


@compiled()
def _cycles(
    cycles: Ints, count: Ints, full_count: int, most: int, pixel: Ints, weight: Ints, laser: Ints
) -> Ints:
    """Count each pixel's pulses until it is full, and give the photons that come too late."""
    late = np.zeros_like(weight)
    for i, p in enumerate(pixel):
        if 0 <= p < len(count) and count[p] < full_count:
            cycles[p] = min(cycles[p] + laser[i], most + 1)
            if cycles[p] > most:
                late[i] = weight[i]
            else:
                count[p] += weight[i]
    return late


@compiled()
def _accumulate(
    sums: Ints,
    count: Ints,
    left_out: Ints,
    full_count: int,
    pixel: Ints,
    row: Ints,
    weight: Ints,
    table: Array,
) -> None:
    """Add `table[row[i]]` to `sums[pixel[i]]`. A row beyond the table is outside the window."""
    for i in range(len(pixel)):
        if not 0 <= pixel[i] < len(count):
            left_out[0] += weight[i]
        elif row[i] >= len(table):
            left_out[1] += weight[i]
        else:
            taken = min(weight[i], full_count - count[pixel[i]])
            left_out[2] += weight[i] - taken
            count[pixel[i]] += taken
            target, features = sums[pixel[i]], table[row[i]]
            for k in range(len(features)):
                target[k] += taken * features[k]
