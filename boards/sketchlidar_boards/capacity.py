"""Whether a core's memory and multipliers fit a board. It needs no tools, and takes no time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import ceil

from sketchlidar.core.config import OPTIONS, Core
from sketchlidar.device.commands import QUEUE_DEPTH
from sketchlidar.errors import InputError
from sketchlidar.progress import log
from sketchlidar.tdc.config import CHANNELS
from sketchlidar_boards.presets import Preset


@dataclass(frozen=True, kw_only=True)
class Chip:
    """The hard blocks of an FPGA."""

    rams: int
    shapes: tuple[tuple[int, int, int], ...]
    """What a RAM can be: its depth, its width, and the fewest bits that it can write alone."""
    multipliers: int

    def rams_for(self, depth: int, width: int) -> int:
        """In the best shape. Where a RAM writes in parts, it can hold pieces of several rows."""
        return min(
            ceil(ceil(width / part) * ceil(depth / deep) * part / wide)
            for deep, wide, part in self.shapes
        )


_4_KBIT = ((256, 16, 1), (512, 8, 8), (1024, 4, 4), (2048, 2, 2))
_18_KBIT = ((512, 36, 9), (1024, 18, 9), (2048, 9, 9), (4096, 4, 4), (8192, 2, 2), (16384, 1, 1))

CHIPS = {
    "iCEBreaker": Chip(rams=30, shapes=_4_KBIT, multipliers=8),
    "Tang Nano 9K": Chip(rams=26, shapes=_18_KBIT, multipliers=20),
    "ULX3S-85F": Chip(rams=208, shapes=_18_KBIT, multipliers=156),
    "ECPIX-5 85F": Chip(rams=208, shapes=_18_KBIT, multipliers=156),
    "Arty A7-35": Chip(rams=100, shapes=_18_KBIT, multipliers=90),
}

_LINK_MEMORIES = ((512, 8), (256 * QUEUE_DEPTH, 8))  # The framer's and the command FIFOs.
_ETHERNET_MEMORIES = ((2048, 8), (2048, 8))  # Its inbox and its outbox.
_MULTIPLIERS_PER_LANE = 2


def rams_needed(preset: Preset, core: Core) -> int:
    """The fewest block RAMs for the whole device around `core`, on the preset's board.

    For a very deep memory Yosys may spend a few per cent more, to save multiplexers.

    >>> from sketchlidar_boards.presets import PRESETS
    >>> rams_needed(PRESETS["icebreaker"], PRESETS["icebreaker"].core)
    25
    """
    rams_for = CHIPS[preset.board].rams_for
    sums = rams_for(core.slice_pixels * core.slots, 2 * core.sum_bits)
    counts = rams_for(core.slice_pixels, core.count_bits + core.cycle_bits)
    starts = rams_for(core.slice_pixels, core.gates * core.stamp_bits)
    bank = core.lane_count * sums + counts + starts
    table = rams_for(1 << core.phase_bits - 2, 2 * core.feature_bits - 2)
    tables = core.lane_count * table if core.generator == "table" else 0
    memories = _LINK_MEMORIES + (_ETHERNET_MEMORIES if preset.ethernet else ())
    link = sum(rams_for(*memory) for memory in memories)
    return core.ports * (core.banks * bank + tables) + link


def fits(preset: Preset, core: Core) -> bool:
    """Whether there are RAMs and multipliers enough. Only a build can tell about logic."""
    chip = CHIPS[preset.board]
    return rams_needed(preset, core) <= chip.rams and _multipliers(core) <= chip.multipliers


def line_tables(preset: Preset) -> int:
    """Each delay line of a fine converter has one, which takes a RAM and a multiplier."""
    return len(CHANNELS) if preset.converter and preset.converter.is_line else 0


def converter_fits(preset: Preset) -> bool:
    chip, core = CHIPS[preset.board], preset.core
    spare = min(chip.rams - rams_needed(preset, core), chip.multipliers - _multipliers(core))
    return line_tables(preset) <= spare


def with_room(preset: Preset, core: Core, spare: Iterable[str]) -> Core:
    """`core` without as many of the `spare` options, in their order, as it must lose to fit."""
    lighter = core
    for name in spare:
        if not fits(preset, lighter):
            lighter = lighter.with_settings({name: OPTIONS[name]})
    if lighter != core and fits(preset, lighter):
        lost = " or ".join(name for name in core.settings if name not in lighter.settings)
        log.info(f"this core leaves the {preset.board} no RAM for {lost}")
    return lighter


def check_fit(preset: Preset, core: Core) -> None:
    """Refuse a core that cannot fit, saying what would."""
    if fits(preset, core):
        return
    chip = CHIPS[preset.board]
    needs = f"{rams_needed(preset, core)} block RAMs of its {chip.rams}"
    if _multipliers(core) > chip.multipliers:
        needs += f" and {_multipliers(core)} multipliers of its {chip.multipliers}"
    remedies = list(_remedies(preset, core))
    own = preset.core
    advice = (
        f"any one of these would fit: {'; '.join(remedies)}"
        if remedies
        else f"no single change is enough; what would fit is {own.rows}x{own.cols} pixels with "
        f"m = {own.m}, lanes = {own.lane_count} and count_bits = {own.count_bits}"
    )
    raise InputError(
        f"a core of {core.rows}x{core.cols} pixels with m = {core.m} and {core.memory_bits:,} bits "
        f"of memory does not fit the {preset.board}: it needs {needs}; {advice}"
    )


def _multipliers(core: Core) -> int:
    return _MULTIPLIERS_PER_LANE * core.lane_count * core.ports


def _remedies(preset: Preset, core: Core) -> Iterator[str]:
    """The mildest change that fits, for each setting that has one."""

    def square(side: int) -> dict[str, int]:
        return {"rows": min(core.rows, side), "cols": min(core.cols, side)}

    def alone(name: str) -> Callable[[int], dict[str, int]]:
        return lambda value: {name: value}

    changes = [(square, max(core.rows, core.cols)), (alone("lanes"), core.lane_count)]
    changes += [(alone(name), getattr(core, name)) for name in ("m", "count_bits", "banks")]
    for name, off in OPTIONS.items():
        if fits(preset, core.with_settings({name: off})):
            yield f"{name} = {str(off).lower()}"
    for change, now in changes:
        for settings in map(change, range(min(now - 1, 4096), 0, -1)):
            try:
                smaller = core.with_settings(settings)
            except InputError:  # Too few pixels for the ports.
                continue
            if fits(preset, smaller):
                yield " and ".join(f"{name} = {value}" for name, value in settings.items())
                break
