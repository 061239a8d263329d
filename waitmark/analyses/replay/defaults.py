"""Trims a registry layout's default replay to what a release can support, and says what was left out."""

from collections.abc import Iterable
from typing import Any

from waitmark.analyses.findings import Notice
from waitmark.analyses.replay.rankings import UNKNOWN_RANKING, knows_the_ranking
from waitmark.formulas.syntax import as_one_term, parse_formula
from waitmark.layouts.editions import organ_of, replay_defaults
from waitmark.settings import ReplaySettings, Study
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing


def with_supported_replay(study: Study, extract: Extract, notices: list[Notice]) -> Study:
    """The study without the default pools, terms and priorities that the extract lacks. It adds to `notices`.

    A replay that is wholly the default is dropped if the release holds no history of a score in use.
    """
    organ, settings = organ_of(extract.layout), study.replay
    if not (organ and settings and study.replays):
        return study
    defaults, changes = replay_defaults(organ), dict[str, Any]()
    access = " + ".join(defaults["access"])
    if settings == ReplaySettings.model_validate(defaults | {"access": access}) and not knows_the_ranking(
        extract, study
    ):
        notices.append(Notice("model-left-out", f"The list is not replayed. {UNKNOWN_RANKING}"))
        return study.model_copy(update={"replay": None})

    def supported(setting: str, terms: Iterable[str]) -> tuple[str, ...]:
        reasons = {x: next(filter(None, map(extract.why_unsupported, parse_formula(x).columns)), None) for x in terms}
        for reason in dict.fromkeys(filter(None, reasons.values())):
            named = listing(term.strip("{}") for term in reasons if reasons[term] == reason)
            notices.append(Notice("terms-left-out", f"The default replay.{setting} leaves out {named}: {reason}."))
        return tuple(term for term in reasons if not reasons[term])

    if settings.pools == defaults["pools"]:
        changes["pools"] = supported("pools", settings.pools)
    if settings.access == access:
        changes["access"] = " + ".join(supported("access", defaults["access"])) or None
    for setting in ("priority", "keep"):
        text = getattr(settings, setting)
        if text and text == defaults.get(setting) and not supported(setting, [as_one_term(text)]):
            changes[setting] = None
    if settings.keep and settings.keep == defaults.get("keep") and not (settings.scores or study.scoring.points):
        message = "The default replay.keep is left out, since it needs a score in points. So no priority is kept."
        notices.append(Notice("terms-left-out", message))
        changes["keep"] = None
    return study.model_copy(update={"replay": settings.model_copy(update=changes)})
