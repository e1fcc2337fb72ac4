"""Replayed photons as the exposures of a SPAD array."""

from collections.abc import Iterable, Iterator

import numpy as np

from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import no_photon
from sketchlidar.errors import InputError


def dealt(core: Core, registers: Registers, photons: Iterable[tuple[Ints, Ints]]) -> Iterator[Ints]:
    """One exposure at a time, as a row. Each has the next photon of every pixel that has one left.

    >>> core, photons = Core(rows=1, cols=3, m=1, stamp_bits=4), np.array([[2, 0, 2], [5, 6, 7]])
    >>> [row.tolist() for row in dealt(core, Registers.of(core, (0, 10), [1]), [photons])]
    [[[6, 15, 5]], [[15, 15, 7]]]
    """
    none = no_photon(core)
    for pixel, stamp in photons:
        if (stamp == none).any():
            stamp = np.where(stamp == none, _stand_in(core, registers), stamp)
        order = np.argsort(pixel, kind="stable")
        lit, first, count = np.unique(pixel[order], return_index=True, return_counts=True)
        for turn in range(count.max(initial=0)):
            exposure, left = np.full((1, core.pixels), none), count > turn
            exposure[0, lit[left]] = stamp[order[first[left] + turn]]
            yield exposure


def _stand_in(core: Core, registers: Registers) -> int:
    """For a stamp that is the code for no photon, another that is left out just as it would be."""
    none, span = no_photon(core), registers.period or registers.length
    others = {(registers.start + span) & none, (registers.start - 1) & none} - {none}
    if (none - registers.start) & none < span or not others:
        raise InputError(
            f"the stamp {none} stands for no photon at this device's array input, and the window "
            "needs it; narrow `window`, or leave `array` out"
        )
    return min(others)
