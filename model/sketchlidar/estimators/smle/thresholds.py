"""How much chi-squared chance alone can leave, and how much of it a false surface can explain."""

import functools
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sketchlidar.arrays import Floats
from sketchlidar.estimators.smle.visibility import over_period, visible_response
from sketchlidar.measurement.moments import SketchModel

_IMPLAUSIBLE = 0.001
_TILTS = np.geomspace(1e-3, 30, 100)


def plausible_chi_squared(freedom: int) -> float:
    """What a right model exceeds once in 1000, by Wilson and Hilferty's cube-root rule."""
    variance = 2 / (9 * max(freedom, 1))
    normal = NormalDist().inv_cdf(1 - _IMPLAUSIBLE)
    return max(freedom, 1) * (1 - variance + normal * math.sqrt(variance)) ** 3


@dataclass(frozen=True, eq=False)
class Threshold:
    """The chi-squared that the best pulse anywhere explains in pure background, with chance P.

    The match at one position is a sum over photons of f(x) = Re sum_j H_j exp(-i w_j x). Rice's
    formula counts how often a period holds a crossing of a level u. With the saddle-point density
    of the sum, in place of a Gaussian that fails for few photons, that count is

        T / (2 pi) sqrt(E f'^2 / Var f) exp(-n (s u - log E_0 exp(s f)))

    where E and Var weigh x by exp(s f(x)), and u = E f. Each tilt s thus gives one n and its u.
    """

    background: Floats
    """Numbers of background photons, rising."""
    level: Floats

    @classmethod
    @functools.lru_cache(maxsize=4)
    def of(cls, model: SketchModel, false_alarm: float) -> "Threshold":
        # f is scaled to unit variance, and its slope is by the angle 2 pi x / T.
        terms = visible_response(model).conj()
        terms *= math.sqrt(2) / np.linalg.norm(terms)
        match = over_period(model, terms)
        slope_squared = over_period(model, 1j * np.array(model.harmonics) * terms) ** 2
        crossings = -math.log1p(-false_alarm)
        background, level = np.empty((2, _TILTS.size))
        for index, tilt in enumerate(_TILTS):
            weight = np.exp(tilt * match - tilt * match.max())
            cumulant = tilt * match.max() + math.log(weight.mean())
            weight /= weight.sum()
            mean = weight @ match
            rate = math.sqrt((weight @ slope_squared) / (weight @ (match - mean) ** 2))
            # A period may hold too few cycles for so many crossings. The level is then near zero.
            background[index] = math.log(max(rate / crossings, 1.01)) / (tilt * mean - cumulant)
            level[index] = background[index] * mean**2
        # Steep tilts, which stand for less than two photons, outrun the sampling of f.
        sound = background == np.minimum.accumulate(background)
        return cls(background[sound][::-1], level[sound][::-1])

    def __call__(self, background: Floats) -> Floats:
        """The level for each number of background photons."""
        return np.asarray(np.interp(background, self.background, self.level))
