"""Hands freed memory back to the operating system."""

import ctypes
import sys

import pyarrow as pa


def release_memory() -> None:
    """Return what the allocators keep after a large query, which the next step's arrays could not use."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):  # only glibc has it
        trim(0)
