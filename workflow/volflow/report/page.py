"""Render sections as one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from volflow import storage
from volflow.report.blocks import Block, Plot, Section, Table
from volflow.report.figures import drawn
from volflow.report.html import write_html
from volflow.report.latex import latex
from volflow.report.tables import cells


def write_page(title: str, sections: Sequence[Section], path: Path) -> None:
    """Write the page, and beside it its figures/ and tables/."""
    figures, tables = path.parent / "figures", path.parent / "tables"
    figures.mkdir(parents=True, exist_ok=True)
    tables.mkdir(exist_ok=True)
    images = drawn([block for each in sections for block in each.blocks if isinstance(block, Plot)])

    def rendered(block: Block) -> dict[str, Any]:
        view: dict[str, Any] = {"kind": type(block).__name__, "block": block}
        if isinstance(block, Plot):
            png, pdf = next(images)
            storage.write_bytes(png, figures / f"{block.name}.png")
            storage.write_bytes(pdf, figures / f"{block.name}.pdf")
            view["png"] = base64.b64encode(png).decode()
        if isinstance(block, Table):
            storage.write_csv(block.frame, tables / f"{block.name}.csv")
            storage.write_text(latex(block), tables / f"{block.name}.tex")
            view["rows"] = cells(block)
        return view

    with closing(images):
        views = [(each.title, list(map(rendered, each.blocks))) for each in sections if each.blocks]
    write_html("study.html", path, title=title, sections=views)
