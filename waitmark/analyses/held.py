"""Checks each `hold` of a study: every name must be a scored term, and every value one that it can have."""

from collections.abc import Collection, Mapping

import pandas as pd

from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.levels import level_positions
from waitmark.formulas.syntax import parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import ScoringSettings, Study
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing, suggestion

# For a column of every registry layout, the others that carry the same fact into a score.
_CARRIED_BY = {
    "race": ("black", "other_race"),
    "black": ("race",),
    "other_race": ("race",),
}


def require_held_columns(study: Study, extract: Extract) -> None:
    """Raise `InputError` if holding a column would do nothing, or leave it in a score under another name."""
    models = [*(model for model in study.models.values() if model.gives_score), study.post_transplant]
    used = {name for model in models for name in parse_formula(getattr(model, "formula", "1")).columns}
    used |= {name for own in study.scores.values() for name in own.columns}
    where = "no formula that gives a score: that of [urgency], [post_transplant], or [landmark] with a horizon"
    _require_held("scoring.hold", study.scoring.hold, study.scoring.hold, used, where, extract)
    for name, own in study.scores.items():
        alone = study.for_score(name)
        used = set(parse_formula(getattr(alone.urgency, "formula", "1")).columns)
        _require_held(f"scores.{name}.hold", own.hold, alone.scoring.hold, used, "no term of that score", extract)


def _require_held(
    setting: str,
    hold: Mapping[str, float | str],
    all_held: Collection[str],
    used: set[str],
    where: str,
    extract: Extract,
) -> None:
    organ = LAYOUTS[extract.layout].organ
    carried_by = {**_CARRIED_BY, **organ.carried_by} if organ else {}
    for name, value in hold.items():
        if others := [x for x in carried_by.get(name, ()) if x in used and x not in all_held]:
            raise InputError(
                f"{setting} names {name}, which would still reach a score through {listing(others)}. "
                f"Hold {listing(others)} {'too' if name in used else 'instead'}."
            )
        if name not in used:
            advice = suggestion(name, sorted(used)) or " Remove it."
            raise InputError(f"{setting} names {name}, which is in {where}.{advice}")
        is_text = any(name in own and own[name].kind == "text" for own in extract.columns.values())
        if isinstance(value, str) and not is_text:
            raise InputError(f"{setting}: {name} holds numbers, so its held value must be a number.")


def require_held_values(scoring: ScoringSettings, section: str, formula: str, rows: pd.DataFrame) -> None:
    """Raise `InputError` if a section's model, with this formula on these rows, could not score a held value."""
    own = {name: value for name, value in scoring.hold.items() if name in parse_formula(formula).columns}
    try:
        encoding = fit_design(formula, rows)[1]
    except ModelError:
        return  # the fit fails in the same way, and says so under the model's name
    for name, value in own.items():
        setting = "hold" if section.startswith("scores.") else "scoring.hold"
        problem = f"{setting}: [{section}] cannot score the value given to {name}."
        try:
            encoding.matrix(rows[:1].assign(**ScoringSettings(hold={name: value}).held))
        except (InputError, ModelError) as error:
            levels = encoding.text_levels(name)
            raise InputError(
                f"{problem} {f'Its levels are {listing(map(str, levels))}.' if levels else error}"
            ) from None
        if rows[name].dtype.kind not in "biuf" and level_positions([value], list(rows[name].unique()))[0] < 0:
            raise InputError(f"{problem} Nobody in the fit has that level.")
