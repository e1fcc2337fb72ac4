"""From events to pixels and bins. Only those who have events import this, and with it Numba."""

from sketchlidar._jit import compiled
from sketchlidar.arrays import Ints


@compiled()
def find_pixels(
    frame: Ints, row: Ints, col: Ints, shape: tuple[int, int, int], pool: int, pixel: Ints
) -> bool:
    """Fill `pixel`, and say whether every event lay within `shape`."""
    frames, rows, cols = shape
    pooled_rows, pooled_cols = -(-rows // pool), -(-cols // pool)
    within = True
    for i in range(len(pixel)):
        f, r, c = frame[i], row[i], col[i]
        within &= (f < frames) & (r < rows) & (c < cols) & ((f | r | c) >= 0)
        if pool > 1:
            r, c = r // pool, c // pool
        pixel[i] = (f * pooled_rows + r) * pooled_cols + c
    return within


@compiled()
def find_bins(time: Ints, start: int, stop: int, rebin: int, bins: Ints) -> None:
    for i in range(len(bins)):
        offset = time[i] - start
        if rebin > 1:
            offset //= rebin
        bins[i] = offset if (time[i] >= start) & (time[i] < stop) else -1
