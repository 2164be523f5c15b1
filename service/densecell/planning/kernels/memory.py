"""Keeps freed arrays' memory in the process for the next array."""

import contextlib
import ctypes
import functools

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_KEPT_BYTES, _LARGEST_HEAP_ARRAY_BYTES = 256 << 20, 32 << 20


@functools.cache
def reuse_freed_memory() -> None:
    """glibc returns large temporaries to the kernel, and faulting them in again is a fifth of a large solve."""
    with contextlib.suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, _LARGEST_HEAP_ARRAY_BYTES)
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
