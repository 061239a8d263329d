"""The kinds of value that can be published. Each says what the report and the export do with it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from waitmark.report.small_counts import SmallCounts


@dataclass(frozen=True)
class Exact:
    """A version's exact tables and facts, from which a rule decides what to hide."""

    rule: SmallCounts
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    cleaning: tuple[int, ...] = ()  # the counts of the cleaning's steps

    def fact(self, path: str, default: Any = None) -> Any:
        """The fact under a dotted name such as `cohort.candidates`, or the default if there is none."""
        value: Any = self.facts
        for key in path.split("."):
            if not isinstance(value, Mapping) or key not in value:
                return default
            value = value[key]
        return value

    @property
    def hidden_outcomes(self) -> set[str]:
        """The outcomes whose counts are hidden, as parts of the cohort."""
        outcomes = self.fact("cohort.outcomes")
        return {name for name, hide in zip(outcomes, self.rule.among(list(outcomes.values())), strict=True) if hide}


@dataclass(frozen=True)
class Kind:
    """What a column or a fact is."""


@dataclass(frozen=True)
class Fixed(Kind):
    """A setting, a name of a column or method, a fixed phrase, or a count of things other than people. It is kept."""


@dataclass(frozen=True)
class Count(Kind):
    """A number of people or of their records. A small one is hidden, and the export rounds every other.

    A fact is also hidden if it falls a few short of one of the facts `out_of`, or if `hidden_if` says so.
    """

    out_of: tuple[str, ...] = ()
    hidden_if: Callable[[Exact], bool] | None = None


@dataclass(frozen=True)
class Amount(Kind):
    """A number from which a count follows, such as an expected number of exits. The export rounds it as a count."""


@dataclass(frozen=True)
class Freedom(Kind):
    """Degrees of freedom, from which the number of people can follow. The export rounds them down."""


@dataclass(frozen=True)
class Share(Kind):
    """A count over a total. The export works it out again from the rounded counts.

    In a table, `of` is the column of the count. Among the facts, it is the fact that holds the total.
    """

    of: str


@dataclass(frozen=True)
class Rate(Kind):
    """The count in the column `of`, over time at risk. The export works it out again from the rounded count."""

    of: str


@dataclass(frozen=True)
class Statistic(Kind):
    """A mean, an estimate or a test, which the export rounds to `digits` significant figures.

    One that sums up the predictions of the models `predicted_by` is withheld if any of them has a withheld term, since
    the other terms would then give that one back. That spares the rows whose `measure` rests on `ranks` alone.
    """

    digits: int = 4
    predicted_by: tuple[str, ...] = ()
    ranks: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Quantile(Statistic):
    """A quantile, which the export withholds unless enough people lie on each side of it.

    `level` is a share, or the column that holds it in units of `per`. `among` is the fact that counts the people,
    unless the row has a size of its own.
    """

    level: float | str = 0.5
    per: float = 1.0
    among: str = "cohort.candidates"


@dataclass(frozen=True)
class Height(Kind):
    """The height of a curve, or of its limit, at a `Time`. The export rounds it to `decimals`."""

    decimals: int = 3


@dataclass(frozen=True)
class Coefficient(Kind):
    """A coefficient, or what follows from it and its covariance. It is kept whole if its `Term` is."""


@dataclass(frozen=True)
class Term(Kind):
    """A term of the fit that the row's `model` and `method` name, or else of `model` by its main method.

    The export drops the row if too few people stand behind the term, or if it belongs to knots that were moved.
    """

    model: str | None = None


@dataclass(frozen=True)
class Level(Kind):
    """A level of the column that `of` names, or of the table's one grouping. The export drops a rare level's rows."""

    of: str | None = None


@dataclass(frozen=True)
class Time(Kind):
    """A time on a curve whose events are recorded under `clock`. The export keeps steps that hold enough of them.

    A curve that `has_every_step` is read off at round times. Any other keeps some of its own times. The curves are told
    apart by the columns `group`, `outcome` and `method`, and the group `whole` is everyone.
    """

    clock: str
    has_every_step: bool = False
    whole: str = "all"


@dataclass(frozen=True)
class Grid(Kind):
    """Equal steps up to one patient's time. The export interpolates the table at round times."""


@dataclass(frozen=True)
class Day(Kind):
    """A date or a length of time that one patient's record may set. The export keeps its month, or two figures."""


@dataclass(frozen=True)
class Sentence(Kind):
    """Text made from the data. The export withholds it if it gives a count, or names a withheld term or level.

    Unless it `may_hold_numbers`, it is also withheld if it has a digit. `reworded` pairs each pattern that must go with
    the words that replace it.
    """

    may_hold_numbers: bool = True
    reworded: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Private(Kind):
    """A value that the report gives and the export withholds, with the reason."""

    why: str


@dataclass(frozen=True)
class Working(Kind):
    """A column that only the rules use. Neither the report nor the export has it."""


Hidden = Iterable[tuple[Any, Iterable[str]]]  # which rows, and which of their columns
Rule = Callable[[pd.DataFrame, Exact], Hidden]


@dataclass(frozen=True)
class Table:
    """A published table: the kind of each column, and the `rules` for what a small count takes with it.

    `size` is the column that counts the people whom a row describes. The tables that are `judged` share their groups,
    which are hidden in all of them at once. One that `drops_hidden` leaves out a row in place of blanking it. The
    `export_rules` hide more, in the export alone.
    """

    columns: Mapping[str, Kind] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    size: str | None = None
    judged: bool = False
    drops_hidden: bool = False
    export_rules: tuple[Rule, ...] = ()


def each(kind: Kind, names: str) -> dict[str, Kind]:
    """Give one kind to several names, which are separated by spaces."""
    return dict.fromkeys(names.split(), kind)
