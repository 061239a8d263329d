"""A simulation study: which designs, how many replicates of each, and their batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.futures import Future, derive
from waitmark.analyses.steps import batches, submit_parts
from waitmark.errors import InputError
from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import Batch, run_replicates
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.wording import suggestion

BATCH_SIZE = 20


@dataclass(frozen=True)
class Plan:
    """What a simulation study will run: the number of replicates of each design, and the seed."""

    replicates: dict[str, int]  # by design
    seed: int

    @classmethod
    def of(cls, names: Sequence[str], replicates: int | None, seed: int) -> "Plan":
        """The plan for the named designs, or families of designs.

        With no names it has every design, and without `replicates` each design has its own number.
        """
        chosen = [design for name in names for design in _family(name)] if names else list(DESIGNS)
        return cls({name: replicates or DESIGNS[name].replicates for name in chosen}, seed)

    @property
    def id(self) -> str:
        """The name of the plan's report: a 12-character digest of the plan and the code."""
        return fingerprint(list(self.replicates.items()), self.seed, code_digest())[:12]

    def results(self) -> dict[str, Future[Batch]]:
        """Submit the replicates in batches, and return the future of each design's estimates and failures."""
        return {
            name: derive(_joined, submit_parts(name, replicate_batch, batches(count, BATCH_SIZE), name, self.seed))
            for name, count in self.replicates.items()
        }


def replicate_batch(part: range, name: str, seed: int) -> Batch:
    """Run the replicates numbered in `part`, for the design of this name."""
    return run_replicates(DESIGNS[name], part.start, len(part), seed)


def _family(name: str) -> list[str]:
    if name in DESIGNS:
        return [name]
    if designs := [known for known in DESIGNS if known.startswith(f"{name}-")]:
        return designs
    raise InputError(f"Unknown design '{name}'.{suggestion(name, DESIGNS)} The designs are: {', '.join(DESIGNS)}.")


def _joined(parts: Sequence[Batch]) -> Batch:
    return Batch(_stacked([part.draws for part in parts]), _stacked([part.failures for part in parts]))


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the frames. Empty ones are skipped, since they have no types and would turn numbers into objects."""
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
