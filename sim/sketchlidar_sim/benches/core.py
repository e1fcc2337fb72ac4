"""A bench for the whole core, which holds its bytes to the golden model's."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.golden.model import GoldenCore
from sketchlidar.wire.decoder import Decoder
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import DELIMITER
from sketchlidar_sim.benches.streams import Bench


class CoreBench(Bench):
    """Gives the golden model whatever a `SketchCore` is seen to take, by the data sheet's rules.

    So starts, stops and photons may come at any time, and `finish` still knows every byte.
    """

    def __init__(self, dut: Any, core: Core, seed: int = 0) -> None:
        super().__init__(dut, seed)
        self.core = core
        self.ports = [self.source(f"photons__{port}") for port in range(core.ports)]
        self.start, self.stop, self.link = self.source("start"), self.source("stop"), self.sink("o")
        self.gates = self.source("gates") if core.gates else None
        self.array = self.source("array") if core.array else None
        self.no_photon = 0
        """May be changed between frames."""
        self._registers: dict[int, Registers] = {}
        self._starts = np.zeros((core.banks, core.pixels), np.int64)  # A reset leaves them.

    async def reset(self) -> None:
        await super().reset()
        self.link.received.clear()
        self._golden, self._expected, self._open = GoldenCore(self.core), DELIMITER, False
        self._taken: list[tuple[int, ...]] = []
        self._opened = self.missed = 0
        self._from_array = False
        self._beats: list[list[int]] | None = None  # Of the exposure that is being taken.

    def queue_start(self, registers: Registers) -> None:
        payload = int.from_bytes(registers.to_payload(self.core), "little")
        self._registers[payload] = registers
        self.start.queue.append(payload)

    async def load(self, starts: Iterable[int]) -> None:
        """Give the pixels their starts, for the next frame to open."""
        gates = self.gates
        assert gates is not None, "this core has no gates"
        gates.queue.extend(p | start << self.core.pixel_bits for p, start in enumerate(starts))
        await self.until(lambda: gates.done)

    def queue_photon(
        self, pixel: int, stamp: int, port: int | None = None, *, laser: int = 0, empty: int = 0
    ) -> None:
        """At the port that owns the pixel, unless another is named."""
        owner = min(pixel // self.core.slice_pixels, self.core.ports - 1)
        above_pixel = stamp | (laser | empty << 1) << self.core.stamp_bits
        self.ports[owner if port is None else port].queue.append(
            pixel | above_pixel << self.core.pixel_bits
        )

    def queue_exposure(self, stamps: Sequence[int]) -> None:
        """A stamp for each pixel, at the array input."""
        assert self.array is not None, "this core has no array input"
        core = self.core
        for beat in range(core.slice_pixels):
            fields = [*stamps[beat :: core.slice_pixels], beat == 0]
            self.array.queue.append(sum(v << k * core.stamp_bits for k, v in enumerate(fields)))

    async def open(self, registers: Registers) -> None:
        self.queue_start(registers)
        await self.until(lambda: self.start.done)

    async def close(self) -> None:
        """Once all the queued photons have been taken."""
        await self.until(lambda: all(port.done for port in self.ports))
        self.stop.queue.append(0)
        await self.until(lambda: self.stop.done)

    async def frame(self, registers: Registers, photons: Iterable[tuple[int, int]]) -> None:
        await self.open(registers)
        for pixel, stamp in photons:
            self.queue_photon(pixel, stamp)
        await self.close()

    async def finish(self) -> list[Frame]:
        """Wait for the readout, compare all bytes since the reset, and return their frames."""
        await self.until(lambda: self.dut.idle.value)
        sent = bytes(payload & 0xFF for payload in self.link.received)
        assert sent == self._expected, "the bytes differ from the golden model's"
        assert all(payload >> 8 == (payload & 0xFF == 0) for payload in self.link.received)
        return [item for item in Decoder().feed(sent) if isinstance(item, Frame)]

    async def clock(self) -> None:
        await super().clock()
        assert self.dut.exposing.value == self._open
        core, bank = self.core, self._opened % self.core.banks
        if self.gates is not None and self.gates.taken is not None:
            start, pixel = divmod(self.gates.taken, 1 << core.pixel_bits)
            # The other bank is free some clocks before `idle` says so. Tests keep clear of those.
            self._starts[slice(None) if self.dut.idle.value else bank, pixel : pixel + 1] = start
        was_open = self._open and self._from_array and self.stop.taken is None
        if self.start.taken is not None:
            self._close_model()
            registers = self._registers[self.start.taken]
            starts = self._starts[bank, : registers.pixels] if registers.gated else None
            self._expected += self._golden.start(registers, starts)
            self._open, self._opened = True, self._opened + 1
            self._from_array = registers.array
        if self.array is not None:
            self.dut.no_photon.value = self.no_photon
            if self.array.taken is not None:
                self._take_beat(self.array.taken, was_open)
        for port, source in enumerate(self.ports):
            if source.taken is not None:
                assert self._open, "a photon was taken with no frame open"
                above_pixel, pixel = divmod(source.taken, 1 << core.pixel_bits)
                flags, stamp = divmod(above_pixel, 1 << core.stamp_bits)
                self._taken.append((pixel, stamp, 1 - (flags >> 1), port, flags & 1))
        if self.stop.taken is not None and self.start.taken is None:
            self._close_model()

    def _take_beat(self, beat: int, is_open: bool) -> None:
        """Only for exposures that are whole."""
        core = self.core
        *stamps, first = (
            beat >> k * core.stamp_bits & (1 << core.stamp_bits) - 1 for k in range(core.ports + 1)
        )
        if first:
            self._beats = [] if is_open else None
            self.missed += not is_open
        if self._beats is not None:
            self._beats.append(stamps)
            if len(self._beats) == core.slice_pixels:
                self._golden.expose(np.transpose(self._beats), self.no_photon)
                self._beats = None

    def _close_model(self) -> None:
        assert not self._beats, "a frame closed within an exposure"
        if self._taken:
            self._golden.add(*zip(*self._taken, strict=True))
        if self._open:
            self._expected += self._golden.stop()
        self._taken, self._open = [], False
