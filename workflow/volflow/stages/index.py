"""Write the page that links to every study."""

from volflow import storage
from volflow.layout import Layout
from volflow.report.html import write_html


def run(results: Layout, titles: dict[str, str]) -> None:
    studies = [_entry(results, name, title) for name, title in titles.items()]
    write_html("index.html", results.index, title="volflow results", studies=studies)


def _entry(results: Layout, name: str, title: str) -> dict[str, object]:
    about = storage.read_notes(results.study(name, "scored.parquet"))

    def listed(key: str, flag: str | None = None) -> str:
        races = [race for race in about["races"] if flag is None or race[flag]]
        return ", ".join(dict.fromkeys(race[key] for race in races))

    labels = {
        "Simulated data": listed("asset", "simulated"),
        "In-sample": listed("window", "in_sample"),
    }
    return {
        "name": name,
        "title": title,
        "summary": f"{', '.join(about['models'])} on {listed('asset')}, in {listed('window')}, "
        f"scored against {about['scoring']['proxy']}.",
        "labels": [f"{label}: {names}." for label, names in labels.items() if names],
    }
