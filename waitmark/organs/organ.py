"""What Waitmark knows about one organ's waiting list. The organ's queries are in `sql/organs/<name>/`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# A table's columns by their kind: `ids`, `codes`, `dates`, `clocks` (times of day), `numbers`, `flags` or `levels`.
# The names of one kind are separated by spaces.
ColumnKinds = Mapping[str, str]

RACE_TERMS = ["black", "other_race"]
# Every organ's defaults for `[replay]`. A disadvantage that `access` explains is not one that a new score can cure.
REPLAY_POOLS = ("region", "blood_type")
REPLAY_ACCESS = ("female", *RACE_TERMS, "I(age / 10)", "I(height / 10)")


def classes(**codes: str) -> dict[str, str]:
    """Map each code to its class. A keyword names a class, and lists its codes.

    >>> classes(yes="y 3-4", no="n")
    {'y': 'yes', '3': 'yes', '4': 'yes', 'n': 'no'}
    """
    spans = [(name, *span.partition("-")[::2]) for name, text in codes.items() for span in text.split()]
    return {
        str(code): name
        for name, first, last in spans
        for code in (range(int(first), int(last) + 1) if last else [first])
    }


YES_NO = classes(yes="y yes 1 true", no="n no 0 false")


class Default(NamedTuple):
    """A setting's default from an edition on. A formula is a list of terms."""

    edition: int
    setting: str  # as `section.name`
    value: Any


class Step(NamedTuple):
    """A term's label with its unit, and how many of the formula's own units that is."""

    label: str
    size: float = 1


@dataclass(frozen=True)
class Values:
    """The coded columns and the measurements of one of a registry's tables, each with its file's own name for it."""

    coded: Mapping[str, str] = field(default_factory=dict)  # by the name of its list of codes
    measured: Mapping[str, str] = field(default_factory=dict)  # by the name of its limits


@dataclass(frozen=True)
class Supplement:
    """An optional history beside that of the statuses, and the covariates that only it can give."""

    row: str  # what one row holds, as in "score rows". The cleaned rows are the table `<row>_updates`
    description: str
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class File:
    """An optional file. `required` lists the columns that it must have, and `pattern` matches its name."""

    name: str
    required: str
    columns: ColumnKinds
    pattern: str | None = None


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """How one registry delivers an organ, beyond what it does for every organ. A table is named by its role.

    Attributes
    ----------
    stem
        The part of the files' names that tells the organ, as `thor` in `cand_thor`.
    columns, values
        The further columns that are read from each table, and those of them whose codes and ranges are checked.
    supplements
        The file of each of the organ's supplements.
    lookups
        Further optional files, which the organ's queries join to the others.
    column_names
        The files' names for the columns that the organ's checks name in their messages.
    needs_statuses, names_organ
        In STAR, whether the status history is required, and whether the column `WL_ORG` is.
    """

    stem: str
    columns: Mapping[str, ColumnKinds] = field(default_factory=dict)
    values: Mapping[str, Values] = field(default_factory=dict)
    supplements: Mapping[str, File] = field(default_factory=dict)
    lookups: tuple[File, ...] = ()
    column_names: Mapping[str, str] = field(default_factory=dict)
    needs_statuses: bool = True
    names_organ: bool = True


@dataclass(frozen=True, kw_only=True)
class Organ:
    """One organ's files, codes, checks, default models and labels.

    Attributes
    ----------
    code, transplants_with
        The organ's value of `WL_ORG`, and in lower case the values whose transplant includes it.
    registries
        How each registry, `srtr` or `star`, delivers it. Each gives the layout `<registry>-<name>`.
    supplements
        Its further histories, by their role.
    suites
        Its own suites of checks, in `expectations/organs/<name>/`, each with the role of the table that it checks.
    codes
        Its additions to the lists of codes that all organs share, and its own lists that do not answer yes or no.
    answers
        The codes of its own columns that answer yes or no. A query gives each as the column `<name>_code`.
    limits
        The least and the greatest value of its own measurements that a living person can have.
    feeds
        The covariates that are computed from a measurement, where that is more than the covariate of the same name.
    filled_in
        The values that a release holds in place of a blank, and that cannot be a measurement.
    zero_if_not_applicable
        The covariates that are 0 at listing for those to whom they do not apply, such as the years on dialysis. A blank
        is then never 0, so such candidates neither lend a value nor show that the column was collected.
    carried_by
        For a covariate, the others that carry the same fact into a score.
    defaults
        Edition 1's settings. A formula is a list of terms, so that those which an extract cannot support can be left
        out. `models` names the sections that run when a study has none of its own.
    editions
        The defaults that later editions replace for this organ alone.
    selection_period
        From edition 2, the period of selection for `[post_transplant.selection]`, unless it says who is selected.
    policy
        For each setting of `[scoring]`, the values that allocation policy gives to inputs that were not reported.
    same_default
        For a covariate, another that takes the same default unless the study gives it its own.
    score, score_inputs
        The covariate that holds the score in use, and those of its inputs on which a later edition's urgency model is
        built. A release that lacks one of them gets edition 1's model.
    higher_is_sicker
        The direction of the score in use.
    labels, steps
        Readable names for its own columns and default terms, and the steps in which clinicians speak of its numbers.
    levels
        For a column whose values are letters or codes, what each stands for, in a word or two.
    cautions
        For a column, what the report must say of any score that uses it.
    """

    name: str
    code: str
    transplants_with: tuple[str, ...]
    registries: Mapping[str, Delivery]
    supplements: Mapping[str, Supplement] = field(default_factory=dict)
    suites: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, dict[str, str]]
    answers: Mapping[str, dict[str, str]]
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    feeds: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    filled_in: Mapping[str, float] = field(default_factory=dict)
    zero_if_not_applicable: tuple[str, ...] = ()
    carried_by: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    defaults: Mapping[str, Any]
    editions: tuple[Default, ...] = ()
    selection_period: Mapping[str, Any] = field(default_factory=dict)
    policy: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    same_default: Mapping[str, str] = field(default_factory=dict)
    score: str | None = None
    score_inputs: tuple[str, ...] = ()
    higher_is_sicker: bool = True
    labels: Mapping[str, str]
    steps: Mapping[str, Step]
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    cautions: Mapping[str, str] = field(default_factory=dict)

    @property
    def histories(self) -> dict[str, str]:
        """What one row holds in each history, by the history's role."""
        return {"statuses": "status"} | {role: supplement.row for role, supplement in self.supplements.items()}
