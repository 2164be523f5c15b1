"""How kernels are compiled and cached."""

import functools
import hashlib
import logging
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PLANNING_IMPORT = re.compile(r"^from (densecell\.planning\.[\w.]+) import", re.MULTILINE)

# Callers allocate every array, so kernels need no reference counting (_nrt), which would double their compile time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINING: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of every planning module that it imports, however indirectly."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    imported = "".join(_fingerprint(name) for name in _PLANNING_IMPORT.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()[:12]


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger("densecell.planning.compiled").warning(
        "No folder for compiled solvers is writable, so they are compiled on every start; set NUMBA_CACHE_DIR to one."
    )


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk where that is possible."""
    # numba watches only the function's own file. It names the cache after the function, so this covers the callees.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        _warn_of_no_cache()
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call, as part of each caller."""
    return cast(_Function, numba.njit(**_OPTIONS, **_INLINING)(function))
