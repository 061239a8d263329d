"""Random formulas over every function and operator, each with its spelling in R and a literal evaluator of one row.

Run this file, with R installed, to store what R's `model.matrix` makes of them in `calls/model_matrix.csv`.
"""

import math
import operator
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

STORED = Path(__file__).parent / "calls" / "model_matrix.csv"
_draw = random.Random(0)
ROWS = [
    {
        "x": _draw.randrange(-24, 40) / 8,  # eighths are exact in any float, so that no comparison hangs on rounding
        "dose.mg": _draw.randrange(1, 60) / 8,
        "n": _draw.randrange(0, 120),
        "sick": _draw.random() < 0.5,
        "old": _draw.random() < 0.4,
        "g": "abc"[row % 3],
        "h": "uv"[row // 3 % 2],
    }
    for row in range(36)
]


class Expression(NamedTuple):
    ours: str
    r: str
    at: Callable  # its value in one of ROWS


def _where(test, yes, no):
    return yes if test else no


# Our spelling, R's, and the arithmetic on Python's numbers.
FORMS = [
    ("({} + {})", "({} + {})", operator.add),
    ("({} - {})", "({} - {})", operator.sub),
    ("({} * {})", "({} * {})", operator.mul),
    ("({} / (1 + abs({})))", "({} / (1 + abs({})))", lambda a, b: a / (1 + abs(b))),
    ("({} // 2)", "({} %/% 2)", lambda a: math.floor(a / 2)),
    ("({} % 4)", "({} %% 4)", lambda a: a - 4 * math.floor(a / 4)),
    ("({}**2)", "({}^2)", lambda a: a * a),
    ("(-{}^2)", "(-{}^2)", lambda a: -(a * a)),
    ("(2**-abs({}))", "(2^-abs({}))", lambda a: 2 ** -abs(a)),
    ("(-{})", "(-{})", operator.neg),
    ("(+{})", "(+{})", operator.pos),
    ("(-{} * {})", "(-{} * {})", lambda a, b: -a * b),
    ("(~{})", "(!{})", lambda a: a == 0),
    ("({} & {})", "({} & {})", lambda a, b: a != 0 and b != 0),
    ("({} | {})", "({} | {})", lambda a, b: a != 0 or b != 0),
    *[
        (f"({{}} {sign} {{}})",) * 2 + (getattr(operator, name),)
        for sign, name in {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}.items()
    ],
    ("abs({})", "abs({})", abs),
    ("minimum({}, {})", "pmin({}, {})", min),
    ("pmax({}, {})", "pmax({}, {})", max),
    ("clip({}, -1, 2.5)", "pmin(pmax({}, -1), 2.5)", lambda a: min(max(a, -1), 2.5)),
    ("where({}, {}, {})", "ifelse({}, {}, {})", _where),
    ("I({})", "({})", lambda a: a),
    ("round({} + 0.001)", "round({} + 0.001)", lambda a: round(a + 0.001)),  # R rounds an exact half another way
]
# These round, so they come last, and nothing is compared afterwards.
LAST_FORMS = [
    ("log(1 + abs({}))", "log(1 + abs({}))", lambda a: math.log(1 + abs(a))),
    ("log2(1 + abs({}))", "log2(1 + abs({}))", lambda a: math.log2(1 + abs(a))),
    ("log10(1 + abs({}))", "log10(1 + abs({}))", lambda a: math.log10(1 + abs(a))),
    ("log1p(abs({}))", "log1p(abs({}))", lambda a: math.log1p(abs(a))),
    ("np.sqrt(abs({}))", "sqrt(abs({}))", lambda a: math.sqrt(abs(a))),
    ("exp(minimum({}, 3))", "exp(pmin({}, 3))", lambda a: math.exp(min(a, 3))),
    *[("I({})", "I(1 * {})", lambda a: a)] * 4,
]


def _applied(form, parts):
    ours, r, compute = form
    return Expression(
        ours.format(*(part.ours for part in parts)),
        r.format(*(part.r for part in parts)),
        lambda row: float(compute(*(part.at(row) for part in parts))),
    )


def _arithmetic(rng, depth, may_be_constant=False):
    if depth and rng.random() < 0.8:
        form = rng.choice(FORMS)
        return _applied(form, [_arithmetic(rng, depth - 1, j == 1) for j in range(form[0].count("{}"))])
    if may_be_constant and rng.random() < 0.4:
        text, value = rng.choice([("0", 0), ("2", 2), ("1.5", 1.5), ("TRUE", 1)])
        return Expression(text, text, lambda _: value)
    if rng.random() < 0.15:
        return Expression("(g == 'b')", "(g == 'b')", lambda row: float(row["g"] == "b"))
    name = rng.choice(["x", "dose.mg", "n", "sick", "old"])
    return Expression(name, name, lambda row: float(row[name]))


def number(rng):
    """An expression that gives one column."""
    return _applied(rng.choice(LAST_FORMS), [_arithmetic(rng, 3)])


def _b_spline(x, knots, j, degree):
    """Cox and de Boor's recursion. The last interval includes its upper end."""
    if degree == 0:
        return float(knots[j] <= x < knots[j + 1] or knots[j] < x == knots[j + 1] == knots[-1])
    rise, fall = knots[j + degree] - knots[j], knots[j + degree + 1] - knots[j + 1]
    left = rise and (x - knots[j]) / rise * _b_spline(x, knots, j, degree - 1)
    return left + (fall and (knots[j + degree + 1] - x) / fall * _b_spline(x, knots, j + 1, degree - 1))


def _spline(x, inner, degree):
    knots = [min(x)] * (degree + 1) + sorted(inner) + [max(x)] * (degree + 1)
    return [[_b_spline(value, knots, j, degree) for value in x] for j in range(1, len(inner) + degree + 1)]


def _orthogonal(x, degree):
    """Gram and Schmidt's process on the powers of x."""
    found = []
    for power in range(degree + 1):
        column = [value**power for value in x]
        for other in found:
            share = math.fsum(map(operator.mul, column, other))
            column = [a - share * b for a, b in zip(column, other, strict=True)]
        found.append([value / math.hypot(*column) for value in column])
    return found[1:]


def _indicators(values, levels):
    return [[float(value == level) for value in values] for level in levels]


def part(rng):
    """One side of an interaction: our spelling, R's, and its columns."""
    if rng.random() < 0.5:
        one = number(rng)
        return one.ours, one.r, [[one.at(row) for row in ROWS]]
    name = rng.choice(["x", "dose.mg", "n"])
    x, g, h, sick = ([row[key] for row in ROWS] for key in (name, "g", "h", "sick"))
    low, middle, high = statistics.quantiles(x, n=4, method="inclusive")
    mean, bands = statistics.fmean(x), [(value >= low) + (value >= high) for value in x]
    return rng.choice(
        [
            ("g", "g", _indicators(g, "bc")),
            ("h", "h", _indicators(h, "v")),
            ("sick", "sick", _indicators(sick, [True])),
            ("C(g, Treatment('c'))", "relevel(factor(g), 'c')", _indicators(g, "ab")),
            ("C(g, levels=['b', 'c', 'a'])", "factor(g, c('b', 'c', 'a'))", _indicators(g, "ca")),
            ("factor(n % 3)", "factor(n %% 3)", _indicators([row["n"] % 3 for row in ROWS], [1, 2])),
            (f"C({name} > {middle})", f"factor({name} > {middle})", _indicators([v > middle for v in x], [True])),
            (
                f"cut({name}, [{high}, {low}])",
                f"cut({name}, c(-Inf, {high}, {low}, Inf), right = FALSE)",
                _indicators(bands, [1, 2]),
            ),
            (f"center({name})", f"scale({name}, scale = FALSE)", [[value - mean for value in x]]),
            (f"scale({name})", f"scale({name})", [[(value - mean) / statistics.stdev(x) for value in x]]),
            (f"poly({name}, 3)", f"poly({name}, 3)", _orthogonal(x, 3)),
            (f"bs({name}, df=6)", f"bs({name}, df = 6)", _spline(x, [low, middle, high], 3)),
            (f"bs({name}, 3, degree=2)", f"bs({name}, 3, degree = 2)", _spline(x, [middle], 2)),
            (
                f"bs({name}, knots=c({high}, {low}), degree=1)",
                f"bs({name}, knots = c({high}, {low}), degree = 1)",
                _spline(x, [high, low], 1),
            ),
        ]
    )


def formula(seed):
    """A formula in our spelling and in R's, and the columns of its design after the intercept."""
    rng = random.Random(seed)
    first, second = part(rng), part(rng)
    while second[0] == first[0] or second[1] == first[1]:
        second = part(rng)
    sign = rng.choice("+*")
    products = [list(map(operator.mul, a, b)) for b in second[2] for a in first[2] if sign == "*"]
    return f"{first[0]} {sign} {second[0]}", f"{first[1]} {sign} {second[1]}", first[2] + second[2] + products


SCRIPT = """
library(splines)
rows <- read.csv("rows.csv")
rows[c("sick", "old")] <- rows[c("sick", "old")] == "True"
weight <- cbind(first = sin(seq_len(nrow(rows))), second = sqrt(seq_len(nrow(rows))))
sums <- NULL
for (text in readLines("formulas.txt")) {
  x <- model.matrix(as.formula(paste("~", text)), rows)[, -1, drop = FALSE]
  sums <- rbind(sums, data.frame(formula = c(text, rep("", ncol(x) - 1)), signif(t(x) %*% weight, 12)))
}
write.csv(sums, "sums.csv", row.names = FALSE)
"""

if __name__ == "__main__":  # each column is stored as two weighted sums
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(ROWS).to_csv(Path(folder, "rows.csv"), index=False)
        Path(folder, "formulas.txt").write_text("".join(f"{formula(seed)[1]}\n" for seed in range(150)))
        subprocess.run(["Rscript", "-"], input=SCRIPT, text=True, cwd=folder, check=True)
        STORED.write_text(Path(folder, "sums.csv").read_text())
