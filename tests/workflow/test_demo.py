"""The first paper's study on real prices, from an installed wheel and outside the checkout."""

import os
import subprocess
import sys
import zipfile

import numpy as np
import polars as pl
import pytest
from arch.data import wti

from tests.workflow.project import ROOT
from volflow.cli import main


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}

    def python(*arguments, cwd=folder):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    assert python("-c", "import volflow; print(volflow.snakefile())").startswith(str(folder))
    python("-c", "import sys, volflow.cli; sys.exit(volflow.cli.main())", "init", "my project")
    project = folder / "my project"
    assert "outlier_squeezing" in python("-m", "snakemake", "--dry-run", cwd=project)
    python(
        "-m",
        "snakemake",
        "--cores",
        "2",
        "--configfile",
        "config/papers/outlier_squeezing.yaml",
        cwd=project,
    )
    return project / "results/studies/outlier_squeezing"


def test_losses_follow_from_the_prices_and_the_forecasts(study):
    returns = wti.load().dropna().iloc[:4459, 0].pct_change().dropna()
    outcome = (returns - returns.rolling(500).mean().shift()).abs().dropna().to_numpy()
    forecasts = pl.read_parquet(study.parents[1] / "forecasts/wti/squeeze_3/roll500.parquet")
    error = np.sqrt(forecasts["forecast"].to_numpy()[:-1]) - outcome
    losses = pl.read_csv(study / "losses.csv").filter(model="squeeze_3")
    values = dict(losses["loss", "value"].rows())
    assert set(losses["n"]) == {3958}
    assert values["me"] == pytest.approx(error.mean())
    assert values["rmse_over"] == pytest.approx(np.sqrt(np.mean(error[error > 0] ** 2)))


def test_the_report_has_the_papers_table_and_figures(study):
    criteria = pl.read_csv(study / "tables/criteria+wti+roll500+h1.csv")
    assert criteria.columns[1:] == ["unadjusted", "squeeze_4", "squeeze_3", "squeeze_2.5"]
    fits = pl.read_parquet(study.parents[1] / "fits/wti/unadjusted/roll500.parquet")
    share = 100 * (fits["alpha"] + fits["beta"] < 1).mean()
    assert dict(criteria[:, :2].rows())["% second moment satisfied"] == pytest.approx(share)
    assert len(criteria) >= 15
    settings = dict(pl.read_csv(study / "tables/settings.csv").rows())
    assert "end: 2003-08-19, returns: simple" in settings["assets.wti"]
    figures = {path.name.partition("+")[0] for path in (study / "figures").glob("*.pdf")}
    assert figures >= {"prices", "estimates", "t_ratios", "moments", "forecasts"}


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "Snakefile").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
