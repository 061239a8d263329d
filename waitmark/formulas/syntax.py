"""Checks a formula before anything evaluates it, so that a formula in a study file cannot run arbitrary code."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic

from waitmark.errors import InputError
from waitmark.formulas.spelling import quoted, respelled
from waitmark.library_warnings import ignoring_warnings
from waitmark.wording import normal_name, normal_text

ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "clip", "where")
TRANSFORMS = (*ELEMENTWISE, "I", "C", "Treatment", "cut", "center", "scale", "poly", "bs", "slope", "share")
_KEYWORDS = {"bs": ("df", "knots", "degree", "lower_bound", "upper_bound"), "poly": ("degree",), "C": ("levels",)}
_ARGUMENTS = {"minimum": 2, "maximum": 2, "clip": 3, "where": 3, "C": 2, "cut": 2, "poly": 2, "bs": 2}
_USAGE = {
    "C": "C(x), C(x, Treatment('a')) or C(x, levels=['b', 'a'])",
    "cut": "cut(x, [40, 60]), whose bands are closed on the left",
    "poly": "poly(x, 2), or x + I(x**2) for raw powers",
    "bs": "bs(x, df=4) or bs(x, knots=[30, 40], degree=1)",
    "log": "log(x), log2(x) or log10(x)",
    "minimum": "minimum(x, 20)",
    "maximum": "maximum(x, 0)",
    "clip": "clip(x, 6, 40)",
    "where": "where(x > 1, x, 0)",
}
_FITTED = ("center", "scale", "poly", "bs")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_QUOTED = re.compile(r"`([^`]*)`")
_MAX_NODES = 600  # in the syntax tree of one term; far more would overflow Python's stack
MAX_CHARACTERS, MAX_TERMS, MAX_SPLINE_SIZE = 10_000, 500, 30


@dataclass(frozen=True)
class ParsedFormula:
    """A formula that has passed the checks, with the columns that it names and how it uses them."""

    text: str
    variables: tuple[str, ...]  # the columns, as the formula spells them
    arithmetic: frozenset[str]  # the variables that must be numbers
    as_they_are: frozenset[str]  # the variables that stand alone, in C(), or beside quoted text
    compared_with_text: Mapping[str, tuple[str, ...]]  # the quoted levels that each variable is compared with
    ranked: frozenset[str]  # the variables compared with text by < or >, which depends on the order of their levels
    factors: Mapping[str, str]  # the variable behind each expression that may be a factor of it: `x` or `C(x)`
    history_terms: tuple[tuple[str, str], ...]  # such as ("slope", "meld"); the warehouse computes them

    @property
    def columns(self) -> tuple[str, ...]:
        """The variables under their normal names, which are in lower case, without repeats."""
        return tuple(dict.fromkeys(map(normal_name, self.variables)))

    @property
    def named_factors(self) -> set[str]:
        """The normal names of the columns that the formula itself calls factors, by `C()` or by quoting a level."""
        wrapped = (name for expression, name in self.factors.items() if expression.startswith("C("))
        return set(map(normal_name, (*wrapped, *self.compared_with_text)))


@lru_cache(maxsize=256)
def parse_formula(text: str) -> ParsedFormula:
    """Parse the right-hand side of a model. Raises `InputError` for anything but columns and the listed transforms."""
    reader = _Reader()
    for term in _terms(text):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                reader.variables.append(factor.expr)
                reader.factors[factor.expr] = factor.expr
            elif factor.eval_method.value == "python":
                reader.read(factor.expr)
            elif factor.expr != "1":
                raise InputError(f"the formula's term {term} is a constant. Write arithmetic inside I(...)")
    return ParsedFormula(
        text,
        tuple(dict.fromkeys(reader.variables)),
        frozenset(reader.arithmetic),
        frozenset({*reader.compared_with_text, *reader.factors.values()}),
        reader.compared_with_text,
        frozenset(reader.ranked),
        reader.factors,
        tuple(sorted(reader.history_terms)),
    )


def term_spellings(formula: str) -> dict[str, str]:
    """Each of a formula's terms as a formula of its own, under the name that a fit gives it, which may lack backticks.

    >>> term_spellings("`body mass` * age")["body mass:age"]
    '`body mass`:age'
    """
    return {
        normal_text(str(term)): ":".join(
            quoted(normal_text(x.expr)) if x.eval_method.value == "lookup" else normal_text(x.expr)
            for x in term.factors
        )
        for term in _terms(formula)
    }


def _terms(text: str) -> Any:
    text = respelled(text) if len(text) <= MAX_CHARACTERS else text
    if not text.strip():
        raise InputError('the formula is empty. Name its columns, or write "1" for none')
    if len(text) > MAX_CHARACTERS or _may_explode(text):
        raise InputError(
            f"the formula is too large: the limits are {MAX_CHARACTERS:,} characters and {MAX_TERMS} terms"
        )
    try:
        with ignoring_warnings():  # Python warns of some odd syntax, which is refused below
            terms = formulaic.Formula(text)
    except Exception as error:  # the parser raises several unrelated types
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0]
        raise InputError(f"the formula cannot be parsed: {cause}") from None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError("the formula should hold the covariates alone, with no ~ or |")
    if len(terms) > MAX_TERMS:
        raise InputError(f"the formula has more than {MAX_TERMS} terms")
    return terms


def _may_explode(text: str) -> bool:
    """Whether expanding products and powers of terms could take very long. Arithmetic inside a call does not count."""
    text = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"|\{[^}]*\}", "x", text)
    outer, is_call = "", []
    for position, character in enumerate(text):
        if character == "(":
            is_call.append(position > 0 and (text[position - 1].isalnum() or text[position - 1] == "_"))
        outer += "x" if any(is_call) else character
        if character == ")" and is_call:
            is_call.pop()
    if re.search(r"(\*\*|\^)(?!\s*\d)", outer) or re.search(r"[^)\s]\s*(\*\*|\^)", outer):
        power = re.search(r"(?<![\w.])([\w.]+(?:\([\w.]+\))?)\s*(?:\*\*|\^)\s*([\d.]+)", text)
        example = f"{power[1]}**{power[2]}" if power else "age**2"
        raise InputError(
            f"outside I(), a power only expands interactions, as in (a + b)**2. For a power, write I({example})"
        )
    sizes = [[0, 1]]  # for each open bracket: the terms so far, and the size of the current product
    for token in re.findall(r"(?:\*\*|\^)\s*\d+|[()+\-*]", outer):
        if token == "(":
            sizes.append([0, 1])
        elif token == ")" and len(sizes) > 1:
            inner = sum(sizes.pop())
            sizes[-1][1] *= inner
        elif token in "+-":
            sizes[-1] = [sum(sizes[-1]), 1]
        elif token == "*":
            sizes[-1][1] *= 2
        elif token != ")":
            sizes[-1][1] = max(sizes[-1][1], 2) ** min(int(token.lstrip("*^")[:9]), 64)
        if sizes[-1][1] > 100 * MAX_TERMS:
            return True
    return False


class _Reader:
    """Walks the Python syntax of each factor, refuses all but a short list of forms, and records the columns used."""

    def __init__(self) -> None:
        self.variables: list[str] = []
        self.arithmetic: set[str] = set()
        self.compared_with_text: dict[str, tuple[str, ...]] = {}
        self.ranked: set[str] = set()
        self.factors: dict[str, str] = {}
        self.history_terms: set[tuple[str, str]] = set()
        self.expression = ""
        self.quoted: dict[str, str] = {}

    def read(self, expression: str) -> None:
        """Check one factor of the formula, such as `log(age)`, and record its columns."""
        self.expression = normal_text(expression)
        if any("`" in text for text in re.findall(r"'[^']*'|\"[^\"]*\"", expression)) or "\\" in expression:
            raise self.refusal()  # formulaic and Python could disagree on where the quoted text ends
        try:
            tree = ast.parse(_QUOTED.sub(self._alias, expression).strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refusal() from None
        fitted = [
            ast.dump(n) for n in ast.walk(tree) if isinstance(n, ast.Call) and getattr(n.func, "id", "") in _FITTED
        ]
        if len(set(fitted)) < len(fitted):  # formulaic would remember only one, and refit the other on new rows
            raise InputError(f"in {expression}, a fitted transform appears twice. Use it once, as in I(center(x)**2)")
        if sum(1 for _ in ast.walk(tree)) > _MAX_NODES:
            raise InputError("a term of the formula is too long. Compute it as a column of its own")
        if not self.value(tree.body, numeric=False):
            raise InputError(f"the formula's term {expression} names no column")
        match tree.body:
            case ast.Name() | ast.Call(func=ast.Name(id="C"), args=[ast.Name(), *_]):
                self.factors[self.expression] = self.variables[-1]

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"quoted_{len(self.quoted)}_"
        self.quoted[alias] = normal_text(match[1])
        return alias

    def refusal(self) -> InputError:
        """Make the error that says that the current factor is not allowed, and lists what is."""
        return InputError(
            f"the formula's term {self.expression} is not allowed. A formula may use columns, numbers, arithmetic, "
            f"comparisons and {', '.join(TRANSFORMS)}"
        )

    def value(self, node: ast.expr, *, numeric: bool = True) -> bool:
        """Check an expression, and say whether it involves a column."""
        match node:
            case ast.Name(id=name):
                self.variables.append(self.quoted.get(name, name))
                if numeric:
                    self.arithmetic.add(self.variables[-1])
                return True
            case ast.Constant(value=int() | float()):
                return False
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Invert()):
                return self.value(node.operand)
            case ast.BinOp(op=operator) if isinstance(operator, _OPERATORS):
                if isinstance(operator, ast.Add | ast.Sub) and _is_flag(node.left) and _is_flag(node.right):
                    raise InputError(
                        f"in {self.expression}, comparisons are added. To count them, write 1 * (x > 0) + ..."
                    )
                involved = [self.value(node.left), self.value(node.right)]
                # A power of constants is refused, since working out 9**9**9 would never end.
                if any(involved) or not isinstance(operator, ast.Pow):
                    return any(involved)
            case ast.Compare(ops=[operator], comparators=[right]) if isinstance(operator, _COMPARISONS):
                return self.comparison(node.left, right, is_ranked=not isinstance(operator, ast.Eq | ast.NotEq))
            case ast.Compare(ops=[_, _, *_]):
                raise InputError(f"in {self.expression}, put each comparison in brackets, as in (x > 1) & (y < 2)")
            case ast.Call():
                return self.call(node)
        raise self.refusal()

    def comparison(self, left: ast.expr, right: ast.expr, *, is_ranked: bool) -> bool:
        """Check both sides of a comparison, and say whether it involves a column.

        Quoted text may be compared only with a column's name, as in `group == 'B'`.
        """
        for text, other in ((left, right), (right, left)):
            if isinstance(text, ast.Constant) and isinstance(text.value, str) and isinstance(other, ast.Name):
                self.value(other, numeric=False)
                name = self.variables[-1]
                self.compared_with_text[name] = (*self.compared_with_text.get(name, ()), text.value)
                self.ranked |= {name} if is_ranked else set()
                return True
        return any([self.value(left), self.value(right)])

    def call(self, node: ast.Call) -> bool:
        """Check that a call is to an allowed transform with allowed arguments, and say whether it involves a column."""
        match node.func:
            case ast.Name(id=name) if name in TRANSFORMS and name != "Treatment":
                pass
            case ast.Attribute(value=ast.Name(id="np"), attr=name) if name in ELEMENTWISE:
                pass
            case _:
                raise self.refusal()
        has_other_keywords = any(keyword.arg not in _KEYWORDS.get(name, ()) for keyword in node.keywords)
        most = _ARGUMENTS.get(name, 1)
        if has_other_keywords or not (most if name == "where" else 1) <= len(node.args) <= most:
            raise InputError(
                f"the formula's term {self.expression} is not allowed. Write {_USAGE.get(name, f'{name}(x)')}"
            )
        if name in ("slope", "share"):
            if not isinstance(node.args[0], ast.Name):
                raise InputError(f"in {self.expression}, {name}() takes the name of one column")
            self.value(node.args[0])
            self.history_terms.add((name, normal_name(self.variables[-1])))
            return True
        if name in ELEMENTWISE:
            return any([self.value(argument) for argument in node.args])
        for option in [*node.args[1:], *(keyword.value for keyword in node.keywords)]:
            self.option(option)
        sizes = [*node.args[1:], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        if name in ("bs", "poly") and not all(_is_small_count(size) for size in sizes):
            raise InputError(f"in {self.expression}, df and degree should be whole numbers up to {MAX_SPLINE_SIZE}")
        if not self.value(node.args[0], numeric=name != "C"):
            raise InputError(f"the formula's term {self.expression} names no column")
        return True

    def option(self, node: ast.expr) -> None:
        """Check one setting of a transform. It may be a plain value, a list of them, or a reference level."""
        match node:
            case ast.Constant(value=int() | float() | str()) | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
                pass
            case ast.List(elts=items) | ast.Tuple(elts=items):
                for item in items:
                    self.option(item)
            case ast.Call(func=ast.Name(id="Treatment"), args=[level], keywords=[]):
                self.option(level)
            case _:
                raise self.refusal()


def _is_flag(node: ast.expr) -> bool:
    """Whether an expression gives true or false. A sum of two is refused, since NumPy would take it as `or`."""
    match node:
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.Mult()):
            return _is_flag(node.left) and _is_flag(node.right)
        case ast.UnaryOp(op=ast.Invert()):
            return _is_flag(node.operand)
        case ast.Call(func=ast.Name(id="I" | "abs" | "minimum" | "maximum" | "where")):
            return all(map(_is_flag, node.args[-2:]))
    return isinstance(node, ast.Compare)


def _is_small_count(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value <= MAX_SPLINE_SIZE


def transforms_by_column(text: str) -> list[tuple[str, str]]:
    """Each transform of a single column in a checked formula, as a formula of its own, with that column's name.

    >>> transforms_by_column("age + bs(BMI, df=3):sex + I(age * bmi)")
    [('bmi', 'bs(BMI, df=3)')]
    """
    found = dict.fromkeys(x.expr for term in _terms(text) for x in term.factors if x.eval_method.value == "python")
    parsed = [parse_formula(transform) for transform in found]
    return [(each.columns[0], each.text) for each in parsed if len(each.columns) == 1 and not each.history_terms]
