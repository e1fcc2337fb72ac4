"""What a capture is to be: from a user's terms to a device's registers and run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sketchlidar import limits
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import (
    FRAME_BITS,
    LENGTH_BITS,
    SHORTEST_LENGTH,
    Run,
    Source,
    spare_slots,
    timed_length,
)
from sketchlidar.device.controls import Controls, Mode, ring_pixels
from sketchlidar.device.pattern import Pattern
from sketchlidar.device.replies import Identity
from sketchlidar.errors import InputError
from sketchlidar.gating.gate import GateLike, gate_width
from sketchlidar.gating.tracker import LEAST_SEARCH
from sketchlidar.measurement.harmonics import (
    Harmonics,
    check_harmonics,
    highest_harmonic,
    truncated_harmonics,
)
from sketchlidar.measurement.units import format_duration
from sketchlidar.measurement.window import Window
from sketchlidar.progress import log
from sketchlidar_boards.link.checking import option_advice, require_controls, require_converter
from sketchlidar_boards.link.rig import Rig, rig_settings

_SCENE_PHOTONS = 200  # In a pixel, where no duration is given.


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A run of live frames on one device. Make one with `scene`, `pins` or `tdc`.

    All take `frames`, None for no end; a frame's `duration` in seconds; and `harmonics`, by
    default as many as the device has.
    """

    frames: int | None
    shape: tuple[int, int]
    window: Window
    harmonics: Harmonics
    bin_width: float | None
    duration: float | None
    """Seconds for which a frame is open, or None where the scanner decides."""
    registers: Registers
    run: Run
    gate: GateLike | None = None
    """Set by `gated`."""
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """What a `Rig` adds to those of each sketch."""

    def gated(self, gate: GateLike) -> Self:
        """This plan with each frame shared between a search and gates: see `float_sketch`."""
        gate_width(gate, self.window, len(self.harmonics), self.bin_width)
        if self.mode:
            raise InputError(
                "scan mode has no RAM for the starts of range gates; leave `gate` out, or keep "
                "`shape` within the core's pixels, with no `scan` or `frame_sync`"
            )
        if self.frames == 1 and not self.divisible:
            raise InputError(
                "a scan is all search or all gate, so `gate` needs several; raise `frames`"
            )
        # Pile-up cannot be modelled in a gate, so the cycles would be of no use.
        return replace(
            self, gate=gate, registers=replace(self.registers, cycles=False, array=False)
        )

    def length_of(self, share: float) -> int:
        """The `Run.length` of such a share of a frame."""
        return round(share * self.run.length)

    @property
    def divisible(self) -> bool:
        """Whether a part of a frame's time sees all of its pixels, as that of a scan does not."""
        at_once = self.run.source is Source.SCENE or self.registers.pixels == 1
        return at_once and self.run.length * LEAST_SEARCH >= SHORTEST_LENGTH

    @classmethod
    def scene(
        cls,
        device: Identity,
        *,
        frames: int | None = 1,
        duration: float | None = None,
        window: Window | None = None,
        harmonics: Iterable[int] | None = None,
    ) -> Self:
        """The built-in scene, by default for as long as gives a pixel 200 photons.

        It goes through the array input of a device that has one, in whole exposures.
        """
        core = device.core
        if duration is None:
            length = max(2, min(_SCENE_PHOTONS, core.full_count - 1) * core.slice_pixels)
        else:
            length = timed_length(Source.SCENE, duration, core, device.clock_hz)
        if core.array:
            length = max(1, round(length / core.slice_pixels)) * core.slice_pixels
        shape, window = (core.rows, core.cols), window or Pattern(core).window
        return cls._of(device, Source.SCENE, length, frames, shape, window, harmonics)

    @classmethod
    def pins(
        cls,
        device: Identity,
        *,
        window: Window | None = None,
        frames: int | None = 1,
        duration: float | None = None,
        harmonics: Iterable[int] | None = None,
        shape: tuple[int, int] | None = None,
        rig: Rig | None = None,
        fine: bool = False,
    ) -> Self:
        """The pins, with `window` in clocks after the laser. With no duration a frame is a scan.

        `shape` is the scanner's rows and columns, by default the device's. A device that can count
        each pixel's laser cycles does so. A `rig` that fires the laser needs no `window`. With
        `fine` this is `tdc`.
        """
        core, rig = device.core, rig or Rig()
        steps = require_converter(device).steps if fine else 1
        rows, cols = shape = shape or (core.rows, core.cols)
        mode = _mode(device, shape, rig, timed=duration is not None)
        controls, window = rig.timing(device, steps, window)
        width = 1 / (device.clock_hz * steps)
        if fine and window.stop > (most := (1 << core.stamp_bits) - steps):
            raise InputError(
                f"this converter's stamps reach {most}, or {format_duration(most * width)}, not "
                f"{format_duration(window.stop * width)}; shorten `window`, or use `source=pins`"
            )
        if not core.cycle_bits:
            log.info(
                "this device does not count laser cycles, which a pile-up model needs; for those, "
                + option_advice(device, "cycle_bits")
            )
        elif window.period < steps * (least := core.slots + fine):
            log.info(
                f"under a laser's period of {format_duration(least / device.clock_hz)}, this core "
                "may miss some cycles, and a pile-up model would then find too much light"
            )
        source, length = Source.SCAN, rows * cols
        if duration is not None:
            source, length = Source.PINS, timed_length(Source.PINS, duration, core, device.clock_hz)
        elif length == 1:
            raise InputError("a single pixel has no scan to end its frames; give `duration`")
        held = (1, ring_pixels(core)) if mode else shape
        plan = cls._of(device, source, length, frames, held, window, harmonics)
        run = plan.run
        if mode:  # All its images are one frame of the core's.
            if Mode.FRAME_SYNC in mode or not frames or length * frames >= 1 << LENGTH_BITS:
                mode |= Mode.ENDLESS
            run = Run(source, length if Mode.ENDLESS in mode else length * (frames or 0))
        controls = replace(controls, mode=mode)
        run = replace(run, fine=fine, controls=None if controls == Controls() else controls)
        settings = rig_settings(controls, steps)
        return replace(plan, shape=shape, bin_width=width, run=run, settings=settings)

    @classmethod
    def tdc(cls, device: Identity, **options: Any) -> Self:
        """As `pins`, but through the fine converter, with `window` in its stamps.

        One of those lasts `device.converter.bin_width(device.clock_hz)` seconds.
        """
        return cls.pins(device, fine=True, **options)

    @property
    def mode(self) -> Mode:
        return self.run.controls.mode if self.run.controls else Mode.NONE

    @property
    def source(self) -> str:
        """As `capture` names it."""
        if self.run.source is Source.SCENE:
            return "scene"
        return "tdc" if self.run.fine else "pins"

    @classmethod
    def _of(
        cls,
        device: Identity,
        source: Source,
        length: int,
        frames: int | None,
        shape: tuple[int, int],
        window: Window,
        harmonics: Iterable[int] | None,
    ) -> Self:
        core, clock = device.core, 1 / device.clock_hz
        if frames is not None and frames < 1:
            raise InputError(f"a capture has one frame or more, not {frames}")
        if window.rebin != 1 or window.start < 0 or window.stop > 1 << core.stamp_bits:
            raise InputError(
                f"this device's stamps run from 0 to {(1 << core.stamp_bits) - 1} and cannot be "
                f"rebinned, so it cannot take the window {window}; change `window`"
            )
        chosen = harmonics_for(core, window, harmonics)
        slots, pixels = length + spare_slots(source), shape[0] * shape[1]
        cycles = source is not Source.SCENE and core.cycle_bits > 0
        array = source is Source.SCENE and core.array
        return cls(
            frames=frames,
            shape=shape,
            window=window,
            harmonics=chosen,
            bin_width=None if source is Source.SCENE else clock,
            duration=None if source is Source.SCAN else slots * core.slots * clock,
            registers=Registers.of(core, window, chosen, pixels, cycles=cycles, array=array),
            # More frames than the device can count are counted by the host.
            run=Run(source, length, frames if frames and frames < 1 << FRAME_BITS else 0),
        )


def _mode(device: Identity, shape: tuple[int, int], rig: Rig, *, timed: bool) -> Mode:
    """Scan mode, if it is asked for or the image needs it. The device must be able to do all."""
    core, (rows, cols) = device.core, shape
    if asked := [name for name, value in vars(rig).items() if value]:
        require_controls(device, f"`{asked[0]}`")
    if not 1 <= rows * cols <= core.pixels:
        misfit = f"a scan of {rows}x{cols} pixels does not fit this device's {core.pixels}"
        if min(shape) < 1:
            raise InputError(f"{misfit}; change `shape`")
        require_controls(device, f"{misfit}; change `shape`. A larger one")
        most = min(limits.PIXELS.most, limits.SKETCH_VALUES.most // core.m)
        if rows * cols > most:
            raise InputError(f"a frame has up to {most:,} pixels, not {rows}x{cols}; lower `shape`")
    elif not (rig.scan or rig.frame_sync):
        return Mode.NONE
    if timed:
        raise InputError(
            "in scan mode, which a `shape` beyond the core's needs too, the scanner ends each "
            "frame; leave `duration` out"
        )
    return Mode.SCAN | Mode.FRAME_SYNC if rig.frame_sync else Mode.SCAN


def harmonics_for(core: Core, window: Window, harmonics: Iterable[int] | None) -> Harmonics:
    """The harmonics, checked. None means as many as both the core and the window have."""
    if harmonics is None:
        harmonics = truncated_harmonics(max(1, min(core.m, highest_harmonic(window.period))))
    return check_harmonics(harmonics, window.period)
