"""`waitmark check` on a synthetic lung release with 13 million score rows, as CSV."""

import tempfile
from pathlib import Path

from measure import waitmark

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        waitmark("synthesize", release, "--candidates", 62_000, "--defects")
        print("check:", waitmark("check", release / "study.toml", "--workspace", Path(scratch) / "workspace"))
