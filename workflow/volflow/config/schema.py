"""The config's JSON schema, for editors: `python -m volflow.config.schema FOLDER`.

It is generated from the types, and checks keys and the shapes of values. Pydantic's own schema
knows neither the kinds nor the short forms that validators take, such as a path for a source.
"""

import datetime as dt
import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from volflow.config.base import Section
from volflow.config.descriptions import docstrings, summary
from volflow.config.kinds import KINDS
from volflow.config.models.base import ModelSettings
from volflow.config.root import Config
from volflow.config.windows import WINDOW_KINDS, Window

SCHEMA_NAME = "volflow.schema.json"
MODELINE = f"# yaml-language-server: $schema={SCHEMA_NAME}"
"""The first line of a config that has the schema beside it."""

Schema = dict[str, Any]

_KINDS: dict[type, Mapping[str, type[Section]]] = {ModelSettings: KINDS, Window: WINDOW_KINDS}
_TEXT = ["string", "number", "boolean"]  # 7203 and ON need no quotes
_TYPES: dict[Any, Any] = {str: _TEXT, Path: "string", dt.date: "string", dt.time: _TEXT}
_TYPES |= {bool: "boolean", int: "integer", float: "number", NoneType: "null"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def schema_text() -> str:
    sections: Schema = {}
    top = _keys(Config, sections)
    for each in top["properties"].values():
        if each.get("type") == "object":  # a section may be left empty
            each["type"] = ["object", "null"]
    # A config with no data only changes another, key by key, and so need not repeat a kind.
    named = {"additionalProperties": {"required": ["kind"]}}
    whole = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "volflow config",
        **top,
        "if": {"anyOf": [{"required": ["assets"]}, {"required": ["universes"]}]},
        "then": {"properties": {"models": named, "windows": named}},
    }
    parts = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in whole.items()]
    lines = [f"  {json.dumps(name)}: {json.dumps(sections[name])}" for name in sorted(sections)]
    parts.append(' "definitions": {\n' + ",\n".join(lines) + "\n }")  # a line for each section
    return "{\n" + ",\n".join(parts) + "\n}\n"


def _keys(section: type[Section], sections: Schema) -> Schema:
    keys = {}
    for name, field in section.model_fields.items():
        own = _marked(_of(field.annotation, sections), field.metadata)
        if text := docstrings(section).get(name):
            own["description"] = " ".join(text.split())
        if not field.is_required() and not field.default_factory and field.default is not None:
            own["default"] = to_jsonable_python(field.default)
        keys[field.alias or name] = own
    made: Schema = {"type": "object", "properties": keys, "additionalProperties": False}
    if required := [f.alias or n for n, f in section.model_fields.items() if f.is_required()]:
        made["required"] = required
    return made


def _by_kind(kinds: Mapping[str, type[Section]], sections: Schema) -> Schema:
    choices = [{"const": name, "description": summary(kind)} for name, kind in kinds.items()]
    cases = [
        {
            "if": {"properties": {"kind": {"const": name}}, "required": ["kind"]},
            "then": _of(kind, sections),
        }
        for name, kind in kinds.items()
    ]
    return {"type": "object", "properties": {"kind": {"anyOf": choices}}, "allOf": cases}


def _of(annotation: Any, sections: Schema) -> Schema:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _marked(_of(arguments[0], sections), arguments[1:])
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin in (Union, UnionType):
        return {"anyOf": [_of(each, sections) for each in arguments]}
    if origin is dict:
        return {"type": "object", "additionalProperties": _of(arguments[1], sections)}
    if origin in (tuple, list):
        count = {} if origin is list or ... in arguments else {"maxItems": len(arguments)}
        return {"type": "array", "items": _of(arguments[0], sections), **count}
    if isinstance(annotation, type) and issubclass(annotation, Section):
        if (name := annotation.__name__) not in sections:
            sections[name] = {}  # it may hold itself
            kinds = _KINDS.get(annotation)
            sections[name] = _by_kind(kinds, sections) if kinds else _keys(annotation, sections)
        return {"allOf": [{"$ref": f"#/definitions/{name}"}]}  # a bare $ref would hide its siblings
    return {"type": _TYPES[annotation]} if annotation in _TYPES else {}


def _marked(schema: Schema, marks: Iterable[Any]) -> Schema:
    """Add the bounds of a number, and the short forms that validators take."""
    for mark in marks:
        if isinstance(mark, FieldInfo):
            schema = _marked(schema, mark.metadata)
        elif isinstance(mark, BeforeValidator):
            name = getattr(mark.func, "__name__", "")
            if name in ("_as_list", "_texts", "_pairs"):
                schema = {"anyOf": [schema, schema["items"]]}
            elif name == "_as_mapping":
                schema = {"anyOf": [{"type": "string"}, schema]}
        else:
            schema |= {key: getattr(mark, at) for at, key in _BOUNDS.items() if hasattr(mark, at)}
    return schema


if __name__ == "__main__":
    Path(sys.argv[1], SCHEMA_NAME).write_text(schema_text(), encoding="utf-8")
