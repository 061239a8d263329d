"""Splits a formula into its calls and the text between them.

R's syntax is translated where the meaning is the same. Otherwise it is refused, with the spelling to use.
"""

import keyword
import re
from collections.abc import Iterator

from waitmark.errors import InputError
from waitmark.wording import normal_text

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_TOKENS = re.compile(rf"{_QUOTED}|%in%|[0-9][\w.]*|[^\W\d][\w.]*|\s+|.", re.DOTALL)
_DOTTED = re.compile(r"(?<!\w)[^\W\d]\w*(?:\.[^\W_]\w*)+")
_NAME = r"(?:`[^`]*`|[\w.]+)"
_RELEVEL = re.compile(
    rf"(?<![\w.`'\"])relevel\(\s*(?:(?:as\.factor|factor|C)\(\s*({_NAME})\s*\)|({_NAME}))\s*,\s*"
    r"""(?:ref\s*=\s*)?('[^']*'|"[^"]*")\s*\)"""
)
_RENAMED = {"factor": "C", "as.factor": "C", "ifelse": "where", "pmin": "minimum", "pmax": "maximum"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False"}
_SPLINE = "For a spline, write bs({x}, df=4), which is a cubic B-spline"
_CLUSTER = 'In cox and gee, pass cluster="{x}". The other models cluster by person of their own accord'
_INSTEAD = {
    "Surv": "Write the covariates alone. In cox, name the times and the event with start=, stop= and event=",
    "strata": 'Give strata = ["{x}"] beside the formula, as an argument or a setting',
    "cluster": _CLUSTER,
    "frailty": _CLUSTER,
    **dict.fromkeys(("ns", "rcs", "pspline", "nsk", "s", "splines::ns"), _SPLINE),
    "relevel": "To choose the reference level, write C({x}, Treatment('level'))",
    "ordered": "Write C({x}), with levels=[...] to give the order",
    "as.numeric": "Write {x} alone, or a comparison as I({x} > 0)",
    "as.integer": "Write {x} alone, or a comparison as I({x} > 0)",
    "is.na": "A model takes no missing values. Fill them in, or set cohort.missing",
    "min": "For the smaller of two values in each row, write minimum({x}, 20)",
    "max": "For the larger of two values in each row, write maximum({x}, 0)",
    "offset": "Offsets are not supported. Write {x} as a term, to estimate its coefficient",
    "tt": "Split the rows in time, and give the changing value as a column",
}


def quoted(name: str) -> str:
    """A column's name as a formula must spell it.

    >>> quoted("age"), quoted("body mass")
    ('age', '`body mass`')
    """
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def respelled(formula: str) -> list[tuple[str, bool]]:
    """Return a formula in parts, each with whether it is a whole call, or raise `InputError` with the spelling to use.

    >>> [part for part, is_call in respelled("~ factor(stage) + sex:I(age^2) + log(wait.time)") if is_call]
    ['C(stage)', 'I(age**2)', 'log(`wait.time`)']
    """
    text = _RELEVEL.sub(r"C(\1\2, Treatment(\3))", normal_text(formula).strip().removeprefix("~").strip())
    tokens = _TOKENS.findall(text)
    _refuse_response(tokens)
    return list(_translated(tokens))


def _refuse_response(tokens: list[str]) -> None:
    depth = 0
    for position, token in enumerate(tokens):
        depth += (token in "({") - (token in ")}")
        if token == "~" and not depth:
            covariates = "".join(tokens[position + 1 :]).strip() or "age + sex"
            raise InputError(
                f'the formula should hold the covariates alone, with no ~. Write "{covariates}". The times and the '
                "outcome come from their own columns, which cox takes as start=, stop= and event="
            )


def _translated(tokens: list[str]) -> Iterator[tuple[str, bool]]:
    closers: list[str] = []  # of the brackets that are open within a call
    call = ""
    for position, token in enumerate(tokens):
        before, after = tokens[position - 1] if position else "", tokens[position + 1 : position + 4]
        is_function = after[:1] == ["("] and re.fullmatch(r"[^\W\d][\w.]*", token) is not None
        _refuse_habit(token, after, is_function=is_function, is_in_call=bool(closers))
        if not (call or is_function or token == "{"):
            yield token, False
        elif is_function:
            call += "" if token == "c" and closers else _RENAMED.get(token, token)
        elif token in ("(", "[", "{"):
            pair = "[]" if before == "c" and closers else {"(": "()", "[": "[]", "{": "{}"}[token]
            call += pair[0]
            closers.append(pair[1])
        elif token in (")", "]", "}"):
            closer = closers.pop()
            call += closer if token == ")" and closer == "]" else token
            if not closers:
                yield call, True
                call = ""
        else:
            call += "**" if token == "^" else f"`{token}`" if _DOTTED.fullmatch(token) else _CONSTANTS.get(token, token)
    yield call, False


def _refuse_habit(token: str, after: list[str], *, is_function: bool, is_in_call: bool) -> None:
    following = "".join(after)
    if is_function and token in _INSTEAD:
        column = match[1] if (match := re.match(rf"\(\s*({_NAME})", following)) else "x"
        raise InputError(f"a formula has no {token}(). {_INSTEAD[token].format(x=column)}")
    if token == "%in%" and (is_in_call or following.lstrip().startswith("c(")):
        raise InputError("a formula has no %in%. Write I((x == 'a') | (x == 'b'))")
    if token == "!" and not following.startswith("="):
        raise InputError("a formula has no !. For the opposite of a comparison, write I(~(x > 1))")
    if token in ("&", "|") and following.startswith(token):
        raise InputError(f"a formula has no {token * 2}. Write I((x > 1) {token} (y > 1))")
    if token == "." and not is_in_call and not following[:1].isalnum():
        raise InputError("a formula has no . for all the other columns. Name each one, as in age + sex")
