"""The whole demo from a wheel in a new environment, with its pages in a browser.

It takes minutes and installs packages, so it is not part of `make test`: use `make install-test`.
"""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from tests.workflow.project import ROOT

STUDIES = list(yaml.safe_load((ROOT / "config/config.yaml").read_text())["studies"])
OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu")
MEASURE = """<body><script>
function measure(frame) {
  const page = frame.contentDocument;
  for (const folded of page.querySelectorAll("details")) folded.open = true;
  frame.title = JSON.stringify([
    page.querySelectorAll("h2").length,
    page.documentElement.scrollWidth - page.documentElement.clientWidth,
    [...page.images].filter(image => !image.naturalWidth).length,
    frame.contentWindow.performance.getEntriesByType("resource").length,
  ]);
}
</script>"""


def run(folder, *command):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Only what the wheel declares is installed, at the pinned versions."""
    home = tmp_path_factory.mktemp("home")
    run(home, sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, ROOT)
    run(home, sys.executable, "-m", "venv", "env")
    pins = ROOT / "envs/requirements.txt"
    run(home, "env/bin/pip", "install", "--constraint", pins, *home.glob("*.whl"))
    return home


@pytest.fixture(scope="module")
def results(home):
    run(home, "env/bin/volflow", "init", "demo")
    printed = run(home / "demo", home / "env/bin/snakemake", "--cores", "2")
    assert str(home / "demo/results/index.html") in printed
    return home / "demo/results"


def test_a_second_run_has_nothing_to_do(home, results):
    assert "Nothing to be done" in run(results.parent, home / "env/bin/snakemake", "--cores", "2")


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("page", ["index.html", *(f"studies/{s}/report.html" for s in STUDIES)])
def test_a_page_fits_the_screen_and_fetches_nothing(results, page, width, tmp_path):
    frame = f'<iframe width={width} onload="measure(this)" src="{(results / page).as_uri()}">'
    (tmp_path / "frame.html").write_text(f"{MEASURE}{frame}</iframe>")
    flags = [f"--disable-{name}" for name in OFFLINE] + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    address = (tmp_path / "frame.html").as_uri()
    shown = run(tmp_path, program("chromium"), *flags, f"--user-data-dir={tmp_path}/data", address)
    sections, overflow, broken_images, fetched = json.loads(re.search(r'title="(.*?)"', shown)[1])
    assert sections > 5
    assert (overflow, broken_images, fetched) == (0, 0, 0)


@pytest.mark.parametrize("study", STUDIES)
def test_every_table_compiles_and_fits_the_page(results, study, tmp_path):
    tables = sorted((results / "studies" / study / "tables").glob("*.csv"))
    body = "\\clearpage\n".join(table.with_suffix(".tex").read_text() for table in tables)
    text = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "all.tex").write_text(text)
    printed = run(tmp_path, program("pdflatex"), "-halt-on-error", "all.tex")
    assert int(re.search(r"\((\d+) pages", printed)[1]) >= len(tables)
    assert not re.search(r"Overfull \\hbox \(\d\d|Float too large", printed)


def test_it_installs_from_a_git_url_too(home, results):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    run(home, "env/bin/pip", "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    run(home, "env/bin/volflow", "init", "other")
    run(home / "other", home / "env/bin/snakemake", "--cores", "2", "results/daily/wti.parquet")
    assert (home / "other/results/quality/wti.csv").exists()
