"""A chart as the data that the page's script draws."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volflow.report import style
from volflow.report.blocks import Chart, Line, Panel

_DASHES = {"--": [7, 4], ":": [2, 3], "-.": [8, 3, 2, 3], "-": []}


def for_page(chart: Chart) -> dict[str, Any]:
    """Arrays are 32-bit numbers in base 64. Lines that share their days share one array."""
    days: dict[str, int] = {}

    def described(line: Line) -> dict[str, Any]:
        look = style.line(line.colour)
        return {
            "label": line.label,
            "days": days.setdefault(_packed(line.places), len(days)),
            "values": _packed(line.values),
            "upper": None if line.upper is None else _packed(line.upper),
            "colour": look["color"],
            "fill": f"{look['color']}{round(255 * style.shade(line.colour)):02x}",
            "dashes": _DASHES.get(look["linestyle"], [8, 2, 2, 2, 2, 2]),
            "backdrop": line.colour is None,
            "points": line.points,
            "dotted": line.dotted,
            "hidden": line.hidden,
        }

    def panel_of(panel: Panel) -> dict[str, Any]:
        return {
            "label": " \N{MIDDLE DOT} ".join(filter(None, (panel.title, panel.label))),
            "lines": [described(line) for line in panel.lines if np.size(line.dates)],
            "levels": [float(level) for level in panel.levels],
            "limits": [
                float(end) if end is not None and np.isfinite(end) else None for end in panel.limits
            ],
        }

    panels = [panel for panel in map(panel_of, chart.panels) if panel["lines"]]
    return {"panels": panels, "days": list(days), "along": chart.along, "small": chart.small}


def _packed(values: ArrayLike) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, float).astype("<f4").tobytes()).decode()
