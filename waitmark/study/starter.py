"""Writes a first study file for an extract."""

import json
import os
import re
import textwrap
from pathlib import Path

from waitmark.errors import InputError
from waitmark.layouts.catalogue import LAYOUTS, layout_named, likeliest, recognise
from waitmark.layouts.described.outcomes import WAITLIST_OUTCOMES
from waitmark.layouts.described.shapes import SHAPES
from waitmark.settings import ExtractSettings
from waitmark.settings.study import LATEST_EDITION
from waitmark.study.guesses import Guesses, guess_table
from waitmark.warehouse.ingest import source_files
from waitmark.wording import counted, listing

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

_MODELS = """
[cohort]
missing = "exclude"   # leave out, and count, candidates with a covariate unknown at listing

# {advice} Each must be known when it is used.
[censoring]
formula = {formula}   # everything that drives transplant, above all the allocation score

[urgency]
formula = {formula}
horizon = 365   # the score is the days lived out of so many

# If the list has a score in use, name its column below, and take the # from the lines that you want.
# [validation]
# score = "meld"    # compare with it
# by = ["sex"]      # and see whether each of these groups is treated fairly
# [scoring]
# points = "meld"   # give the new score as whole points on its scale
# [replay]          # count the deaths that the new score would have saved; this needs dates of listing
"""

_GUESSED = "These formulas are only a guess: they hold the first complete numbers and factors."
_CAUTIOUS = "To do: add the covariates. With no guess at the end or the outcome, only age and sex are safe."
_NOT_GUESSED = 'To do: name the covariates, as in "age + sex + `blood group`".'

_ROLES = {
    "id": "the candidate",
    "listed": "the time of listing",
    "end": "the end of follow-up",
    "duration": "the length of the wait",
    "time": "the time of each visit",
    "start": "where each row starts",
    "stop": "where each row stops",
    "transplanted": "when the wait ended in a transplant; the outcome then says only who died",
    "died": "the time of death, empty for the living",
    "outcome": "how follow-up ended",
}


def choose_layout(folder: Path, stated: str | None = None) -> str:
    """Return the layout that the user stated, or else the only one that the file names fit. One file is plain."""
    if stated:
        layout_named(stated, "--layout")
        return stated
    found = ["plain"] if folder.is_file() else likeliest(folder, recognise(folder))
    if not found:
        tables = dict.fromkeys(layout.sources["candidates"] for layout in LAYOUTS.values())
        raise InputError(
            f"No known layout in {folder}. It should hold one of the tables {', '.join(tables)}. "
            "For one file of another name, give its own path."
        )
    if len(found) > 1:
        raise InputError(f"{folder} fits {listing(found)}. Choose one with --layout.")
    return found[0]


def study_text(
    extract: Path,
    layout: str,
    study_file: Path,
    *,
    name: str | None = None,
    truth: Path | None = None,
    edition: int = LATEST_EDITION,
) -> str:
    """Return the text of a first study file for an extract, with paths relative to the folder of `study_file`.

    A registry layout supplies its own models. For the plain layout the extract is read, to guess its columns' roles
    and suggest a formula.
    """

    def relative(path: Path) -> str:
        return _in_toml(Path(os.path.relpath(path.resolve(), study_file.resolve().parent)).as_posix())

    text = "# A Waitmark study. Check it with `waitmark check`, and publish with `waitmark run`.\n"
    text += f"name = {_in_toml(name or layout.rpartition('-')[2].replace('plain', 'study'))}\n"
    text += f"edition = {edition}   # fixes the defaults, so that upgrading Waitmark never reorders your list\n"
    if truth:
        text += (
            f"synthetic = true\ntruth = {relative(truth)}   # the latent death times, for the report to compare with\n"
        )
    text += f'\n[extract]\npath = {relative(extract)}\nlayout = "{layout}"\n'
    if layout_named(layout).organ:
        return text + _REGISTRY
    paths = {name: file.within(extract) for name, file in source_files(ExtractSettings(path=str(extract))).items()}
    guesses = guess_table(paths["candidates"], paths.get("history"))
    advice = _NOT_GUESSED if not guesses.terms else _GUESSED if guesses.has_follow_up else _CAUTIOUS
    formula = _in_toml(" + ".join(guesses.terms) or "1")
    return text + _description(guesses) + _MODELS.format(advice=advice, formula=formula)


def _in_toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _description(guesses: Guesses) -> str:
    """The `[extract]` settings that describe a table, with each guess marked. Needless ones are left out."""
    columns, lines = guesses.columns, []
    end = columns.get("end") or columns.get("duration") or columns.get("stop")
    if guesses.unit:
        lines.append(f'unit = "{guesses.unit}"   # guess: days, weeks, months or years')
    if guesses.has_open_ends:
        example = "3650" if guesses.unit and "duration" not in columns else "2024-12-31"
        lines.append(
            f"# cutoff = {example}   # to do: {_comment(end or '')} is sometimes empty; when did follow-up end?"
        )
    named = [
        f"{role} = {_in_toml(columns[role])}   # guess: {meaning}"
        for role, meaning in _ROLES.items()
        if role in columns and (columns[role] != role or role in ("time", "transplanted", "died"))
    ]
    has_origin = guesses.unit or columns.keys() & {"listed", "start", "time"}
    lacking = ["listed"] * (not has_origin) + ["end"] * (not end)
    lacking += ["outcome"] * columns.keys().isdisjoint({"outcome", "died"})
    named += [f'# {role} = ""   # to do: name the column of {_ROLES[role]}' for role in lacking]
    if guesses.spare_dates and {"listed", "end"} & set(lacking):
        named += [f"# These columns hold dates: {_comment(', '.join(guesses.spare_dates))}"]
    if guesses.has_unexplained_repeats:
        named += [f"# {line}" for line in textwrap.wrap(f"To do: ids repeat. {SHAPES}", 110)]
    lines += ["", "[extract.columns]", *named] * bool(named)
    if _has_own_codes(guesses):
        lines += ["", "# To do: put each code of the outcome in its list. Waitmark does not guess what a code means."]
        lines += [
            f"#   {_comment(_code(code))}{f' ({_comment(label)})' * bool(label)}: {counted(count, 'row')}"
            for code, label, count in guesses.codes
        ]
        lines += ["[extract.outcomes]", *(f"{outcome} = []" for outcome in WAITLIST_OUTCOMES)]
    return "".join(f"{line}\n" for line in lines)


def _has_own_codes(guesses: Guesses) -> bool:
    """Whether any outcome code needs translating: neither it nor its label is one of the plain layout's outcomes."""
    return any(
        code not in WAITLIST_OUTCOMES and label.lower() not in WAITLIST_OUTCOMES for code, label, _ in guesses.codes
    )


def _code(code: str) -> str:
    return code if re.fullmatch(r"0|-?[1-9]\d*|true|false", code) else _in_toml(code)


def _comment(text: str) -> str:
    """Make a user's text safe in a comment, which a line end would close."""
    return "".join(character if character.isprintable() else " " for character in text)
