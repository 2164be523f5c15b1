"""Compiles the functions that only kernels call no further than LLVM's IR.

numba would optimise each of them, with all that it calls, and make machine code that nobody runs. Kernels nest many
calls deep, so that took half of their compile time.
"""

# mypy: allow-untyped-calls

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnly(JITCodeLibrary):
    _finalized = False

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once it is finished, numba asks only to set a variable in the machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None) if self._finalized else self._codegen


class CalleeCompiler(Compiler):
    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *rest: Any) -> None:
        super().__init__(typingctx, targetctx, library or _LinkOnly(targetctx.codegen(), "callee"), *rest)
