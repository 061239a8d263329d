"""The kinds of value that can be published. Each says what the report and the export do with it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from waitmark.report.small_counts import SmallCounts

EVERY_SCORE = "every score"  # in `predicted_by`, it stands for each model that gives a score
BENEFIT = "benefit"  # and this for the post-transplant method from which benefit comes


@dataclass(frozen=True, eq=False)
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


class Fixed(Kind):
    """A setting, a name of a column or method, a fixed phrase, or a count of things other than people. It is kept."""


class ScoreName(Fixed):
    """The score that a row judges. The export empties the row if that score's model rests on too few people."""


@dataclass(frozen=True)
class Count(Kind):
    """A number of people or of their records. A small one is hidden, and the export rounds every other.

    A fact is also hidden if it falls a few short of one of the facts `out_of`, or if `hidden_if` says so. A column
    is rounded down to a multiple of ten thresholds if `rough_if` says so.
    """

    out_of: tuple[str, ...] = ()
    hidden_if: Callable[[Exact], bool] | None = None
    rough_if: Callable[[Exact], bool] | None = None

    def gives_one_back(self, count: Any, exact: Exact) -> bool:
        """Whether a fact of this kind would let a reader work out a small count."""
        is_near = exact.rule.any_small(exact.fact(total, count) - count for total in self.out_of)
        return is_near or (self.hidden_if is not None and self.hidden_if(exact))


class Amount(Kind):
    """A number from which a count follows, such as an expected number of exits. The export rounds it as a count."""


class Freedom(Kind):
    """Degrees of freedom, from which the number of people can follow. The export rounds them down."""


@dataclass(frozen=True)
class Share(Kind):
    """The count in the column `of`, over a total. The export works it out again from the rounded counts."""

    of: str


@dataclass(frozen=True)
class Proportion(Kind):
    """A fact that is a share of the count in the fact `of`. It is hidden and rounded as its own count would be."""

    of: str


@dataclass(frozen=True)
class Rate(Kind):
    """The count in the column `of`, over time at risk. The export works it out again from the rounded count."""

    of: str


@dataclass(frozen=True)
class Statistic(Kind):
    """A mean, an estimate or a test, which the export rounds to `digits` significant figures.

    One that sums up the predictions of the models `predicted_by` is withheld if any of them has a withheld term, since
    it would give that term back. Rows whose `measure` is one of `ranks` are kept, as they use only the order.
    """

    digits: int = 4
    predicted_by: tuple[str, ...] = ()
    ranks: tuple[str, ...] = field(default=(), kw_only=True)
    counts: tuple[str, ...] = field(default=(), kw_only=True)  # the rows with such a `measure` are rounded as counts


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


class Grid(Kind):
    """Equal steps up to one patient's time. The export interpolates the table at round times."""


class Day(Kind):
    """A date or a length of time that one patient's record may set. The export keeps its month, or two figures."""


@dataclass(frozen=True)
class Sentence(Kind):
    """Text made from the data. The export withholds it unless it `is_safe`, or if it names a withheld term or level.

    `is_safe` is given the text and its row. `reworded` pairs each pattern that must go with the words that replace it.
    """

    is_safe: Callable[[str, Mapping[str, Any]], bool]
    reworded: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Private(Kind):
    """A value that the report gives and the export withholds, with the reason."""

    why: str


class Working(Kind):
    """A column that only the rules use. Neither the report nor the export has it."""


Hidden = Iterable[tuple[Any, Iterable[str]]]  # which rows, and which of their columns
Rule = Callable[[pd.DataFrame, Exact], Hidden]


@dataclass(frozen=True)
class Table:
    """A published table: the kind of each column, and the `rules` for what is hidden along with a small count.

    `size` is the column that counts the people whom a row describes. A table that `drops_hidden` leaves out a row in
    place of blanking it. The `export_rules` hide more, in the export alone.
    """

    columns: Mapping[str, Kind] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    size: str | None = None
    drops_hidden: bool = False
    export_rules: tuple[Rule, ...] = ()

    def of_kind(self, rows: pd.DataFrame, *wanted: type[Kind]) -> dict[str, Any]:
        """The columns of `rows` that are of these kinds, each with its declaration."""
        return {name: kind for name in rows if isinstance(kind := self.columns.get(name), wanted)}


def each(kind: Kind, names: str) -> dict[str, Kind]:
    """Give one kind to several names, which are separated by spaces."""
    return dict.fromkeys(names.split(), kind)
