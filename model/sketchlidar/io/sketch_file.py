"""sketch.h5"""

import json
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Array
from sketchlidar.errors import check_type
from sketchlidar.io.atomic import PathLike, path_first, to_json
from sketchlidar.io.hdf5_store import (
    check_possible,
    create_store,
    open_store,
    read_dataset,
    read_header,
    write_header,
)
from sketchlidar.io.interrupts import uninterrupted
from sketchlidar.sketches.gates import Gates
from sketchlidar.sketches.sketch import Sketch

_VALUES_AT_ONCE = 2**22
_WIDTHS = {"feature_bits", "count_bits", "readout_bits"}


def save_sketch(path: PathLike, sketch: Sketch) -> None:
    """Write a sketch with all its settings. The file appears whole or not at all.

    Parameters
    ----------
    path
        An HDF5 file.
    sketch
        From any engine.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> sl.save_sketch("sketch.h5", sl.float_sketch(np.ones((2, 3, 100))))
    >>> sl.load_sketch("sketch.h5").shape
    (1, 2, 3)
    """
    path, sketch = path_first(path, sketch)
    check_type(sketch, Sketch, "sketch", "float_sketch makes one")
    with uninterrupted(), create_store(path) as (file, _):
        write_description(file, sketch)
        for name, values in stored_arrays(sketch).items():
            file[name] = values


def load_sketch(path: PathLike) -> Sketch:
    """Read a sketch.h5 of this release or of any earlier one.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Sketch

    Examples
    --------
    >>> import sketchlidar as sl
    >>> sl.save_sketch("sketch.h5", sl.float_sketch(np.ones((2, 3, 100))))
    >>> sl.load_sketch("sketch.h5").shape
    (1, 2, 3)
    """
    with open_store(path, "sketch") as file:
        frames, rows, cols, m = shape = file["sketch"].shape
        limits.SKETCH_VALUES.check(math.prod(shape))
        pixels = frames, rows, cols
        # The first release marked no pixel as lost.
        lost = read_dataset(file, "lost", pixels) if "lost" in file else np.zeros(pixels)
        sketch = Sketch(
            z=read_dataset(file, "sketch", shape).astype(complex, copy=False),
            count=read_dataset(file, "count", pixels),
            full=read_dataset(file, "full", pixels).astype(bool),
            lost=lost.astype(bool),
            cycles=read_dataset(file, "cycles", pixels) if "cycles" in file else None,
            gates=_read_gates(file, shape) if "gate_sketch" in file else None,
            harmonics=tuple(read_dataset(file, "harmonics", (m,))),
            pool=int(file.attrs["pool"]),
            left_out=(left_out := dict(json.loads(file.attrs["left_out"]))),
            **read_header(file),
        )
        for part in filter(None, [sketch, sketch.gates]):
            for frame in np.array_split(part.z, 1 + part.z.size // _VALUES_AT_ONCE):
                check_possible("|z|", np.abs(frame), 0, _largest_mean(sketch.settings))
            check_possible("count", part.count, 0, 2**62)
        check_possible("count left out", np.array(list(left_out.values()), float), 0, math.inf)
        check_possible("pool", np.array(sketch.pool), 1, math.inf)
        if (core := sketch.settings.get("core")) and (missing := _WIDTHS - core.keys()):
            raise KeyError(f"its core has no {min(missing)}")
        return sketch


def _read_gates(file: h5py.File, shape: tuple[int, ...]) -> Gates:
    return Gates(
        start=read_dataset(file, "gate_start", shape[:3]),
        width=read_dataset(file, "gate_width", shape[:1]),
        share=read_dataset(file, "gate_share", shape[:1]),
        z=read_dataset(file, "gate_sketch", shape).astype(complex, copy=False),
        count=read_dataset(file, "gate_count", shape[:3]),
        full=read_dataset(file, "gate_full", shape[:3]).astype(bool),
    )


def _largest_mean(settings: Mapping[str, Any]) -> float:
    """A mean of unit phasors is at most 1, but a core rounds, and a background may be taken off."""
    if "calibration" in settings:
        return 1e9
    return 1.05 if settings.get("engine") == "float" else 4


def stored_arrays(sketch: Sketch) -> dict[str, Array]:
    stored = {"sketch": sketch.z, "count": sketch.count, "full": sketch.full, "lost": sketch.lost}
    if sketch.cycles is not None:
        stored["cycles"] = sketch.cycles
    for name, values in sketch.gates.arrays.items() if sketch.gates else ():
        stored["gate_sketch" if name == "z" else f"gate_{name}"] = values
    return stored


def write_description(file: h5py.File, sketch: Sketch) -> None:
    write_header(file, "sketch", sketch.window, sketch.bin_width, sketch.settings)
    file.attrs.update(pool=sketch.pool, left_out=to_json(sketch.left_out))
    file["harmonics"] = np.array(sketch.harmonics)
