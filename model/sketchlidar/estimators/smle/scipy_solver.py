"""The solver that reads like the equations: one pixel at a time, with SciPy's optimisers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from sketchlidar.arrays import Floats
from sketchlidar.estimators.smle.fit import Fit, Pixels, valid_fractions, weighting_fractions
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.estimators.smle.visibility import over_period, resolution
from sketchlidar.measurement.moments import SketchModel, stack

_IRLS_ROUNDS = 50
_CONVERGED = 1e-5  # in chi-squared

Solution = tuple[Floats, Floats, float, bool]
"""One pixel's positions t, fractions a, chi-squared, and whether it converged."""


@dataclass(frozen=True, eq=False)
class ScipySolver:
    """A `Solver` on `SketchModel`'s mean, Jacobian and covariance S."""

    model: SketchModel

    def fit_one(self, pixels: Pixels) -> tuple[Fit, Floats]:
        unweighted = self.with_peak(pixels, Fit.blank(len(pixels), 0), None)
        matched = pixels.chi_squared_of_background() - unweighted.chi_squared
        return self.irls(pixels, unweighted), matched

    def with_peak(self, pixels: Pixels, fit: Fit, uncertainty: IrfUncertainty | None) -> Fit:
        start = np.column_stack([fit.position, self.residual_peaks(pixels, fit, 1, uncertainty)])
        return self.least_squares(pixels, start[:, None], fit, uncertainty)

    def residual_peaks(
        self, pixels: Pixels, fit: Fit, number: int, uncertainty: IrfUncertainty | None = None
    ) -> Floats:
        peaks = []
        for z, n, t, a in _each(pixels, fit):
            white = self._whitener(n, t, a, uncertainty)
            cos, sin = np.split(white.T @ white @ (z - self.model.mean(t, a)), 2)
            match = over_period(self.model, self.model.atoms(0.0) * (cos - 1j * sin))
            left, here, right = np.roll(match, 1), match, np.roll(match, -1)
            # Each peak's height is taken from the parabola through its three samples.
            rise = (right - left) ** 2 / np.maximum(8 * (2 * here - left - right), 1e-30)
            height = np.where(here >= np.maximum(left, right), here + rise, -np.inf)
            peaks.append(np.argsort(-height)[:number] / match.size * self.model.window.period)
        return np.reshape(peaks, (len(pixels), number))

    def least_squares(
        self,
        pixels: Pixels,
        starts: Floats,
        weights: Fit,
        uncertainty: IrfUncertainty | None,
        goal: Floats | None = None,
    ) -> Fit:
        def lowest(z: Floats, white: Floats, tries: Floats) -> Solution:
            return min((self._minimise(z, white, t) for t in tries), key=lambda s: s[2])

        rows = zip(_each(pixels, weights), starts, strict=True)
        found = (
            lowest(z, self._whitener(n, t, a, uncertainty), tries) for (z, n, t, a), tries in rows
        )
        return _collect(found, len(pixels), starts.shape[2])

    def irls(self, pixels: Pixels, fit: Fit) -> Fit:
        def iterate(z: Floats, n: float, t: Floats, a: Floats) -> Solution:
            for _ in range(_IRLS_ROUNDS):
                white = self._whitener(n, t, a, None)
                new_t, new_a, chi_squared, _ = self._minimise(z, white, t)
                move = white @ (self.model.mean(new_t, new_a) - self.model.mean(t, a))
                if move @ move < _CONVERGED:
                    return new_t, new_a, chi_squared, True
                t, a = t + 0.7 * (new_t - t), a + 0.7 * (new_a - a)  # Whole steps can cycle.
            return new_t, new_a, chi_squared, False

        fit = _collect((iterate(*row) for row in _each(pixels, fit)), len(pixels), fit.surfaces)
        return replace(fit, deviation=self.diagnose(pixels, fit, weighted=True).deviation)

    def maximise_likelihood(self, pixels: Pixels, fit: Fit) -> Fit:
        def maximise(z: Floats, n: float, t: Floats, a: Floats) -> Solution:
            start = np.concatenate([t, a])
            scale = np.repeat([resolution(self.model), 1], len(t)) / np.sqrt(n)

            def loss(move: Floats) -> float:
                t, a = np.split(start + scale * move, 2)
                covariance = self.model.covariance(t, weighting_fractions(a))
                r = z - self.model.mean(t, a)
                return float(np.linalg.slogdet(covariance)[1] + n * r @ linalg.solve(covariance, r))

            bounds = [(None, None)] * len(t) + [(-share * np.sqrt(n), None) for share in a]
            best = optimize.minimize(loss, 0 * start, jac="3-point", bounds=bounds)
            t, a = np.split(start + scale * best.x, 2)
            return t, np.maximum(a, 0), np.nan, best.success

        return _collect((maximise(*row) for row in _each(pixels, fit)), len(pixels), fit.surfaces)

    def diagnose(self, pixels: Pixels, fit: Fit, *, weighted: bool) -> Fit:
        deviation, chi_squared = np.full(fit.position.shape, np.nan), np.empty(len(pixels))
        for pixel, (z, n, t, a) in enumerate(_each(pixels, fit)):
            present = a > 0
            t, a = t[present], a[present]
            white, jacobian = (
                self._whitener(n, t, a, None),
                self.model.jacobian(t, valid_fractions(a)),
            )
            r = white @ (z - self.model.mean(t, a))
            r -= white @ jacobian @ linalg.pinv(white @ jacobian) @ r
            chi_squared[pixel] = r @ r
            # The estimate moves by `influence` times the sketch's noise.
            white = white if weighted else np.eye(len(z))
            influence = linalg.pinv(white @ jacobian)[: len(t)] @ white
            spread = influence @ self.model.covariance(t, valid_fractions(a)) @ influence.T / n
            deviation[pixel, present] = np.sqrt(abs(np.diag(spread)))
        return replace(fit, deviation=deviation, chi_squared=chi_squared)

    def _whitener(
        self, n: float, t: Floats, a: Floats, uncertainty: IrfUncertainty | None
    ) -> Floats:
        """The matrix that gives the sketch's noise unit covariance."""
        a = weighting_fractions(a)
        covariance = self.model.covariance(t, a) / n
        if uncertainty is not None:
            each = uncertainty.covariance(t[:, None], np.ones((len(t), 1)))
            covariance += np.tensordot(a**2 / uncertainty.photons, each, 1)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))

    def _minimise(self, z: Floats, white: Floats, t: Floats) -> Solution:
        """Minimise |white (z - mean(t, a))|^2 over t and a >= 0, starting from t."""
        surfaces = len(t)
        a, _ = optimize.nnls(white @ stack(self.model.atoms(t)).T, white @ z)
        scale = np.repeat([resolution(self.model), 1], surfaces)
        start = np.concatenate([t, a])

        def residual(move: Floats) -> Floats:
            return white @ (self.model.mean(*np.split(start + move, 2)) - z)

        def jacobian(move: Floats) -> Floats:
            return white @ self.model.jacobian(*np.split(start + move, 2))

        best = optimize.least_squares(
            residual,
            np.zeros(2 * surfaces),
            jacobian,
            bounds=(np.concatenate([np.full(surfaces, -np.inf), -a]), np.inf),
            x_scale=scale,
            method="dogbox",
        )
        t, a = np.split(start + best.x, 2)
        return t, a, 2 * best.cost, best.success


def _each(pixels: Pixels, fit: Fit) -> Iterator[tuple[Floats, float, Floats, Floats]]:
    return zip(stack(pixels.z), pixels.count, fit.position, fit.fraction, strict=True)


def _collect(solutions: Iterable[Solution], pixels: int, surfaces: int) -> Fit:
    fit = Fit.blank(pixels, surfaces)
    for p, solution in enumerate(solutions):
        fit.position[p], fit.fraction[p], fit.chi_squared[p], fit.converged[p] = solution
    return fit
