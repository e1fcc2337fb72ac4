"""Numba's decorator, with the project's defaults and with the function's types kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sketchlidar._jit.cache import SourceCache
from sketchlidar._jit.pipeline import InnerPipeline

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(
    *, cache: bool = True, does: str | None = None, **options: Any
) -> Callable[[Function], Function]:
    """`numba.njit`, cached on disk, free of the GIL, and dividing by zero as NumPy does.

    A kernel that takes seconds to compile says what it `does`, for the user who has to wait.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        if cache:
            dispatcher._cache = SourceCache(function, does)
        return cast(Function, dispatcher)

    return decorate


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    uncallable: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return compiled(cache=False, _nrt=False, pipeline_class=InnerPipeline, **uncallable)(function)
