"""A published score, frozen, and the study with which it is put to an extract."""

import numpy as np

from waitmark.analyses.default_terms import Supported, supported_study
from waitmark.analyses.findings import Notice
from waitmark.analyses.scores.score import Score
from waitmark.errors import InputError
from waitmark.formulas.levels import row_positions
from waitmark.formulas.syntax import as_one_term, parse_formula, transforms_by_column
from waitmark.messages import Headcount, Message
from waitmark.settings import LandmarkSettings, Study, UrgencySettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals
from waitmark.wording import listing


def as_only_model(study: Study, score: Score) -> Study:
    """The study with a published score in place of its own models, so that the extract needs no column of any other."""
    formula, sections = _formula_to_read(score), dict[str, object].fromkeys(MODEL_SECTIONS)
    if score.name not in MODEL_SECTIONS:  # an urgency method, or a further score
        method = score.name if score.name in URGENCY_METHODS else "po"  # it is never fitted
        kept = study.urgency.model_dump(include={"spacing", "windows"}) if study.urgency else {}
        kept |= {"methods": (method,), "scale": "log" if score.is_geometric else "days"}
        sections["urgency"] = UrgencySettings(formula=formula, horizon=score.horizon, **kept)
    else:
        sections["landmark"] = LandmarkSettings(formula=formula)
    scoring = study.scoring.model_copy(update={"score": None, "points": None})
    return study.model_copy(update=sections | {"scores": {}, "scoring": scoring})


def _formula_to_read(score: Score) -> str:
    """The score's formula, or one with the same factors and shapes of the columns that are not held.

    It is never fitted. It says which columns to read and to check, and how to impute them.
    """
    parsed = parse_formula(score.formula)
    if score.columns == parsed.columns:
        return parsed.text
    terms = [f"C(`{x}`)" if x in parsed.named_factors else f"`{x}`" for x in score.columns]
    return " + ".join(terms + [x for name, x in transforms_by_column(parsed.text) if name in score.columns]) or "1"


def require_columns(score: Score, extract: Extract) -> None:
    """Raise `InputError` unless the extract can supply every column of a score."""
    try:
        extract.covariates(score.columns, {}, user="model")
    except InputError as error:
        raise InputError(str(error).replace("[model]", "The model")) from None


def fitted_to_extract(study: Study, extract: Extract) -> Supported:
    """The study without what judging can spare and the extract cannot supply, and a notice for each such thing.

    Those are default censoring terms, subgroups and compared scores. The model's own terms are never left out.
    """
    trimmed, said, terms = supported_study(study, extract)
    notices, settings = [x for x in said if x.message.startswith("The default censoring.")], study.validation

    def is_usable(what: str, *columns: str) -> bool:
        try:
            extract.covariates(columns, {}, user="validation")
        except InputError:
            notices.append(Notice("not-compared", f"The extract cannot supply {what}, so that is left out."))
            return False
        return True

    kept = {
        "score": settings.score
        if settings.score and is_usable(f"the score {settings.score}", settings.score)
        else None,
        "by": settings.by and tuple(x for x in settings.by if is_usable(f"the subgroups by {x}", x)),
        "scores": {
            name: text
            for name, text in settings.scores.items()
            if is_usable(f"the score {name}", *parse_formula(as_one_term(text)).columns)
        },
    }
    defaults = {x: v for x, v in study.cohort.defaults.items() if any(x in own for own in extract.columns.values())}
    changes = {
        "censoring": trimmed.censoring,
        "validation": settings.model_copy(update=kept),
        "cohort": study.cohort.model_copy(update={"defaults": defaults}),
    }
    return Supported(
        study.model_copy(update=changes), tuple(notices), {x: terms[x] for x in terms if x.startswith("censoring")}
    )


def unseen_levels(score: Score, intervals: Intervals) -> list[Notice]:
    """A notice for each factor in which some candidates have a level that the model was not fitted on.

    Raises `InputError` if nobody has a level that it knows, since the column is then coded in another way.
    """
    counts = {}
    for column, levels in score.levels.items():
        if column not in score.held:
            values = intervals.column(column)
            is_unseen = values.notna().to_numpy() & (row_positions(values, levels) < 0)
            if is_unseen.any() and is_unseen.sum() == values.count():
                raise InputError(
                    f"Column {column} has none of the model's levels, which are {listing(map(str, levels))}. Recode it."
                )
            counts[column] = len(np.unique(intervals.candidate[is_unseen]))
    return [
        Notice(
            "unseen-levels",
            Message(
                f"Column {column} has a level that the model was not fitted on, for ",
                Headcount(count, "candidate"),
                ". It is scored as the reference level.",
            ),
        )
        for column, count in counts.items()
        if count
    ]
