"""How kernels are compiled and cached."""

# mypy: allow-untyped-calls

import functools
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime.nrt import rtsys
from numba.core.types import unliteral

from densecell.planning.kernels.linking import CalleeCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PLANNING_IMPORT = re.compile(r"^from (densecell\.planning\.[\w.]+) import", re.MULTILINE)
_DIGEST_BYTES = 32
_log = logging.getLogger("densecell.planning.compiled")

# Callers allocate every array, so kernels need no reference counting (_nrt), which would double their compile time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of every planning module that it imports, however indirectly."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    imported = "".join(_fingerprint(name) for name in _PLANNING_IMPORT.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()[:12]


@functools.cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "No folder for compiled solvers is writable, so they are compiled on every start; set NUMBA_CACHE_DIR to one."
    )


class _CheckedFiles(IndexDataCacheFile):
    """A file for each key, which is a signature and a CPU model. It is named after the key, and ends in a checksum.

    numba numbers its files in an index, without a lock, so two hosts could take one number and run each other's code.
    It would also run damaged machine code, or raise for ever.
    """

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:20]
        return Path(self._index_path).with_suffix(f".{digest}.nbc")

    def load(self, key: object) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[:-_DIGEST_BYTES]).digest() != content[-_DIGEST_BYTES:]:
            _log.warning("The compiled solver %s is damaged, so it is compiled again.", self._path(key))
            return None
        own_key, data = pickle.loads(content)
        return data if own_key == key else None  # two types can print alike

    def save(self, key: object, data: object) -> None:
        content = self._dump((key, data))
        try:
            with self._open_for_write(self._path(key)) as file:  # it appears whole or not at all
                file.write(content + hashlib.sha256(content).digest())
        except OSError:  # a full disk, say
            _warn_of_no_cache()


class _Cache(FunctionCache):
    def load_overload(self, sig: object, target_context: object) -> object:
        """numba would first load its whole compiler, and SciPy with it, which is a third of a process's start."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk where that is possible."""
    # The cache is named after the function, so a change to it or to a callee starts a new one.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
        compiled._cache._cache_file.__class__ = _CheckedFiles
    except RuntimeError:
        _warn_of_no_cache()
    return cast(_Function, compiled)


def _callee(function: _Function, inline: bool) -> _Function:
    options: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": inline, "pipeline_class": CalleeCompiler}
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    # Otherwise it is compiled again for each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template(tuple(map(unliteral, args)), keywords)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call, as part of each caller."""
    return _callee(function, inline=True)


def called(function: _Function) -> _Function:
    """Compile a function that only kernels call, once for all of them. That is quicker to compile if it is large."""
    return _callee(function, inline=False)
