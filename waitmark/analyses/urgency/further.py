"""The further scores. Each is the urgency model again, by its primary method, on the same list, sets and weights."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.steps import labelled, submit_uncached
from waitmark.analyses.urgency.chain import Urgency, fit_urgency, with_bootstrap
from waitmark.analyses.urgency.findings import gather_urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import Study

_OF_THE_WINDOWS = ("empty-windows", "short-follow-up")  # the urgency model has given these warnings already


def list_for(waitlist: Waitlist, name: str | None) -> Waitlist:
    """The list with a further score as its urgency model. A formula of its own is never trimmed, as a default is."""
    study, terms = waitlist.study.for_score(name), waitlist.default_terms
    if study.urgency and waitlist.study.urgency and study.urgency.formula != waitlist.study.urgency.formula:
        terms = {section: own for section, own in terms.items() if section != "urgency"}
    return replace(waitlist, study=study, default_terms=terms)


def fit_further(waitlist: Waitlist, name: str) -> Urgency:
    """Submit every step of one further score."""
    own = list_for(waitlist, name)
    assert own.study.urgency
    with labelled(f"score {name}"):
        return replace(with_bootstrap(fit_urgency(own, own.study.urgency)), further=name)


def with_further(waitlist: Waitlist, found: Future[Findings], scores: Mapping[str, Urgency]) -> Future[Findings]:
    """The urgency model's findings, with those of the further scores among them."""
    study, own = waitlist.study, {}
    for name, urgency in scores.items():
        with labelled(f"score {name}"):
            given = (urgency, study.for_score(name), waitlist.is_imputed)
            own[name] = submit_uncached("findings:urgency", gather_urgency, *given)
    return derive(_joined, found, own, study)


def _joined(found: Findings, further: Mapping[str, Findings], study: Study) -> Findings:
    """Each score joins the urgency model's methods, under its own name. The one in force gives the private scores."""
    for name, own in further.items():
        method, stored = study.method_of(name), found.models["urgency"]
        tests = [found.tables["joint_tests"], own.tables["joint_tests"].assign(method=name)]
        found |= Findings(
            estimates={("urgency", name): own.estimates["urgency", method]},
            supports={("urgency", name): own.supports["urgency", method]},
            models={
                "urgency": stored | {"methods": stored["methods"] | {name: own.models["urgency"]["methods"][method]}}
            },
            tables={"joint_tests": pd.concat([x for x in tests if len(x)] or tests[:1], ignore_index=True)},
            facts={"has_further_scores": True},
            warnings=tuple(notice for notice in own.warnings if notice.code not in _OF_THE_WINDOWS),
        )
        if name == study.score_in_force:
            effects = {table: rows for table, rows in own.tables.items() if table == "urgency_effects"}
            found |= Findings(tables=effects, private=own.private)
    return found
