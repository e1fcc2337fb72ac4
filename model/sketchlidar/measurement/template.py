"""The matched filter, and least squares, for an IRF that is known only by its spectrum.

The steps before and around SMLE fit many trial IRFs to a sample of pixels. This needs no `Irf`,
no tables and no compiling. Positions are in turns: shares of the period.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchlidar.arrays import Complexes, Floats, Ints
from sketchlidar.measurement.fourier import fourier_series
from sketchlidar.measurement.moments import SketchModel
from sketchlidar.measurement.window import circular_difference

_SAMPLES_PER_CYCLE = 12
_SAMPLES_AT_ONCE = 2**20
_SWEEPS = 4
_VISIBLE = 1e-3  # of the strongest harmonic
_MIN_GAP = 2.0  # resolutions; two pulses any closer look like one wider pulse


@dataclass(frozen=True, eq=False)
class Template:
    """An IRF's `response` H at each of the `harmonics`."""

    harmonics: Ints
    response: Complexes

    @classmethod
    def of(cls, model: SketchModel) -> "Template":
        return cls(np.array(model.harmonics), model.atoms(0.0))

    @cached_property
    def power(self) -> Floats:
        """|H|^2."""
        return np.asarray(abs(self.response) ** 2, float)

    @cached_property
    def omega(self) -> Floats:
        """In radians a turn."""
        return np.asarray(2 * np.pi * self.harmonics, float)

    @cached_property
    def energy(self) -> float:
        """sum |H|^2. Background falls under the pulse as if the period had twice as many cells."""
        return float(self.power.sum())

    @cached_property
    def resolution(self) -> float:
        """The move that turns the pulse's sketch through one radian."""
        return math.sqrt(self.energy / (self.power @ self.omega**2))

    @property
    def min_gap(self) -> float:
        """The least gap at which two surfaces are told apart."""
        return _MIN_GAP * self.resolution

    @cached_property
    def _is_truncated(self) -> bool:
        return np.array_equal(self.harmonics, np.arange(len(self.harmonics)) + 1)

    def phasors(self, turns: Floats) -> Complexes:
        """exp(i w t), shape (..., m)."""
        if self._is_truncated:
            first = np.exp(2j * np.pi * np.asarray(turns))[..., None]  # Powers are far quicker.
            return np.cumprod(first.repeat(len(self.harmonics), -1), axis=-1)
        return np.exp(1j * np.multiply.outer(turns, self.omega))

    def atoms(self, turns: Floats) -> Complexes:
        """The sketch of pure signal from each position, shape (..., m)."""
        return self.response * self.phasors(turns)

    def threshold(self, false_alarm: float) -> float:
        """The `llr` that pure background reaches somewhere with this chance (Rice)."""
        return math.log(max(1 / (2 * math.pi * self.resolution), 1) / false_alarm)

    def background(self, count: Floats) -> Floats:
        """How many of `count` photons, spread evenly, fall under a pulse."""
        return (count + 1) / (2 * self.energy)

    def llr(self, signal: Floats, count: Floats) -> Floats:
        """The log-likelihood ratio for `signal` photons in the pulse, among `count` in all."""
        background = self.background(count)
        signal = np.maximum(signal, 0)
        return np.asarray((signal + background) * np.log1p(signal / background) - signal)

    def peak(self, z: Complexes) -> Floats:
        """Where in the period the pulse best matches each row of `z`, to within a step."""
        visible = abs(self.response) > _VISIBLE * abs(self.response).max()
        harmonics = self.harmonics[visible]
        samples = 2 ** math.ceil(math.log2(_SAMPLES_PER_CYCLE * harmonics.max()))
        turns, step = np.empty(len(z)), max(1, _SAMPLES_AT_ONCE // samples)
        for first in range(0, len(z), step):
            part = slice(first, first + step)
            terms = (z[part].conj() * self.response)[:, visible].astype(np.complex64)
            turns[part] = fourier_series(harmonics, terms, samples).argmax(axis=1) / samples
        return turns

    def newton_step(self, z: Complexes, turns: Floats) -> tuple[Floats, Floats]:
        """One Newton step towards the best match: the new position, and the amplitude there."""
        match = z * self.atoms(turns).conj()
        slope, curvature = match.imag @ self.omega, match.real @ self.omega**2
        step = slope / np.maximum(curvature, abs(slope) / self.resolution + 1e-300)
        height = match.real.sum(axis=-1) + slope * step / 2
        return turns + step, np.maximum(height, 0) / self.energy

    def fit(
        self, z: Complexes, count: Floats, surfaces: int, least: float
    ) -> tuple[Floats, Floats]:
        """Positions and fractions, each (pixels, surfaces), from sketches of shape (pixels, m).

        This is matching pursuit with backfitting. A surface after the first has a fraction of zero
        unless it lies `min_gap` from those before it and has the `least` log-likelihood ratio.
        """
        turns, share = np.zeros((2, len(z), surfaces))
        parts, rest = np.zeros((surfaces, *z.shape), complex), z.copy()
        for sweep in range(_SWEEPS if surfaces > 1 else 2):
            for k in range(surfaces):
                rest += parts[k]
                start = turns[:, k] if sweep else self.peak(rest)
                turns[:, k], share[:, k] = self.newton_step(rest, start)
                if k:
                    gaps = abs(circular_difference(turns[:, :k], turns[:, k, None], 1))
                    share[:, k] *= ((gaps > self.min_gap) | (share[:, :k] == 0)).all(axis=1)
                    share[:, k] *= self.llr(share[:, k] * count, count) > least
                parts[k] = share[:, k, None] * self.atoms(turns[:, k])
                rest -= parts[k]
        return turns, share
