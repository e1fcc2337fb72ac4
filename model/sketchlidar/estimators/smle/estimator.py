"""SMLE on a whole sketch: checks on what is asked, the choice of solver, and the `Result`."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Floats, Ints
from sketchlidar.errors import InputError
from sketchlidar.estimators.assemble import Assembly
from sketchlidar.estimators.batches import in_batches
from sketchlidar.estimators.result import Result
from sketchlidar.estimators.smle.detection import detect_surfaces
from sketchlidar.estimators.smle.fit import Fit, Pixels, Solver, valid_fractions
from sketchlidar.estimators.smle.greedy import fit_surfaces
from sketchlidar.estimators.smle.losses import (
    background_sketch,
    fit_from,
    minimise_loss,
    without_background,
)
from sketchlidar.estimators.smle.thresholds import Threshold
from sketchlidar.estimators.smle.visibility import check_visible
from sketchlidar.measurement.harmonics import Harmonics
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import Window
from sketchlidar.progress import log
from sketchlidar.sketches.sketch import Sketch

_SEARCH = limits.Limit("cycles in the highest harmonic", 2**20, "choose lower `harmonics`")
_BATCH = 2**21  # pixels x m^2 for one surface: milliseconds of work, far above the cost of a call
_SCIPY_BATCH = 64

_Finder = Callable[[Pixels, Ints | slice], Fit]
"""From some pixels, and their places in the sketch, to their weighted fit."""


class Estimator:
    """One solver and one loss, ready for one sketch."""

    def __init__(self, sketch: Sketch, irf: Irf, method: str, loss: str) -> None:
        self._sketch, self._method, self._loss = sketch, method, loss
        self._solver, self._visible = _prepared(irf, sketch.window, sketch.harmonics, method)
        if (factor := math.gcd(*self._visible)) > 1:
            log.warning(
                f"the IRF {irf.description} shows only in harmonics with the common factor "
                f"{factor}, so depth is ambiguous {factor} times a period; sketch with lower ones"
            )

    def search(
        self, surfaces: int | Literal["auto"], false_alarm: float, irf_tolerance: float
    ) -> Result:
        """Find the surfaces anywhere in the period."""
        solver = self._solver
        if surfaces == "auto":
            most = min(len(self._visible), limits.SURFACES.most)
            threshold = Threshold.of(solver.model, false_alarm)
            found = self._run(
                lambda some, _: detect_surfaces(solver, some, threshold, most, irf_tolerance), most
            )
            settings = self._settings(surfaces=surfaces, false_alarm=false_alarm)
            return found.result(settings, self._sketch.bin_width, trim=True)
        self._check_identifiable(surfaces)
        found = self._run(lambda some, _: fit_surfaces(solver, some, surfaces), surfaces)
        return found.result(self._settings(surfaces=surfaces), self._sketch.bin_width)

    def refine(self, tof: Floats) -> Result:
        """Find the surfaces near `tof`."""
        surfaces = tof.shape[-1]
        self._check_identifiable(surfaces)
        start = self._sketch.window.to_bins(tof).reshape(-1, surfaces)
        found = self._run(lambda some, index: fit_from(self._solver, some, start[index]), surfaces)
        return found.result(self._settings(surfaces=surfaces), self._sketch.bin_width)

    def _check_identifiable(self, surfaces: int) -> None:
        limits.SURFACES.check(surfaces)
        if surfaces > (m := len(self._visible)):
            raise InputError(
                f"{surfaces} surfaces have {2 * surfaces} unknowns, but the sketch holds only "
                f"{2 * m} numbers in which the IRF shows; lower `surfaces` to {m} or raise `m`"
            )

    def _run(self, find: _Finder, room: int) -> Assembly:
        """Fit every pixel that has photons."""
        sketch, solver, m = self._sketch, self._solver, len(self._sketch.harmonics)
        z, count = sketch.z.reshape(-1, m), sketch.count.ravel()
        background = background_sketch(solver.model, count)
        assembly = Assembly(sketch.count, room, sketch.window, sketch.full)

        def work(batch: slice) -> None:
            lit = count[batch] > 0
            index = batch if lit.all() else batch.start + np.flatnonzero(lit)
            pixels = Pixels(np.require(z[index], complex, ["C", "W"]), count[index].astype(float))
            if background is None:
                fit = find(pixels, index)
            else:
                # The share of background is not known until a first fit has been made.
                fit = find(Pixels(pixels.z - background, pixels.count), index)
                pixels, fit = without_background(solver, pixels, background, fit)
            if self._loss != "weighted":
                fit = minimise_loss(solver, pixels, fit, self._loss)
            _report(fit if index is batch else fit.spread_over(lit), m, assembly, batch)

        largest = max(32, _BATCH // (max(m, 8) * min(room, 2)) ** 2)
        in_batches(work, len(count), largest=largest if self._method == "smle" else _SCIPY_BATCH)
        return assembly

    def _settings(self, **asked: Any) -> dict[str, Any]:
        return {
            "method": self._method,
            "loss": self._loss,
            **asked,
            "irf": self._solver.model.irf.description,
            "harmonics": list(self._sketch.harmonics),
            "sketch": dict(self._sketch.settings),
        }


def _report(fit: Fit, m: int, assembly: Assembly, batch: slice) -> None:
    present = fit.fraction > 0
    position, surfaces = fit.position, np.array(fit.surfaces)
    if not present.all():
        position, surfaces = np.where(present, position, np.nan), present.sum(axis=1)
    misfit = fit.chi_squared / np.where(surfaces < m, 2 * (m - surfaces), np.nan)
    fraction = valid_fractions(fit.fraction)
    assembly.fill(batch, position, fraction, fit.deviation, misfit, fit.converged)


@functools.lru_cache(maxsize=4)
def _prepared(
    irf: Irf, window: Window, harmonics: Harmonics, method: str
) -> tuple[Solver, list[int]]:
    """The solver, whose tables serve frame after frame, and the harmonics that show the IRF."""
    model = SketchModel(irf, window, harmonics)
    visible = check_visible(model)
    _SEARCH.check(max(visible))
    # Imported here, as each solver is slow to import and most runs need only one.
    if method == "smle":
        from sketchlidar.estimators.smle.compiled_solver import CompiledSolver

        return CompiledSolver(model), visible
    from sketchlidar.estimators.smle.scipy_solver import ScipySolver

    return ScipySolver(model), visible
