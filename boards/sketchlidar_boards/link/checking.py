"""Holding a device's frames against the golden model's."""

from collections.abc import Iterable

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.device.commands import no_photon, stand_in_lasers
from sketchlidar.device.replies import Identity
from sketchlidar.errors import InputError
from sketchlidar.golden.model import GoldenCore
from sketchlidar.tdc.config import Converter, Fault
from sketchlidar.wire.decoder import Decoder
from sketchlidar.wire.frame import Frame
from sketchlidar_boards.capacity import fits
from sketchlidar_boards.presets import PRESETS, Preset


def disagreement(
    frame: Frame, photons: Iterable[tuple[Ints, Ints]] = (), exposures: Iterable[Ints] = ()
) -> str | None:
    """In words, how what arrived of `frame` differs from the golden model's, given these pixels
    and stamps, or an array's exposures. None if it agrees in every bit. Its starts are taken as it
    gives them."""
    model = GoldenCore(frame.core)
    header = model.start(frame.registers, frame.starts)
    for pixel, stamp in photons:
        model.add(pixel, stamp, laser=stand_in_lasers(stamp) if frame.registers.cycles else None)
    for stamps in exposures:
        model.expose(stamps, no_photon(frame.core))
    (golden,) = Decoder().feed(header + model.stop())
    assert isinstance(golden, Frame)
    wrong = (frame.count != golden.count) | (frame.sums != golden.sums).any(axis=1)
    wrong |= frame.cycle_counters != golden.cycle_counters
    if (pixels := np.flatnonzero(wrong & ~frame.missing)).size:
        return f"{pixels.size} of its {wrong.size} pixels differ, the first being {pixels[0]}"
    # The start of a missing pixel is not known, and nor is what its gate left out.
    comparable = frame.whole if frame.registers.gated else frame.left_out
    if comparable and frame.left_out != golden.left_out:
        return f"it left out {frame.left_out}, and the model {golden.left_out}"
    return None


def rebuild_advice(device: Identity) -> str:
    """What to do about a device that disagrees."""
    return _build([preset.name for preset in _presets_like(device)] or ["PRESET"])


def line_advice(device: Identity) -> str:
    """What to do about a link that loses packets."""
    if device.on_ethernet:
        return "try a direct cable, longer frames, or a larger socket buffer (net.core.rmem_max)"
    return "try another cable or USB socket"


def option_advice(device: Identity, option: str) -> str:
    """How to build a device like this one with "gates", "cycle_bits" or "array"."""
    value = 24 if option == "cycle_bits" else True
    flag = f"--{option.replace('_', '-')}" + f" {value}" * (value is not True)

    def arguments(preset: Preset) -> str:
        if getattr(preset.core, option):
            return preset.name
        words, core = f"{preset.name} {flag}", preset.core.plain.with_settings({option: value})
        while not fits(preset, core):
            core = core.with_settings({"rows": core.rows // 2})
        if core.rows != preset.core.rows:
            words += f" --shape {core.rows}x{core.cols}"
        slower = preset.option_clock_hz
        return words + (f" --clock-mhz {slower / 1e6:g}" if slower else "")

    return _build(list(map(arguments, _presets_like(device))) or [f"PRESET {flag}"])


def require_converter(device: Identity) -> Converter:
    """The device's fine converter, or else an `InputError` with a build that has one."""
    if device.converter:
        return device.converter
    raise InputError(f"this device has no fine converter; for one, {_having(device, 'converter')}")


def require_controls(device: Identity, purpose: str) -> None:
    """Raise `InputError` unless the device has the controls, with a build that has."""
    if not device.controls:
        raise InputError(
            f"{purpose} needs the controls, which this device was built without; "
            + _having(device, "controls")
        )


def _having(device: Identity, part: str) -> str:
    """How to build a preset that has this part, for the device's board if there is one."""
    boards = {each.board for each in _presets_like(device)}
    fitted = [each for each in PRESETS.values() if getattr(each, part)]
    names = [each.name for each in fitted if each.board in boards]
    return _build(names or [each.name for each in fitted])


def calibration_advice(device: Identity, fault: Fault) -> str:
    cause = {
        Fault.NO_HITS: "its oscillator gave no hits, or they did not get down a delay line",
        Fault.UNEVEN: "one code took too many hits, so a line is broken or they are locked to it",
        Fault.SHORT: "a delay line does not outlast a clock",
    }[fault]
    return f"{cause}; use `source=pins`, or with another seed {rebuild_advice(device)}"


def _presets_like(device: Identity) -> list[Preset]:
    """Those for two boards may look the same, and an earlier build of one has no options."""
    built = device.core.plain, device.clock_hz
    return [each for each in PRESETS.values() if (each.core.plain, each.clock_hz) == built]


def _build(arguments: list[str]) -> str:
    commands = (f"`sketchlidar build {each} -o DIR --program`" for each in arguments)
    return f"rebuild the bitstream with this sketchlidar: {' or '.join(commands)}"
