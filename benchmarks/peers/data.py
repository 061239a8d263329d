"""The synthetic data on which Waitmark and its peers are timed."""

import numpy as np
import pandas as pd

from waitmark.simulate import bent

CENSORING = ["score", *(f"trait{k}" for k in range(15))]
URGENCY = ["score", *(f"trait{k}" for k in range(25))]


def lung_list(candidates: int = 10_740) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A score that changes daily, with a history row for each listed day, and fixed traits."""
    rng = np.random.default_rng(1)
    traits = rng.normal(size=(candidates, 25)).round(2)
    score = rng.normal(size=(candidates, 1)) + rng.normal(0.001, 0.04, (candidates, 2000)).cumsum(axis=1)

    def first_day(hazard: np.ndarray) -> np.ndarray:
        return (hazard.cumsum(axis=1) < rng.exponential(size=(candidates, 1))).sum(axis=1) + 1

    death = first_day(4e-4 * np.exp(0.9 * score + 0.15 * traits[:, :1]))
    transplant = first_day(4.6e-3 * np.exp(0.7 * score - 0.15 * traits[:, 1:2]))
    end = np.minimum(np.minimum(death, transplant), rng.integers(1, 2000, candidates))
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    rows = pd.DataFrame(traits, columns=URGENCY[1:]).assign(id=range(candidates), end=end, outcome=outcome)
    who, day = np.nonzero(np.arange(2000) < end[:, None])
    return rows, pd.DataFrame({"id": who, "time": day, "score": score[who, day].round(4)})


def daily_rows() -> pd.DataFrame:
    candidates, history = lung_list()
    rows = history.merge(candidates, on="id")
    rows = rows.assign(start=rows["time"], stop=rows["time"] + 1)
    return rows.assign(event=((rows["stop"] == rows["end"]) & (rows["outcome"] == "transplant")) * 1)[
        ["start", "stop", "event", *CENSORING]
    ]


def window_rows() -> pd.DataFrame:
    rng = np.random.default_rng(2)
    count = np.minimum(rng.geometric(0.5, 10_740), 7)
    who = np.repeat(np.arange(len(count)), count)
    rows = pd.DataFrame(rng.normal(size=(len(who), 26)), columns=URGENCY)
    y = 0.2 * rows["score"] + rng.normal(size=len(count))[who] + rng.normal(size=len(who))
    return rows.assign(id=who, window=np.arange(len(who)) - np.searchsorted(who, who) + 1, y=y)


def liver_list(candidates: int) -> pd.DataFrame:
    rng = np.random.default_rng(3)
    rows = pd.DataFrame(rng.normal(size=(candidates, 10)), columns=URGENCY[:10])
    death, transplant = (rng.exponential(days * np.exp(-0.5 * rows["score"])) for days in (580, 215))
    listed, stay = rng.integers(0, 1000, candidates), np.ceil(np.minimum(death, transplant))
    return rows.assign(
        id=range(candidates),
        listed=listed,
        end=listed + stay,
        outcome=np.where(death < transplant, "death", "transplant"),
    )


def bent_windows(candidates: int = 12_000) -> pd.DataFrame:
    """The windows of a liver-like list with bent risks, each with the true `share` of its days that was lived.

    Nobody is transplanted in the response, since `bam` refuses one outside 0 to 1, as a doubly robust one may be.
    """
    sample = bent.generate(np.random.default_rng(1), bent.bent, candidates)
    starts = sample.history[sample.history["time"].isin(bent.HORIZON * np.arange(4))]
    rows = starts.merge(sample.candidates, on="id")
    share = np.minimum((sample.latent_death[rows["id"]] - rows["time"]) / bent.HORIZON, 1)
    return rows[["id", *bent.NUMBERS, "female"]].assign(share=share)
