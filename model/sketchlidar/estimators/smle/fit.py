"""What the two solvers share: the data, the state of a fit, and the steps that each can take."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np

from sketchlidar.arrays import Array, Bools, Complexes, Floats
from sketchlidar.estimators.smle.irf_uncertainty import IrfUncertainty
from sketchlidar.measurement.moments import SketchModel

BACKGROUND_FLOOR = 0.01
"""The weights never assume less background than this share of the photons."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays with a row for each pixel, indexed together."""

    def __getitem__(self, index: Array | slice) -> Self:
        if isinstance(index, slice):
            return type(self)(*(values[index] for values in vars(self).values()))
        # `take` copies whole rows, and is several times as fast as indexing.
        rows = np.flatnonzero(index) if index.dtype == bool else index
        return type(self)(*(values.take(rows, axis=0) for values in vars(self).values()))

    def __setitem__(self, index: Array | slice, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)


@dataclass(frozen=True, eq=False)
class Pixels(Rows):
    """Sketches of shape (pixels, m), and their counts, which need not be whole."""

    z: Complexes
    count: Floats

    def __len__(self) -> int:
        return len(self.count)

    def chi_squared_of_background(self) -> Floats:
        """2n sum |z_j|^2: the misfit of a model with no surface."""
        parts = self.z.view(float)
        return np.asarray(2 * self.count * np.einsum("pi,pi->p", parts, parts))


@dataclass(frozen=True, eq=False)
class Fit(Rows):
    """K surfaces for each pixel, in any order. One with a fraction of zero is absent."""

    position: Floats
    """In bins, shape (pixels, K). Not wrapped."""
    fraction: Floats
    """Never negative. The sum is left free, so noise or a wrong IRF may carry it above 1."""
    deviation: Floats
    """Of `position`. NaN where the step that made the fit does not give it."""
    chi_squared: Floats
    """n r' W r, under the weights of the step that made the fit."""
    converged: Bools

    @classmethod
    def blank(cls, pixels: int, surfaces: int) -> "Fit":
        """Room for `surfaces` surfaces, all absent."""
        shape = pixels, surfaces
        unknown = np.full(shape, np.nan), np.full(pixels, np.nan)
        return cls(np.zeros(shape), np.zeros(shape), *unknown, np.ones(pixels, bool))

    def spread_over(self, chosen: Bools) -> "Fit":
        """These pixels at the `chosen` places among blank ones."""
        whole = Fit.blank(len(chosen), self.surfaces)
        whole[chosen] = self
        return whole

    @property
    def surfaces(self) -> int:
        return int(self.position.shape[1])

    def first(self, surfaces: int) -> "Fit":
        """A view of the first few surfaces."""
        layers = (layer[:, :surfaces] for layer in (self.position, self.fraction, self.deviation))
        return Fit(next(layers), next(layers), next(layers), self.chi_squared, self.converged)


def valid_fractions(fraction: Floats) -> Floats:
    """The fractions along the last axis, scaled down where they sum to more than 1."""
    if fraction.shape[-1] == 1:
        return np.minimum(fraction, 1.0)
    return np.asarray(fraction / np.maximum(_total(fraction), 1))


def weighting_fractions(fraction: Floats) -> Floats:
    """The fractions that the weights assume: the background is bent smoothly up to the floor."""
    total = _total(fraction)
    signal = np.minimum(total, 1)
    background = np.hypot(1 - signal, BACKGROUND_FLOOR * signal)
    return np.asarray(fraction * (1 - background) / np.maximum(total, 1e-300))


def _total(fraction: Floats) -> Floats:
    # Along a short last axis, einsum is many times faster than sum.
    return np.asarray(np.einsum("...k->...", fraction))[..., None]


class Solver(Protocol):
    """The numerical steps, of which `greedy` and `detection` make the estimator.

    r is the sketch less the model's mean. W is the inverse of the covariance that a fit implies,
    with the IRF's `uncertainty` added where one is given. With no surfaces, W is uniform.
    """

    @property
    def model(self) -> SketchModel: ...

    def fit_one(self, pixels: Pixels) -> tuple[Fit, Floats]:
        """The weighted fit of one surface, from a global search, with its deviation.

        Beside it, how much of the chi-squared of pure background that search's peak explains.
        """

    def residual_peaks(self, pixels: Pixels, fit: Fit, number: int) -> Floats:
        """The positions at which a pulse best matches W r, best first: shape (pixels, number)."""

    def least_squares(
        self,
        pixels: Pixels,
        starts: Floats,
        weights: Fit,
        uncertainty: IrfUncertainty | None,
        goal: Floats | None = None,
    ) -> Fit:
        """The lowest minimum of r' W r, W fixed, from `starts` of shape (pixels, tries, K).

        Where it cannot come below the chi-squared `goal`, a rougher one may be returned.
        """

    def with_peak(self, pixels: Pixels, fit: Fit, uncertainty: IrfUncertainty | None) -> Fit:
        """`least_squares` from the surfaces of `fit`, and one at its residual's highest peak."""

    def irls(self, pixels: Pixels, fit: Fit) -> Fit:
        """Iteratively reweighted least squares: the nearby minimum of r' W r under its own W.

        It has its deviations.
        """

    def maximise_likelihood(self, pixels: Pixels, fit: Fit) -> Fit:
        """The nearby minimum of log det S + n r' S^-1 r, from a weighted fit."""

    def diagnose(self, pixels: Pixels, fit: Fit, *, weighted: bool) -> Fit:
        """The fit with its chi-squared, and the deviations of a weighted or an unweighted fit."""
