"""Writes a first study file for an extract."""

import json
import os
import re
from pathlib import Path

from waitmark.errors import InputError
from waitmark.layouts.catalogue import layout_named, recognise
from waitmark.settings import ExtractSettings
from waitmark.settings.study import LATEST_EDITION
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_in_memory
from waitmark.wording import listing

_MAX_TERMS = 6

_REGISTRY = """
# The layout supplies the published models and cleaning rules. To change one, state it here, for example:

# [extract.cleaning]
# cutoff = 2024-12-31          # follow nobody beyond this date
# after_removal = "censor"     # by default, a death after removal counts

# [cohort]
# listed_from = 2015-01-01

# Once you write a model's section, only the models that you name are run. An empty section takes its defaults.
# [urgency]
# formula = "age + female + bmi"
"""

_PLAIN = """
[cohort]
missing = "exclude"   # leave out, and count, candidates with a covariate unknown at listing

# These formulas are only a start: they hold the first complete numeric columns.
[censoring]
formula = {formula}   # everything that drives transplant, above all the allocation score

[urgency]
formula = {formula}
horizon = 365
"""


def choose_layout(folder: Path, stated: str | None = None) -> str:
    """Return the layout that the user stated, or else the only one that the folder's file names fit."""
    if stated:
        layout_named(stated, "--layout")
        return stated
    found = recognise(folder)
    if not found:
        raise InputError(
            f"No known layout in {folder}. It should hold candidates (plain), "
            "cand_thor, cand_liin or cand_kipa (SRTR), "
            "or THORACIC_DATA, LIVER_DATA or KIDPAN_DATA (STAR)."
        )
    if len(found) > 1:
        raise InputError(f"{folder} fits {listing(found)}. Choose one with --layout.")
    return found[0]


def study_text(
    extract: Path, layout: str, study_file: Path, *, name: str | None = None, truth: Path | None = None
) -> str:
    """Return the text of a first study file for an extract, with paths relative to the folder of `study_file`.

    A registry layout supplies its own models. For the plain layout the extract is read, to suggest a formula.
    """

    def relative(path: Path) -> str:
        return _quoted(Path(os.path.relpath(path.resolve(), study_file.resolve().parent)).as_posix())

    text = "# A Waitmark study. Check it with `waitmark check`, and publish with `waitmark run`.\n"
    text += f"name = {_quoted(name or layout.rpartition('-')[2].replace('plain', 'study'))}\n"
    text += f"edition = {LATEST_EDITION}   # fixes the defaults, so that upgrading Waitmark never reorders your list\n"
    if truth:
        text += (
            f"synthetic = true\ntruth = {relative(truth)}   # the latent death times, for the report to compare with\n"
        )
    text += f'\n[extract]\npath = {relative(extract)}\nlayout = "{layout}"\n'
    if layout_named(layout).organ:
        return text + _REGISTRY
    return text + _PLAIN.format(formula=_quoted(_first_formula(ingest_in_memory(ExtractSettings(path=str(extract))))))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _first_formula(extract: Extract) -> str:
    """Suggest a formula from the numeric columns that vary and are seldom missing, taking the history's first."""
    if not extract.has_structure:
        return "1"
    usable = []
    with extract.open() as database:
        for table in ("history", "candidates"):
            for name, info in extract.columns[table].items():
                is_complete = info.missing <= (0.5 if table == "history" else 0.1) * extract.files[table].rows
                if info.kind == "number" and not info.problem and is_complete and re.fullmatch(r"[a-z_]\w*", name):
                    varies = database.select(f'SELECT min("x_{name}") < max("x_{name}") FROM plain_{table}')
                    usable += [name] * bool(varies.fillna(False).iloc[0, 0])
    return " + ".join(list(dict.fromkeys(usable))[:_MAX_TERMS]) or "1"
