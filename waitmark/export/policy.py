"""The export's policy: what becomes of each kind of value, once the report's small counts are hidden."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.export.rows import at_round_times, with_common_levels, with_safe_terms
from waitmark.export.steps import Steps
from waitmark.export.terms import UNNAMED, SafeTerms
from waitmark.export.withheld import UNDECLARED, Action, Withheld
from waitmark.refresh.record import Record
from waitmark.report.declared import kinds
from waitmark.report.declared.facts import DROP, Fact
from waitmark.report.declared.tables import TABLES
from waitmark.report.disclosure import Policy, blank
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.rounding import significant

WITHHELD = "Withheld from this export."


@dataclass(frozen=True)
class _Column:
    """The column `name` of `rows`, whose column `size` counts each row's people. A fact is a column of one row."""

    where: str
    name: str
    rows: pd.DataFrame
    size: str | None = None
    is_fact: bool = False

    def numbers(self, name: str | None = None) -> Floats:
        return floats(self.rows[name or self.name].to_numpy(float, na_value=np.nan))


@dataclass(frozen=True)
class ExportPolicy(Policy):
    """Rounds and withholds each value as its kind says, and notes every change in the list `withheld`.

    `withheld_scores` names the scores whose models are too small to be given, and whose accuracy goes with them.
    """

    record: Record
    terms: SafeTerms
    steps: Steps
    withheld: Withheld
    withheld_scores: tuple[str, ...] = ()

    @property
    def exact(self) -> kinds.Exact:
        return kinds.Exact(self.rule, self.record.findings.tables, self.record.findings.facts)

    def table(self, name: str, shown: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame | None:
        """Rows go first, and then the cells of those that are left. A withheld column is still there, but empty."""
        where, rows = f"tables/{name}.csv", shown.reset_index(drop=True)

        def note(action: Action, what: str, why: str) -> None:
            self.withheld.add(action, where, what, why)

        if (declared := TABLES.get(name)) is None:
            note("withheld", "the whole table", UNDECLARED)
            return None
        for column in declared.of_kind(rows, kinds.ScoreName):
            blank(rows, rows[column].isin(self.withheld_scores), *rows.select_dtypes("number"))
        if len(rows) == len(exact):
            for column in (x for x in rows if (rows[x].isna() & exact[x].notna().to_numpy()).any()):
                note("withheld", column, "Some cells hold a small count, or would give one back.")
        else:
            note("withheld", "some rows", "They hold a small count, or would give one back.")
        rows = with_common_levels(rows, declared, exact, self.threshold, note)
        rows = with_safe_terms(rows, declared, self.terms, note)
        rows = at_round_times(rows, declared, self.steps, self.threshold, note)
        for rule in declared.export_rules if len(rows) else ():
            for hidden, columns in rule(rows, self.exact):
                if np.any(hidden):
                    note("withheld", ", ".join(columns), "In some rows they may rest on a few people's values.")
                    blank(rows, hidden, *columns)
        if declared.size:
            described = declared.of_kind(rows, kinds.Statistic, kinds.Height, kinds.Share, kinds.Amount)
            blank(rows, rows[declared.size].isna(), *described)
        given = {x: self._given(_Column(where, x, rows, declared.size), declared.columns.get(x)) for x in rows}
        return pd.DataFrame(given, rows.index)

    def fact(self, fact: Fact) -> Any:
        """A withheld number becomes NaN, a count a phrase, and a list empty. An undeclared fact is left out."""
        value, kind = fact.value, fact.kind
        if isinstance(kind, kinds.Fixed) or (kind and value is None):
            return value
        if isinstance(kind, kinds.Term):
            return value if self.terms.shows(value, kind.model) else DROP
        if kind is None or isinstance(kind, kinds.Private):
            if value or kind is None:
                self.withheld.add("withheld", fact.file, fact.name, kind.why if kind else UNDECLARED)
            empty: Any = [] if isinstance(value, list | tuple) else WITHHELD if isinstance(value, str) else math.nan
            return empty if kind else DROP
        if isinstance(kind, kinds.Count | kinds.Amount | kinds.Proportion) and isinstance(value, str):
            self.withheld.add("withheld", fact.file, fact.name, "It is a small count, or would give one back.")
            return value
        row = {fact.name: value}
        if isinstance(kind, kinds.Proportion):
            row[kind.of] = fact.item[kind.of] if fact.item else self.exact.fact(kind.of, 0)
        column = _Column(fact.file, fact.name, pd.DataFrame([row]), is_fact=True)
        if isinstance(kind, kinds.Statistic) and isinstance(value, str):  # a level, or infinity
            return value if self._may_give(column, kind).all() else UNNAMED
        (given,) = pd.Series(self._given(column, kind)).tolist()
        if isinstance(kind, kinds.Count | kinds.Amount | kinds.Proportion) and pd.isna(given):
            return UNDISCLOSED if isinstance(kind, kinds.Proportion) else self.rule.few
        if given == WITHHELD and fact.keys[-1] != "*":  # it ends a sentence of the page
            return WITHHELD.rstrip(".").lower()
        return int(given) if isinstance(kind, kinds.Amount) else given

    def _given(self, column: _Column, kind: kinds.Kind | None) -> Any:
        """The values of a column or a fact as the export gives them."""
        values, rule = column.rows[column.name], self.rule
        counts = f"Counts are rounded to a multiple of {rule.unit}, and shares and rates follow the rounded counts."
        match kind:
            case kinds.Fixed() | kinds.Coefficient() | kinds.Term() | kinds.Level() | kinds.Time() | kinds.Grid():
                return values
            case kinds.Count():
                given, why = pd.array(rule.rounded(column.numbers()), "Int64"), counts
            case kinds.Amount():
                given, why = rule.rounded(column.numbers()), counts
            case kinds.Share() | kinds.Rate():
                count, value = column.numbers(kind.of), column.numbers()
                with np.errstate(all="ignore"):
                    total = rule.rounded(np.round(count / value)) if isinstance(kind, kinds.Share) else count / value
                    given, why = _figures(np.where(value == 0, 0, rule.rounded(count) / total), 3), counts
            case kinds.Proportion():
                total = floats(pd.to_numeric(column.rows[kind.of], errors="coerce"))
                given, why = rule.rounded(np.round(column.numbers() * total)) / rule.rounded(total), counts
            case kinds.Statistic():
                may_give = self._may_give(column, kind)
                given = _figures(np.where(may_give, column.numbers(), np.nan), kind.digits)
                if column.is_fact and not may_give.all():
                    return given
                why = f"It is rounded to {kind.digits} figures."
                if kind.counts:
                    given = np.where(
                        column.rows["measure"].isin(kind.counts) & may_give, rule.rounded(column.numbers()), given
                    )
                    why += f" Counts are rounded to a multiple of {rule.unit}."
            case kinds.Height():
                given, why = column.numbers().round(kind.decimals), f"It is rounded to {kind.decimals} decimals."
            case kinds.Freedom():
                why = "It is rounded down, since it can give the number of people."
                given = self.freedom(column.numbers())
            case kinds.Day():
                given, why = values.map(self._day), "One patient's record may have set it."
            case kinds.Sentence():
                return self._sentences(column, kind)
            case _:
                self._note("withheld", column, kind.why if isinstance(kind, kinds.Private) else UNDECLARED)
                return np.nan if values.dtype.kind in "biuf" else ""
        self._note("coarsened", column, why)
        return given

    def _note(self, action: Action, column: _Column, why: str) -> None:
        self.withheld.add(action, column.where, column.name, why)

    def _may_give(self, column: _Column, kind: kinds.Statistic) -> Any:
        """Mark the rows whose statistic gives no withheld term back, and is no quantile with few people beyond it."""
        rows, may_give = column.rows, np.ones(len(column.rows), bool)
        if not self.terms.are_whole(kind.predicted_by):
            why = "It sums up the predictions of a model with a withheld term, and would give that term back."
            self._note("withheld", column, why)
            may_give &= rows["measure"].isin(kind.ranks).to_numpy() if kind.ranks else False
        if isinstance(kind, kinds.Quantile):
            share = (column.numbers(kind.level) if isinstance(kind.level, str) else kind.level) / kind.per
            size = column.numbers(column.size) if column.size else self.exact.fact(kind.among, 0)
            is_outer = ~(np.round(np.minimum(share, 1 - share) * size, 6) >= self.threshold)
            if (is_outer & may_give & rows[column.name].notna().to_numpy()).any():
                self._note("withheld", column, "Too few people lie beyond the quantile.")
            may_give &= ~is_outer
        return may_give

    def _sentences(self, column: _Column, kind: kinds.Sentence) -> pd.Series:
        def may_say(text: str, row: dict[Any, Any]) -> bool:
            return kind.is_safe(text, row) and not (terms.names_a_small_term(text) or terms.names_a_rare_level(text))

        values, terms = column.rows[column.name], self.terms
        for pattern, words in kind.reworded:
            if not (reworded := values.replace(pattern, words, regex=True)).equals(values):
                self._note("coarsened", column, "A value that may be one patient's is left out of a sentence.")
            values = reworded
        pairs = zip(values, column.rows.to_dict("records"), strict=True)
        is_said = np.array([not isinstance(text, str) or may_say(text, row) for text, row in pairs], bool)
        if not is_said.all():
            self._note("withheld", column, "The sentence gives a number that is not checked, or names a withheld term.")
        return values.where(is_said, WITHHELD)

    def _day(self, value: Any) -> Any:
        """A date as its month. A length of time goes to two figures, unless it runs to a day that many people share."""
        if isinstance(value, str):
            return value[:7]
        return value if self.record.manifest.get("followed_to") else significant(value, 2)

    def freedom(self, df: Any) -> Floats:
        """Round degrees of freedom down, which widens an interval a little."""
        df, unit = np.asarray(df, float), self.rule.unit
        return floats(np.where(df < unit, np.maximum(np.floor(df), 1), np.floor(df / unit) * unit))


def _figures(values: Iterable[float], digits: int) -> Floats:
    return floats([significant(value, digits) for value in values])
