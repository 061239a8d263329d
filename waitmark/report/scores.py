"""The scores that a version judged: which are its main ones, what each is called, and their rows on the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.analyses.validation.accuracy import ALL
from waitmark.report import numbers
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import AMPLE_DEATHS, WHEN, is_main, model_name
from waitmark.settings import Study
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.scores import POINTS
from waitmark.settings.study import MODEL_SECTIONS

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Scores:
    """The judged scores of findings that have been through `disclose`, and that have the facts `accuracy`."""

    study: Study
    findings: Findings
    label: TermLabels

    @property
    def in_use(self) -> str | None:
        name: str | None = self.findings.facts["accuracy"]["score_in_use"]
        return name

    @property
    def eras(self) -> dict[str, Row]:
        """What is known of each score that was in use for only some of the time, or only at listing, by its name."""
        eras = self.findings.facts["accuracy"].get("eras", ())
        return {x["score"]: x for x in eras if x["when"] or x["is_at_listing_only"]}

    def gains_in_other_eras(self) -> list[Row]:
        """The leading score's gain in concordance over each other era's score, on cross-sections if possible."""
        pairs = self.rows("score_pairs", "estimate")
        rows = [x for x in pairs if x["score"] in self.main[:1] and x["measure"] == "concordance"]
        rows.sort(key=lambda row: row["at"] == "cross-sections")
        return list({x["against"]: x for x in rows if x["against"] in self.eras.keys() - {self.in_use}}.values())

    def rivals(self, verdict: Row) -> dict[str, list[str]]:
        """The labels of the comparators that rank `ahead` of a verdict's score, and of those `level` with it."""
        wanted = (verdict["method"], verdict["at"], "concordance")
        pairs = [x for x in self.rows("score_pairs", "estimate") if (x["score"], x["at"], x["measure"]) == wanted]
        pairs = sorted((x for x in pairs if x["against"] in self.study.validation.scores), key=lambda x: x["estimate"])
        return {
            "ahead": [self.label(x["against"]) for x in pairs if x["upper"] < 0],
            "level": [self.label(x["against"]) for x in pairs if x["lower"] <= 0 <= x["upper"]],
        }

    def _verdict(self, method: str) -> Row | None:
        return next((x for x in self.findings.facts["accuracy"]["verdicts"] if x["method"] == method), None)

    def concordance(self, method: str) -> Row | None:
        """A score's concordance on its verdict's occasion, or else on the last. None if that is hidden."""
        occasions = [found["at"]] if (found := self._verdict(method)) else WHEN
        wanted = [(method, ALL, "concordance", at) for at in occasions]
        rows = reversed(self.rows("accuracy", "estimate"))
        return next((x for x in rows if (x["method"], x["by"], x["measure"], x["at"]) in wanted), None)

    def caution(self, row: Row) -> str:
        """A sentence to follow a `concordance` that rests on few deaths, or else nothing."""
        thin = [(x["at"], x["horizon"]) for x in self.findings.facts["accuracy"]["occasions"] if x.get("few_deaths")]
        is_thin = (row["at"], self.horizon(row["method"])) in thin
        return f" That rests on fewer than {AMPLE_DEATHS} deaths, and may change greatly." * is_thin

    def evidence(self, method: str) -> str:
        """How often a main score ranks rightly, and any gain over the score in use, for the brief and the finding.

        With a verdict, the sentences follow its headline. They are empty if the concordance is hidden.
        """
        if not (row := self.concordance(method)):
            return ""
        own = numbers.interval(row["estimate"], row["lower"], row["upper"], "percent")
        when = "among those waiting together" if row["at"] == "cross-sections" else WHEN[row["at"]]
        right, days = f"is right {own.estimate} of the time {when}", numbers.setting(self.horizon(method))
        aside = f", which looks {days} days ahead," * (method != self.study.leading_urgency)
        if not (found := self._verdict(method)):
            return f"The {model_name(method)}{aside} {right} (95% interval {own.limits}).{self.caution(row)}"
        (gain,) = numbers.intervals([found], "signed", scale=100)
        difference = f"a difference of {gain.estimate} percentage points (95% interval {gain.limits})"
        return f"{f'That model{aside}' if aside else 'It'} {right}, {difference}.{self.caution(row)}"

    @property
    def main(self) -> list[str]:
        """The one score of each model that stands for it, with the one in force first.

        A further score stands for the urgency model if it is in force.
        """
        judged, study = self.findings.tables["accuracy"]["method"].unique(), self.study
        main = [name for name in judged if name != self.in_use and is_main(name, study)]
        main = [x for x in main if x == study.leading_urgency or not (x in study.scores or x in URGENCY_METHODS)]
        return sorted(main, key=lambda name: (name != study.score_in_force, name != study.leading_urgency))

    def is_fitted(self, method: str) -> bool:
        """Whether a judged score is one of the study's fitted scores, or the points of one."""
        is_own = method != self.in_use and method not in self.study.validation.scores
        return is_own and is_main(method.removesuffix(POINTS), self.study)

    @property
    def apart(self) -> list[str]:
        """The main scores that were judged over other days than the score in use."""
        return [name for name in self.main if self.horizon(name) != self.horizon(self.in_use)]

    def horizon(self, method: str | None) -> float:
        """The days over which a score was judged. Urgency's methods and the compared scores share the first horizon."""
        occasions = self.findings.facts["accuracy"]["occasions"]
        method = method.removesuffix(POINTS) if method and self.is_fitted(method) else None
        if method is None or method in URGENCY_METHODS or method in self.study.scores:
            return float(occasions[0]["horizon"])
        return float(self.findings.models.get(method, {}).get("score", {}).get("horizon") or occasions[-1]["horizon"])

    def title(self, method: str) -> str:
        """What a table or a figure calls a score."""
        if method in self.eras and self.eras[method]["when"]:
            return f"In use {self.eras[method]['when']}: {self.label(method)}"
        if method == self.in_use:
            return f"In use: {self.label(method)}"
        if method in URGENCY_METHODS and not is_main(method, self.study):
            return URGENCY_METHODS[method].title
        if not self.is_fitted(method):
            return self.label(method)
        name, days = model_name(method), self.horizon(method)
        has_days = method in MODEL_SECTIONS or days != self.horizon(None)
        return name[0].upper() + name[1:] + f", {numbers.setting(days)} days" * has_days

    def called(self, method: str) -> str:
        """What a sentence calls a score."""
        if method == self.in_use:
            return "the score in use"
        if method in self.eras:
            return f"the score in use {self.eras[method]['when']}"
        return f"the {model_name(method)}" if self.is_fitted(method) else f"the score {self.label(method)}"

    def rows(self, table: str, known: str) -> list[Row]:
        """The rows of a table in which the column `known` is not hidden."""
        rows = self.findings.tables.get(table)
        return [] if rows is None else list(rows.dropna(subset=known).to_dict("records"))

    @property
    def compared(self) -> list[str]:
        """The scores for which any group was compared with the others."""
        shown = [row["method"] for row in self.rows("group_gaps", "gap_days")]
        return [*shown, *self.findings.facts["accuracy"]["wronged_hidden"]]

    def wronged_by(self, method: str) -> list[Row]:
        """The groups that a score wrongs, each with its `shortfall` in days."""
        own = (x for x in self.findings.facts["accuracy"]["wronged"] if x["method"] == method)
        return [x | {"shortfall": numbers.interval(-x["gap_days"], -x["upper"], -x["lower"])} for x in own]

    def overall(self) -> list[Row]:
        """The measures among everyone. Each row gains its `cell` as text, and the `truth` of a synthetic list."""
        rows = [row for row in self.rows("accuracy", "estimate") if row["by"] == ALL]
        truths = {(x["at"], x["method"], x["measure"]): x["estimate"] for x in self.rows("true_accuracy", "estimate")}
        written = {}
        for measure in {row["measure"] for row in rows}:
            own = [row for row in rows if row["measure"] == measure]
            scale, sign = 1 if measure.endswith("_days") else 100, measure in ("concordance_gain", "bias_days")
            for row, cell in zip(own, numbers.intervals(own, "signed" if sign else "plain", scale=scale), strict=True):
                key = (row["at"], row["method"], measure)
                has_truth = key in truths and row["method"] in (*self.main, self.in_use)
                truth = numbers.fixed(scale * truths[key], cell.decimals, sign=sign) if has_truth else ""
                written[key] = {"cell": cell, "truth": truth}
        return [{**row, **written[row["at"], row["method"], row["measure"]]} for row in rows]

    def gains_by_group(self, verdict: Row) -> dict[str, Sequence[Row]]:
        """The groups in which a gain was judged, largest first, and those where it is clearly above or below 0."""
        wanted = (verdict["method"], verdict["at"], "concordance_gain")
        rows = [x for x in self.rows("accuracy", "estimate") if (x["method"], x["at"], x["measure"]) == wanted]
        rows = sorted((x for x in rows if x["by"] != ALL), key=lambda row: -abs(row["estimate"]))
        return {
            "judged": [row for row in rows if row["lower"] <= row["upper"]],
            "better": [row for row in rows if row["lower"] > 0],
            "worse": [row for row in rows if row["upper"] < 0],
        }

    @staticmethod
    def unscored(occasion: Row, score: str) -> str:
        """The opening of a sentence on how many lacked a score: a count at listing, and else a share."""
        if not numbers.is_known(share := occasion["unscored_share"][score]):
            return f"Of them, {share}"
        if occasion["at"] != "cross-sections":
            return f"Of them, {numbers.whole(share * occasion['candidates'])}"
        return f"In those, {numbers.percent(share)} of the entries"
