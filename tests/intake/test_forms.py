"""The invented extract, saved in every form and format, gives the same plain tables."""

import gzip
from functools import partial

import pandas as pd
import pyreadstat
import pytest
from support import REFERENCE

from waitmark.settings import ExtractSettings
from waitmark.warehouse.ingest import ingest, source_files

pytestmark = pytest.mark.usefixtures("steps_at_once", "blank_figures")

INVENTED = REFERENCE / "invented"
PLAIN_TABLES = ("candidates", "history", "recipients")
DATES = ("listed", "end", "time", "transplanted")
CODES = {"waiting": "Still listed", "transplant": "Deceased donor", "death": "Died: any cause"}


def each(names, change):
    return lambda rows: rows.assign(**{name: change(rows[name]) for name in names if name in rows})


def dates(form):
    return each(DATES, lambda cells: pd.to_datetime(cells).dt.strftime(form).str.upper())


def days_since(origin, unit=1):
    return each(DATES, lambda cells: ((pd.to_datetime(cells) - pd.Timestamp(origin)).dt.days * unit).astype(str))


def text(*changes, encoding="utf-8", name="{}.csv", edit=str, **options):
    def save(rows, folder, table):
        for change in changes:
            rows = change(rows)
        data = edit(rows.to_csv(index=False, **options)).encode(encoding)
        (folder / name.format(table)).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)

    return save


def typed(ending, write):
    def save(rows, folder, table):
        rows = each(DATES, pd.to_datetime)(rows)
        write(each(("id", "old", "small", "active", "marker"), pd.to_numeric)(rows), folder / f"{table}{ending}")

    return save


def star(rows, folder, table):
    dates("%m/%d/%Y")(rows).to_csv(folder / f"{table.upper()}.DAT", sep="\t", header=False, index=False, na_rep=".")
    listed = "".join(f"<tr><th>1</th><td>{name.upper()}</td></tr>" for name in rows)
    (folder / f"{table.upper()}.htm").write_text(f"<table><tr><th>Obs</th><th>LABEL</th></tr>{listed}</table>")


def shouted(rows):
    return each(["outcome"], str_upper)(rows).rename(columns=lambda name: f" {name.upper()} ")


def str_upper(cells):
    return " " + cells.str.upper() + "\u00a0"


commas = each(["marker"], lambda cells: cells.str.replace(".", ","))
labelled = each(["outcome"], lambda cells: cells + ": " + cells.map(CODES).fillna("Other"))
AWKWARD = text(
    commas, labelled, dates("%d.%m.%Y"), shouted, sep=";", encoding="utf-16", name="{} .TXT", lineterminator="\r\n",
    edit=lambda body: "Warteliste Zürich\r\n\r\n" + body + ";;;\r\n",
)  # fmt: skip
FORMS = {
    **{code: text(encoding=code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252 and title": text(encoding="cp1252", edit=lambda body: "Zürich, in €\n\n" + body),
    **{f"separator {mark!r}": text(sep=mark) for mark in ";\t|"},
    "gzip": text(name="{}.csv.gz"),
    "decimal commas": text(commas, sep=";"),
    "quoted decimal commas": text(commas),
    "quoted": text(quoting=1),
    "empty rows": text(edit=lambda body: body.replace("\n", "\n\n,,,\n", 9) + "\n\n"),
    "case and padding": text(shouted, name=" {}.CSV"),
    "labels": text(labelled, each(["old", "active"], lambda cells: cells + ": yes or no")),
    **{form: text(dates(form)) for form in ("%Y-%m-%d 00:00:00", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%Y%m%d")},
    "sas days": text(days_since("1960-01-01")),
    "sas seconds": text(days_since("1960-01-01", 86400)),
    "excel days": text(days_since("1899-12-30")),
    "awkward": AWKWARD,
    "parquet": typed(".parquet", pd.DataFrame.to_parquet),
    "xpt": typed(".xpt", pyreadstat.write_xport),
    "dta": typed(".dta", partial(pyreadstat.write_dta, variable_value_labels={"id": {1: "first"}})),
    "old dta": typed(".DTA", partial(pyreadstat.write_dta, version=12)),
    "sav": typed(".sav", pyreadstat.write_sav),
    "xlsx": typed(".xlsx", partial(pd.DataFrame.to_excel, index=False, startrow=2, startcol=1, engine="xlsxwriter")),
    "star": star,
}


def write(save, folder):
    folder.mkdir()
    for table in PLAIN_TABLES:
        save(pd.read_csv(INVENTED / "extract" / f"{table}.csv", dtype=str), folder, table)
    return folder


def plain_tables(folder, warehouse, **settings):
    settings = ExtractSettings(path=str(folder), **settings)
    with ingest(source_files(settings), settings, warehouse).open() as database:
        query = "SELECT * EXCLUDE (source_row) FROM plain_{} ORDER BY source_row"
        return [database.connection.execute(query.format(table)).df() for table in PLAIN_TABLES]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return plain_tables(INVENTED / "extract", tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize("form", FORMS)
def test_same_plain_tables(form, clean, tmp_path):
    origin = form.split()[0] if form.startswith(("sas ", "excel ")) else None
    tables = plain_tables(write(FORMS[form], tmp_path / "extract"), tmp_path, day_numbers=origin)
    for table, expected in zip(tables, clean, strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_an_awkward_extract_gives_the_reference_estimates(shell):
    write(AWKWARD, shell.extract)
    methods = '["ipcw-po-windows"]'
    shell.study.write_text((INVENTED / "study.toml").read_text().partition("methods =")[0] + f"methods = {methods}")
    expected = pd.read_csv(INVENTED / "expected" / "estimates.csv")
    rows = expected.merge(shell.run().table("estimates"), on=["model", "method", "term"], suffixes=("_r", ""))
    assert {"censoring", "urgency"} <= set(rows["model"])
    for column in ("estimate", "se"):
        assert ((rows[column] - rows[f"{column}_r"]).abs() <= 1e-6 * rows["se_r"]).all()
