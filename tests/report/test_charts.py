"""A chart on the page and in its files."""

import base64
import datetime as dt
import io
import json
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from volflow.report import style
from volflow.report.blocks import Chart, Line, Panel, Section
from volflow.report.chart_figure import as_plot
from volflow.report.figures import drawn
from volflow.report.page import write_page

NASTY = "</script><img src=x onerror=alert(1)><!-- $^$"
DAYS = pl.date_range(dt.date(2020, 1, 1), dt.date(2022, 12, 31), eager=True)


def unpacked(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


def test_the_script_gets_the_values_and_names_as_data(tmp_path):
    values = pl.Series([1.5, None, 2e-7])
    lines = [Line(NASTY, DAYS[:3], values, 0), Line("marks", DAYS[1:2], [4], points=True)]
    chart = Chart("c", NASTY, NASTY, [Panel(NASTY, lines, limits=(0, np.nan))])
    write_page("Title", [Section("One", [chart])], tmp_path / "report.html", DAYS[-1])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert "Data to 2022-12-31" in page
    assert "var uPlot" in page
    data = json.loads(re.search(r'<script type="application/json">(.*?)</script>', page)[1])
    first, second = data["panels"][0]["lines"]
    assert first["label"] == NASTY
    np.testing.assert_allclose(unpacked(first["values"]), [1.5, np.nan, 2e-7], rtol=1e-7)
    assert unpacked(data["days"][second["days"]]).tolist() == [DAYS.cast(int)[1]]
    assert data["panels"][0]["limits"] == [0, None]
    assert (tmp_path / "figures/c.pdf").read_bytes().startswith(b"%PDF")


def placed(chart):
    """The figure's last line, and where each text stands, in inches."""
    plot = as_plot(chart)
    plot.draw(figure := Figure((style.WIDTH, plot.height)))
    return figure.artists[-1], {each.get_text(): each.get_position() for each in figure.texts}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 20_000), st.floats(-12, 12), st.floats(-3, 3))
def test_a_figure_can_be_read_off_its_labels(count, power, start):
    days = np.datetime64("1965-03-05") + np.arange(count)
    values = 10**power * np.linspace(start, start + 1, count)
    line, texts = placed(Chart("c", "", "", [Panel("", [Line("", days, values, 0)])]))
    dated = numbered = 0
    for text, (x, y) in texts.items():
        if y > 0.3:
            at = np.polyfit(values / 10**power, line.get_ydata(), 1)
            height = np.polyval(at, float(text.replace(",", "")) / 10**power)
            assert y == pytest.approx(height, abs=0.05)
            numbered += 1
        else:
            form = ("%Y", "%b %Y", "%d %b %Y")[text.count(" ")]
            day = np.datetime64(dt.datetime.strptime(text, form), "D")
            at = np.polyfit(days.astype(int), line.get_xdata(), 1)
            assert x == pytest.approx(np.polyval(at, day.astype(int)), abs=1e-6)
            dated += 1
    assert min(dated, numbered) >= 2


def test_awkward_data_is_drawn_whole():
    flat, gap = np.full(len(DAYS), -123456.0), np.where(np.arange(len(DAYS)) % 400, 1, np.nan)
    panels = [
        Panel("A label that is far too long for one line of it", [Line("flat", DAYS, flat, 0)]),
        Panel("none", [Line("none", DAYS, np.nan * flat, 1), Line("empty", [], [])], (1,), (0, 0)),
        Panel("band", [Line("band", DAYS, 0 * gap, upper=gap)], title="Title"),
        Panel("wild", [Line("wild", DAYS[:3], [1, np.inf, 1e300], 8)], limits=(0, 2)),
    ]
    charts = [Chart("c", "T", "", panels, small=small) for small in (False, True)]
    charts.append(Chart("c", "T", "", [Panel("one", [Line("a", [7], [0.0])])], along="Lag"))
    for png, _ in drawn(list(map(as_plot, charts))):
        pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255  # nothing is cut off
        assert pixels.min() < 50


def test_a_hidden_line_is_not_in_the_files():
    lines = [Line(name, DAYS[:2], [1, 2], 0, hidden=name == "c") for name in "abc"]
    as_plot(Chart("c", "", "", [Panel("", lines)])).draw(figure := Figure())
    assert {text.get_text() for text in figure.findobj(Text)} & {*"abc"} == {"a", "b"}
