"""`waitmark.load`: a published score, for use in Python. It imports nothing that fits a model or reads an extract."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.scores.score import Score
from waitmark.errors import InputError
from waitmark.formulas.columns import find_column
from waitmark.formulas.levels import as_numbers
from waitmark.scoring.described import explanation, reference_of, with_defaults
from waitmark.scoring.published import PublishedModel, read_model
from waitmark.storage.published import version_folder
from waitmark.wording import counted, normal_name


class LoadedScore:
    """A published score. Its results are research estimates, and not official allocation scores.

    Attributes
    ----------
    name, version : str
        The score, and the version of the study that fitted it.
    horizon : float
        The most days that it can predict.
    inputs : tuple of str
        What a patient must have: columns, and history terms under their own names, such as `slope(meld)`.
    defaults, held : dict
        The values that stand in for a blank, and those that everyone is given in place of their own.
    scale : str
        The scale on which the parts of `explain` add up.
    is_synthetic : bool
        Whether it was fitted on synthetic data.
    """

    def __init__(self, model: PublishedModel) -> None:
        self._model, score = model, model.urgency
        self.name, self.version, self.is_synthetic = score.name, model.version, model.is_synthetic
        self.horizon, self.inputs, self.scale = score.horizon, score.inputs, score.part_scale
        self.defaults = {name: value for name, value in model.defaults.items() if name in self.inputs}
        self.held = dict(model.hold)

    def __repr__(self) -> str:
        fitted = ", fitted on synthetic data" * self.is_synthetic
        return f"<Score {self.name} of {self._model.name} {self.version}{fitted}: {', '.join(self.inputs)}>"

    @property
    def reference(self) -> dict[str, float | str]:
        """The inputs of the invented patient against whom `explain` measures each term."""
        return reference_of(self._model.urgency).values

    @property
    def ranking(self) -> Score:
        """What it ranks a list by: its points if it was loaded by their name, and otherwise its days."""
        return self._model.points if self._model.ranks_by_points and self._model.points else self._model.urgency

    def predict(self, rows: Any) -> Any:
        """Predict the days lived without a transplant. On the log scale this is a geometric mean.

        Parameters
        ----------
        rows : pandas or polars DataFrame, or mapping
            A row for each patient, or one patient's values, under the names in `inputs`. Others are ignored. A blank
            takes its default, with a warning, and so does a name that a mapping leaves out.

        Returns
        -------
        Series or float
            Days between 0 and the horizon, with the index of `rows`; for a mapping, one number.

        Raises
        ------
        InputError
            For a missing column, a blank with no default, text in place of a number, or a level that was not fitted.

        Examples
        --------
        ::

            score.predict({"bilirubin": 3.2, "age": 54})
        """
        values = self._values(rows)
        days = np.clip(self._model.urgency.predict(values), 0, self.horizon)
        return float(days[0]) if _is_one(rows) else pd.Series(days, values.index, name="urgency_days")

    def points(self, rows: Any) -> Any:
        """Give the whole points that the predicted days earn. The study must have set `scoring.points`.

        Parameters
        ----------
        rows : pandas or polars DataFrame, or mapping
            As for `predict`.

        Returns
        -------
        Series or int
            Points, with the index of `rows`; for a mapping, one number.

        Examples
        --------
        ::

            candidates["points"] = score.points(candidates)
        """
        if (table := self._model.points) is None:
            why = self._model.points_withheld or "They are made for a study's fitted scores, if it sets scoring.points."
            raise InputError(f"The model has no points for {self.name}. {why}")
        values = self._values(rows)
        earned = table.predict(values).astype(np.int64)
        return int(earned[0]) if _is_one(rows) else pd.Series(earned, values.index, name="points")

    def explain(self, rows: Any) -> Any:
        """Give each term's part: how far it moves a patient from the `reference` patient, on the model's `scale`.

        The parts add up on that scale, and in days only if the scale is days. A positive part means more days, but on
        the log hazard scale it means fewer.

        Parameters
        ----------
        rows : pandas or polars DataFrame, or mapping
            As for `predict`.

        Returns
        -------
        DataFrame or Series
            The column `(reference)`, which is that patient's linear predictor, and a column for each term. A row's sum
            is its own linear predictor. For a mapping, that one row.

        Examples
        --------
        ::

            score.explain({"bilirubin": 3.2, "age": 54}).drop("(reference)").sort_values()
        """
        parts = explanation(self._model.urgency, self._values(rows))
        return parts.iloc[0].rename(self.scale) if _is_one(rows) else parts

    def _values(self, rows: Any) -> pd.DataFrame:
        """The inputs of these rows, with their defaults. Raises `InputError` unless every row can be scored."""
        frame = _frame(rows, self.defaults)
        given = pd.DataFrame({name: find_column(frame, name).array for name in self.inputs}, frame.index)
        values, is_default = with_defaults(given, self.defaults)
        if gaps := _counts(values.isna()):
            raise InputError(f"Values are missing, and the study gives them no default: {gaps}. Fill them in.")
        if infinite := _counts(pd.DataFrame({name: np.isinf(as_numbers(x)).to_numpy() for name, x in values.items()})):
            raise InputError(f"Values are infinite: {infinite}. Correct them.")
        self._model.urgency.require_scorable(values)
        if defaulted := _counts(is_default):
            warnings.warn(f"The study's defaults stand in for unknown values of {defaulted}.", stacklevel=3)
        return values


def _is_one(rows: Any) -> bool:
    return isinstance(rows, Mapping | pd.Series) and not any(pd.api.types.is_list_like(x) for _, x in rows.items())


def _frame(rows: Any, defaults: Mapping[str, float | str]) -> pd.DataFrame:
    """A caller's rows as a pandas frame. One patient's mapping gains a blank for each default that it leaves out."""
    if _is_one(rows):
        given = dict(rows)
        frame = pd.DataFrame([given | dict.fromkeys(defaults.keys() - {normal_name(str(name)) for name in given})])
    else:
        frame = rows.to_pandas() if hasattr(rows, "to_pandas") else rows
    if not isinstance(frame, pd.DataFrame):
        raise InputError("rows should be a data frame, or a mapping with one patient's value of each input.")
    if not len(frame):
        raise InputError("The data frame has no rows.")
    return frame


def _counts(marks: pd.DataFrame) -> str:
    """Each column that has a marked row, with the number of them, or empty text."""
    return ", ".join(f"{name} ({counted(int(own.sum()), 'row')})" for name, own in marks.items() if own.any())


def load(report_dir: str | os.PathLike[str], score: str | None = None) -> LoadedScore:
    """Load a published score, to apply it to patients who are described by its own inputs.

    It gives the numbers that `waitmark score` does. It needs no patient data and no server, and compiles nothing.

    Parameters
    ----------
    report_dir : path
        A version's folder, a study's folder for its latest version, or an export.
    score : str, optional
        A further score, an urgency method, or `landmark`. By default the score in force.

    Returns
    -------
    LoadedScore
        With `predict(rows)` in days, `points(rows)` and `explain(rows)`.

    References
    ----------
    The manual's pages "Score and compare" and "What a prediction means".

    Examples
    --------
    ::

        score = waitmark.load("waitmark-workspace/reports/study")
        patient = score.reference | {"bilirubin": 12.0}
        print(score.predict(patient), score.explain(patient))
    """
    return LoadedScore(read_model(version_folder(Path(report_dir)), score))
