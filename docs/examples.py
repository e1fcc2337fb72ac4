"""The manual's code blocks, which the tests run and some figures are made from."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path


def blocks(page: Path) -> list[tuple[str, str]]:
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(block: str) -> Iterator[tuple[list[str], int]]:
    """Each of our commands in a block: its words, and the status that its comment expects."""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line.removeprefix("$ "), comments=True)
        if words[:1] == ["sketchlidar"]:
            yield words[1:], int(stated[1]) if (stated := re.search(r"# exits (\d)", line)) else 0
