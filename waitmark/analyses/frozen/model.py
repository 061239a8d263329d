"""A frozen model, and the study and the judge with which it is put to an extract."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.models import DaysModel, is_geometric
from waitmark.analyses.validation.judge import Judge
from waitmark.analyses.validation.scores import ModelScore, predicted_days
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.levels import row_positions
from waitmark.formulas.syntax import parse_formula, transforms_by_column
from waitmark.settings import LandmarkSettings, Study, UrgencySettings
from waitmark.settings.landmark import LANDMARK
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.stats.arrays import Floats, ints
from waitmark.warehouse.extract import Extract
from waitmark.wording import counted, listing, normal_name, normal_text


@dataclass(frozen=True)
class Frozen:
    """A fitted model that is judged as it stands, with the values that scoring holds the same for everyone."""

    method: str
    model: DaysModel
    held: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def score(self) -> ModelScore:
        return ModelScore([self.model], self.held)

    @property
    def named_columns(self) -> tuple[str, ...]:
        return parse_formula(self.model.encoding.formula).columns

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that an extract must supply, which are those that are not held."""
        return tuple(x for x in self.named_columns if x not in self.held)

    def judge(self, waitlist: Waitlist) -> Judge:
        """The judge of this model on a list whose study has been through `as_only_model`."""
        return Judge(waitlist, self.model, held=self.held)

    def days(self, frame: pd.DataFrame) -> Floats:
        """The unclipped days of each row of `completed_rows`."""
        return predicted_days({self.method: self.score}, frame, ints(np.zeros(len(frame))))[self.method]

    def as_only_model(self, study: Study) -> Study:
        """The study with this model in place of its own, so that the extract needs no column of any other."""
        formula, sections = self._formula_to_read(), dict[str, object].fromkeys(MODEL_SECTIONS)
        if self.method == LANDMARK:
            sections["landmark"] = LandmarkSettings(formula=formula)
        else:
            kept = study.urgency.model_dump(include={"spacing", "windows"}) if study.urgency else {}
            kept |= {"methods": (self.method,), "scale": "log" if is_geometric(self.model) else "days"}
            sections["urgency"] = UrgencySettings(formula=formula, horizon=self.model.horizon, **kept)
        return study.model_copy(update=sections)

    def _formula_to_read(self) -> str:
        """The model's formula, or one with the same factors and shapes of the columns that are not held.

        It is never fitted. It says which columns to read and to check, and how to impute them.
        """
        parsed = parse_formula(self.model.encoding.formula)
        if self.columns == parsed.columns:
            return parsed.text
        terms = [f"C(`{x}`)" if x in parsed.named_factors else f"`{x}`" for x in self.columns]
        return " + ".join(terms + [x for name, x in transforms_by_column(parsed.text) if name in self.columns]) or "1"

    def require_columns(self, extract: Extract) -> None:
        """Raise `InputError` unless the extract can supply every column of the model."""
        try:
            extract.covariates(self.columns, {}, user="model")
        except InputError as error:
            raise InputError(str(error).replace("[model]", "The model")) from None


def fitted_to_extract(study: Study, extract: Extract) -> tuple[Study, list[Notice]]:
    """The study without what judging can spare and the extract cannot supply, and a notice for each such thing.

    Those are default censoring terms, subgroups and compared scores. The model's own terms are never left out.
    """
    trimmed, said = supported_study(study, extract)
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
            if is_usable(f"the score {name}", *parse_formula(f"I({text})").columns)
        },
    }
    defaults = {x: v for x, v in study.cohort.defaults.items() if any(x in own for own in extract.columns.values())}
    changes = {
        "censoring": trimmed.censoring,
        "validation": settings.model_copy(update=kept),
        "cohort": study.cohort.model_copy(update={"defaults": defaults}),
    }
    return study.model_copy(update=changes), notices


def unseen_levels(frozen: Frozen, judge: Judge) -> list[Notice]:
    """A notice for each factor in which some candidates have a level that the model was not fitted on.

    Raises `InputError` if nobody has a level that it knows, since the column is then coded in another way.
    """
    encoding, intervals, counts = frozen.model.encoding, judge.intervals, {}
    for factor, variable in parse_formula(encoding.formula).factors.items():
        column, levels = normal_name(variable), encoding.levels.get(normal_text(factor))
        if levels and column not in frozen.held:
            values = intervals.covariates[column]
            is_unseen = values.notna().to_numpy() & (row_positions(values, levels) < 0)
            if is_unseen.any() and is_unseen.sum() == values.count():
                raise InputError(
                    f"Column {column} has none of the model's levels, which are {listing(map(str, levels))}. Recode it."
                )
            counts[column] = len(np.unique(intervals.candidate[is_unseen]))
    return [
        Notice(
            "unseen-levels",
            f"Column {column} has a level that the model was not fitted on, for {counted(count, 'candidate')}. "
            "It is scored as the reference level.",
        )
        for column, count in counts.items()
        if count
    ]
