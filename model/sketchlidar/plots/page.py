"""One self-contained HTML page, built from the top down. All text is escaped."""

import base64
import hashlib
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from sketchlidar.io.atomic import PathLike, write_text
from sketchlidar.summaries.printable import printable
from sketchlidar.summaries.summary import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPRESSION = 3  # The usual 6 takes as long as the drawing, to save a tenth of the bytes.


def as_png(figure: "Figure") -> bytes:
    # Imported here, as a page may be put together from pictures that were drawn elsewhere.
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    picture, options = io.BytesIO(), {"compress_level": _COMPRESSION}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a file's name, say
        # `savefig` would draw it twice.
        FigureCanvasAgg(figure).print_png(picture, pil_kwargs=options)  # type: ignore[no-untyped-call]
    return picture.getvalue()


def as_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


class Page:
    """A report with its pictures embedded, so that it can be mailed as one file."""

    def __init__(self, title: str = "") -> None:
        self._title = title
        self._blocks: list[dict[str, Any]] = []
        self._verdict: dict[str, Any] | None = None

    def verdict(self, verdict: str, findings: Iterable[Mapping[str, Any]]) -> None:
        """It stands above all else, with each finding's "cause" and what to "try"."""
        self._verdict = {"word": verdict, "findings": list(findings)}

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def paragraph(self, text: str) -> None:
        self._blocks.append({"kind": "paragraph", "text": text})

    def sentences(self, messages: Iterable[str]) -> None:
        """Notices or failures, each as a paragraph."""
        for text in messages:
            self.paragraph(f"{text[0].upper()}{text[1:]}.")

    def facts(self, rows: Rows) -> None:
        """Labels with their values."""
        self._blocks.append({"kind": "facts", "rows": list(rows)})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self._blocks.append({"kind": "table", "header": header, "rows": list(rows)})

    def figure(self, figure: "Figure", caption: str) -> None:
        self.picture(as_png(figure), caption)

    def picture(self, png: bytes, caption: str) -> None:
        self._blocks.append({"kind": "figure", "png": as_base64(png), "text": caption})

    def viewer(self, kind: str, data: Mapping[str, Any], caption: str) -> None:
        """The "frames" or the "cloud", which viewers.js draws from the `data`."""
        self._blocks.append({"kind": kind, "data": data, "text": caption})

    def extend(self, other: "Page") -> None:
        self._blocks += other._blocks

    def write(self, path: PathLike) -> None:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("sketchlidar.plots", "."),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        script = resources.files("sketchlidar.plots").joinpath("viewers.js").read_text("utf-8")
        text = templates.get_template("page.html").render(
            title=self._title,
            verdict=self._verdict,
            blocks=self._blocks,
            script=script if any("data" in block for block in self._blocks) else None,
            script_hash=as_base64(hashlib.sha256(script.encode()).digest()),
        )
        write_text(path, printable(text))
