"""Reads an expression of a formula, such as `log(age)`, into a tree. Only a short list of forms is accepted.

Nothing in a formula is ever run as code: `evaluation.py` walks the tree. A name in the tree keeps any backticks.
"""

import ast
import re
from dataclasses import dataclass, field

from waitmark.errors import InputError
from waitmark.formulas.functions import ELEMENTWISE, OPERATORS
from waitmark.formulas.published_scores import PUBLISHED_SCORES
from waitmark.library_warnings import ignoring_warnings
from waitmark.wording import normal_name

FITTED = ("center", "scale", "poly", "bs", "smooth")  # these take knots or scalings from the rows of the fit
HISTORY = ("slope", "share")
DIRECTIONS = {"worse": 1, "better": -1}  # what a higher value is, in smooth()
BRACKETS = ""  # the name of a call that stands for brackets, which a tree would otherwise forget
MAX_SPLINE_SIZE = 30
_MAX_NODES = 600  # far more would overflow Python's stack
_QUOTED = re.compile(r"`[^`]*`")


@dataclass(frozen=True)
class _Transform:
    """A function of one column or expression, whose further arguments are settings."""

    usage: str
    most_arguments: int = 1
    keywords: tuple[str, ...] = ()


_TRANSFORMS = {
    "C": _Transform("C(x), C(x, Treatment('a')) or C(x, levels=['b', 'a'])", 2, ("levels",)),
    "cut": _Transform("cut(x, [40, 60]), whose bands are closed on the left", 2),
    "poly": _Transform("poly(x, 2), or x + I(x**2) for raw powers", 2, ("degree",)),
    "bs": _Transform(
        "bs(x, df=4) or bs(x, knots=[30, 40], degree=1)", 2, ("df", "knots", "degree", "lower_bound", "upper_bound")
    ),
    "smooth": _Transform(
        "smooth(x), smooth(x, higher='worse') or smooth(x, lower=125, upper=145)", 1, ("higher", "lower", "upper")
    ),
} | {name: _Transform(f"{name}(x)") for name in ("I", "center", "scale", *HISTORY)}


def column_of(node: ast.Name) -> str:
    """The column that a name in a tree stands for."""
    return node.id.strip("`")


def function_of(node: ast.Call) -> str:
    """The name of the function that is called, without any prefix `np.`."""
    name = ast.unparse(node.func)
    return name.removeprefix("np.") if name.removeprefix("np.") in ELEMENTWISE else name


@dataclass
class Uses:
    """The columns that a formula names, and how it uses them. `ParsedFormula` describes each field."""

    variables: list[str] = field(default_factory=list)
    arithmetic: set[str] = field(default_factory=set)
    compared_with_text: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ranked: set[str] = field(default_factory=set)
    factors: dict[str, str] = field(default_factory=dict)
    history_terms: set[tuple[str, str]] = field(default_factory=set)


def read_expression(text: str) -> ast.expr:
    """Parse a call, or an expression in braces. `check_expression` must then accept the tree.

    >>> ast.unparse(read_expression("log( `body mass`/10 )"))
    'log(`body mass` / 10)'
    """
    text = text[1:-1].strip() if text.startswith("{") and text.endswith("}") else text
    text = f"({text})" if "\n" in text else text  # only within brackets may it run over several lines
    if any("`" in part for part in re.findall(r"'[^']*'|\"[^\"]*\"", text)) or "\\" in text:
        raise refusal(text)  # it would be unclear where the quoted text ends
    aliases = {name: f"quoted_{number}_" for number, name in enumerate(_QUOTED.findall(text))}
    try:
        with ignoring_warnings():  # Python warns of some odd syntax, which is refused afterwards
            tree = ast.parse(_QUOTED.sub(lambda match: aliases[match[0]], text), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal(text) from None
    nodes, names = list(ast.walk(tree)), {alias: name for name, alias in aliases.items()}
    if len(nodes) > _MAX_NODES:
        raise InputError("a term of the formula is too long. Compute it as a column of its own")
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.Compare):
            node.left, *node.comparators = (_side(x, node, text) for x in (node.left, *node.comparators))
    return tree


def _side(side: ast.expr, comparison: ast.Compare, text: str) -> ast.expr:
    """One side of a comparison. R and Python read `x > 1 & y` differently, so a side with & or | needs brackets."""
    if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
        return side
    is_at_edge = side.col_offset == comparison.col_offset or side.end_col_offset == comparison.end_col_offset
    if is_at_edge or len(comparison.ops) > 1:
        raise InputError(f"in {text}, put each comparison in brackets, as in (x > 1) & (y < 2)")
    return ast.Call(ast.Name(BRACKETS), [side], [])


def refusal(expression: str) -> InputError:
    """Make the error that says that an expression is not allowed, and lists what is."""
    return InputError(
        f"the formula's term {expression} is not allowed. A formula may use columns, numbers, arithmetic, "
        f"comparisons and {', '.join((*ELEMENTWISE, *_TRANSFORMS, *PUBLISHED_SCORES))}"
    )


def check_expression(tree: ast.expr, uses: Uses) -> None:
    """Raise `InputError` unless a formula may hold this expression, and add its columns to `uses`."""
    checker = _Checker(ast.unparse(tree), uses)
    if not checker.value(tree, numeric=False):
        raise InputError(f"the formula's term {checker.expression} names no column")
    match tree:
        case (ast.Name() as name) | ast.Call(func=ast.Name(id="C"), args=[ast.Name() as name, *_]):
            uses.factors[checker.expression] = column_of(name)


@dataclass(frozen=True)
class _Checker:
    """Each method checks one kind of node. Those that return a value say whether the node involves a column."""

    expression: str
    uses: Uses

    def value(self, node: ast.expr, *, numeric: bool = True) -> bool:
        match node:
            case ast.Name():
                self.uses.variables.append(column_of(node))
                self.uses.arithmetic |= {column_of(node)} if numeric else set()
                return True
            case ast.Constant(value=int() | float()):
                return False
            case ast.UnaryOp(op=operator) if type(operator) in OPERATORS:
                return self.value(node.operand)
            case ast.BinOp(op=operator) if type(operator) in OPERATORS:
                return any([self.value(node.left), self.value(node.right)])
            case ast.Compare(ops=[comparison], comparators=[right]) if type(comparison) in OPERATORS:
                return self.comparison(node.left, right, is_ranked=not isinstance(comparison, ast.Eq | ast.NotEq))
            case ast.Compare(ops=[_, _, *_]):
                raise InputError(f"in {self.expression}, put each comparison in brackets, as in (x > 1) & (y < 2)")
            case ast.Call():
                return self.call(node)
        raise refusal(self.expression)

    def comparison(self, left: ast.expr, right: ast.expr, *, is_ranked: bool) -> bool:
        """Quoted text may be compared only with a column's name, as in `group == 'B'`."""
        for text, other in ((left, right), (right, left)):
            if isinstance(text, ast.Constant) and isinstance(text.value, str) and isinstance(other, ast.Name):
                name, compared = column_of(other), self.uses.compared_with_text
                compared[name] = (*compared.get(name, ()), text.value)
                self.uses.ranked |= {name} if is_ranked else set()
                return self.value(other, numeric=False)
        return any([self.value(left), self.value(right)])

    def call(self, node: ast.Call) -> bool:
        name = function_of(node)
        if name == BRACKETS:
            return self.value(node.args[0])
        if name in ELEMENTWISE:
            if node.keywords or len(node.args) != ELEMENTWISE[name].arguments:
                raise self.misuse(ELEMENTWISE[name].usage)
            return any([self.value(argument) for argument in node.args])
        if name in PUBLISHED_SCORES:
            self.arguments_of(name, node)
            return any([self.value(argument) for argument in node.args])
        if name not in _TRANSFORMS:
            raise refusal(self.expression)
        allowed, keywords = _TRANSFORMS[name], {keyword.arg: keyword.value for keyword in node.keywords}
        if keywords.keys() - allowed.keywords or not 1 <= len(node.args) <= allowed.most_arguments:
            raise self.misuse(allowed.usage)
        first, *others = node.args
        for setting in (*others, *keywords.values()):
            self.setting(setting)
        sizes = [*others, *(value for key, value in keywords.items() if key in ("df", "degree"))]
        if name in FITTED and not all(map(_is_small_count, sizes)):
            raise InputError(f"in {self.expression}, df and degree should be whole numbers up to {MAX_SPLINE_SIZE}")
        if name == "smooth" and ast.unparse(node) != self.expression:
            raise InputError(f"in {self.expression}, smooth() must be a term of its own")
        if "higher" in keywords and getattr(keywords["higher"], "value", None) not in DIRECTIONS:
            raise InputError(f"in {self.expression}, higher should be 'worse' or 'better'")
        if name in HISTORY:
            if not isinstance(first, ast.Name):
                raise InputError(f"in {self.expression}, {name}() takes the name of one column")
            self.uses.history_terms.add((name, normal_name(column_of(first))))
        if not self.value(first, numeric=name != "C"):
            raise InputError(f"the formula's term {self.expression} names no column")
        return True

    def arguments_of(self, score: str, node: ast.Call) -> None:
        """A published score takes its arguments in order. A column with another parameter's name is misplaced."""
        wanted, given = PUBLISHED_SCORES[score].parameters, [normal_name(ast.unparse(x)) for x in node.args]
        is_misplaced = any(name in wanted and name != own for name, own in zip(given, wanted, strict=False))
        if node.keywords or len(given) != len(wanted) or is_misplaced:
            raise self.misuse(f"{score}({', '.join(wanted)}), in that order. Write 0 for dialysis if nobody has it")
        if any(
            isinstance(x, ast.Call) and function_of(x) in PUBLISHED_SCORES for own in node.args for x in ast.walk(own)
        ):
            raise InputError(f"in {self.expression}, one published score is given to another")

    def setting(self, node: ast.expr) -> None:
        """A setting may be a plain value, a list of them, or a reference level."""
        match node:
            case ast.Constant(value=int() | float() | str()) | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
                pass
            case ast.List(elts=items) | ast.Tuple(elts=items):
                for item in items:
                    self.setting(item)
            case ast.Call(func=ast.Name(id="Treatment"), args=[level], keywords=[]):
                self.setting(level)
            case _:
                raise refusal(self.expression)

    def misuse(self, usage: str) -> InputError:
        return InputError(f"the formula's term {self.expression} is not allowed. Write {usage}")


def _is_small_count(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value <= MAX_SPLINE_SIZE
