"""A result together with its evidence, which the verdict, the summary and the report all take."""

from dataclasses import dataclass

from sketchlidar.errors import InputError
from sketchlidar.estimators.result import Result
from sketchlidar.measurement.irf import Irf
from sketchlidar.measurement.window import Window
from sketchlidar.photons.selection import Photons
from sketchlidar.sketches.sketch import Sketch


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A result with as much as is known of what was fitted, pixel for pixel."""

    result: Result
    sketch: Sketch | None = None
    """Calibrated and pooled, and with a `detector`, as it would be without pile-up."""
    irf: Irf | None = None
    """As it was given or learnt."""
    photons: Photons | None = None
    """Pooled. They cannot be calibrated, so they are left out where the pixels were."""

    def __post_init__(self) -> None:
        for data in (self.sketch, self.photons):
            if data is not None:
                check_same_pixels(data, self.result.shape, self.result.window, "result")
        if "offsets" in self.result.settings.get("calibration", {}) and (
            self.photons or (self.sketch and "calibration" not in self.sketch.settings)
        ):
            raise InputError(
                "the result has the pixels' offsets taken off, and these data do not; "
                "give the calibrated `sketch`, and no `photons`"
            )


def check_same_pixels(
    data: Sketch | Photons, shape: tuple[int, ...], window: Window, owner: str
) -> None:
    if (data.shape, data.window) != (shape, window):
        name = "photons" if isinstance(data, Photons) else "sketch"
        raise InputError(
            f"the shape of the {name} is {data.shape}, in {data.window!r}, but that of the "
            f"{owner} is {shape}, in {window!r}; give both the same `pool`, `window` and `rebin`"
        )
