"""Generate the config reference from the types: `python -m volflow.config.reference FILE`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from volflow.config.assets import Asset
from volflow.config.base import Section
from volflow.config.descriptions import docstrings, summary
from volflow.config.kinds import KINDS
from volflow.config.models.base import ModelSettings
from volflow.config.root import Config
from volflow.config.universes import Universe
from volflow.config.windows import WINDOW_KINDS, Window

MARKER = "<!-- The rest is generated from the types by `make reference`. -->"


def reference() -> str:
    parts = [_table("## Top level", Config)]
    for section in dict.fromkeys(_nested(Config)):
        parts.append(_table(f"## {section.__name__}", section))
    for title, kinds in (("Window", WINDOW_KINDS), ("Model", KINDS)):
        parts.append(f"## {title} kinds")
        alike: dict[str, list[str]] = {}  # kinds with the same keys share a table
        for name, kind in kinds.items():
            alike.setdefault(_rows(kind), []).append(name)
        for rows, names in alike.items():
            summaries = (f"- `{name}`: {summary(kinds[name])}" for name in names)
            parts += [f"### {', '.join(names)}", "\n".join(summaries), rows]
        for section in dict.fromkeys(each for kind in kinds.values() for each in _nested(kind)):
            parts.append(_table(f"### {section.__name__}", section))
    return "\n\n".join(parts) + "\n"


def _leaves(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _leaves(argument)


def _nested(section: type[Section]) -> Iterator[type[Section]]:
    for field in section.model_fields.values():
        for leaf in _leaves(field.annotation):
            is_section = (
                get_origin(leaf) is None and isinstance(leaf, type) and issubclass(leaf, Section)
            )
            if is_section and leaf not in (ModelSettings, Window):
                yield leaf
                yield from _nested(leaf)


def _table(heading: str, section: type[Section]) -> str:
    return "\n\n".join(filter(None, [heading, summary(section), _rows(section)]))


def _rows(section: type[Section]) -> str:
    lines = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in section.model_fields.items():
        if name == "kind" or (section is Universe and name in Asset.model_fields):
            continue
        default = to_jsonable_python(
            None if field.is_required() else field.get_default(call_default_factory=True)
        )
        shown = "" if default in (None, [], {}) else f"`{json.dumps(default)}`".replace('"', "")
        choices = [
            f"`{each}`"
            for leaf in _leaves(field.annotation)
            if get_origin(leaf) is Literal
            for each in get_args(leaf)
        ]
        meaning = " ".join(docstrings(section).get(name, "").split()).replace("|", r"\|")
        if len(choices) > 1:
            meaning += f" Choices: {', '.join(choices)}."
        shown = "required" if field.is_required() else shown
        lines.append(f"| `{field.alias or name}` | {shown} | {meaning} |")
    return "\n".join(lines)


def updated(page: str) -> str:
    return f"{page.partition(MARKER)[0]}{MARKER}\n\n{reference()}"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")
