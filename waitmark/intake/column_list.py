"""Reads the `.htm` file that names the columns of a STAR `.DAT` file."""

from html.parser import HTMLParser
from pathlib import Path

from waitmark.errors import InputError
from waitmark.intake.encoding import encoding_of
from waitmark.intake.file_names import split_name
from waitmark.wording import normal_name

MAX_LIST_BYTES = 8 * 2**20


def column_list_of(path: Path) -> Path | None:
    """Find the `.htm` or `.html` file beside a `.DAT` file, or return None if there is none."""
    stem, ending = split_name(path)
    if ending not in (".dat", ".dat.gz"):
        return None
    names = {f"{normal_name(stem)}.htm", f"{normal_name(stem)}.html"}
    found = sorted(other for other in path.parent.iterdir() if normal_name(other.name) in names and other.is_file())
    if len(found) > 1:
        raise InputError(f"{found[0].name} and {found[1].name} both list the columns of {path.name}. Keep one.")
    return found[0] if found else None


def read_column_list(path: Path) -> list[str]:
    """Read the column names, in the `.DAT` file's order, from the first HTML table with a `LABEL` column."""
    if path.stat().st_size > MAX_LIST_BYTES:
        raise InputError(f"{path.name} is over {MAX_LIST_BYTES // 2**20} MB, too long for a column list. Replace it.")
    data = path.read_bytes()
    parser = _Tables()
    parser.feed(data.decode(encoding_of(data), errors="replace"))
    for table in parser.tables:
        for number, row in enumerate(table):
            if "label" in (headings := [normal_name(cell) for cell in row]):
                from_end = headings.index("label") - len(row)  # the heading over the row numbers may be absent
                rows = [cells for cells in table[number + 1 :] if cells and cells != row]
                if rows and all(len(cells) >= -from_end for cells in rows):
                    return [cells[from_end].strip() for cells in rows]
    raise InputError(f"{path.name} has no whole table of column names under LABEL. It may be truncated: copy it again.")


class _Tables(HTMLParser):
    """Collects the cells of each HTML table. A table that is never closed, as in a truncated file, is left out."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self.rows: list[list[str]] = []
        self.in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.rows, self.in_cell = [], False
        elif tag == "tr":
            self.rows.append([])
            self.in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self.in_cell = False
        if tag == "table":
            self.tables.append(self.rows)
            self.rows = []

    def handle_data(self, data: str) -> None:
        if self.in_cell:
            self.rows[-1][-1] += data
