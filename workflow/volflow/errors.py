"""The one exception that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class VolflowError(Exception):
    """Bad input. The message names the file, the place in it and the remedy."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence that points from a wrong name to the nearest valid one."""
    choices = sorted(valid)
    if not choices:
        return "None is defined."
    listed = f"Valid: {', '.join(choices)}."
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'? {listed}" if nearest else listed


def printable(text: object) -> str:
    """Spell out what a terminal would obey, so that users' text stays text."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))
