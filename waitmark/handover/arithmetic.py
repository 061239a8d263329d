"""Plain arithmetic as a list of named steps, from which both a score's SQL and its calculator are made.

Those two know only the operations that `Node` lists. An undefined value is NULL in SQL and NaN in JavaScript. SQL
raises an error for some arguments, so the functions here make those undefined before they reach an operation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

LARGEST = 1e30  # an input of this size is no number. Products of several would overflow
# PostgreSQL refuses a result that underflows or overflows, so a power of e is computed only between these.
_LEAST_POWER, _MOST_POWER = -700.0, 700.0
_VANISHING_POWER = -745.1332191019411  # below this a float is 0. From here to `_LEAST_POWER`, the least power stands in


@dataclass(frozen=True)
class Node:
    """One operation on its `operands`. A float stands for itself.

    | `operation` | Gives |
    |---|---|
    | `+ - * /` | The operands combined from left to right |
    | `LN EXP SQRT ABS FLOOR POWER` | That function of the operands |
    | `= <> < <= > >= AND` | A condition, which does not hold if an operand is undefined |
    | `CASE` | Of pairs of a condition and a value, the first that holds; else any last operand; else undefined |
    | `input`, `step` | The input or the earlier step that is called `name` |
    | `SUM` | The operand's sum over the pieces of a Cox baseline, in which `piece` is the piece's column `name` |
    """

    operation: str
    operands: tuple["Node | float", ...] = ()
    name: str = ""

    def __add__(self, other: "Number") -> "Node":
        return self if other == 0 else _chained("+", self, other)

    def __radd__(self, other: float) -> "Node":
        return self if other == 0 else _chained("+", other, self)

    def __sub__(self, other: "Number") -> "Node":
        return self if other == 0 else _chained("-", self, other)

    def __rsub__(self, other: float) -> "Node":
        return _chained("-", other, self)

    def __mul__(self, other: "Number") -> "Node":
        return self if other == 1 else _chained("*", self, other)

    def __rmul__(self, other: float) -> "Node":
        return self if other == 1 else _chained("*", other, self)


Number = Node | float


def _chained(operation: str, left: Number, right: Number) -> Node:
    """A long sum is one node, since SQLite allows few nested brackets."""
    return Node(
        operation, (*left.operands, right) if isinstance(left, Node) and left.operation == operation else (left, right)
    )


def apply(operation: str, *operands: Number) -> Node:
    """Any of the operations of `Node`, with no guard."""
    return Node(operation, operands)


def case(*operands: Number) -> Node:
    """A choice among values: see `Node`."""
    return Node("CASE", operands)


def steps_in(number: Number) -> Iterator[str]:
    """The names of the steps that a number reads."""
    if isinstance(number, Node):
        yield from [number.name] if number.operation == "step" else (x for y in number.operands for x in steps_in(y))


@dataclass(frozen=True)
class Step:
    """A value under a name, with a `note` of what it is."""

    name: str
    value: Number
    note: str


class Steps:
    """Collects steps, and builds the functions that need them because they read an argument several times."""

    def __init__(self) -> None:
        self._by_value: dict[tuple[Number, str], Step] = {}

    def all(self) -> tuple[Step, ...]:
        """Each step comes after those that it reads."""
        return tuple(self._by_value.values())

    def named(self, value: Number, note: str = "", name: str = "") -> Node:
        """Make a step of a value, unless there is one already."""
        step = self._by_value.setdefault((value, name), Step(name or f"v{len(self._by_value) + 1}", value, note))
        return Node("step", name=step.name)

    def kept(self, value: Number, note: str = "") -> Number:
        """The value in a form that is short to repeat."""
        return self.named(value, note) if isinstance(value, Node) and value.operation != "step" else value

    def truth(self, comparison: str, left: Number, right: Number) -> Node:
        """1 if the comparison holds, and 0 if it does not."""
        opposite = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}[comparison]
        left, right = self.kept(left), self.kept(right)
        return case(apply(comparison, left, right), 1.0, apply(opposite, left, right), 0.0)

    def where(self, condition: Number, if_true: Number, if_false: Number) -> Node:
        condition = self.kept(condition)
        return case(apply("<>", condition, 0.0), self.kept(if_true), apply("=", condition, 0.0), self.kept(if_false))

    def both(self, left: Number, right: Number) -> Node:
        """One false side settles it, even if the other is undefined."""
        left, right = self.kept(left), self.kept(right)
        are_true = apply("AND", apply("<>", left, 0.0), apply("<>", right, 0.0))
        return case(apply("=", left, 0.0), 0.0, apply("=", right, 0.0), 0.0, are_true, 1.0)

    def either(self, left: Number, right: Number) -> Node:
        return self.truth("=", self.both(self.truth("=", left, 0.0), self.truth("=", right, 0.0)), 0.0)

    def maximum(self, left: Number, right: Number) -> Node:
        """SQL's own GREATEST would pass over a NULL."""
        left, right = self.kept(left), self.kept(right)
        return case(apply(">=", left, right), left, apply("<", left, right), right)

    def minimum(self, left: Number, right: Number) -> Node:
        left, right = self.kept(left), self.kept(right)
        return case(apply("<=", left, right), left, apply(">", left, right), right)

    def clip(self, x: Number, low: Number, high: Number) -> Node:
        if isinstance(low, Node) or isinstance(high, Node) or low > high:
            return self.minimum(self.maximum(x, low), high)
        x = self.kept(x)
        return case(apply("<", x, low), low, apply(">", x, high), high, x)

    def only(self, x: Number, comparison: str, limit: float) -> Node:
        """The value, but undefined unless it compares so with the limit."""
        x = self.kept(x)
        return case(apply(comparison, x, limit), x)

    def divide(self, left: Number, right: Number) -> Node:
        return apply("/", left, right if isinstance(right, float) and right else self.only(right, "<>", 0.0))

    def log(self, x: Number) -> Node:
        return apply("LN", self.only(x, ">", 0.0))

    def log_to(self, base: float, x: Number) -> Node:
        """It is exact at a whole power of the base, where a quotient of logarithms may fall just short."""
        x = self.kept(x)
        rough = self.kept(apply("/", self.log(x), apply("LN", base)))
        whole = apply("FLOOR", rough + 0.5)
        return case(apply("=", apply("POWER", base, whole), x), whole, rough)

    def exp(self, x: Number) -> Node:
        x = self.kept(x)
        power = case(apply("<", x, _LEAST_POWER), _LEAST_POWER, apply("<=", x, _MOST_POWER), x)
        return case(apply("<", x, _VANISHING_POWER), 0.0, apply("EXP", power))

    def rounded(self, x: Number) -> Node:
        """A half goes away from 0. PostgreSQL's own ROUND would take the even side."""
        x = self.kept(x)
        return case(apply("<", x, 0.0), 0.0 - apply("FLOOR", 0.5 - x), apply("FLOOR", x + 0.5))

    def power(self, base: Number, exponent: Number) -> Number:
        base, exponent = self.kept(base), self.kept(exponent)
        if isinstance(exponent, float) and exponent in (1, 2, 3, 4):
            return reduce(lambda product, _: product * base, range(int(exponent) - 1), base)
        size = self.kept(exponent * self.log(apply("ABS", base)))
        is_real = self.either(self.truth(">", base, 0.0), self.truth("=", exponent, apply("FLOOR", exponent)))
        is_real = apply("=", self.named(is_real), 1.0)
        is_in_range = apply("AND", is_real, apply(">=", size, _LEAST_POWER), apply("<=", size, _MOST_POWER))
        return case(
            *(apply("=", exponent, 0.0), 1.0),
            *(apply("AND", apply("=", base, 0.0), apply(">", exponent, 0.0)), 0.0),
            *(apply("AND", is_real, apply("<", size, _LEAST_POWER)), self.exp(size)),
            apply("POWER", case(is_in_range, base), exponent),
        )

    def quotient_and_remainder(self, left: Number, right: Number) -> tuple[Number, Number]:
        """As Python's // and %, for which 1 // 0.1 is 9, since the float 0.1 is a little over a tenth.

        The divisor is split into two halves of its digits, whose products with the quotient are exact (Dekker 1971).
        """
        left, right = self.kept(left), self.kept(right)
        quotient, scaled = self.kept(apply("FLOOR", self.divide(left, right))), (2.0**27 + 1) * right
        high = self.kept(scaled - (scaled - right))
        remainder = self.kept(left - quotient * high - quotient * (right - high))
        is_over = self.truth("<", remainder * right, 0.0)
        return quotient - is_over, remainder + is_over * right
