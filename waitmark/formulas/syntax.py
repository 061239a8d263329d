"""Parses a formula into its terms. formulaic expands the products, and `expressions.py` reads each call."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import formulaic

from waitmark.errors import InputError
from waitmark.formulas.expressions import (
    DIRECTIONS,
    HISTORY,
    Uses,
    check_expression,
    column_of,
    function_of,
    read_expression,
    refusal,
)
from waitmark.formulas.spelling import quoted, respelled
from waitmark.library_warnings import ignoring_warnings
from waitmark.wording import normal_name

MAX_CHARACTERS, MAX_TERMS = 10_000, 500
_TOO_LARGE = f"the formula is too large: the limits are {MAX_CHARACTERS:,} characters and {MAX_TERMS} terms"
_CALL = "\u200b"  # with a number, it stands for a call in what formulaic reads. `normal_text` leaves it in no name

Term = tuple[str, ...]  # the names of the expressions that are multiplied, as ("sex", "log(age)"); () is the intercept


@dataclass(frozen=True)
class ParsedFormula:
    """A formula that has passed the checks, with the columns that it names and how it uses them."""

    text: str
    terms: tuple[Term, ...]
    expressions: Mapping[str, ast.expr]  # the tree of each, by its name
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

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns and history terms that are read. A column that is only in `slope()` or `share()` is not."""
        read = set().union(*map(inputs_of, self.expressions.values()))
        return tuple(name for name in (*self.columns, *self.history_names) if name in read)

    def name_of(self, term: Term) -> str:
        """The name that a fit gives a term. A column with a colon in its own name is quoted."""
        return ":".join(f"`{name}`" if ":" in name and name in self.variables else name for name in term)

    @property
    def history_names(self) -> list[str]:
        """The history terms as the columns that hold them are named, such as `slope(meld)`."""
        return [f"{kind}({column})" for kind, column in self.history_terms]

    @property
    def smooths(self) -> dict[str, int]:
        """The name of each smooth term, with its direction: 1 if higher is worse, -1 if it is better, or else 0."""
        calls = {
            name: x for name, x in self.expressions.items() if isinstance(x, ast.Call) and function_of(x) == "smooth"
        }
        return {
            name: sum(DIRECTIONS[ast.literal_eval(x.value)] for x in call.keywords if x.arg == "higher")
            for name, call in calls.items()
        }

    @property
    def named_factors(self) -> set[str]:
        """The normal names of the columns that the formula itself calls factors, by `C()` or by quoting a level."""
        wrapped = (name for expression, name in self.factors.items() if expression.startswith("C("))
        return set(map(normal_name, (*wrapped, *self.compared_with_text)))


@lru_cache(maxsize=256)
def parse_formula(text: str) -> ParsedFormula:
    """Parse the right-hand side of a model. Raises `InputError` for anything but columns and the listed functions.

    >>> parse_formula("sex * log( age )").terms
    ((), ('sex',), ('log(age)',), ('sex', 'log(age)'))
    """
    outline, calls = _outline(text)
    terms, expressions, uses = [], dict[str, ast.expr](), Uses()
    for term in _expanded(outline, calls):
        names = [_with_calls(factor.expr, calls) for factor in term.factors if factor.eval_method.value == "lookup"]
        if len(names) < len(term.factors) and str(term) != "1":
            if any(factor.eval_method.value == "python" for factor in term.factors):
                raise refusal(_with_calls(str(term), calls))
            raise InputError(
                f"the formula's term {_with_calls(str(term), calls)} is a constant. Write arithmetic inside I(...)"
            )
        terms.append(tuple(names))
        for name in (name for name in names if name not in expressions):
            expressions[name] = calls.get(name, ast.Name(name))
            check_expression(expressions[name], uses)
    parsed = ParsedFormula(
        text,
        tuple(terms),
        expressions,
        tuple(dict.fromkeys(uses.variables)),
        frozenset(uses.arithmetic),
        frozenset({*uses.compared_with_text, *uses.factors.values()}),
        uses.compared_with_text,
        frozenset(uses.ranked),
        uses.factors,
        tuple(sorted(uses.history_terms)),
    )
    _check_smooths(parsed)
    return parsed


def _check_smooths(parsed: ParsedFormula) -> None:
    """A smooth term has no interactions. One with a direction has its columns to itself, or another could undo it."""
    for name, direction in parsed.smooths.items():
        if any(name in term and len(term) > 1 for term in parsed.terms):
            raise InputError(f"{name} cannot be in an interaction. Use bs() there")
        own = inputs_of(parsed.expressions[name])
        for other, tree in parsed.expressions.items():
            if direction and other != name and own & inputs_of(tree):
                raise InputError(f"{other} could undo the direction of {name}. Remove that term, or higher=")


def inputs_of(node: ast.AST) -> set[str]:
    """The columns and history terms that an expression reads."""
    if isinstance(node, ast.Name):
        return {normal_name(column_of(node))}
    if isinstance(node, ast.Call) and function_of(node) in HISTORY:
        return {f"{function_of(node)}({column})" for column in inputs_of(node.args[0])}
    return set().union(*map(inputs_of, node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)))


def term_spellings(formula: str) -> dict[str, str]:
    """Each of a formula's terms as a formula of its own, under the name that a fit gives it, which may lack backticks.

    >>> term_spellings("`body mass` * age")["body mass:age"]
    '`body mass`:age'
    """
    parsed = parse_formula(formula)
    return {
        parsed.name_of(term): ":".join(_spelling(parsed.expressions[x]) for x in term) for term in parsed.terms if term
    }


def transforms_by_column(text: str) -> list[tuple[str, str]]:
    """Each transform of a single column in a formula, as a formula of its own, with that column's name.

    >>> transforms_by_column("age + bs(BMI, df=3):sex + I(age * bmi)")
    [('bmi', 'bs(BMI, df=3)')]
    """
    parsed = [
        parse_formula(_spelling(x)) for x in parse_formula(text).expressions.values() if not isinstance(x, ast.Name)
    ]
    return [(each.columns[0], each.text) for each in parsed if len(each.columns) == 1 and not each.history_terms]


def smoothed(term: str) -> str:
    """What a smooth term is a curve in, or empty text if this is neither such a term nor one of its coefficients.

    >>> smoothed("smooth(log(bili), higher='worse')[2]"), smoothed("age")
    ('log(bili)', '')
    """
    if not (match := re.fullmatch(r"(smooth\(.*\))(?:\[\d\])?", term)):
        return ""
    tree = read_expression(match[1])
    return ast.unparse(tree.args[0]).replace("`", "") if isinstance(tree, ast.Call) else ""


def is_smooth_coefficient(term: str) -> bool:
    """Whether this names one of a smooth term's coefficients, which means nothing without the others."""
    return term.endswith("]") and bool(smoothed(term))


def as_one_term(arithmetic: str) -> str:
    """Arithmetic on columns as a formula, whose one term is named as the arithmetic was written.

    >>> parse_formula(as_one_term("2 * log(bili) - albumin")).terms[-1]
    ('2 * log(bili) - albumin',)
    """
    return f"I({arithmetic})" if arithmetic.isidentifier() else f"{{{arithmetic}}}"


def _spelling(tree: ast.expr) -> str:
    if isinstance(tree, ast.Name):
        return quoted(tree.id.strip("`"))
    return ast.unparse(tree) if isinstance(tree, ast.Call) else as_one_term(ast.unparse(tree))


def _outline(text: str) -> tuple[str, dict[str, ast.expr]]:
    """The formula with a numbered name in place of each call, and the calls' trees under their own names."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(_TOO_LARGE)
    parts, outline, calls = respelled(text), "", dict[str, ast.expr]()
    if _may_explode("".join(part for part, _ in parts)):
        raise InputError(_TOO_LARGE)
    for part, is_call in parts:
        if is_call:
            tree = read_expression(part)
            calls[name := ast.unparse(tree)] = tree
            part = f"`{_CALL}{list(calls).index(name)}`"
        outline += part
    return outline, calls


def _with_calls(text: str, calls: Mapping[str, ast.expr]) -> str:
    return re.sub(rf"{_CALL}(\d+)", lambda match: list(calls)[int(match[1])], text)


def _expanded(outline: str, calls: Mapping[str, ast.expr]) -> Any:
    if not outline.strip():
        raise InputError('the formula is empty. Name its columns, or write "1" for none')
    try:
        with ignoring_warnings():  # Python warns of some odd syntax, which is refused afterwards
            terms = formulaic.Formula(outline)
    except Exception as error:  # the parser raises several unrelated types
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0]
        raise InputError(f"the formula cannot be parsed: {_with_calls(cause, calls)}") from None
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
