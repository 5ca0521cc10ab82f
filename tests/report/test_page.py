import io
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from PIL import Image

from volflow.report.blocks import Caution, Fold, Plot, Section, Table, Text
from volflow.report.figures import drawn
from volflow.report.latex import latex
from volflow.report.page import write_page
from volflow.report.tables import columns, number

NASTY = r"<script>alert(1)</script> $\frac{ 50% & {{7*7}} a_b ~^ \input{x} [é] 日"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    frame = pl.DataFrame({NASTY: [NASTY, "[x]", "*"], "value": [-0.5, None, 1e-9]})
    plot = Plot("p", NASTY, NASTY, lambda figure: figure.subplots().set_ylabel("$x^$"))
    blocks = [Text(NASTY), Caution(NASTY), Table("t", NASTY, frame, {(0, "value")}), plot]
    for name in ("latest.csv", "latest.outdated.csv"):
        (folder / name).touch()
    write_page(NASTY, [Section(NASTY, blocks), Section("Unused", [])], folder / "report.html")
    (folder / "latest.outdated.csv").unlink()  # as the end of a run does
    return folder


def test_the_page_is_self_contained_and_text_stays_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert "&lt;script&gt;" in page
    assert "{{7*7}}" in page
    assert "Unused" not in page
    links = set(re.findall(r'(?:src|href)="(?!data:|#)([^"]*)"', page))
    assert {link for link in links if not (folder / link).exists()} == {"../../index.html"}
    assert links > {"latest.csv", "figures/p.pdf", "tables/t.tex"}


def test_figures_and_tables_come_in_both_formats(folder):
    assert (folder / "figures/p.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "figures/p.pdf").read_bytes().startswith(b"%PDF")
    assert pl.read_csv(folder / "tables/t.csv")[NASTY][0] == NASTY
    text = (folder / "tables/t.tex").read_text(encoding="utf-8")
    assert r"\input" not in text
    assert r"50\% \&" in text
    assert r"\textbf{$-$0.5000}" in text


def lines(label, panels):
    def draw(figure):
        for axes in figure.subplots(panels, squeeze=False)[:, 0]:
            axes.plot(1e5 * np.arange(9))
            axes.set(xlabel=label, ylabel=label)

    return Plot("p", "Title", "", draw)


def test_workers_draw_what_one_process_does(monkeypatch):
    plots = [lines("a", 1), lines("b", 2), lines("\N{GREEK SMALL LETTER SIGMA}", 1)]
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    alone = list(drawn(plots))
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    assert list(drawn(plots)) == alone
    for png, pdf in alone:
        assert b"/FontFile2" in pdf  # an embedded TrueType font
        assert b"LastResort" not in pdf  # where matplotlib finds a missing letter
        pixels = np.asarray(Image.open(io.BytesIO(png)))
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255  # nothing is cut off


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(folder):
    (folder / "all.tex").write_text(
        r"\documentclass{article}\begin{document}\input{tables/t}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=folder, capture_output=True
    )
    assert done.returncode == 0, done.stdout


def test_a_large_table_is_cut_into_labelled_parts_that_hold_every_cell():
    values = {
        f"model_{column}": [10**6 + 100 * row + column for row in range(100)]
        for column in range(30)
    }
    text = latex(
        Table("t", "Large", pl.DataFrame({"row": [f"r{row}" for row in range(100)]} | values))
    )
    found = [
        (line.split(" & ")[0], int(cell.replace(",", "")))
        for line in text.splitlines()
        for cell in re.findall(r"1,\d+,\d+", line)
    ]
    assert sorted(found) == sorted(
        (f"r{row}", each[row]) for each in values.values() for row in range(100)
    )
    assert text.count(r"\begin{table}") == text.count("Continued.") + 1 > 3


def test_numbers_keep_four_digits():
    shown = [number(x) for x in (0, 0.000123456, 1.5, 12345.6, -3e-7, float("inf"))]
    assert shown == ["0", "0.0001235", "1.500", "12,346", "-3.000e-07", "inf"]


@pytest.mark.parametrize(
    ("name", "values", "power", "shown"),
    [
        ("MSE", [1.25e-7, 9.8e-8, 1.234e-6], -9, ["125.0", "98.0", "1,234.0"]),
        ("ratio", [0.97, 1.0, 12.5, None], 0, ["0.970", "1.000", "12.500", "\N{EN DASH}"]),
        ("gain, %", [-0.0001, 12.345, 15.0], 0, ["0.0", "12.3", "15.0"]),
        (
            "estimate",
            [2e-6, 0.1, 0.85, 3e9, 0.2],
            0,
            ["2.0e-06", "0.1000", "0.8500", "3.0e+09", "0.2000"],
        ),
    ],
)
def test_a_column_shares_its_unit(name, values, power, shown):
    (column,) = columns(Table("t", "", pl.DataFrame({name: values})))
    assert (column.power, [cell.text for cell in column.cells]) == (power, shown)


def test_notes_and_terms_are_said_once_and_names_are_marked(tmp_path):
    def table(name):
        return Table(name, f"x, w: losses of {name}. A note.", pl.DataFrame({"QLIKE": [1.0]}))

    blocks = [Fold("More", [table("a")]), table("b"), table("c"), Caution("Set `<end>`.")]
    write_page("Title", [Section("One", blocks)], tmp_path / "s/report.html", place="x, w")
    page = (tmp_path / "s/report.html").read_text(encoding="utf-8")
    assert page.count("A note.") == page.count("<dt>QLIKE</dt>") == 2  # in the fold, and outside
    assert ">losses of c</summary>" in page
    assert "Set <code>&lt;end&gt;</code>." in page
    text = (tmp_path / "s/tables/c.tex").read_text()
    assert r"x, w: losses of c.}\label{tab:s:c}" in text
    assert "A note." in text
