"""Numba's pipeline for functions that only kernels call.

Numba optimises a function and makes machine code of it, and does both again in each caller, and
in theirs. Here a function stays as LLVM IR, so that this is done once, for the whole kernel.
"""

import copy
from typing import Any

from numba.core import codegen, compiler


class _IrLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class InnerPipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        generator = copy.copy(self.state.targetctx.codegen())
        generator.set_env = lambda *_: None  # It would write into machine code, and there is none.
        self.state.library = _IrLibrary(generator, self.state.func_id.func_qualname)
        return super().define_pipelines()
