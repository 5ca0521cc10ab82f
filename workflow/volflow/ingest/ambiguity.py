"""The refusal for a file that can be read in more than one way."""

import json
import re
from typing import Any

from volflow.errors import VolflowError


class NeedsHint(VolflowError):
    """`example` holds hints that would settle it. They are one possible reading, not a finding."""

    def __init__(self, message: str, **example: Any) -> None:
        super().__init__(message)
        self.example = example


class AmbiguousDates(NeedsHint):
    """Day and month cannot be told apart in this file, though another of its glob may show how."""


class SeveralInstruments(NeedsHint):
    """One instrument was asked for, and the source is a universe's."""


def as_yaml(value: Any) -> str:
    """JSON is YAML, so it keeps any name or path as text."""
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(each)}" for key, each in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    word = re.fullmatch(r"(?!(yes|no|on|off|true|false|null)$)[a-z][\w./-]*", value, re.I | re.A)
    return value if word else json.dumps(value, ensure_ascii=not value.isprintable())
