"""Finds the folder of compiled kernels, without loading numba.

numba renews a cached kernel only when the kernel's own file changes, so one that calls into an edited file would keep
the old code. The folder is therefore named after the source of every file that holds a kernel.
"""

import hashlib
from functools import cache
from pathlib import Path

from waitmark.user_cache import cache_folder


@cache
def kernel_folder() -> Path | None:
    """The folder in the user's cache for the kernels of this source, or None if it cannot be written to."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    return cache_folder(digest.hexdigest()[:16])


def is_empty() -> bool:
    """Whether there is a folder for the kernels, and none has been compiled into it yet."""
    folder = kernel_folder()
    return folder is not None and not any(folder.glob("*/*"))
