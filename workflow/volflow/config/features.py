"""The notation for features: daily columns, their lags and simple functions of them.

    rv    lag2(rv)    mean5(rv)    ewm3(rv)    rv^2    sqrt(rv)    log(volume)    abs(open - close)

It has no commas or square brackets, so that it needs no quotes in a YAML list. A column's name
may hold a hyphen, so a minus sign needs a space on each side.
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]*"
_FUNCTIONS = ("abs", "sqrt", "log", "neg", "pos")
HALF_LIVES = 5  # that an exponentially weighted mean reaches back
_LEVELS = (("+", "-"), ("*", "/"))


class Feature(NamedTuple):
    operation: str
    """`column`, `lag`, `mean`, `ewm`, `^`, a function's name or an arithmetic sign."""
    operands: tuple["Feature", ...] = ()
    column: str = ""
    number: float = 0
    """The rows of a lag, a mean or a half-life, or the exponent."""

    @property
    def columns(self) -> tuple[str, ...]:
        below = (name for operand in self.operands for name in operand.columns)
        return (self.column,) if self.column else tuple(dict.fromkeys(below))

    @property
    def rows(self) -> int:
        """The rows that one value needs, its own day's included."""
        spans = {"lag": self.number + 1, "mean": self.number, "ewm": HALF_LIVES * self.number}
        own = spans.get(self.operation, 1) - 1
        return int(own) + max((operand.rows for operand in self.operands), default=1)


@cache
def parse(text: str) -> Feature:
    tokens = re.findall(rf"{_NAME}|\S", text)[::-1]
    try:
        feature = _arithmetic(tokens)
        if tokens:
            raise ValueError(f"{tokens[-1]!r} is out of place")
    except (ValueError, IndexError, RecursionError) as error:
        reason = error if isinstance(error, ValueError) else "it ends too soon"
        raise ValueError(
            f"{text!r} is not a feature: {reason}. Write a daily column, or a formula such as "
            "lag2(rv), mean5(rv), rv^2 or abs(open - close)."
        ) from None
    return feature


def columns_of(features: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for text in features for name in parse(text).columns))


def rows_of(features: Iterable[str]) -> int:
    return max((parse(text).rows for text in features), default=1)


def _arithmetic(tokens: list[str], level: int = 0) -> Feature:
    if level == len(_LEVELS):
        return _power(tokens)
    left = _arithmetic(tokens, level + 1)
    while tokens and tokens[-1] in _LEVELS[level]:
        left = Feature(tokens.pop(), (left, _arithmetic(tokens, level + 1)))
    return left


def _power(tokens: list[str]) -> Feature:
    base = _atom(tokens)
    if tokens[-1:] != ["^"]:
        return base
    tokens.pop()
    if not re.fullmatch(r"\d+(\.\d+)?", exponent := tokens.pop()):
        raise ValueError("an exponent must be a positive number")
    return Feature("^", (base,), number=float(exponent))


def _atom(tokens: list[str]) -> Feature:
    word = tokens.pop()
    if word == "(":
        inner = _arithmetic(tokens)
        if (closing := tokens.pop()) != ")":
            raise ValueError(f"{closing!r} is out of place")
        return inner
    if not re.fullmatch(_NAME, word):
        raise ValueError(f"{word!r} is out of place")
    if tokens[-1:] != ["("]:
        return Feature("column", column=word)
    if counted := re.fullmatch(r"(lag|mean|ewm)([1-9]\d{0,3})", word):
        return Feature(counted[1], (_atom(tokens),), number=int(counted[2]))
    if word not in _FUNCTIONS:
        raise ValueError(f"{word!r} is none of lagN, meanN, ewmN, {', '.join(_FUNCTIONS)}")
    return Feature(word, (_atom(tokens),))


def _checked(text: str) -> str:
    parse(text)
    return text.strip()


FeatureText = Annotated[str, Field(max_length=200), AfterValidator(_checked)]
