"""Fill a template. Every value is escaped."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from volflow import storage

_TEMPLATES = Environment(
    loader=PackageLoader("volflow.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_html(template: str, path: Path, **values: object) -> None:
    storage.write_text(_TEMPLATES.get_template(template).render(values), path)
