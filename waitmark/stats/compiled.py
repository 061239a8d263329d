"""Compiles kernels with numba.

numba renews a cached kernel only when the kernel's own file changes, so one that calls into an edited file would keep
the old code. The cache folder is therefore named after the source of every file that holds a kernel.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from waitmark.user_cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    folder = cache_folder(digest.hexdigest()[:16])
    return str(folder) if folder else None


def kernel(function: F) -> F:
    """Make a function a kernel: numba compiles it on first use, and caches it on disk if there is a writable folder.

    Kernels are never compiled with `parallel`, because numba's fallback thread layer aborts when it is called from
    several threads.
    """
    folder = _cache_folder()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or previous
    try:
        return cast(F, numba.njit(nogil=True, cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = previous
