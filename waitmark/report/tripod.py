"""Where the report answers each item of TRIPOD+AI, and what the authors must add.

The item numbers are those of Collins GS, Moons KGM, Dhiman P, et al. TRIPOD+AI statement: updated guidance for
reporting clinical prediction models that use regression or machine learning methods. BMJ 2024;385:e078378. The words
are ours.
"""

from collections.abc import Mapping
from typing import NamedTuple

_MODELS = "urgency landmark post-transplant quality"


class Item(NamedTuple):
    """One or more items of the checklist. `anchors` name the sections that answer it, if the report has them."""

    numbers: str
    topic: str
    anchors: str = ""
    authors: str = ""  # what they must add, even so


ITEMS = (
    Item("1, 2", "Title and abstract", "findings", "Both, from the brief's figures"),
    Item("3a, 3b, 3c, 4", "Context, intended use, known inequalities and aims"),
    Item("5a, 5b", "Source and dates of the data", "data methods", "Why this source, and whom it represents"),
    Item("6a", "Setting and centres"),
    Item("6b", "Who was eligible", "cohort"),
    Item("6c", "Treatments, and how they were handled", "incidence weights", "Any besides transplant"),
    Item("7", "Cleaning and checks", "data", "Whether quality differs by group"),
    Item("8a", "Outcome and horizon", "methods", "Why these; how deaths were found"),
    Item("8b, 8c, 9c", "Assessors and blinding"),
    Item("9a, 9b", "Predictors", "methods", "Why these; how each was measured"),
    Item("10", "Size of the study", "cohort", "Why it is enough"),
    Item("11", "Missing data", "missing-values cohort", "Why values are missing"),
    Item("12a, 12b, 12c", "Use of the data, terms and model", "methods", "Any models tried before this one"),
    Item("12d, 23b", "Differences between centres", "", "All, unless centre is a judged group"),
    Item("12e, 12g", "Measures of performance, and how predictions were made", "validation"),
    Item("12f, 24", "Updating the model", "changes drift", "Why it was updated"),
    Item("13", "Class imbalance", "", "That outcomes were not rebalanced"),
    Item("14", "Fairness", "validation", "Why these groups, and any remedy"),
    Item("15", "What the model gives", _MODELS, "Any threshold for action"),
    Item("16, 20c", "Development against evaluation data", "validation", "Any external data, and how they differ"),
    Item("17, 18a, 18b, 19", "Ethics, funding, interests and patients' involvement"),
    Item("18c, 18d, 18e", "Protocol, registration and access to the data"),
    Item("18f", "Code", "methods", "Where the study file can be had"),
    Item("20a", "Flow and follow-up", "cohort incidence"),
    Item("20b", "Characteristics", "characteristics views"),
    Item("21", "People and events in each analysis", f"cohort {_MODELS}"),
    Item("22", "The whole model, which is in model.json", _MODELS, "The terms on which it may be used"),
    Item("23a", "Performance, overall and by group", "validation"),
    Item("25, 26", "Interpretation and limits", "findings assumptions", "The discussion"),
    Item("27a, 27b, 27c", "Poor inputs in use, users' skills and next steps"),
)


def tripod_rows(titles: Mapping[str, str]) -> list[tuple[Item, dict[str, str], str]]:
    """Each item, with the places that answer it and what is left to the authors. `titles` are by anchor.

    An item whose sections the report lacks is left wholly to the authors.
    """
    places = [{anchor: titles[anchor] for anchor in item.anchors.split() if anchor in titles} for item in ITEMS]
    return [
        (item, own, item.authors if own or (item.authors and not item.anchors) else "All")
        for item, own in zip(ITEMS, places, strict=True)
    ]
