"""The kinds of score that `model.json` can hold."""

from waitmark.analyses.scores.fitted import ModelScore
from waitmark.analyses.scores.score import Score

KINDS: dict[str, type[Score]] = {"mean": ModelScore, "hazard": ModelScore}
