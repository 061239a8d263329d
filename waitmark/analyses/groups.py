"""Groups of candidates that a column defines."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.stats.arrays import Bools, Ints, ints
from waitmark.warehouse.intervals import Intervals

MAX_GROUPS = 50


def in_drawing_order(values: pd.Series) -> pd.Series:
    """A column with its levels, if it has any, sorted as plain text.

    Random draws follow this order, so that they stay the same whichever order the levels are declared or shown in.
    """
    is_factor = isinstance(values.dtype, pd.CategoricalDtype)
    return values.cat.reorder_categories(sorted(values.cat.categories)) if is_factor else values


def group_codes(frame: pd.DataFrame, columns: Sequence[str]) -> Ints:
    """Give each row the number of its combination of these columns, counting the combinations in sorted order."""
    if not columns:
        return np.zeros(len(frame), np.int64)
    return ints(frame.groupby([in_drawing_order(frame[name]) for name in columns], sort=True, observed=True).ngroup())


def fixed_groups(intervals: Intervals, columns: Sequence[str], user: str) -> Ints:
    """Give each candidate the number of their combination of these columns.

    The columns must be categories that never change during follow-up. Otherwise this raises `InputError`, with a
    message that names `user` as the setting or method that needs the groups.
    """
    first = intervals.at_listing()
    for name in columns:
        values, levels = first[name], first[name].nunique()
        is_measured = values.dtype.kind == "f" and levels > 10 and (values % 1).any()
        if is_measured or levels > min(MAX_GROUPS, max(len(first) / 2, 2)):
            raise InputError(f"{user} needs categories, but {name} is continuous, with {levels:,} values. Group it.")
        if (intervals.column(name).to_numpy() != values.to_numpy()[intervals.candidate]).any():
            raise InputError(f"{user} needs groups that stay the same, but {name} changes. Use its first value.")
    return group_codes(first, columns)


def labelled_groups(intervals: Intervals, column: str | None, user: str) -> dict[str, Bools]:
    """For each level of a column, mark the candidates who have it. With no column, there are no groups."""
    if not column:
        return {}
    group = fixed_groups(intervals, [column], user)
    labels = intervals.at_listing()[column].groupby(group).first().sort_values()
    return {f"{name:.15g}" if isinstance(name, float) else str(name): group == code for code, name in labels.items()}
