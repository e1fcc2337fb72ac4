"""Redraw the figures that are named, or all of them."""

import io
import sys
from pathlib import Path

from PIL import Image

from docs.figures import FIGURES
from sketchlidar.plots.page import as_png

_COLOURS = 128  # With no more, a file is a third of the size.

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FIGURES):
        sys.exit(f"no figure {', '.join(unknown)}; there are {', '.join(FIGURES)}")
    for name in sys.argv[1:] or FIGURES:
        drawn = FIGURES[name]()
        picture = Image.open(io.BytesIO(drawn if isinstance(drawn, bytes) else as_png(drawn)))
        fewer = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, 2, dither=0)
        fewer.save(path := Path(__file__).with_name(f"{name}.png"), optimize=True)
        print(path)
