"""Hands freed memory back to the operating system."""

import ctypes
import sys

import pyarrow as pa


def release_memory() -> None:
    """Give the system the memory that Arrow and malloc keep after a large query, so that the next step can use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):  # only glibc has it
        trim(0)
