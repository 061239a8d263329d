"""The published scores that a formula may call. Each is written in the formula language itself.

Bilirubin and creatinine are in mg/dL, sodium in mmol/L and albumin in g/dL. MELD 3.0 is that for adults.
"""

import ast
from typing import NamedTuple


class PublishedScore(NamedTuple):
    parameters: tuple[str, ...]
    definition: str


_B, _INR = "log(maximum(bilirubin, 1))", "log(maximum(inr, 1))"
_N, _A = "(137 - clip(sodium, 125, 137))", "(3.5 - clip(albumin, 1.5, 3.5))"
_C3, _C4 = (f"log(where(dialysis, {cap}, clip(creatinine, 1, {cap})))" for cap in (3, 4))
_MELD = "meld(bilirubin, inr, creatinine, dialysis)"

PUBLISHED_SCORES = {
    "meld": PublishedScore(
        ("bilirubin", "inr", "creatinine", "dialysis"),
        f"clip(round(9.57 * {_C4} + 3.78 * {_B} + 11.2 * {_INR} + 6.43), 6, 40)",
    ),
    "meld_na": PublishedScore(
        ("bilirubin", "inr", "creatinine", "sodium", "dialysis"),
        f"clip(round({_MELD} + ({_MELD} > 11) * (1.32 - 0.033 * {_MELD}) * {_N}), 6, 40)",
    ),
    "meld_3": PublishedScore(
        ("bilirubin", "inr", "creatinine", "sodium", "albumin", "female", "dialysis"),
        f"clip(round(1.33 * (female != 0) + 4.56 * {_B} + 0.82 * {_N} - 0.24 * {_N} * {_B} + 9.09 * {_INR}"
        f" + 11.14 * {_C3} + 1.85 * {_A} - 1.83 * {_A} * {_C3} + 6), 6, 40)",
    ),
}


def written_out(name: str, arguments: list[ast.expr]) -> ast.expr:
    """The tree of a published score's definition, with these arguments in place of its parameters."""
    given = dict(zip(PUBLISHED_SCORES[name].parameters, arguments, strict=True))

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return given.get(node.id, node)

    tree: ast.expr = Substitution().visit(ast.parse(PUBLISHED_SCORES[name].definition, mode="eval").body)
    return tree
