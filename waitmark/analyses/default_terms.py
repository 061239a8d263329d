"""Trims a layout's default models to what an extract can support, and says what was left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from waitmark.analyses.findings import Notice
from waitmark.analyses.replay.defaults import with_supported_replay
from waitmark.errors import InputError
from waitmark.formulas.syntax import as_one_term, parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.editions import edition_defaults, layout_defaults
from waitmark.organs.organ import Organ
from waitmark.settings import Section, Study
from waitmark.settings.censoring import EraSettings
from waitmark.warehouse.blanks import find_blanks
from waitmark.warehouse.eras import eras_with_waiting
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.incomplete import MIN_OBSERVED
from waitmark.warehouse.needs import Needs, needs_score
from waitmark.warehouse.score_end import SCORE, when_score_ends
from waitmark.wording import listing

_TERM_LISTS = ("formula", "strata", "match")

S = TypeVar("S", bound=Section)

# Gives the reason, if any, for which a section's default terms cannot use a column: why(section, column).
Why = Callable[[str, str], str | None]


DefaultTerms = dict[str, tuple[str, ...]]  # the terms of each formula that is the layout's default, by section


class Supported(NamedTuple):
    """A study as an extract can support it, the warnings of what was left out, and the default terms that remain."""

    study: Study
    notices: tuple[Notice, ...]
    default_terms: DefaultTerms


def supported_study(study: Study, extract: Extract) -> Supported:
    """The study without the default terms that the extract cannot support.

    Only settings that equal the layout's defaults are trimmed. One that the study wrote for itself is never changed, so
    a column that it names and the extract lacks remains an error.
    """
    notices: list[Notice] = []
    if not extract.has_structure:
        return Supported(study, (), {})
    defaults = layout_defaults(extract.layout, study.edition)
    if _lacks_recipients(study, extract, defaults):
        table = LAYOUTS[extract.layout].sources["recipients"]
        message = f"The release has no table {table}. So the default post-transplant model is left out."
        notices.append(Notice("model-left-out", message))
        study = study.model_copy(update={"post_transplant": None})
    study, defaults = _with_eras_waited_in(study, extract, defaults, notices)
    terms: DefaultTerms = {}
    why = _reasons(study, extract, defaults)
    if organ := LAYOUTS[extract.layout].organ:
        study, defaults = _with_score_for_inputs(study, organ, defaults, why, notices)
    trimmed = _with_usable_comparators(_trimmed(study, defaults, "", why, notices, terms), extract, notices)
    if scale := _lacking_scale_of_points(study, extract):
        message = f"The default scoring.points is left out, since it needs {scale}: {extract.why_unsupported(scale)}."
        notices.append(Notice("terms-left-out", message))
        trimmed = trimmed.model_copy(update={"scoring": trimmed.scoring.model_copy(update={"points": None})})
    trimmed = with_supported_replay(trimmed, extract, notices)
    return Supported(trimmed, tuple(notices), terms)


def _with_eras_waited_in(
    study: Study, extract: Extract, defaults: dict[str, Any], notices: list[Notice]
) -> tuple[Study, dict[str, Any]]:
    """The study and its layout's defaults, without the eras in which nobody was on the list.

    If only the first of the layout's own eras is left, the study is one with no eras.
    """
    settings, offered = study.censoring, defaults.get("censoring", {}).get("eras", {})
    eras = {}
    if settings and settings.eras:
        kept = eras_with_waiting(extract, settings.each_era, study.cohort, needs_score=needs_score(study))
        eras = {era.name: settings.eras[era.name] for era in kept}
        eras[kept[0].name] = eras[kept[0].name].model_copy(update={"start": None})
        if not _are_offered(settings.eras, offered):
            for name in (name for name in settings.eras if name not in eras):
                notices.append(
                    Notice("era-left-out", f"The study has no time on the list in the era {name}, so that is left out.")
                )
        elif [era.number for era in kept] == [0]:
            eras = {}
        study = study.model_copy(update={"censoring": settings.model_copy(update={"eras": eras})})
    if "censoring" not in defaults:
        return study, defaults
    own = defaults["censoring"] | {"eras": {name: offered[name] for name in eras if name in offered}}
    if eras and all(era.formula for era in eras.values()):
        del own["formula"]
    return study, defaults | {"censoring": own}


def _are_offered(eras: Mapping[str, EraSettings], offered: Mapping[str, Any]) -> bool:
    """Whether these are the layout's own eras, with either its formulas or none."""
    return list(eras) == list(offered) and all(
        (era.start, era.score) == (own.get("start"), own["score"]) and era.formula in (None, " + ".join(own["formula"]))
        for era, own in zip(eras.values(), offered.values(), strict=True)
    )


def _lacking_scale_of_points(study: Study, extract: Extract) -> str | None:
    """The score on whose scale the study has its edition's points, if the release lacks that score."""
    default = edition_defaults(extract.layout, study.edition).get("scoring", {}).get("points")
    return default if default and study.scoring.points == default and extract.why_unsupported(default) else None


def _with_score_for_inputs(
    study: Study, organ: Organ, defaults: dict[str, Any], why: Why, notices: list[Notice]
) -> tuple[Study, dict[str, Any]]:
    """The study and its defaults, with edition 1's formula where a default lacks an input of the score in use.

    Default strata go back with it, since a later edition's stand in for some of that formula's terms.
    """
    for name, settings in (("urgency", study.urgency), ("landmark", study.landmark)):
        default, earlier = (each.get(name, {}).get("formula", ()) for each in (defaults, organ.defaults))
        if not settings or default == earlier or settings.formula != " + ".join(default):
            continue
        if reasons := _why_inputs_are_lacking(organ, name, why):
            message = f"The default {name}.formula takes {organ.score} in place of the laboratory values. {reasons}"
            notices.append(Notice("terms-left-out", message))
            changes: dict[str, Any] = {"formula": " + ".join(earlier)}
            if "strata" in defaults[name] and getattr(settings, "strata", ()) == tuple(defaults[name]["strata"]):
                changes["strata"] = tuple(organ.defaults[name]["strata"])
            study = study.model_copy(update={name: settings.model_copy(update=changes)})
            defaults = defaults | {name: defaults[name] | changes | {"formula": earlier}}
    return study, defaults


def _why_inputs_are_lacking(organ: Organ, section: str, why: Why) -> str:
    """A sentence for each reason why a section cannot use some inputs of the score in use."""
    lacking: dict[str, list[str]] = {}
    for column in organ.score_inputs:
        if reason := why(section, column):
            lacking.setdefault(reason, []).append(column)
    return " ".join(f"It cannot use {listing(columns)}: {reason}." for reason, columns in lacking.items())


def _with_usable_comparators(study: Study, extract: Extract, notices: list[Notice]) -> Study:
    """The study without the default scores in `validation.scores` that need a column which the release lacks."""
    if study.validation.scores != edition_defaults(extract.layout, study.edition).get("validation", {}).get("scores"):
        return study
    kept = {}
    for name, text in study.validation.scores.items():
        try:
            extract.covariates(parse_formula(as_one_term(text)).columns, {}, user="validation")
            kept[name] = text
        except InputError as error:
            notices.append(Notice("terms-left-out", f"The default validation.scores leaves out {name}. {error}"))
    return study.model_copy(update={"validation": study.validation.model_copy(update={"scores": kept})})


def _lacks_recipients(study: Study, extract: Extract, defaults: Mapping[str, Any]) -> bool:
    """Whether the study has the default post-transplant model, beside another, and the extract no file for it."""
    layout, after = LAYOUTS[extract.layout], study.post_transplant
    is_default = after and after.formula == " + ".join(defaults.get("post_transplant", {}).get("formula", ()))
    return bool(is_default and len(study.models) > 1 and layout.sources["recipients"] not in extract.files)


def _reasons(study: Study, extract: Extract, defaults: Mapping[str, Any]) -> Why:
    """Work out which columns the default terms cannot use: those that the extract lacks, or lacks for an era.

    The lung score is judged first, on those listed before its end. If it stays in the study, nobody listed later is
    analysed, and so their blanks in other columns do not matter. An era's own score may be blank for any time.
    """
    if not defaults:
        return lambda _, column: extract.why_unsupported(column)
    score = _blank_eras(study, extract, [SCORE], to_score_end=True) if SCORE in extract.columns["history"] else {}

    spared = {(era.section, era.score) for era in study.censoring.each_era} if study.censoring else set()

    def given(eras: Mapping[tuple[bool, str], str]) -> Why:
        return lambda section, column: (
            extract.why_unsupported(column)
            or (None if (section, column) in spared else eras.get((section == "post_transplant", column)))
        )

    keeps_score = needs_score(_trimmed(study, defaults, "", given(score), [], {}))
    others = sorted(set(_default_columns(defaults)) - {SCORE})
    return given(score | _blank_eras(study, extract, others, to_score_end=keeps_score))


def _blank_eras(
    study: Study, extract: Extract, columns: Sequence[str], *, to_score_end: bool
) -> dict[tuple[bool, str], str]:
    """The reason to leave out each column that is blank for an era, by whether it is needed at transplant, and name.

    A column that has an entry in `cohort.defaults` is never blank.
    """
    names = tuple(name for name in columns if name not in study.cohort.defaults)
    needs = Needs(cohort=names, at_transplant=names if study.post_transplant else ())
    blanks = find_blanks(extract, needs, study.cohort, needs_score=to_score_end)
    if SCORE in names and blanks.score_end is not None and blanks.by_day.empty:
        ended = (
            f"the score ends {when_score_ends(blanks.score_end)}, before the study's first listing. The weights then "
            "know nothing of how sick a candidate is, so write a censoring formula on the risk factors"
        )
        return {(False, SCORE): ended, (True, SCORE): ended}
    too_few = f"is known for fewer than {MIN_OBSERVED} candidates, which is too few to impute it from"
    hardly_known = blanks.hardly_known if study.cohort.missing == "impute" else []
    return {(is_after, name): f"{name} {too_few}" for name in hardly_known for is_after in (False, True)} | {
        (at_transplant, name): f"{name} is {era}. To keep it, set cohort.listed_from or listed_to to avoid those years"
        for at_transplant, eras in ((False, blanks.at_listing), (True, blanks.at_transplant))
        for name, era in eras.items()
    }


def _default_columns(defaults: Mapping[str, Any]) -> Iterator[str]:
    for key, default in defaults.items():
        if isinstance(default, Mapping):
            yield from _default_columns(default)
        elif key in _TERM_LISTS:
            yield from (column for term in default for column in parse_formula(term).columns)


def _why_left_out(term: str, section: str, why: Why) -> str | None:
    return next(filter(None, (why(section, column) for column in parse_formula(term).columns)), None)


def _trimmed(
    section: S, defaults: Mapping[str, Any], name: str, why: Why, notices: list[Notice], terms: DefaultTerms
) -> S:
    """A section without the default terms that cannot be used. It adds to `notices` and `terms` as it goes."""
    changes: dict[str, Any] = {}
    for key, default in defaults.items():
        value = getattr(section, key, None)
        if isinstance(value, Section):
            changes[key] = _trimmed(value, default, f"{name}.{key}".lstrip("."), why, notices, terms)
        elif key == "eras" and value:
            changes[key] = {
                x: _trimmed(value[x], default.get(x, {}), f"{name}.eras.{x}", why, notices, terms) for x in value
            }
        elif key in _TERM_LISTS:
            reasons = {term: _why_left_out(term, name, why) for term in default}
            kept = tuple(term for term in default if not reasons[term])
            if value in (" + ".join(default), tuple(default)):
                changes[key] = value = (" + ".join(kept) or "1") if key == "formula" else kept
                for reason in dict.fromkeys(filter(None, reasons.values())):
                    named = listing(term for term in default if reasons[term] == reason)
                    notices.append(Notice("terms-left-out", f"The default {name}.{key} leaves out {named}: {reason}."))
            if key == "formula" and kept and value == " + ".join(kept):
                terms[name] = kept
    return section.model_copy(update=changes)
