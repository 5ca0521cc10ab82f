"""Validation errors in the config's own terms: the key's path, the fault and the remedy."""

import reprlib
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from volflow.config.base import KeyProblem, KeyProblems
from volflow.errors import VolflowError

Checked = TypeVar("Checked")

_PLAIN = {
    "missing": "is required. Add it.",
    "model_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of names to values",
    "tuple_type": "must be a list",
    "too_short": "must not be empty.",
}


def validated(kind: type[Checked] | Any, given: object, source: str) -> Checked:
    """Check `given`, or raise one error that lists every fault, under the name `source`."""
    try:
        checked: Checked = TypeAdapter(kind).validate_python(given)
    except ValidationError as error:
        lines = [f"  {key}: {text}" if key else f"  {text}" for key, text in describe(error)]
        raise VolflowError("\n".join([f"{source} is not valid:", *lines])) from None
    return checked


def describe(error: ValueError) -> list[tuple[str, str]]:
    """Return the path and a sentence for each fault."""
    faults: dict[str, str] = {}
    for key, text in _faults(error, ""):
        faults.setdefault(key, text)  # each branch of a union has its own complaint
    # A list or mapping is also reported as empty when its only entry is at fault.
    return [
        (key, text)
        for key, text in faults.items()
        if text != _PLAIN["too_short"] or not any(k.startswith(f"{key}.") for k in faults)
    ]


def _faults(error: ValueError | str, under: str) -> Iterator[tuple[str, str]]:
    def path(*keys: object) -> str:
        return ".".join(filter(None, map(str, (under, *keys))))

    if isinstance(error, KeyProblems):
        for key, cause in error.found:
            yield from _faults(cause, path(key))
    elif isinstance(error, ValidationError):
        for each in error.errors():
            # Pydantic adds the branch of a union, such as `literal['gap']`, and `[key]`.
            keys = (part for part in each["loc"] if "[" not in str(part))
            yield from _faults(each.get("ctx", {}).get("error") or _sentence(each), path(*keys))
    else:
        yield path(error.key) if isinstance(error, KeyProblem) else under, str(error)


def _sentence(error: ErrorDetails) -> str:
    text = _PLAIN.get(error["type"], error["msg"].replace("Input should", "must"))
    return text if text.endswith(".") else f"{text}, not {reprlib.repr(error['input'])}."
