"""What a host writes between a device's packets, to say what they stand for."""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from enum import IntEnum
from typing import Any, Self

from sketchlidar import limits
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.controls import Mode
from sketchlidar.measurement.harmonics import Harmonics, truncated_harmonics
from sketchlidar.measurement.window import Window
from sketchlidar.wire.framing import DELIMITER, frame_packet


class Note(IntEnum):
    """The kinds of packet that a host writes. Each holds a JSON object."""

    CAPTURE = 0x30
    """A `CaptureHeader`. Frames count from zero after it."""
    SELF_TEST = 0x31
    """The verdict so far, as entries for the settings of the sketches that follow."""
    END = 0x32
    """The run is over, so the frames that have not come are lost, unless it was `cut` short."""
    EXPOSURE = 0x33
    """An `ExposureNote`. A run of one frame follows."""

    def packet(self, entries: Mapping[str, Any]) -> bytes:
        return DELIMITER + frame_packet(self, json.dumps(entries).encode())


@dataclass(frozen=True, kw_only=True)
class CaptureHeader:
    """What the frames of a capture stand for."""

    core: Core
    """With only the options that the capture uses."""
    shape: tuple[int, int]
    window: Window
    harmonics: Harmonics
    bin_width: float | None
    frames: int | None
    """How many were asked for, if the capture has an end."""
    settings: Mapping[str, Any]
    scan: Mode = Mode.NONE
    """In scan mode, whose frames are made of `ScannedPixel`s and may outgrow the core."""

    @property
    def registers(self) -> Registers:
        pixels, cycles = self.shape[0] * self.shape[1], self.core.cycle_bits > 0
        held = 1 if self.scan else pixels
        registers = Registers.of(
            self.core, self.window, self.harmonics, held, cycles=cycles, array=self.core.array
        )
        return replace(registers, pixels=pixels)

    def packet(self) -> bytes:
        plain = {"core": self.core.settings, "window": astuple(self.window)}
        return Note.CAPTURE.packet(vars(self) | plain)

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> Self:
        rows, cols = (abs(int(side)) for side in entries["shape"])
        header = cls(
            core=Core().with_settings(entries["core"]),
            shape=(rows, cols),
            window=Window(*entries["window"]),
            harmonics=tuple(entries["harmonics"]),
            bin_width=entries["bin_width"] and float(entries["bin_width"]),
            frames=entries["frames"] and int(entries["frames"]),
            settings=dict(entries["settings"]),
            scan=Mode(entries.get("scan", 0)),
        )
        if header.scan and not (header.core.cycle_bits and rows * cols):
            raise ValueError("a scan has pixels, and counts their cycles")
        limits.SKETCH_VALUES.check(header.registers.pixels * header.core.m)
        return header


@dataclass(frozen=True, kw_only=True)
class ExposureNote:
    """In a gated capture, what the core's next frame stands for."""

    number: int
    """Of that frame, without wrapping."""
    frame: int
    """The capture's frame, of which it takes a `share`."""
    share: float
    width: int
    """Of the gates in bins, or zero for a search."""

    def registers(self, header: CaptureHeader) -> Registers:
        if not self.width:
            return header.registers
        harmonics = truncated_harmonics(len(header.harmonics))
        core, pixels = replace(header.core, gates=True), header.registers.pixels
        return Registers.of(
            core, header.window, harmonics, pixels, gate=self.width, array=core.array
        )

    def packet(self) -> bytes:
        return Note.EXPOSURE.packet(vars(self))

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> Self:
        whole = {name: abs(int(entries[name])) for name in ("number", "frame", "width")}
        if not 0 < entries["share"] <= 1:
            raise ValueError(f"{entries['share']} is no share of a frame")
        return cls(share=float(entries["share"]), **whole)
