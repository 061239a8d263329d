"""Reads the environment variables that limit DuckDB's memory, and the threads of DuckDB and of the steps."""

import os
import re

from waitmark.errors import InputError

_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_MOST_THREADS = 1024
_MOST_STEPS = 4  # since each step under way needs its own memory


def duckdb_limits() -> dict[str, str | int]:
    """Return DuckDB's settings for `WAITMARK_MEMORY` and `WAITMARK_THREADS`, or raise `InputError` for a bad value."""
    limits: dict[str, str | int] = {}
    if memory := os.environ.get("WAITMARK_MEMORY", "").strip():
        match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([mgt]i?b)", memory.lower())
        if not match or not 10**6 <= (size := int(float(match[1]) * _UNITS[match[2]])) < 2**60:
            raise InputError(f"WAITMARK_MEMORY is {memory!r}. Give a size with its unit, such as 4GB or 500MB.")
        limits["memory_limit"] = f"{size}B"
    if threads := os.environ.get("WAITMARK_THREADS", "").strip():
        if not re.fullmatch("[0-9]{1,4}", threads) or int(threads) > _MOST_THREADS:
            raise InputError(
                f"WAITMARK_THREADS is {threads!r}. Give a whole number up to {_MOST_THREADS}, or 0 for every core."
            )
        if int(threads):
            limits["threads"] = int(threads)
    return limits


def step_threads() -> int:
    """How many steps may run at once: `WAITMARK_THREADS`, or else one for each core, but at most four."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(int(duckdb_limits().get("threads", cores)), _MOST_STEPS)


def out_of_memory() -> InputError:
    """Return the error for a query that needed more memory than DuckDB may use."""
    memory = os.environ.get("WAITMARK_MEMORY", "").strip()
    if memory:
        cause = f"DuckDB needs more memory than the {memory} that WAITMARK_MEMORY allows. Raise it"
    else:
        cause = "DuckDB ran out of memory. Set WAITMARK_MEMORY to what is free, such as 4GB, so that it uses the disk"
    return InputError(f"{cause}, or lower WAITMARK_THREADS, since each thread needs its own share.")
