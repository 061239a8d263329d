"""Where the report answers each item of TRIPOD+AI, and what the authors must add.

The item numbers are those of Collins GS, Moons KGM, Dhiman P, et al. TRIPOD+AI statement: updated guidance for
reporting clinical prediction models that use regression or machine learning methods. BMJ 2024;385:e078378. The words
are ours.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

_MODELS = "urgency landmark post-transplant quality"
_JUDGED, _BY_GROUP = ("accuracy", "estimate"), ("group_gaps", "gap_days")


class Item(NamedTuple):
    """One or more items of the checklist. `anchors` name the sections that answer it, if the report has them."""

    numbers: str
    topic: str
    anchors: str = ""
    authors: str = ""  # what the authors must add, even if the report has those sections
    needs: tuple[str, str] | None = None  # the table and column without which those sections do not answer it


ITEMS = (
    Item("1, 2", "Title and abstract", "findings", "Both, from the brief's figures"),
    Item("3a, 3b, 3c, 4", "Context, intended use, known inequalities and aims"),
    Item("5a, 5b", "Source and dates of the data", "data methods", "Why this source, and whom it represents"),
    Item("6a", "Setting and centres"),
    Item("6b", "Who was eligible", "cohort"),
    Item("6c", "Treatments, and how they were handled", "incidence weights", "Any besides transplant"),
    Item("7", "Cleaning and checks", "data", "Whether quality differs by group"),
    Item(
        "8a",
        "Outcome and horizon",
        "methods",
        "Why these; how and when deaths were found, and whether alike in all groups",
    ),
    Item("8b, 8c, 9c", "Assessors and blinding"),
    Item("9a, 9b", "Predictors", "methods", "Why these; how each was measured"),
    Item("10", "Size of the study", "cohort", "Why it is enough"),
    Item("11", "Missing data", "missing-values cohort", "Why values are missing"),
    Item("12a, 12b", "Use of the data, and the terms' forms", "methods", "Why these forms"),
    Item("12c", "The model, and how it was built", "methods", "Why this type; each model tried before this one"),
    Item("12d, 23b", "Differences between centres", "", "All, unless centre is a judged group"),
    Item("12e", "Measures of performance", "validation", "Why these; any measure of clinical utility", _JUDGED),
    Item("12g", "How predictions were made", "validation", "", _JUDGED),
    Item("12f, 24", "Updating the model", "changes drift", "Why it was updated"),
    Item("13", "Class imbalance", "", "That outcomes were not rebalanced"),
    Item("14", "Fairness", "validation", "Why these groups, and any remedy", _BY_GROUP),
    Item("15", "What the model gives", _MODELS, "Any threshold for action"),
    Item("16", "Development against evaluation data", "validation", "Any external data, and how they differ", _JUDGED),
    Item("17, 18a, 18b, 19", "Ethics, funding, interests and patients' involvement"),
    Item("18c, 18d, 18e", "Protocol, registration and access to the data"),
    Item("18f", "Code", "methods", "Where the study file can be had"),
    Item("20a", "Flow and follow-up", "cohort incidence"),
    Item(
        "20b",
        "Characteristics",
        "characteristics",
        "Any that no model uses, such as demographics; how centres and groups differ",
        ("characteristics", "candidates"),
    ),
    Item(
        "20c",
        "The predictors in evaluation against development data",
        "",
        "All; waitmark validate gives it for other data",
    ),
    Item("21", "People and events in each analysis", f"cohort {_MODELS}"),
    Item("22", "The whole model, which is in model.json", _MODELS, "The terms on which it may be used"),
    Item("23a", "Performance, overall and by group", "validation", "", _JUDGED),
    Item("25, 26", "Interpretation and limits", "findings assumptions", "The discussion"),
    Item("27a, 27b, 27c", "Poor inputs in use, users' skills and next steps"),
)


def tripod_rows(
    titles: Mapping[str, str], tables: Mapping[str, pd.DataFrame]
) -> list[tuple[Item, dict[str, str], str]]:
    """Each item, with the places that answer it and what is left to the authors. `titles` are by anchor.

    An item whose sections or results the report lacks is left wholly to the authors.
    """
    rows = []
    for item in ITEMS:
        anchors = item.anchors.split() if _holds(tables, item.needs) else []
        places = {anchor: titles[anchor] for anchor in anchors if anchor in titles}
        left = item.authors if places or (item.authors and not item.anchors) else "All"
        if item.numbers == "23a" and places and not _holds(tables, _BY_GROUP):
            left = "Performance in the main subgroups"
        rows.append((item, places, left))
    return rows


def _holds(tables: Mapping[str, pd.DataFrame], needs: tuple[str, str] | None) -> bool:
    """Whether the report has this table, with a result in this column that is not hidden."""
    return needs is None or bool(tables.get(needs[0], pd.DataFrame()).filter([needs[1]]).notna().any(axis=None))
