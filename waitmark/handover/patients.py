"""Invented test patients, with the results that Waitmark itself gives them.

They are made from the published description of a score alone. The results do not come from that description's
arithmetic, so they are a check on it.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.formulas.expressions import function_of
from waitmark.formulas.levels import row_positions
from waitmark.formulas.syntax import inputs_of, parse_formula
from waitmark.formulas.transforms import Factor
from waitmark.handover.description import Description
from waitmark.handover.inputs import Input
from waitmark.handover.translation import factor_source
from waitmark.stats.arrays import floats
from waitmark.stats.rounding import round_step

_UNKNOWN = "an unknown level"
_TRIED, _MIXED = 3000, 20  # patients with every input varied: those that cut-points are sought among, and those kept
_TOO_CLOSE = 1e-7  # days from a cut-point, within which another machine's arithmetic could fall on the other side


def invented_patients(description: Description) -> pd.DataFrame:
    """A row for each patient: `id`, the inputs, the expected results, and what the row `covers`."""
    cases = [(own, value, why) for own in description.inputs for value, why in _values(description, own)]
    rows = pd.DataFrame([description.reference | change for change in ({}, *({x.name: y} for x, y, _ in cases))])
    covers = ["the reference patient", *(f"{own.name}: {why}" for own, _, why in cases)]
    mixed, why_mixed = _mixed(description)
    rows = pd.concat([rows, mixed], ignore_index=True)[[x.name for x in description.inputs]]
    results = expected_results(description, rows).assign(covers=covers + why_mixed)
    results = results.rename(columns=lambda name: f"expected_{name}" if name in rows else name)
    return pd.concat([pd.DataFrame({"id": rows.index + 1}), rows, results], axis=1)


def expected_results(description: Description, rows: pd.DataFrame) -> pd.DataFrame:
    """Waitmark's days, interval and any points for rows of the inputs. They are blank where it would refuse a row."""
    score, known = description.score, _scorable(description, rows)
    days, (lower, upper) = score.predict(known), score.interval(known)
    results = {"urgency_days": np.clip(days, 0, score.horizon), "urgency_lower": lower, "urgency_upper": upper}
    points = {"points": pd.array(description.points.of_days(days), "Int64")} if description.points else {}
    return pd.DataFrame(results | points, known.index).reindex(rows.index)


def _scorable(description: Description, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a score, with their defaults and held values."""
    score, encoding = description.score, description.score.model.encoding
    defaults = {x.name: x.default for x in description.inputs if x.default is not None}
    rows = rows.assign(**{x: rows[x].astype(object).where(rows[x].notna(), y) for x, y in defaults.items()})
    rows = rows.dropna().infer_objects().assign(**score.held)
    evaluation, is_defined = encoding.evaluation(rows), np.ones(len(rows), bool)
    for own in (own for own in description.inputs if own.levels and not own.takes_other):
        is_defined &= row_positions(rows[own.name], own.levels) >= 0
    for name, expression in parse_formula(score.formula).expressions.items():
        tree = factor_source(expression)
        source = tree.args[0] if isinstance(tree, ast.Call) and function_of(tree) == "cut" else tree
        if not isinstance(value := evaluation.of(source), Factor):
            is_defined &= np.isfinite(np.atleast_2d(value)).all(axis=0)
            if source is tree and name in encoding.levels:
                is_defined &= np.isin(value, floats(encoding.levels[name]))
    rows, evaluation = rows[is_defined], replace(evaluation, data=evaluation.data[is_defined])
    factors = [x for x in encoding.coded(evaluation, allow_unseen=True)[1].values() if isinstance(x, Factor)]
    return rows[np.all([np.ones(len(rows), bool), *(x.values.codes >= 0 for x in factors)], axis=0)]


def _span(description: Description, own: Input) -> tuple[float, float]:
    """A number's range in the data, or for an older model a guess. It is never a single value."""
    marks = [float(own.reference), *(value for text, value in description.edges if text == own.name)]
    low, high = own.range or (min(marks), max(marks))
    return low, high if high > low else low + 1


def _values(description: Description, own: Input) -> Iterator[tuple[float | str | None, str]]:
    """The values at which one input is tried, each with the reason."""
    yield None, "missing, with no default" if own.default is None else "missing, so the default"
    if own.levels:
        yield from ((level, "a level") for level in own.levels)
        unknown = _UNKNOWN if own.is_text else float(max(own.levels)) + 1
        yield unknown, "any other text" if own.takes_other else _UNKNOWN
        return
    if own.is_flag:
        yield from ((0.0, "no"), (1.0, "yes"))
        return
    low, high = _span(description, own)
    yield from ((low, "a low value"), (high, "a high value"), (0.0, "zero"))
    if (low, high) != (0, 1):
        yield from ((_short(low / 2 if low > 0 else 2 * low - high), "very low"), (_short(2 * high - low), "very high"))
    step = round_step((high - low) / 100)
    for edge in _edges(description, own):
        for value, where in ((_short(edge - step), "below"), (edge, "at"), (_short(edge + step), "above")):
            yield value, f"{where} a bound, knot or threshold"


def _short(value: float) -> float:
    return float(f"{value:.8g}")


def _edges(description: Description, own: Input) -> list[float]:
    """The values of one input at which an expression reaches an edge, when the other inputs are the reference's."""
    found, (low, high) = set(), _span(description, own)
    grid, evaluation = np.linspace(low - 5 * (high - low), high + 5 * (high - low), 4000), None
    for (_, value), tree in description.edges.items():
        if own.name not in inputs_of(tree):
            continue
        if isinstance(tree, ast.Name):
            found.add(value)
            continue
        evaluation = evaluation or description.score.model.encoding.evaluation(
            pd.DataFrame(description.reference | {own.name: grid})
        )
        gap = floats(np.asarray(evaluation.of(tree))) - value
        is_finite = np.isfinite(gap)
        for j in np.flatnonzero(is_finite[:-1] & is_finite[1:] & ((gap[:-1] > 0) != (gap[1:] > 0)))[:2]:
            share = gap[j] / (gap[j] - gap[j + 1]) if gap[j] and gap[j + 1] else 0.5
            found.add(_short(round(grid[j] + share * (grid[j + 1] - grid[j]), 10)))
    return sorted(found)


def _choices(description: Description, own: Input) -> list[Any]:
    if own.levels:
        return [*own.levels, *[_UNKNOWN] * own.takes_other]
    low, high = _span(description, own)
    if own.is_flag or ((low, high) == (0, 1) and own.reference in (0, 1)):
        return [0.0, 1.0]
    step = round_step((high - low) / 100)
    return [_short(step * round(x / step)) for x in np.linspace(low, high + (high - low) / 4, 60)]


def _mixed(description: Description) -> tuple[pd.DataFrame, list[str]]:
    """Patients in whom every input is varied, and of many such the nearest on each side of every cut-point."""
    choices, random = {x.name: _choices(description, x) for x in description.inputs}, np.random.default_rng(0)
    rows = pd.DataFrame({name: random.choice(np.array(own, object), _MIXED) for name, own in choices.items()})
    rows, reasons = rows.infer_objects(), ["every input varied"] * len(rows)
    if not (description.points and choices):
        return rows, reasons
    tried = _scorable(description, _sickest_to_healthiest(description, choices, random))
    days, kept = description.score.predict(tried), {}
    for cut in description.points.most_days[:-1]:
        for side, gap in (("under", cut - days), ("over", days - cut)):
            if (gap > _TOO_CLOSE).any():
                nearest = int(np.where(gap > _TOO_CLOSE, gap, np.inf).argmin())
                kept[f"{side} the cut-point at {cut:g} days"] = nearest
    return pd.concat([rows, tried.iloc[list(kept.values())]]), [*reasons, *kept]


def _sickest_to_healthiest(
    description: Description, choices: dict[str, list[Any]], random: np.random.Generator
) -> pd.DataFrame:
    """Many patients, whose inputs tend to be bad together or good together, so that they reach every cut-point."""
    singles = [(name, value) for name, own in choices.items() for value in own]
    rows = _scorable(description, pd.DataFrame([description.reference | dict([each]) for each in singles]))
    by_days = [singles[j] for j in rows.index[np.argsort(description.score.predict(rows), kind="stable")]]
    health, columns = np.linspace(-0.2, 1.2, _TRIED), {}
    for name in choices:
        values = pd.Series([value for own, value in by_days if own == name] or [description.reference[name]])
        ranks = (health + random.normal(0, 0.2, _TRIED)) * len(values)
        columns[name] = values.to_numpy()[np.clip(ranks.astype(int), 0, len(values) - 1)]
    return pd.DataFrame(columns)
