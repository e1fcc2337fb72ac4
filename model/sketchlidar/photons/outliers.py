"""A few wild values that would set the size of a whole job."""

from dataclasses import dataclass

import numpy as np

from sketchlidar.arrays import Array

_MOST = 1024
_GREATEST_SHARE = 0.01
_APART = 8  # times the range of the rest


@dataclass(frozen=True)
class Outliers:
    """How many values lie far out, and the range of the rest."""

    count: int
    low: float
    high: float


class Extremes:
    """The lowest and the highest of values that come a chunk at a time."""

    def __init__(self) -> None:
        self.count = 0
        self._lowest: Array = np.zeros(0, np.int64)
        self._highest: Array = np.zeros(0, np.int64)

    @property
    def ends(self) -> tuple[float, float]:
        return self._lowest[0].item(), self._highest[-1].item()

    def add(self, values: Array) -> None:
        is_full = self.count > _MOST
        self.count += len(values)
        low = np.append(self._lowest, values[values < self._lowest[-1]] if is_full else values)
        high = np.append(self._highest, values[values > self._highest[0]] if is_full else values)
        if len(low) > _MOST:
            low = np.partition(low, _MOST)[: _MOST + 1]
        if len(high) > _MOST:
            high = np.partition(high, -_MOST - 1)[-_MOST - 1 :]
        self._lowest, self._highest = np.sort(low), np.sort(high)

    def outliers(self, origin: float | None = None) -> Outliers | None:
        """The few values that a wide gap parts from the rest, which may reach down to `origin`.

        >>> extremes = Extremes()
        >>> extremes.add(np.append(np.arange(500), 65535))
        >>> extremes.outliers()
        Outliers(count=1, low=0, high=499)
        """
        most = min(_MOST, int(_GREATEST_SHARE * self.count))
        if not most:
            return None
        low, high = self._lowest[: most + 1], self._highest[-most - 1 :]
        reach = _APART * (float(high[0]) - (float(low[-1]) if origin is None else origin) + 1)
        below = int(np.count_nonzero(low < low[-1] - reach)) if origin is None else 0
        above = int(np.count_nonzero(high > high[0] + reach))
        if not below + above:
            return None
        return Outliers(below + above, low[below].item(), high[-1 - above].item())
