import resource
import shutil

import polars as pl
import pytest

from tests.simulated import market
from tests.workflow.project import ROOT, Project


@pytest.fixture
def project(tmp_path):
    market(3000)["date", "close"].write_csv(tmp_path / "a.csv")
    config = {
        "assets": {"a": {"daily": "a.csv"}},
        "models": {"ewma": {"kind": "ewma"}},
        "windows": {"w": {"kind": "rolling", "length": 50, "horizons": list(range(1, 60))}},
    }
    return Project(tmp_path, config)


def test_a_users_config_replaces_the_demo(project):
    shutil.copytree(ROOT / "config", project.folder / "config")
    expected = {"ingest_source/a/daily", "build_daily/a", "forecast_asset/a/ewma/w"}
    assert project.planned() == expected | {"gather_latest", "write_index"}


def test_a_bad_config_stops_before_any_job(project):
    project.config["models"]["ewma"]["decy"] = 0.9
    output = project.run(succeeds=False)
    assert "study.yaml is not valid" in output
    assert "models.ewma.decy" in output
    assert "Traceback" not in output
    assert 'File "' not in output
    assert not project.results.exists()


def test_a_failed_job_says_why_in_the_terminal(project):
    project.config["windows"]["w"]["length"] = 5000
    output = project.run(succeeds=False)
    assert "assets.a, models.ewma, windows.w: the window does not fit" in output
    assert "Traceback" not in output


def test_a_write_that_cannot_finish_leaves_nothing_that_counts_as_done(project):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    output = project.run(succeeds=False, preexec_fn=small_disk)
    assert "volflow: error" in output
    assert "Traceback" not in output
    assert not [path for path in (project.results / "forecasts").rglob("*") if path.is_file()]
    project.run()
    assert len(pl.read_parquet(project.results / "forecasts/a/ewma/w.parquet")) == 2950 * 59
