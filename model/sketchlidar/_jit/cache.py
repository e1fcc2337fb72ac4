"""A disk cache of machine code, keyed on all the source that went into it.

Numba's own looks only at the kernel's file, though constants and other kernels are compiled in.
It also trusts its files, and its index can name a data file that an older kernel wrote. Here each
signature has one file, which opens with a hash of the source and of the rest of the file.
"""

import ast
import functools
import hashlib
import importlib.util
import pickle
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

import sketchlidar
from sketchlidar.progress import log

_HASH_BYTES = hashlib.sha256().digest_size


class SourceCache(caching.NullCache):  # type: ignore[misc]
    """What a Numba dispatcher keeps as its `_cache`. Whatever goes wrong, it only misses."""

    def __init__(self, function: Any, does: str | None = None) -> None:
        self._function, self._does = function, does

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is None and self._does:
            log.info(f"compiling {self._does} for this processor; later runs will reuse it")
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba's own cache loads the whole compiler, which is slow.
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
            if stored[:_HASH_BYTES] != self._hash(body := stored[_HASH_BYTES:]):
                return None
            saved_signature, code = pickle.loads(body)
            return self._codec.rebuild(context, code) if saved_signature == signature else None
        except Exception:
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if self._codec.check_cachable(result):
                body = serialize.dumps((signature, self._codec.reduce(result)))
                # Not atomic, as a file that is cut short or half overwritten fails its hash.
                self._path(signature, result.codegen).write_bytes(self._hash(body) + body)
        except (OSError, RuntimeError):
            _announce_uncached()

    @functools.cached_property
    def _codec(self) -> Any:
        """It also finds a folder that can be written, or raises a RuntimeError."""
        return caching.CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        # No source in the name, so that new code replaces the old and the folder does not grow.
        variant = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        tag = hashlib.sha256(variant.encode()).hexdigest()[:16]
        name = f"{Path(self._function.__code__.co_filename).stem}.{self._function.__name__}"
        return Path(self._codec.locator.get_cache_path(), f"{name}.{tag}.kernel")

    def _hash(self, body: bytes) -> bytes:
        function = self._function
        if function.__closure__:
            raise RuntimeError("the source does not say what a closure holds")
        source = _source_hash(function.__module__), function.__code__.co_firstlineno
        compiler = numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        return hashlib.sha256(repr((source, compiler)).encode() + body).digest()


@functools.cache
def _announce_uncached() -> None:
    log.info(
        "compiled code is not being kept, so the next run compiles it again; "
        "if that happens every time, set NUMBA_CACHE_DIR to a folder that can be written"
    )


def _source_hash(module: str) -> str:
    """Of the module, and of all that it imports from its own package or ours, however remotely."""
    packages = {module.partition(".")[0], sketchlidar.__name__}
    hashes, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in hashes and name.partition(".")[0] in packages:
            path = Path(vars(sys.modules[name]).get("__file__") or "")
            hashes[name], imports = _read(name, path)
            waiting += imports if name != __name__ else []  # No kernel holds what this imports.
            # After a pull under a running notebook, the code in memory may not be that on disk.
            status = path.stat()
            if sketchlidar._IMPORTED_NS < status.st_ctime_ns <= time.time_ns():
                raise RuntimeError(f"{path} has changed since it was imported")
    return repr(sorted(hashes.items()))


@functools.cache
def _read(module: str, path: Path) -> tuple[str, list[str]]:
    source = path.read_bytes()
    imports = _imports(ast.parse(source), sys.modules[module].__package__)
    return hashlib.sha256(source).hexdigest(), [name for name in imports if name in sys.modules]


def _imports(node: ast.AST, package: str | None) -> Iterator[str]:
    """The modules that were imported as this one ran: not those in functions, or only for types."""
    match node:
        case ast.Import(names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module, names, level):
            parent = importlib.util.resolve_name("." * level + (module or ""), package)
            for alias in names:
                found = getattr(sys.modules.get(parent), "__dict__", {}).get(alias.name)
                yield found.__name__ if isinstance(found, ModuleType) else parent
        case ast.FunctionDef() | ast.expr() | ast.If(ast.Name("TYPE_CHECKING"), _, []):
            pass
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _imports(child, package)
