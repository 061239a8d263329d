"""A design that tests the comparison of scores, the measures at the horizon, and the comparison of groups' access."""

from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.futures import Known
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.scores.fixed import ColumnScore
from waitmark.analyses.validation.access import access_findings
from waitmark.analyses.validation.accuracy import AT_HORIZON, Ranking, Rows, Scored, accuracy_table, pair_table
from waitmark.analyses.validation.judge import Judge, judge_for, judged, usual_occasions
from waitmark.analyses.validation.occasions import CROSS_SECTIONS, LISTING
from waitmark.analyses.validation.subgroups import subgroups
from waitmark.analyses.validation.verdicts import LEVEL
from waitmark.simulate.accuracy import CANDIDATES, draw_of, fixed_model, with_score_in_use
from waitmark.simulate.designs import Design, Draw, Methods, open_sample
from waitmark.simulate.realistic import HORIZON, SPACING, URGENCY, WINDOWS, design_r, generate
from waitmark.stats.arrays import floats, ints
from waitmark.stats.lifetimes import known_lifetimes

_GOOD = model_score("good", fixed_model())
_ROUGH = model_score("rough", fixed_model("score", (2.3, -0.6, -0.3)))  # it knows severity only with an error


def _draws(accuracy: pd.DataFrame, pairs: pd.DataFrame) -> dict[str, Draw]:
    """The good model's measures at the horizon, and each of its measures less the rough model's."""
    own = accuracy[(accuracy["method"] == "good") & accuracy["measure"].isin(AT_HORIZON)]
    paired = pairs[(pairs["score"] == "good") & (pairs["against"] == "rough")]
    rows = pd.concat([own, paired.assign(measure="difference in " + paired["measure"])]).to_dict("records")
    return {f"{row['measure']}, {row['at']}": draw_of(row["estimate"], row) for row in rows}


def pair_draws(rng: np.random.Generator, n: int = CANDIDATES) -> dict[str, Draw]:
    """Judge two fixed models on one list of design R, and compare its groups' access."""
    sample = with_score_in_use(rng, generate(rng, design_r, n))
    waitlist = open_sample(sample, censoring={"formula": "severity + x"}, urgency=URGENCY)
    judge, fitted = judge_for(waitlist, [Known(_GOOD), Known(_ROUGH)]), Known({"good": [_GOOD], "rough": [_ROUGH]})
    found = [judged(judge, x, fitted, ()).result().tables for x in usual_occasions(waitlist, judge, HORIZON)]
    return _draws(*(pd.concat(x[name] for x in found) for name in ("accuracy", "score_pairs"))) | _access(judge)


def _access(judge: Judge) -> dict[str, Draw]:
    """At the same severity, those with `x` are transplanted less.

    Those with `g` are not, though they worsen faster and die more. Nor are those who were least sick at listing.
    """
    intervals, draws = judge.intervals.result(), {}
    first = intervals.at_listing()
    groups = subgroups(first[["x", "g"]].assign(well=floats(first["severity"] < -0.5)))
    table = access_findings(judge.cohort.result(), intervals, groups, ColumnScore(name="severity")).tables["access"]
    for row in table[table["group"] == "yes"].to_dict("records"):
        draws[f"access of {row['by']}"] = draw_of(row["hazard_ratio"], row)
    named = set(table["by"][(table["p"] < LEVEL) & (table["hazard_ratio"] < 1)])
    return draws | {"x named": Draw(float("x" in named)), "another named": Draw(float(bool(named - {"x"})))}


def true_values(rng: np.random.Generator, n: int) -> dict[str, float]:
    """The same measures on the latent deaths of one list. `TRUTH` is their mean over ten lists of 200,000."""
    sample, found = with_score_in_use(rng, generate(rng, design_r, n)), dict[str, Draw]()
    assert sample.history is not None
    for at, windows in ((LISTING, 1), (CROSS_SECTIONS, WINDOWS)):
        starts = sample.history[sample.history["time"].isin(SPACING * np.arange(windows))]
        who = ints(starts["id"])
        starts = starts.assign(g=sample.candidates["g"].to_numpy()[who])
        lifetimes = known_lifetimes(floats(sample.latent_death[who] - starts["time"]), HORIZON)
        rows = Rows(at, who, who, ints(starts["time"] // SPACING), np.isfinite(lifetimes.days), starts[[]], 0 * who)
        everyone = Ranking(rows, lifetimes, Scored({x.name: x.predict(starts) for x in (_GOOD, _ROUGH)}, {}, None, ()))
        found |= _draws(*(table(everyone, in_days=True, at_horizon=True) for table in (accuracy_table, pair_table)))
    return {name: draw.estimate for name, draw in found.items()}


def _pairs(rng: np.random.Generator) -> Methods:
    return {"fixed models": partial(pair_draws, rng)}


def _truth(at: str, *values: float) -> dict[str, float]:
    measures = (*AT_HORIZON, *(f"difference in {x}" for x in ("concordance", *AT_HORIZON, "error_days")))
    return dict(zip((f"{measure}, {at}" for measure in measures), values, strict=True))


TRUTH = {
    **_truth(LISTING, 0.7530, 0.1524, 0.0382, 0.0427, -0.01003, -2.595),
    **_truth(CROSS_SECTIONS, 0.7536, 0.1446, 0.0380, 0.0423, -0.00919, -2.436),
    "access of x": float(np.exp(-0.3)),
    "access of g": 1.0,
    "access of well": 1.0,
    "x named": 1.0,
    "another named": 0.0,
}
DESIGNS = (Design("pairs-r", "Design R: two scores compared, and access by group", _pairs, TRUTH, replicates=300),)
