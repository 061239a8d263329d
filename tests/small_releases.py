"""Writes a small release from tables of text, and reads its cleaned tables. Times are days after 1 January 2015."""

import pandas as pd
from support import table

from waitmark.study import load_study
from waitmark.warehouse.ingest import ingest_in_memory

ORIGIN = pd.Timestamp("2015-01-01")
DATES = r"(?i)_DT$|_DT_TM$|DATE$|ENDWLFU|ENDTXFU"


def write(shell, layout, settings="", **tables):
    shell.extract.mkdir(exist_ok=True)
    for name, text in tables.items():
        rows = table(text).convert_dtypes()
        for column in rows.filter(regex=DATES):
            rows[column] = ORIGIN + pd.Timedelta(days=1) * rows[column].astype(float)
        rows.to_csv(shell.extract / f"{name}.csv", index=False)
    shell.study.write_text(f'[extract]\nlayout = "{layout}"\n{settings}')
    return ingest_in_memory(load_study(shell.study).extract)


def select(extract, sql):
    with extract.open() as database:
        rows = database.select(sql.replace("@", f"- {(ORIGIN - pd.Timestamp(0)).days}"))
    return [tuple(None if pd.isna(cell) else cell for cell in row) for row in rows.itertuples(index=False)]


def cohort(extract):
    return select(extract, "SELECT id::INT, listed_day @, end_day @, outcome FROM plain_candidates ORDER BY 1")


def history(extract, column, candidate):
    return select(
        extract,
        f"SELECT measured_day @, x_{column} FROM plain_history "
        f"WHERE id = '{candidate}' AND x_{column} IS NOT NULL ORDER BY 1",
    )


def counts(extract):
    return {rule.reason: rule.count for rule in extract.cleaning}
