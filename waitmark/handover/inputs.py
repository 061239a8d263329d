"""The values that a score must be given, with all that the hand-over says of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from waitmark.analyses.scores.fitted import ModelScore
from waitmark.formulas.levels import level_name, level_number, level_positions
from waitmark.formulas.syntax import parse_formula
from waitmark.storage.csv_files import as_text
from waitmark.wording import normal_name

_HISTORY = {
    "slope": "The least-squares change per day in the measurements of {} from listing to the date; 0 with only one.",
    "share": "The share of the time since listing, from 0 to 1, in which {} was not 0.",
}


@dataclass(frozen=True)
class Input:
    """One column, or one history term such as `slope(meld)`. In the arithmetic, text is its position among `levels`."""

    name: str
    label: str  # with the unit, where the study or its layout gives one
    reference: float | str
    levels: tuple[float | str, ...] = ()
    is_text: bool = False
    is_flag: bool = False  # whether it is 1 for yes and 0 for no
    takes_other: bool = False  # whether all other text counts as one further level, as in `group == 'B'`
    default: float | str | None = None
    range: tuple[float, float] | None = None  # of nearly all the data
    definition: str = ""

    def number(self, value: float | str) -> float | None:
        """What stands for a value in the arithmetic, or None if the score does not know it."""
        if not self.is_text:
            return level_number(value)
        (position,) = level_positions([value], self.levels)
        return float(position) if position >= 0 else float(len(self.levels)) if self.takes_other else None

    @property
    def choices(self) -> dict[float, str]:
        """What a calculator offers, by the number that stands for each choice. A number that is typed has none."""
        if self.is_flag:
            return {0: "No (0)", 1: "Yes (1)"}  # with the codes, since a column such as `sex` has no yes
        if not self.is_text:
            return {float(level): shown(level) for level in self.levels}
        return dict(enumerate([*map(str, self.levels), *["(any other)"] * self.takes_other]))

    @property
    def spellings(self) -> dict[str, int]:
        """The position of each level, by its own text, by that of a CSV, and by that of a column of real numbers."""
        own = {str(level): j for j, level in enumerate(self.levels)}
        others = {f"{x}.0" if x.isdecimal() else str(as_text(x)): j for x, j in own.items()}
        return own | {text: j for text, j in others.items() if text not in own}

    @property
    def description(self) -> str:
        """The values that it takes, and its default, in sentences."""
        levels = ", ".join(map(shown, self.levels))
        if self.takes_other:
            takes = f"Text, of which the score asks only whether it is {levels}."
        elif self.is_flag:
            takes = "1 for yes and 0 for no."
        elif self.levels:
            takes = f"One of {levels}."
        elif self.range == (0, 1):
            takes = "From 0 to 1."
        else:
            takes = "A number" + (
                ", about {} to {} in the data.".format(*map(shown, self.range)) if self.range else "."
            )
        return " ".join(filter(None, (self.definition, takes, self.if_missing)))

    @property
    def if_missing(self) -> str:
        """Its default, as a sentence."""
        return "No default." if self.default is None else f"If missing: {shown(self.default)}."


def shown(value: float | str) -> str:
    """A value as a sentence gives it: text in quotes, and a whole number with no decimals."""
    return f'"{value}"' if isinstance(value, str) else level_name(float(value))


def inputs_of(score: ModelScore, defaults: Mapping[str, float | str], label: Callable[[str], str]) -> list[Input]:
    """Every column and history term of a score's formula, including those that the score holds."""
    encoding, parsed, reference = score.model.encoding, parse_formula(score.formula), score.reference
    found = {}
    for variable in parsed.variables:
        name, is_ranked = normal_name(variable), variable in parsed.ranked
        levels = encoding.text_levels(variable) or encoding.column_levels(variable)
        quoted = parsed.compared_with_text.get(variable, ())
        takes_other = bool(quoted) and not is_ranked and not encoding.column_levels(variable)
        if takes_other:
            levels = [*levels, *dict.fromkeys(x for x in quoted if level_positions([x], levels) == [-1])]
        is_text = any(isinstance(level, str) for level in levels)
        found[name] = Input(
            name,
            label(name),
            reference.values[name],
            levels=tuple(levels if is_text else map(float, levels)),
            is_text=is_text,
            is_flag=name in reference.flags and not is_text,
            takes_other=takes_other,
            default=defaults.get(name),
            range=reference.ranges.get(name),
            definition="Days since listing." if name == "waited" else "",
        )
    for (kind, column), name in zip(parsed.history_terms, parsed.history_names, strict=True):
        meaning = _HISTORY[kind].format(column)
        found[name] = Input(
            name, label(name), reference.values[name], range=reference.ranges.get(name), definition=meaning
        )
    return list(found.values())
