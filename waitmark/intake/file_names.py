"""Splits a file's name into its stem and the ending that gives its format."""

from pathlib import Path

from waitmark.wording import normal_name


def split_name(path: Path) -> tuple[str, str]:
    """Return the stem, and the ending in lower case. `pbc.2024.CSV.gz` gives `pbc.2024` and `.csv.gz`."""
    ending = normal_name(path.suffix)
    if ending == ".gz":
        inner = Path(path.stem)
        return inner.stem, normal_name(inner.suffix) + ending
    return path.stem, ending
