"""The default solver: tables for the compiled kernels, and arrays in the form that they take."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from sketchlidar.arrays import Array, Bools, Floats
from sketchlidar.estimators.smle.fit import BACKGROUND_FLOOR, Fit, Pixels
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.kernels import diagnostics
from sketchlidar.estimators.smle.kernels.gauss_newton import fit_single, make_eigenbasis
from sketchlidar.estimators.smle.kernels.grid_search import Grid, make_grid
from sketchlidar.estimators.smle.kernels.levenberg_marquardt import fit_several
from sketchlidar.estimators.smle.kernels.weights import Pairs, make_pairs
from sketchlidar.estimators.smle.newton import minimise
from sketchlidar.estimators.smle.visibility import resolution, visible_response
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import Window

Table = TypeVar("Table")

_IRLS_ROUNDS = 30
_ROUNDING = float(np.finfo(np.float32).eps)
_MOST_WEIGHT_ERROR = 0.02  # of the least eigenvalue of the second moment


@dataclass(frozen=True, eq=False)
class CompiledSolver:
    """A `Solver` that works on blocks of pixels in vector lanes, without the GIL.

    Pixels go in single precision, twice as many at a time, unless rounding could show in them.
    """

    model: SketchModel
    _tables: dict[object, Any] = field(default_factory=dict, repr=False)

    def fit_one(self, pixels: Pixels) -> tuple[Fit, Floats]:
        matched = np.empty((len(pixels), 1))

        def fit_in(dtype: type, index: Bools | slice) -> Fit:
            some, explained = pixels[index], matched[index]
            fit = Fit.blank(len(some), 1)
            tables = self._grid(dtype), self._table(make_eigenbasis, dtype), self._period
            fit_single(*tables, *_data(some), *_columns(fit), explained)
            matched[index] = explained
            return fit

        return _by_precision(fit_in, pixels.count > self._most_photons(0.1)), matched[:, 0]

    def residual_peaks(self, pixels: Pixels, fit: Fit, number: int) -> Floats:
        turns, inputs = np.empty((len(pixels), number)), (*_data(pixels), *self._turns(fit))
        diagnostics.find_peaks(*self._exact_tables, *inputs, turns)
        return turns * self._period

    def least_squares(
        self,
        pixels: Pixels,
        starts: Floats,
        weights: Fit,
        uncertainty: IrfUncertainty | None,
        goal: Floats | None = None,
    ) -> Fit:
        _, tries, surfaces = starts.shape
        flat = starts.reshape(len(pixels), tries * surfaces)
        return self._several(pixels, flat, surfaces, weights, uncertainty, goal=goal)

    def with_peak(self, pixels: Pixels, fit: Fit, uncertainty: IrfUncertainty | None) -> Fit:
        return self._several(pixels, fit.position, fit.surfaces + 1, fit, uncertainty)

    def irls(self, pixels: Pixels, fit: Fit) -> Fit:
        return self._several(pixels, fit.position, fit.surfaces, fit, None, rounds=_IRLS_ROUNDS)

    def maximise_likelihood(self, pixels: Pixels, fit: Fit) -> Fit:
        def loss(pixels: Pixels, position: Floats, fraction: Floats) -> Floats:
            value = np.empty((len(pixels), 1))
            state = position / self._period, np.ascontiguousarray(fraction)
            diagnostics.gaussian_loss(*self._exact_tables, *_data(pixels), *state, value)
            return value[:, 0]

        return minimise(loss, pixels, fit, resolution(self.model))

    def diagnose(self, pixels: Pixels, fit: Fit, *, weighted: bool) -> Fit:
        deviation, chi_squared = np.empty(fit.position.shape), np.empty((len(pixels), 1))
        inputs = *_data(pixels), *self._turns(fit)
        diagnostics.diagnose(*self._exact_tables, weighted, *inputs, deviation, chi_squared)
        return replace(fit, deviation=deviation * self._period, chi_squared=chi_squared[:, 0])

    def _several(
        self,
        pixels: Pixels,
        starts: Floats,
        surfaces: int,
        weights: Fit,
        uncertainty: IrfUncertainty | None,
        *,
        rounds: int = 0,
        goal: Floats | None = None,
    ) -> Fit:
        def fit_in(dtype: type, index: Bools | slice) -> Fit:
            some = pixels[index]
            fit = Fit.blank(len(some), surfaces)
            fit_several(
                self._grid(dtype),
                self._table(make_pairs, uncertainty, dtype),
                resolution(self.model) / self._period,
                rounds,
                *_data(some),
                *self._turns(weights[index]),
                np.ascontiguousarray(starts[index] / self._period),
                np.full((len(some), 1), np.inf) if goal is None else goal[index].reshape(-1, 1),
                *_columns(fit),
            )
            fit.position[:] *= self._period
            fit.deviation[:] *= self._period
            return fit

        if not len(pixels):
            return Fit.blank(0, surfaces)
        most = self._most_photons(0.025)  # Steps are chosen by small differences of chi-squared.
        if uncertainty is not None:
            # Its n / `photons` stretches the largest eigenvalue, m, beside the floor's.
            stretch = _MOST_WEIGHT_ERROR * BACKGROUND_FLOOR / 2 / _ROUNDING / pixels.z.shape[1]
            most = min(most, uncertainty.photons * (stretch - 1))
        return _by_precision(fit_in, pixels.count > most)

    def _turns(self, fit: Fit) -> tuple[Floats, Floats]:
        turns = np.ascontiguousarray(fit.position / self._period)
        return turns, np.ascontiguousarray(fit.fraction)

    @property
    def _period(self) -> float:
        return self.model.window.period

    def _most_photons(self, noise: float) -> float:
        """The count up to which single precision errs by 1% of the shot noise at most.

        `noise` is that of one photon's features, where it is least.
        """
        in_position = self.model.irf.width / self.model.window.span
        return (0.01 * min(in_position, noise / max(self.model.harmonics)) / _ROUNDING) ** 2

    def _grid(self, dtype: type) -> Grid:
        return self._table(_grid_of, dtype)

    @property
    def _exact_tables(self) -> tuple[Grid, Pairs]:
        return self._grid(np.float64), self._table(make_pairs, None, np.float64)

    def _table(self, make: Callable[..., Table], *given: object) -> Table:
        if (key := (make, *given)) not in self._tables:
            self._tables[key] = make(self.model, *given)
        return cast(Table, self._tables[key])


def compile_several() -> None:
    """Have the usual kernel for several surfaces ready ahead of need."""
    solver = CompiledSolver(SketchModel(Irf.gaussian(2), Window(0, 32), (1, 2)))
    solver.with_peak(Pixels(np.zeros((1, 2), complex), np.ones(1)), Fit.blank(1, 0), None)


def _grid_of(model: SketchModel, dtype: type) -> Grid:
    return make_grid(np.array(model.harmonics), visible_response(model), dtype)


def _by_precision(fit_in: Callable[[type, Bools | slice], Fit], bright: Bools) -> Fit:
    if bright.all() or not bright.any():
        return fit_in(np.float64 if bright.any() else np.float32, slice(None))
    fit = fit_in(np.float64, bright).spread_over(bright)
    fit[~bright] = fit_in(np.float32, ~bright)
    return fit


def _data(pixels: Pixels) -> tuple[Floats, Floats]:
    return pixels.z.view(float), pixels.count.reshape(-1, 1)


def _columns(fit: Fit) -> tuple[Array, Array, Array, Array, Array]:
    layers = fit.position, fit.fraction, fit.deviation
    return *layers, fit.chi_squared.reshape(-1, 1), fit.converged.reshape(-1, 1)
