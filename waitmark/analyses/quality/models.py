"""Regressions, curves and restricted means of quality-adjusted time."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.frames import curve_table
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.estimate import Estimate, critical_value
from waitmark.stats.gee import Gee
from waitmark.stats.pooling import pool, rubin
from waitmark.stats.quality import QualityPaths, curve_levels, mean_and_pseudo, zhao_tsiatis
from waitmark.stats.quality_imputation import imputed_curve

EVERYONE = "(all)"


def regress(x: Floats, terms: Sequence[str], person: Ints, responses: Iterable[Floats]) -> Estimate:
    """Regress each of `responses` on `x` by least squares, with a sandwich by person.

    Several responses are taken to be completed data sets, and their fits are pooled.
    """
    gee = Gee(x, terms, unit=ints(np.arange(len(x))), window=np.zeros(len(x), np.int64), cluster=person)
    fits = [gee.fit(response) for response in responses]
    return fits[0] if len(fits) == 1 else pool(fits, complete_df=gee.clusters - len(terms))


def survival_by_group(paths: QualityPaths, groups: Mapping[str, Ints], completed: Floats | None) -> pd.DataFrame:
    """Each group's chance of accruing more than each amount of quality-adjusted time, as a table.

    It holds the Zhao-Tsiatis curve (`zt`), which weights for censoring, and the imputed curve (`mi`) if the `completed`
    data sets are given.
    """
    levels, parts = curve_levels(paths), []
    for group, in_group in {EVERYONE: paths.everyone, **groups}.items():
        curves = {"zt": zhao_tsiatis(paths, in_group, levels)}
        if completed is not None:
            curves["mi"] = imputed_curve(completed[:, in_group], levels, paths.horizon)
        parts += [curve_table(curve).assign(group=group, method=method) for method, curve in curves.items()]
    return pd.concat(parts, ignore_index=True)[["group", "method", "time", "survival", "se", "lower", "upper"]]


def means_by_group(paths: QualityPaths, groups: Mapping[str, Ints], completed: Floats | None) -> pd.DataFrame:
    """Each group's mean quality-adjusted time, which is the area under each of its curves, as a table.

    The Zhao-Tsiatis mean takes its standard error from the jackknife, and the imputed mean from Rubin's rules.
    """
    rows = []
    for group, in_group in {EVERYONE: paths.everyone, **groups}.items():
        size, (mean, pseudo) = len(in_group), mean_and_pseudo(paths, in_group, "days")
        rows.append((group, "zt", size, mean, float(_variance_of_mean(pseudo)), np.inf))
        if completed is not None:
            days = completed[:, in_group]
            pooled = rubin(days.mean(axis=1)[:, None], _variance_of_mean(days)[:, None], max(size - 1, 1))
            rows.append((group, "mi", size, pooled.estimate[0], pooled.variance[0], pooled.df[0]))
    table = pd.DataFrame(rows, columns=["group", "method", "candidates", "mean", "variance", "df"])
    se = np.sqrt(table.pop("variance"))
    half = critical_value(floats(table.pop("df"))) * se
    return table.assign(se=se, lower=table["mean"] - half, upper=table["mean"] + half)


def _variance_of_mean(values: Floats) -> Floats:
    size = values.shape[-1]
    return floats(values.var(axis=-1) / (size - 1 if size > 1 else np.nan))
