"""Validation errors in the config's own terms: the key's path, the fault and the remedy."""

from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from volflow.config.base import KeyProblem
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


def describe(error: ValidationError) -> list[tuple[str, str]]:
    """Return the path and a sentence for each fault."""
    faults = [_describe(each) for each in error.errors()]
    # A list or mapping is also reported as empty when its only entry is at fault.
    return [
        (key, text)
        for key, text in dict(reversed(faults)).items()
        if text != _PLAIN["too_short"] or not any(k.startswith(f"{key}.") for k, _ in faults)
    ][::-1]


def _describe(error: ErrorDetails) -> tuple[str, str]:
    # Pydantic adds the branch of a union, such as `literal['gap']`, and `[key]`: neither is a key.
    path = [str(part) for part in error["loc"] if "[" not in str(part)]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        path.append(cause.key)
    if cause is not None:
        return ".".join(path), str(cause)
    text = _PLAIN.get(error["type"], error["msg"].replace("Input should", "must"))
    return ".".join(path), text if text.endswith(".") else f"{text}, not {error['input']!r}."
