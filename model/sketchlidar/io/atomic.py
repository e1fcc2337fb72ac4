"""Outputs that appear whole or not at all, and never replace an input or a capture."""

import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sketchlidar.errors import InputError, wrong_type
from sketchlidar.io.capture_files import keep_capture

PathLike = str | os.PathLike[str]

_MOST_CACHED = 2**27


@contextmanager
def atomic_path(
    path: PathLike, *, scratch: Path | None = None, amending: bool = False
) -> Iterator[Path]:
    """Yield a scratch path to write, which becomes `path` only if the block succeeds.

    A capture that has a file there is moved aside, unless the new file is `amending` that one.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = scratch or target.with_name(f".partial-{os.urandom(4).hex()}{target.suffix}")
    try:
        yield scratch
        if not amending:
            keep_capture(target)
        scratch.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, os.fspath(scratch)):
            raise OSError(error.errno, error.strerror, os.fspath(target)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def path_first(path: Any, contents: Any) -> tuple[PathLike, Any]:
    """The two arguments of a function that saves, in whichever order they were given."""
    if isinstance(contents, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        return contents, path
    if not isinstance(path, str | os.PathLike):
        raise wrong_type(path, "path", "the name of a file")
    return path, contents


def vacate(path: Path) -> None:
    """Remove an earlier output. A capture that has, or would have, this name is moved aside."""
    keep_capture(path, even_if_absent=True)
    path.unlink(missing_ok=True)


def protect_inputs(inputs: Iterable[PathLike | None], outputs: Iterable[PathLike]) -> None:
    """Refuse to go on if an output is one of the inputs, under any name."""
    sources = [Path(path) for path in inputs if path is not None and Path(path).exists()]
    for output in map(Path, outputs):
        for source in sources:
            if output.exists() and output.samefile(source):
                raise InputError(
                    f"writing {output} would replace the input {source}; write elsewhere"
                )


def write_text(path: PathLike, text: str, *, amending: bool = False) -> None:
    with atomic_path(path, amending=amending) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: PathLike, value: Any, *, amending: bool = False) -> None:
    write_text(path, to_json(value) + "\n", amending=amending)


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values and paths become plain ones, NaN and infinities become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, without loading it.
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def let_go(descriptor: int) -> None:
    """Have the system write out a large file that is growing, and not keep it in memory."""
    if sys.platform == "linux" and os.fstat(descriptor).st_size > _MOST_CACHED:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
