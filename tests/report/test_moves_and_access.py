"""Who moves between bands, what is hidden of that, and the hazard ratios of access."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.stats import chi2
from statsmodels.stats.contingency_tables import StratifiedTable

from waitmark.analyses.findings import Findings
from waitmark.analyses.validation.accuracy import Rows, Scored
from waitmark.analyses.validation.moves import move_tables
from waitmark.analyses.validation.subgroups import subgroups
from waitmark.report.disclosure import Policy, disclose
from waitmark.stats.arrays import floats
from waitmark.stats.rate_ratio import rate_ratios
from waitmark.stats.risk_sets import event_grid


def moved(scores, died, groups, higher_is_sicker=True):
    who = np.arange(len(died))
    rows = Rows("listing", who, who, 0 * who, died, subgroups(pd.DataFrame(groups)), 0 * who)
    return move_tables(rows, floats(died), Scored({}, scores, "meld", ()), higher_is_sicker=higher_is_sicker)


def test_points_keep_the_cuts_of_the_score_in_use_and_other_scores_keep_its_shares():
    meld, female = floats(np.repeat([10, 20, 30, 40], [45, 30, 20, 5])), np.arange(100) % 2
    scores = {"meld": meld, "new-points": meld + 10 * female, "days": 7 * meld - 1000}
    tables = moved(scores, meld == 30, {"female": female})
    cells = tables["reclassification"].query("score == 'new-points' and by == 'all' and candidates > 0")
    assert cells[["band_in_use", "band", "candidates", "deaths"]].to_numpy().tolist() == [
        ["under 20", "under 20", 23, 0],
        ["under 20", "20 to under 30", 22, 0],
        ["20 to under 30", "20 to under 30", 15, 0],
        ["20 to under 30", "30 and over", 15, 0],
        ["30 and over", "30 and over", 25, 20],
    ]
    shares = tables["band_moves"].set_index(["score", "group", "move"])["share"]
    assert [shares["new-points", x, "up"] for x in ("all", "no", "yes")] == [0.37, 0, 0.74]
    assert shares["days", "all", "stay"] == 1
    assert moved({"meld": 0 * meld, "days": meld}, meld == 30, {"female": female}) == {}


def made_up(seed, n):
    rng = np.random.default_rng(seed)
    meld = np.round(rng.gamma(5, 3.5, n))
    groups = {"female": rng.integers(0, 2, n), "race": rng.choice(list("abcd"), n, p=[0.6, 0.3, 0.1 - 6 / n, 6 / n])}
    new = np.where(np.arange(n) < 3 * (seed % 2), np.nan, meld + 2 * groups["female"] + rng.normal(0, 4, n))
    return moved({"meld": meld, "new": new}, rng.random(n) < meld / 80, groups)


def as_sums(tables):
    """Each count of both tables as a sum of the counts by sex, race and pair of bands; and the sums that are known."""
    bands = list(tables["reclassification"]["band"].unique())
    old, new = np.array([(a, b) for a in range(len(bands)) for b in range(len(bands))] + [(-1, -1)]).T
    move = np.where(old < 0, "unscored", np.select([new > old, new < old], ["up", "down"], "stay"))
    kinds = pd.MultiIndex.from_product([["no", "yes"], list("abcd")], names=["female", "race"]).to_frame()
    kinds["all"], counts, known = "all", [], []
    for row in tables["reclassification"].to_dict("records"):
        group, was, now = kinds[row["by"]] == row["group"], bands.index(row["band_in_use"]), bands.index(row["band"])
        counts.append(np.kron(group, (old == was) & (new == now)))
        known += [np.kron(group, x) for x in (old.clip(0) == was, new.clip(0) == now)]
    counts += [
        np.kron(kinds[x["by"]] == x["group"], move == x["move"]) for x in tables["band_moves"].to_dict("records")
    ]
    return floats(counts), np.unique(floats(known), axis=0)


@pytest.mark.parametrize(("seed", "n"), [(0, 300), (1, 2000), (2, 8000), (3, 20_000)])
def test_no_small_count_follows_from_those_that_are_shown(seed, n):
    tables = made_up(seed, n)
    findings = Findings(tables=tables, facts={"cohort": {"candidates": n, "outcomes": {"death": n}}})
    shown = disclose(findings, {"cleaning": [], "warnings": []}, Policy(11))[0].tables
    counts, known = as_sums(tables)
    for column in ("candidates", "deaths"):
        exact, given = (floats(pd.concat(x.values())[column].astype(float)) for x in (tables, shown))
        is_small, is_shown = (exact > 0) & (exact < 11), ~np.isnan(given)
        assert is_small.sum() > 5 and (given[is_shown] == exact[is_shown]).all()
        freedom = np.abs(counts @ null_space(np.vstack([known, counts[is_shown]]))).sum(axis=1)
        assert (freedom[is_small] > 1e-6).all()
    everyone = shown["band_moves"].query("by == 'all' and move in ('up', 'down')")
    assert everyone["share"].notna().all() and "move" not in shown["reclassification"]


def test_the_hazard_ratio_is_mantel_and_haenszels_and_its_p_the_log_ranks():
    rng = np.random.default_rng(1)
    group, stratum, event = rng.integers(0, 3, 200), rng.integers(0, 2, 200), rng.random(200) < 0.7
    start = rng.random(200) / 4
    stop, own = start + rng.exponential(1 + group + stratum), group == 0
    found = rate_ratios(event_grid(start, stop, event, stratum), group)[0]
    tables = []
    for i in np.flatnonzero(event):
        at_risk, is_it = (stratum == stratum[i]) & (start < stop[i]) & (stop >= stop[i]), np.arange(200) == i
        tables.append([[(at_risk & side & x).sum() for x in (is_it, ~is_it)] for side in (own, ~own)])
    peer = StratifiedTable(np.transpose([x for x in tables if np.sum(x) > 1], (1, 2, 0)))
    assert found.ratio == pytest.approx(peer.riskratio_pooled)
    assert found.p == pytest.approx(chi2.sf(peer.test_null_odds().statistic, 1))
    assert 1 < found.lower < found.ratio < found.upper


def test_a_group_that_is_never_transplanted_has_an_upper_limit():
    group = np.arange(100) % 2
    found = rate_ratios(event_grid(np.zeros(100), floats(np.arange(1, 101)), group == 0), group)[1]
    assert (found.ratio, found.lower) == (0, 0) and found.upper < 0.1 and found.p < 1e-6
