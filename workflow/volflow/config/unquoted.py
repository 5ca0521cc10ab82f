"""Text that YAML could take for something else. The key that it is given to decides.

`000660`, `1.10` and `ON` are names under `assets`, and `1e-4` is a number under `size_penalty`.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel


class Unquoted(str):
    value: Any
    """The number or truth value that it spells."""
    usual: Any
    """What YAML's usual reader makes of it, and so Snakemake."""


def settled(given: dict[Any, Any], section: type[BaseModel]) -> dict[Any, Any]:
    """Make each unquoted value of a section into what its field takes."""
    takes = _takes(section)
    return {key: _settled(value, takes.get(key, frozenset())) for key, value in given.items()}


def _settled(given: Any, types: frozenset[Any]) -> Any:
    if isinstance(given, Unquoted):
        return _meant(given, types)
    if BaseModel in types:  # a section within settles its own values
        return given
    if isinstance(given, dict):
        return {_as_text(key): _settled(value, types) for key, value in given.items()}
    return [_settled(each, types) for each in given] if isinstance(given, list) else given


def _as_text(key: Any) -> Any:
    return str(key) if isinstance(key, Unquoted) else key


def _meant(given: Unquoted, types: frozenset[Any]) -> Any:
    value, text = given.value, str(given)
    if type(value) is int and text.startswith("0") and text != "0" and text.isdigit():
        return value if types & {int, float} and str not in types else text
    if str in types or Path in types:
        return value if type(value) in types or (type(value) is int and float in types) else text
    counts = int in types and float not in types
    if counts and isinstance(value, float) and "e" in text.lower() and value.is_integer():
        return int(value)
    return value


@cache
def _takes(section: type[BaseModel]) -> dict[str, frozenset[Any]]:
    fields = section.model_fields.items()
    return {field.alias or name: frozenset(_types(field.annotation)) for name, field in fields}


def _types(annotation: Any) -> Iterator[Any]:
    """The types of the single values that fit an annotation, a mapping's keys aside."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from (type(each) for each in arguments if not isinstance(each, str))
    elif origin:
        inner = arguments[:1] if origin is Annotated else arguments[origin is dict :]
        yield from (found for each in inner for found in _types(each))
    elif isinstance(annotation, type):
        yield BaseModel if issubclass(annotation, BaseModel) else annotation
