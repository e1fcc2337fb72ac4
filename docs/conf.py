"""Sphinx's settings. The README is the site's home page, and its table of pages the menu."""

import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from sphinx.ext.napoleon.docstring import NumpyDocstring

import sketchlidar

project, release = "sketchlidar", sketchlidar.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
myst_heading_anchors = 3
smartquotes = False  # Quotes are often those of a Python string.

default_role = "code"  # Docstrings put code between single backticks, as Markdown does.
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings say what an argument may be, in fewer words.

_README = Path(__file__).parents[1] / "README.md"
_FENCE = "```"


def setup(app: Any) -> None:
    app.connect("source-read", _adapt)
    app.connect("autodoc-process-docstring", _from_numpy_style)


def _from_numpy_style(app: Any, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    # As an extension, Napoleon would take an attribute's words up to any colon for its type.
    if what not in ("attribute", "property"):
        lines[:] = NumpyDocstring(lines).lines()


def _adapt(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = _home()
    elif page == "reference":
        source[0] = re.sub(r"^- `([\w.]+)`$", _documented, source[0], flags=re.MULTILINE)
    else:
        source[0] = source[0].replace("](../README.md", "](index.md")


def _home() -> str:
    text = _README.read_text("utf-8").replace("](docs/", "](")
    for part, links in re.findall(r"^\| (\w+) \| (\[.*)", text, re.MULTILINE):
        pages = "\n".join(re.findall(r"\(([\w-]+)\.md\)", links))
        text += f"\n{_FENCE}{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n{_FENCE}\n"
    return text


def _documented(item: re.Match[str]) -> str:
    kind = "class" if isinstance(resolve_name(item[1]), type) else "function"
    return f"{_FENCE}{{eval-rst}}\n.. auto{kind}:: {item[1]}\n{_FENCE}\n"
