"""Whatever is done to a text file, reading it gives a table or an `InputError`.

For a long run: `python tests/intake/test_fuzz.py FIRST_SEED CASES`.
"""

import gzip
import random
import sys
import tempfile
import traceback
from collections import Counter
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

from waitmark.errors import InputError
from waitmark.intake import dates, numbers
from waitmark.intake.readers import read_table
from waitmark.intake.tables import CellError, TableSpec
from waitmark.settings import ExtractSettings

SPEC = TableSpec("t", {"id": "id", "day": "date", "end": "time", "x": "number", "at": "clock"}, ())
SPECS = [SPEC, replace(SPEC, is_strict=False), TableSpec("t", {}, ())]
FILES = [
    'id,day,x,note\nP7707,2015-03-01,1.5,"a, b"\nP7708,2015-04-13 14:30:00,NA,"two\nlines"\nP7709,,-2e3,é\n',
    "Title\r\n\r\nid;end;x;at\r\nP7707;13.03.2015;1.234,5;14:30\r\nP7708;01.04.15;0,5;2:30 PM\r\n;;;\r\n",
    '"id"\t"day"\t"x"\n"1"\t"P7707"\t01MAR2015\t1\n"2"\t"P7708"\t20150301\t.\n',
    '"id" "end" "age"\n"1" "P7707" 10 54.5\n"2" "P7708" 20 NA\n',
]
DATES = ["2015-03-01", "13/03/15", "01MAR2015:14:30:00", "March 1st, 2015", "20150301", "2015-03-01T02:30:00.5+05:30"]
NUMBERS = ["1234.5", "1.234,5", "1,234.5", "1 234,5", "-2e3", "4: Deceased donor", ".A", "TRUE", "14:30"]
PIECES = [
    *'",;\t| \n\r\0\x1a.-/:+eé\u00b2\u0663\uff11\ufeff\u00a0\u2028\u2212%\\',
    "\r\n",
    '""',
    "0",
    "99",
    "9" * 30,
    "1e999",
    "NA",
    "id",
    "pm",
    "feb",
]


def mutated(text, draw):
    for _ in range(draw.choice([1, 1, 2, 3, 6])):
        start = draw.randrange(len(text) + 1)
        end = start + draw.choice([0, 0, 1, 1, 2, 8, len(text)])
        text = text[:start] + draw.choice([*draw.sample(PIECES, 3), "", text[start:end] * 2]) + text[end:]
    return text


def read_file(draw, folder):
    data = mutated(draw.choice(FILES), draw).encode(draw.choice(["utf-8"] * 4 + ["utf-16", "cp1252", "gbk"]), "replace")
    data = bytearray(gzip.compress(data, mtime=0) if draw.random() < 0.1 else data)
    if data and draw.random() < 0.2:
        data[draw.randrange(len(data))] = draw.randrange(256)
    (folder / "t.csv").write_bytes(data)
    options = [{}] * 4 + [{"decimal": ","}, {"date_order": "mdy"}, {"encoding": "utf-16"}, {"encoding": "gbk"}]
    read_table(folder / "t.csv", draw.choice(SPECS), ExtractSettings(**draw.choice(options)))


def read_dates(draw, folder):
    text = draw.choice(DATES)
    cells = pl.Series([mutated(text, draw), *[text] * draw.randrange(2)]).unique()
    if draw.random() < 0.2:
        dates.is_placeholder(cells)
        dates.read_clock(cells)
    days, _ = dates.examine_dates(cells, draw.choice([None, None, "dmy", "mdy", "ymd"])).resolve(set())
    assert days.is_between(-25_567, 84_006).all()  # 1900 to 2200


def read_numbers(draw, folder):
    cells = pl.Series([mutated(draw.choice(NUMBERS), draw), draw.choice(NUMBERS)][: draw.choice([1, 2])])
    numbers.looks_numeric(cells)
    mark = numbers.decimal_mark([cells], prefers_comma=draw.random() < 0.5)
    read = numbers.read_numbers(cells, mark)
    assert read.is_finite().all()
    assert mark is None or (numbers.plain_numbers(cells, mark) == read).all()


PARSERS = [read_file, read_dates, read_numbers]


def outcome(parser, seed, folder):
    try:
        parser(random.Random(seed), folder)
    except (InputError, CellError) as error:
        assert "p770" not in str(error).lower()
        return "refused"
    return "read"


@pytest.mark.parametrize("parser", PARSERS)
def test_a_result_or_a_clear_error(parser, tmp_path):
    assert {outcome(parser, seed, tmp_path) for seed in range(100)} == {"read", "refused"}


if __name__ == "__main__":
    first, cases = map(int, sys.argv[1:])
    counts = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + cases):
            for parser in PARSERS:
                try:
                    counts[parser.__name__, outcome(parser, seed, Path(scratch))] += 1
                except (Exception, pl.exceptions.PanicException):
                    counts[parser.__name__, "failed"] += 1
                    print(parser.__name__, seed, traceback.format_exc(limit=-2), flush=True)
    print(counts)
