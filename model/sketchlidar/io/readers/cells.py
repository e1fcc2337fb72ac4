"""Cell arrays: a list of stamps for each pixel."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Array
from sketchlidar.errors import InputError
from sketchlidar.io.evidence.exposures import is_code
from sketchlidar.io.readers.events import event_recording
from sketchlidar.io.readers.request import EvidentError, Request
from sketchlidar.io.readers.stamps import in_usable_unit
from sketchlidar.io.variables.kinds import Cells, sides_text
from sketchlidar.photons.editing import code_as_fact
from sketchlidar.photons.holding import holding
from sketchlidar.photons.recording import CHUNK_SIZE, Events, Recording
from sketchlidar.stacks import AXES

_CELLS_SAMPLED = 8


def cell_recording(cells: Cells, request: Request) -> Recording:
    """(rows, cols) cells, or with frames: last in MATLAB's arrays and first in others."""
    sides = cells.shape
    is_line = len(sides) <= 2 and max(sides, default=1) == math.prod(sides)
    what = f"a {sides_text(sides)} cell array"
    request.allow_only(what, *["time_axis", "stamps"] * (not cells.paired), *["shape"] * is_line)
    if len(sides) > 3:
        raise InputError(f"{what} has too many axes; give rows, columns and at most frames")
    if request.shape is not None:
        if math.prod(request.shape) != math.prod(sides):
            raise InputError(f"`shape={request.shape}` does not fit {what}")
        sides = request.shape
    sides = (1, 1, *sides)[-max(2, len(sides)) :]
    if len(sides) == 2:
        sides = (*sides, 1) if cells.column_major else (1, *sides)
    axes = (2, 0, 1) if cells.column_major else (0, 1, 2)
    frames, rows, cols = (sides[axis] for axis in axes)
    limits.PIXELS.check(rows * cols)
    if cells.paired:
        return _of_pairs(cells, (frames, rows, cols), request)
    bins = None if request.stamps else _histogram_length(cells, request, what)
    code = None if bins else request.no_photon
    coded = 0

    @holding
    def chunks() -> Iterator[Events]:
        nonlocal coded
        order: Any = "F" if cells.column_major else "C"
        for cell, position, values in _batches(cells):
            if code is not None:
                is_photon = ~is_code(values, code)
                coded += len(values) - int(is_photon.sum())
                cell, values = cell[is_photon], values[is_photon]
            index = np.unravel_index(cell, sides, order=order)
            frame, row, col = (index[axis] for axis in axes)
            if bins is None:
                yield Events.checked(frame=frame, row=row, col=col, time=values)
            else:
                events = Events.checked(frame=frame, row=row, col=col, time=position, weight=values)
                yield events[values > 0]

    description: dict[str, Any] = {"layout": "cells of histograms" if bins else "cells of stamps"}
    if code is None:
        filled = itertools.islice((cell for cell in cells.contents() if cell.size), _CELLS_SAMPLED)
        largest = 0 if bins else max((float(np.abs(cell).max()) for cell in filled), default=0)
    else:
        largest = max((float(np.abs(e.time).max(initial=0)) for e in chunks()), default=0)
        description |= {"no_photon": code_as_fact(code), "left_out": {"no_photon": coded}}
    recording = Recording((frames, rows, cols), chunks, bins, description=description)
    return in_usable_unit(recording, largest, request.notices)


def _of_pairs(cells: Cells, shape: tuple[int, int, int], request: Request) -> Recording:
    request.notices.append("each list is taken as one pixel's histogram, in (bin, count) pairs")
    lists = list(cells.contents())
    cell = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    index = dict(zip(AXES, np.unravel_index(cell, shape), strict=True))
    time, weight = np.concatenate(lists).T
    columns = {**index, "time": time, "weight": weight}
    recording = event_recording(lambda: iter([columns]), replace(request, shape=None), shape=shape)
    return replace(recording, description={**recording.description, "layout": "(bin, count) pairs"})


def _histogram_length(cells: Cells, request: Request, what: str) -> int | None:
    """The bins in each cell where the cells hold histograms, which `time_axis` declares."""
    sample = list(itertools.islice(cells.contents(), _CELLS_SAMPLED))
    lengths = {cell.size for cell in sample}
    alike = len(lengths) == 1 and min(lengths) >= 16
    if request.time_axis is not None:
        if not alike or request.time_axis != -1:
            raise InputError(
                f"`time_axis` does not apply to {what} of stamps; "
                "only -1 does, and only to say that each cell holds a histogram"
            )
        return int(min(lengths))
    if alike and all(np.count_nonzero(cell) < cell.size / 2 for cell in sample):
        raise EvidentError(
            f"{what} seems to hold histograms, not stamps: the cells are equally long and mostly "
            "zero; add `time_axis=-1` to read them so, or choose another `variable`",
            time_axis=-1,
        )
    return None


def _batches(cells: Cells) -> Iterator[tuple[Array, Array, Array]]:
    """For up to `CHUNK_SIZE` values at a time: their cells, their places there, and themselves."""
    before = 0
    for lengths, values in cells.runs():
        starts = np.append(0, np.cumsum(lengths))
        for first in range(0, len(values), CHUNK_SIZE):
            last = min(first + CHUNK_SIZE, len(values))
            cell = np.repeat(np.arange(len(lengths)), np.diff(np.clip(starts, first, last)))
            yield before + cell, np.arange(first, last) - starts[cell], values[first:last]
        before += len(lengths)
