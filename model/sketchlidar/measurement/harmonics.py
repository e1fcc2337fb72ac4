"""Which frequencies a sketch keeps: harmonic j is w_j = 2 pi j / T."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from sketchlidar import limits
from sketchlidar.arrays import Floats
from sketchlidar.errors import InputError, wrong_type
from sketchlidar.measurement.irf import Irf, as_irf, seen_in
from sketchlidar.measurement.window import Window, WindowLike, as_window

Harmonics = tuple[int, ...]

DEFAULT_SIZE = 10
DEFAULT_HARMONICS = tuple(range(1, DEFAULT_SIZE + 1))
"""Also stands for harmonics that were not given: see `choose_harmonics`."""

_DRAWS = 1000


def highest_harmonic(period: float) -> int:
    """The largest j < T/2. Harmonic T - j repeats j, and T/2 has no sine."""
    return math.ceil(period / 2) - 1


def truncated_harmonics(m: int = DEFAULT_SIZE) -> Harmonics:
    """The harmonics 1..m.

    >>> truncated_harmonics(3)
    (1, 2, 3)
    """
    _check_size(m)
    return tuple(range(1, m + 1))


def choose_harmonics(
    harmonics: Iterable[int] | int, m: int | None = None, default: Harmonics = DEFAULT_HARMONICS
) -> Harmonics:
    """The harmonics that were given; else 1..m; else the `default`. A lone number is m.

    >>> choose_harmonics(DEFAULT_HARMONICS, m=2), choose_harmonics(3), choose_harmonics([2, 5])
    ((1, 2), (1, 2, 3), (2, 5))
    """
    if harmonics is DEFAULT_HARMONICS:
        return default if m is None else truncated_harmonics(m)
    if isinstance(harmonics, Integral):
        harmonics = truncated_harmonics(int(harmonics))
    if isinstance(harmonics, str) or not isinstance(harmonics, Iterable):
        raise wrong_type(harmonics, "harmonics", "whole numbers, such as [1, 2, 5]")
    chosen = check_harmonics(harmonics)
    if m not in (None, len(chosen)):
        raise InputError(f"`harmonics` gives {len(chosen)} and `m` asks for {m}; leave one out")
    return chosen


def random_harmonics(m: int, irf: Irf | str, window: WindowLike, *, seed: int = 0) -> Harmonics:
    """Draw harmonics without replacement, in proportion to `abs(H(w_j))`.

    A set with a common factor is drawn again.

    Parameters
    ----------
    m
        How many.
    irf
        An `Irf`, or text such as "gaussian:5".
    window
        The stamps that are one period: a `Window`, or its start and stop.
    seed
        Of all that is random.

    Returns
    -------
    tuple of int
        In rising order.

    Examples
    --------
    >>> import sketchlidar as sl
    >>> len(sl.random_harmonics(4, "gaussian:5", (0, 1000)))
    4
    """
    irf, window = as_irf(irf), as_window(window)
    check_harmonics(truncated_harmonics(m), window.period)
    if m == 1:
        return (1,)  # Any other single harmonic is its own common factor.
    magnitude = spectrum(irf, window)
    # The floor keeps m harmonics within reach of a pulse whose spectrum underflows early.
    weight = np.maximum(magnitude, 1e-300)
    rng = np.random.default_rng(seed)
    for _ in range(_DRAWS):
        drawn = 1 + rng.choice(weight.size, m, replace=False, p=weight / weight.sum())
        if math.gcd(*drawn) == 1:
            return tuple(sorted(drawn.tolist()))
    raise InputError("every random set for this IRF had a common factor; give `harmonics`")


def spectrum(irf: Irf, window: Window) -> Floats:
    """`abs(H(w_j))` for j = 1, 2, ... up to the highest harmonic, or 2^20 of them."""
    omega = 2 * np.pi / window.span * np.arange(1, min(highest_harmonic(window.period), 2**20) + 1)
    if (irf := seen_in(irf, window)).sigma is not None:
        return np.abs(irf.transfer(omega))
    from scipy.signal import czt

    # A chirp transform, because T need not be whole.
    turn = np.exp(-1j * omega[0] * irf.step)

    return np.abs(czt(irf.samples, omega.size, turn, 1 / turn)) * (omega * irf.step <= np.pi)


def check_harmonics(harmonics: Iterable[int], period: float | None = None) -> Harmonics:
    """The harmonics as a tuple in the order given, if they can measure depth over `period`."""
    given = tuple(harmonics)
    _check_size(len(given))
    plain = set(map(type, given)) == {int} and min(given) >= 1  # Quickly, for each frame captured.
    if not (plain or all(isinstance(j, Real) and 1 <= j < math.inf and j == int(j) for j in given)):
        raise InputError(f"harmonics are whole numbers from 1 up, not {_listed(given)}")
    checked = tuple(map(int, given))
    if len(set(checked)) < len(checked):
        raise InputError(f"the harmonics {_listed(checked)} repeat one; give each once")
    if period is not None and max(checked) > highest_harmonic(period):
        raise InputError(
            f"harmonic {max(checked)} is too high for a period of {period:g} bins, where the "
            f"highest distinct one is {highest_harmonic(period)}; lower `m` or `harmonics`"
        )
    if (factor := math.gcd(*checked)) > 1:
        raise InputError(
            f"the harmonics {_listed(checked)} have the common factor {factor}, so depth would be "
            f"ambiguous {factor} times a period; add one that {factor} does not divide"
        )
    return checked


def format_harmonics(harmonics: Harmonics) -> str:
    """The harmonics, as briefly as they can be written.

    >>> format_harmonics((1, 2, 3)), format_harmonics((1, 2, 5))
    ('1..3', '1, 2, 5')
    """
    m = len(harmonics)
    consecutive = m > 2 and harmonics == tuple(range(1, m + 1))
    return f"1..{m}" if consecutive else ", ".join(map(str, harmonics))


def _check_size(m: int) -> None:
    if not isinstance(m, Integral):
        raise wrong_type(m, "m", "a whole number")
    if m < 1:
        raise InputError(f"a sketch needs at least one harmonic, not {m}")
    limits.HARMONICS.check(m)


def _listed(harmonics: Iterable[int]) -> str:
    return ",".join(map(str, harmonics))
