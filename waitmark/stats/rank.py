"""Names the terms that make a model impossible to fit, and inverts the information of one that is possible."""

from collections.abc import Sequence

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, floats
from waitmark.wording import listing

COLLINEAR = 1e-10  # the share of a term's variation that the earlier terms must leave unexplained


class TermError(ModelError):
    """The data cannot give these `terms` a finite coefficient of their own."""

    def __init__(self, message: str, terms: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.terms = tuple(terms)


def require_full_rank(gram: Floats, terms: Sequence[str], *, size: Floats) -> None:
    """Raise `TermError`, naming the terms, if any are constant or collinear.

    `gram` is the cross-product of the centred columns. `size` is its diagonal before the centring. A column counts as
    constant if centring leaves only a negligible share of its `size`.
    """
    spread = np.diag(gram)
    constant = [term for term, left, whole in zip(terms, spread, size, strict=True) if left <= 1e-13 * whole]
    if constant:
        verb = "is" if len(constant) == 1 else "are"
        raise TermError(
            f"{listing(constant)} {verb} constant among the rows that inform the fit. "
            "Remove it from the formula, or merge rare levels.",
            constant,
        )
    correlation = gram / np.sqrt(np.outer(spread, spread))
    for j in range(1, len(terms)):
        loading = np.linalg.solve(correlation[:j, :j], correlation[:j, j])
        if 1 - correlation[:j, j] @ loading < COLLINEAR:
            involved = [terms[k] for k in range(j) if abs(loading[k]) > 1e-4]
            raise TermError(
                f"{listing([*involved, terms[j]])} are collinear: one is identical to, or determined by, the rest. "
                "Remove one of them from the formula.",
                [*involved, terms[j]],
            )


def inverse_information(information: Floats) -> Floats:
    """Invert an information matrix, after a scaling that makes the covariates' units harmless."""
    root = np.sqrt(np.diag(information))
    scale = np.outer(root, root)
    return floats(np.linalg.inv(information / scale) / scale)
