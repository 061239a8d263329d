"""Turns the report's tables into the export's, column by column, as each is declared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from waitmark.refresh.export.policy import UNDECLARED, WITHHELD, Action, Policy, figures
from waitmark.refresh.export.steps import DEATH
from waitmark.report.declared import kinds
from waitmark.report.declared.kinds import Kind, Table
from waitmark.report.declared.tables import TABLES
from waitmark.report.disclosure import blank
from waitmark.stats.arrays import Bools, bools, floats
from waitmark.stats.rounding import multiples, round_step

PREDICTS = "It sums up the predictions of a model with a withheld term, and would give that term back."
OUTER = "Too few people lie beyond the quantile."
SAYS = "The sentence gives a number that is not checked, or names a withheld term."
_COMMON_NAMES = ("", "no", "yes", "(missing)")  # these say nothing of anyone


def rounded_because(policy: Policy) -> str:
    """Why counts are rounded, for the list."""
    return f"Counts are rounded to a multiple of {policy.rule.unit}, and shares and rates follow the rounded counts."


def exported_tables(
    shown: Mapping[str, pd.DataFrame], exact: Mapping[str, pd.DataFrame], policy: Policy
) -> dict[str, pd.DataFrame]:
    """The declared tables, from those that `disclose` has `shown`. A withheld column is still there, but empty."""
    for name in shown.keys() - TABLES.keys():
        policy.withheld.add("withheld", f"tables/{name}.csv", "the whole table", UNDECLARED)
    return {
        name: _Exported(name, table, exact[name], policy).table() for name, table in shown.items() if name in TABLES
    }


def written_columns(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """An exported table without its withheld columns."""
    declared = TABLES[name].columns
    return table[[x for x in table if x in declared and not isinstance(declared[x], kinds.Private)]]


class _Exported:
    """One table on its way out. Rows go first, then the cells of those that are left."""

    def __init__(self, name: str, shown: pd.DataFrame, exact: pd.DataFrame, policy: Policy) -> None:
        self.where, self.policy, self.exact = f"tables/{name}.csv", policy, exact
        self.declared: Table = TABLES[name]
        self.rows = shown.reset_index(drop=True)
        self.kinds: dict[str, Kind | None] = {name: self.declared.columns.get(name) for name in shown}

    def note(self, action: Action, what: str, why: str) -> None:
        self.policy.withheld.add(action, self.where, what, why)

    def of_kind(self, *wanted: type[Kind]) -> list[str]:
        return [name for name, kind in self.kinds.items() if isinstance(kind, wanted)]

    def table(self) -> pd.DataFrame:
        if len(self.rows) == len(self.exact):
            for name in (x for x in self.rows if (self.rows[x].isna() & self.exact[x].notna().to_numpy()).any()):
                self.note("withheld", name, "Some cells hold a small count, or would give one back.")
        else:
            self.note("withheld", "some rows", "They hold a small count, or would give one back.")
        self.keep(self.has_common_levels(), "some rows", "Their level is rare, so it is not named.")
        self.keep(self.has_shown_terms(), "some rows", "Too few people stand behind the term, or its knots were moved.")
        for name, kind in self.kinds.items():
            if isinstance(kind, kinds.Time) and len(self.rows):
                self.coarsen(name, kind)
            elif isinstance(kind, kinds.Grid) and len(self.rows):
                self.interpolate(name)
        for rule in self.declared.export_rules if len(self.rows) else ():
            for hidden, columns in rule(self.rows, self.policy.exact):
                if np.any(hidden):
                    self.note("withheld", ", ".join(columns), "In some rows they may rest on a few people's values.")
                    blank(self.rows, hidden, *columns)
        if self.declared.size:
            described = self.of_kind(kinds.Statistic, kinds.Height, kinds.Share, kinds.Amount)
            blank(self.rows, self.rows[self.declared.size].isna(), *described)
        return pd.DataFrame({name: self.column(name, kind) for name, kind in self.kinds.items()}, self.rows.index)

    def keep(self, rows: Bools, what: str, why: str) -> None:
        if not rows.all():
            self.note("withheld", what, why)
            self.rows = self.rows[rows].reset_index(drop=True)

    def has_common_levels(self) -> Bools:
        """A name is given if enough people have it in some row. Where rows have no size, one must have a result."""
        keep, size = np.ones(len(self.rows), bool), self.declared.size
        for name in self.of_kind(kinds.Level):
            if size:
                is_large = self.exact[size].to_numpy(float) >= self.policy.rule.threshold
            else:
                is_large = self.rows[self.of_kind(kinds.Statistic, kinds.Height)].notna().any(axis=1).to_numpy()
            key = [self.rows[x].to_numpy(str) for x in (getattr(self.kinds[name], "of", None), name) if x]
            is_common = pd.Series(is_large).groupby(key).transform("any").to_numpy(bool)
            keep &= is_common | self.rows[name].isin(_COMMON_NAMES).to_numpy()
        return bools(keep)

    def has_shown_terms(self) -> Bools:
        keep = np.ones(len(self.rows), bool)
        for name in self.of_kind(kinds.Term):
            model, rows = getattr(self.kinds[name], "model", None), self.rows.to_dict("records")
            keep &= bools([self.policy.shows(x[name], x.get("model", model), x.get("method")) for x in rows])
        return bools(keep)

    def coarsen(self, name: str, kind: kinds.Time) -> None:
        steps, rows, heights = self.policy.steps, self.rows, self.of_kind(kinds.Height)
        keys = rows.reindex(columns=["group", "outcome", "method"]).astype(object)
        keys = keys.fillna({"group": kind.whole, "outcome": DEATH, "method": ""}).astype(str)
        if "by" in rows:  # a level may have the name that stands for everyone
            keys["group"] = keys["group"].mask((rows["by"] != kind.whole) & (keys["group"] == kind.whole), "")
        has_height, parts = rows[heights].notna().any(axis=1), []
        own_times = () if kind.has_every_step else tuple(rows[name].unique())
        for (group, outcome, _), own in rows.groupby([keys[x] for x in keys], sort=False):
            if is_whole := group == kind.whole:
                times = steps.of_curve(kind.clock, outcome)
            else:
                named = keys["group"][has_height & (keys["outcome"] == outcome) & (keys["group"] != kind.whole)]
                times = steps.of_groups(kind.clock, outcome, tuple(named.unique()), own_times).get(group, [])
            if kind.has_every_step:
                wanted = floats([x for x in times if own[name].iloc[0] <= x <= own[name].iloc[-1]])
                own = own.iloc[np.searchsorted(own[name], wanted, side="right") - 1]
                kept = steps.thinned(kind.clock, None if is_whole else group, floats(own[name]))
                parts.append(own.assign(**{name: wanted}).iloc[kept])
            elif self.declared.drops_hidden:
                parts.append(own[own[name].isin(times)])
            else:
                blank(own := own.copy(), ~own[name].isin(times), *heights)
                parts.append(own)
        self.rows = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
        why = f"A curve is given only at round times, and each step holds at least {self.policy.rule.threshold} events."
        self.note("coarsened", name, why)

    def interpolate(self, name: str) -> None:
        known = self.rows.dropna().astype(float)
        last = known[name].max() if len(known) > 1 else 0
        times = multiples(step := round_step(last / 20), np.arange(last // step)) if last else floats([])
        columns = {x: np.interp(times, known[name], known[x]) if last else times for x in known}
        self.rows = pd.DataFrame(columns | {name: times})
        self.note("coarsened", name, "The times ended at one patient's, so the table is interpolated at round ones.")

    def column(self, name: str, kind: Kind | None) -> Any:
        values, policy, rule = self.rows[name], self.policy, self.policy.rule
        match kind:
            case kinds.Fixed() | kinds.Coefficient() | kinds.Term() | kinds.Level() | kinds.Time() | kinds.Grid():
                return values
            case kinds.Count() | kinds.Amount():
                self.note("coarsened", name, rounded_because(policy))
                rounded = rule.rounded(self.numbers(name))
                return pd.array(rounded, "Int64") if isinstance(kind, kinds.Count) else rounded
            case kinds.Share() | kinds.Rate():
                self.note("coarsened", name, rounded_because(policy))
                count, value = self.numbers(kind.of), self.numbers(name)
                with np.errstate(all="ignore"):
                    total = rule.rounded(np.round(count / value)) if isinstance(kind, kinds.Share) else count / value
                    return figures(np.where(value == 0, 0, rule.rounded(count) / total), 3)
            case kinds.Statistic():
                return self.statistic(name, kind)
            case kinds.Height():
                self.note("coarsened", name, f"It is rounded to {kind.decimals} decimals.")
                return self.numbers(name).round(kind.decimals)
            case kinds.Freedom():
                self.note("coarsened", name, "It is rounded down, since it can give the number of people.")
                return policy.freedom(self.numbers(name))
            case kinds.Day():
                self.note("coarsened", name, "One patient's record may have set it.")
                return values.map(policy.day)
            case kinds.Sentence():
                for pattern, words in kind.reworded:
                    if not (reworded := values.replace(pattern, words, regex=True)).equals(values):
                        self.note("coarsened", name, "A value that may be one patient's is left out of a sentence.")
                    values = reworded
                may_say = bools([policy.says(text, kind) for text in values])
                if not may_say.all():
                    self.note("withheld", name, SAYS)
                return values.where(may_say, WITHHELD)
        self.note("withheld", name, kind.why if isinstance(kind, kinds.Private) else UNDECLARED)
        return np.nan if values.dtype.kind in "biuf" else ""

    def numbers(self, name: str) -> Any:
        return self.rows[name].to_numpy(float, na_value=np.nan)

    def statistic(self, name: str, kind: kinds.Statistic) -> Any:
        values = self.numbers(name)
        if not self.policy.may_predict(kind):
            self.note("withheld", name, PREDICTS)
            values = np.where(self.rows["measure"].isin(kind.ranks) if kind.ranks else False, values, np.nan)
        if isinstance(kind, kinds.Quantile):
            level = self.numbers(kind.level) if isinstance(kind.level, str) else kind.level
            size = self.numbers(self.declared.size) if self.declared.size else self.policy.exact.fact(kind.among, 0)
            is_inner = self.policy.is_inner(kind, level, size)
            if (~is_inner & ~np.isnan(values)).any():
                self.note("withheld", name, OUTER)
            values = np.where(is_inner, values, np.nan)
        self.note("coarsened", name, f"It is rounded to {kind.digits} figures.")
        return figures(values, kind.digits)
