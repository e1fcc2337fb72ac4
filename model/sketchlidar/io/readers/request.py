"""What the user asked of a reader, and what the reader has to tell them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sketchlidar.errors import InputError, wrong_type
from sketchlidar.io.formats import Format, about, identify, mislabelling
from sketchlidar.measurement.units import parse_stamp_units
from sketchlidar.progress import log

_OPTIONS = (
    *("variable", "channel", "time_axis", "shape", "encoding", "decimal", "stamps"),
    *("sync_channel", "markers", "skip_lines", "scan_direction"),
)


class AmbiguityError(InputError):
    """The file is sound, but an option must say how to read it."""

    def __init__(self, message: str, **guess: Any) -> None:
        super().__init__(message)
        self.guess = guess
        """Options of `read_recording` that would settle it."""


class EvidentError(AmbiguityError):
    """As its parent, where the data leave little doubt that the `guess` is right."""


class InapplicableError(InputError):
    """An option means nothing for this file."""

    def __init__(self, option: str, what: str) -> None:
        super().__init__(f"`{option}` does not apply to {what}; leave it out")
        self.option = option


@dataclass(frozen=True)
class Request:
    """A file with the options of `read_recording`. Copies share their `notices`."""

    path: Path
    variable: str | None = None
    channel: int | None = None
    time_axis: int | None = None
    shape: tuple[int, int] | None = None
    encoding: str | None = None
    decimal: str | None = None
    stamps: bool | None = None
    no_photon: float | None = None
    sum_frames: int | bool | None = None
    period: float | str | None = None
    bin_width: float | None = None
    sync_channel: int | None = None
    markers: tuple[int, ...] | None = None
    skip_lines: int | None = None
    scan_direction: str | None = None
    cycles: ArrayLike | None = None
    notices: list[str] = field(default_factory=list)
    """What was assumed or left out."""

    def __post_init__(self) -> None:
        if isinstance(self.no_photon, int) and abs(self.no_photon) >= 2**64:
            raise InputError("`no_photon` has over 64 bits, so no stamp can equal it")

    @contextmanager
    def reading(self) -> Iterator[Format]:
        """Yield the file's format. Errors name the file, and success logs the notices."""
        with about(self.path):
            form = identify(self.path)
        if remark := mislabelling(self.path, form):
            self.notices.append(remark)
        with about(self.path, remark):
            yield form
        for notice in self.notices:
            log.warning(f"{self.path.name}: {notice}")

    def period_in(self, bin_width: float | None) -> float | None:
        """The period that was asked for, in stamp units of `bin_width` seconds."""
        if (period := self.period) is None:
            return None
        if isinstance(period, str):
            period = parse_stamp_units(period, self.bin_width or bin_width)
        if not (isinstance(period, Real) and 0 < period < 2**62):
            raise wrong_type(self.period, "period", "a positive number of stamp units, or a time")
        # A ratio of times just misses a whole number, and absolute stamps would drift by that.
        return float(
            round(period) if math.isclose(period, round(period), rel_tol=1e-14) else period
        )

    def allow_only(self, what: str, *options: str) -> None:
        """Refuse any other option, as not applying to `what` the file turned out to be."""
        for option in _OPTIONS:
            if option not in options and getattr(self, option) is not None:
                raise InapplicableError(option, what)
