"""`waitmark.replay`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Findings, Notice, Spare
from waitmark.analyses.points import require_points_column
from waitmark.analyses.post_transplant.chain import fit_post_transplant, fitted_models
from waitmark.analyses.replay.chain import replay_findings
from waitmark.analyses.replay.measures import COLUMNS
from waitmark.analyses.replay.rankings import require_replayable
from waitmark.analyses.scores.score import Score
from waitmark.analyses.urgency.chain import fit_urgency, fitted_methods, with_bootstrap
from waitmark.analyses.urgency.findings import urgency_warnings
from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.held_out import Entrant, held_out_by_person
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.waitlist import with_weights
from waitmark.api.studies import censoring_section, open_frames
from waitmark.errors import InputError, ModelError
from waitmark.study.editions import default_method


class ReplayResult:
    """A replayed list.

    Attributes
    ----------
    table : DataFrame
        The rows of `replay.csv`, with no count hidden.
    is_faithful : bool
        Whether the replay of the score in use reproduced what happened. If not, do not believe the changes.
    years : float
        The length of the period that was replayed.
    counts : dict
        The organs, the living donors, and the candidates for whom something had to be assumed.
    warnings : tuple of Notice
        What a report would warn of, each with a `code` and a `message`.
    """

    def __init__(self, found: Findings, notices: tuple[Notice, ...]) -> None:
        facts = dict(found.facts["replay"])
        self.table, self.warnings = found.tables["replay"][COLUMNS], notices + found.warnings
        self.is_faithful, self.years = not facts.pop("missed"), facts.pop("years")
        self.counts = {
            name: x for name, x in facts.items() if name not in ("in_use", "scores", "when", "horizon", "after_days")
        }

    def overall(self, measure: str = "deaths_change") -> pd.DataFrame:
        """Give one measure among everyone.

        Parameters
        ----------
        measure : str, default "deaths_change"
            One of the table's measures, such as `deaths`, `transplants` or `all_deaths_change`.

        Returns
        -------
        DataFrame
            A row for each score, with the columns `estimate`, `lower` and `upper`.
        """
        rows = self.table[(self.table["by"] == ALL) & (self.table["measure"] == measure)]
        if rows.empty:
            raise InputError(
                f"The replay has no measure {measure!r}. It has {', '.join(self.table['measure'].unique())}."
            )
        return rows.set_index("score")[COLUMNS[4:]]

    def __repr__(self) -> str:
        if not self.is_faithful:
            return "A replay that does not reproduce what happened, and so gives no verdict."
        return f"Change in deaths while waiting, over {self.years:.1f} years:\n{self.overall().round(1)}"


def replay(
    candidates: Any,
    history: Any = None,
    recipients: Any = None,
    *,
    formula: str,
    censoring: str,
    in_use: str | None = None,
    scores: Sequence[str] | Mapping[str, Any] = (),
    points: str | None = None,
    post_transplant: str | None = None,
    by: Sequence[str] | None = None,
    higher_is_sicker: bool = True,
    horizon: float | None = None,
    post_transplant_horizon: float | None = None,
    seed: int = 1,
    enter: str | None = None,
    missing: str | None = None,
    extract: Mapping[str, Any] | None = None,
    **settings: Any,
) -> ReplayResult:
    """Offer a list's own organs down other rankings, and count the deaths and transplants under each.

    The course of a real recipient who is passed over is completed from the records of candidates who were in a like
    state. That assumes that the scores and `formula` hold all that drives both transplant and death. The numbers equal
    those of a report of edition 3.

    Parameters
    ----------
    candidates, history : pandas or polars DataFrame
        As in `waitmark.urgency`. `candidates` needs `listed`, so that it is known who waited together.
    recipients : pandas or polars DataFrame, optional
        As in `waitmark.post_transplant`. A column `living_donor`, of 1 or 0, marks the transplants that stay put.
    formula, censoring : str
        The urgency model and the model of transplant, as in `waitmark.urgency`. The model's score, `dr-windows`, finds
        the like candidates, and is replayed unless `scores` says otherwise.
    in_use : str, optional
        The column that holds the score in use. By default it is the first of `las`, `meld` and `score`.
    scores : sequence of str, or mapping, optional
        What to replay: `dr-windows`, `dr-windows-points`, `las`, `cas` or a column. A mapping may also give a name to
        arithmetic on the columns, or to a score from `waitmark.load`, which gives its points if it was loaded as them.
    points : str, optional
        The column on whose scale the model is also given as whole points.
    post_transplant : str, optional
        The formula of a model of the recipients, which adds the deaths after a transplant.
    by : sequence of str, optional
        The columns whose groups are counted apart.
    higher_is_sicker : bool, default True
        The direction of the score in use.
    horizon, post_transplant_horizon : float, default 365
        The days over which each model predicts.
    seed : int, default 1
        Fixes every random draw.
    enter, missing : str, optional
        As in `waitmark.urgency`.
    extract : mapping, optional
        How to read the frames, with the settings of a study's `[extract]` section, such as `columns` and `outcomes`.
    **settings
        Any other setting of a study's `[replay]` section: `pools`, `access`, `priority`, `keep`, `runs` (200) and
        `tolerance` (0.05).

    Returns
    -------
    ReplayResult
        Each measure under each score, with its change and interval.

    Raises
    ------
    InputError
        If an argument or a column cannot be used, or the frames have no calendar.
    DataError
        If the frames break a rule of the data gate.
    ModelError
        If a model cannot be fitted, or there are too few organs.

    References
    ----------
    Tayob & Murray (2017) for the imputation, which is extended here from a time of death to a whole course.

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> replayed = waitmark.replay(
    ...     candidates, history, formula="severity + diabetes", censoring="severity + small",
    ...     in_use="severity", scores={"wellest": "wellbeing"}, access="small", runs=50,
    ... )
    >>> replayed.is_faithful, bool(replayed.overall("deaths_change").loc["wellest", "lower"] > 0)
    (True, True)
    """
    given = dict(scores) if isinstance(scores, Mapping) else {}
    written = {name: own for name, own in given.items() if isinstance(own, str) and own != name}
    ready = {name: _as_score(name, own) for name, own in given.items() if not isinstance(own, str)}
    waitlist, notices = open_frames(
        "replay",
        {"candidates": candidates, "history": history, "recipients": recipients},
        edition=3,
        seed=seed,
        extract=extract,
        cohort={"enter": enter, "missing": missing},
        censoring=censoring_section(censoring),
        urgency={"formula": formula, "methods": [default_method(3)], "horizon": horizon},
        post_transplant=post_transplant and {"formula": post_transplant, "horizon": post_transplant_horizon},
        scoring={"points": points},
        validation={"score": in_use, "higher_is_sicker": higher_is_sicker, "by": by, "scores": written},
        replay={"scores": list(given) or scores, **settings},
    )
    study = waitlist.study
    assert study.urgency
    if not study.replays:
        raise InputError("runs should not be 0.")
    require_points_column(waitlist)
    require_replayable(study, waitlist.extract, waitlist.cohort.result(), list(ready))
    waitlist = with_weights(waitlist)
    urgency = fitted_methods(with_bootstrap(fit_urgency(waitlist, study.urgency)))
    after = fitted_models(fit_post_transplant(waitlist, study.post_transplant)) if study.post_transplant else None
    held_out = held_out_by_person(waitlist, [Entrant(urgency.score, partial(urgency_refits, urgency))])
    parts = replay_findings(waitlist, held_out, after, ready)
    found = Findings.merged((x.found if isinstance(x, Spare) else x).result() for x in parts)
    if "replay" not in found.tables:
        raise ModelError(found.warnings[0].message)
    return ReplayResult(
        found, notices + urgency_warnings(urgency) + held_out.notices + (after.left_out if after else ())
    )


def _as_score(name: str, score: object) -> Score:
    if not isinstance(own := getattr(score, "ranking", score), Score):
        raise InputError(f"scores[{name!r}] should be arithmetic on the columns, or a score from waitmark.load.")
    return own
