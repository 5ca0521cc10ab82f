import os

import pytest

from volflow.config.assets import Asset
from volflow.config.load import load_config
from volflow.errors import VolflowError
from volflow.layout import Layout
from volflow.measures.asset_table import daily_table
from volflow.pipeline import asset_jobs
from volflow.pipeline.checks import check_data
from volflow.stages import export_demo, ingest

EVERYTHING = {"close", "rv", "parkinson", "amihud"}
MANIFEST = Layout().work("a", "daily.json")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("path", "message"),
    [("a.csv", "does not exist"), ("*.csv", "matches no file"), (".", "is a folder")],
)
def test_a_missing_file_is_refused_by_its_key(path, message):
    asset = Asset(daily="resources/demo/wti.csv", series={"x": path})
    with pytest.raises(VolflowError, match=rf"assets\.oil\.series\.x: .*{message}"):
        asset_jobs.check_asset("oil", asset)


def test_brackets_may_be_a_name_or_a_pattern(tmp_path):
    (tmp_path / "[x]").mkdir()
    for name in ("[x]/1.csv", "a1.csv", "a[1].csv"):
        (tmp_path / name).touch()
    for path, found in (
        ("[x]/*.csv", "[x]/1.csv"),
        ("a[1].csv", "a[1].csv"),
        ("a[12].csv", "a1.csv"),
    ):
        assert asset_jobs.ingest_inputs(Asset(daily=path), "daily") == [found]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "header", ["r,rv", "Close,x", "High,Low,Close,Volume", "Open,High,Low,Adj Close"]
)
def test_available_columns_are_those_that_get_values(tmp_path, header):
    cells = ",1" * len(header.split(","))
    (tmp_path / "a.csv").write_text(f"date,{header}\n2024-01-15{cells}\n")
    columns = set(daily_table(daily="a.csv").columns)
    empty = {"close", "roll_liquidity"} if header == "r,rv" else set()
    assert (
        asset_jobs.available_columns(Asset(daily="a.csv"), EVERYTHING, MANIFEST) == columns - empty
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", asset_jobs.DEMO_SERIES)
def test_the_demo_columns_are_known_before_its_files_exist(name):
    path = asset_jobs.DEMO_FOLDER / f"{name}.csv"
    promised = asset_jobs.available_columns(Asset(daily=str(path)), EVERYTHING, MANIFEST)
    export_demo.run(Layout(), name, path)
    assert promised == set(daily_table(daily=path).columns)


@pytest.mark.parametrize(("name", "text"), [("{x}.csv", "2"), ("a.csv", "22")])
def test_changes_that_snakemake_cannot_see_change_the_job(tmp_path, name, text):
    (tmp_path / name).write_text("1")
    before = asset_jobs.ingest("a", Asset(daily=name), "daily")
    (tmp_path / name).write_text(text)
    os.utime(tmp_path / name, (0, 0))
    assert asset_jobs.ingest("a", Asset(daily=name), "daily") != before


def test_each_job_sees_only_its_own_settings(tmp_path):
    (tmp_path / "a.csv").touch()
    plain = Asset(daily="a.csv")
    simple, hinted = (
        Asset(daily="a.csv", returns="simple"),
        Asset(daily={"path": "a.csv", "decimal": ","}),
    )
    assert asset_jobs.ingest("a", plain, "daily") == asset_jobs.ingest("a", simple, "daily")
    assert asset_jobs.ingest("a", plain, "daily") != asset_jobs.ingest("a", hinted, "daily")
    assert asset_jobs.daily("a", plain) != asset_jobs.daily("a", simple)


def garch_on(path):
    models = {"models": {"g": {"kind": "garch"}}, "windows": {"w": {"kind": "full"}}}
    return load_config({"assets": {"a": {"daily": path}}} | models)


def test_a_model_of_returns_is_refused_on_a_file_without_them(tmp_path):
    (tmp_path / "prices.csv").write_text("date,close\n2024-01-15,1\n")
    (tmp_path / "rv.csv").write_text("date,rv\n2024-01-15,0.0001\n")
    ingest.run(Layout(), "a", "daily", "daily", garch_on("prices.csv").assets["a"].daily, None, "")
    with pytest.raises(VolflowError, match=r"models\.g needs the daily column 'return'"):
        check_data(garch_on("rv.csv"))


def test_a_file_that_was_parsed_before_is_not_opened_for_its_columns(tmp_path):
    (tmp_path / "a.csv").write_text("date,close\n2024-01-15,1\n")
    asset = Asset(daily="a.csv")
    ingest.run(Layout(), "a", "daily", "daily", asset.daily, None, "")
    (tmp_path / "a.csv").unlink()
    assert "return" in asset_jobs.available_columns(asset, {"return"}, MANIFEST)
