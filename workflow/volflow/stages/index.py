"""Write the page that links to every study, with each one's answer."""

import polars as pl

from volflow import receipts
from volflow.layout import Layout
from volflow.report.cautions import sample_cautions, study_cautions
from volflow.report.horizons import merged
from volflow.report.html import write_html
from volflow.report.study import StudyResults
from volflow.report.universe import joint_verdict as pooled_verdict
from volflow.report.universe import some, universes_of
from volflow.report.verdict import joint_verdict

_MOST_VERDICTS = 3


def run(results: Layout, titles: dict[str, str]) -> None:
    studies = [_entry(StudyResults(results, name), title) for name, title in titles.items()]
    left_out: list[str] = []
    if results.problems.exists():
        receipts.reading(results.problems, results.latest)
        problems = pl.read_csv(results.problems.read_bytes(), infer_schema=False)
        left_out = [f"{a} ({u})" for u, a in dict.fromkeys(problems["universe", "asset"].rows())]
    values = {"studies": studies, "left_out": some(left_out, 20)}
    write_html(
        "index.html", results.index, title="volflow results", about="", last_day=None, **values
    )


def _entry(study: StudyResults, title: str) -> dict[str, object]:
    receipts.reading(*sorted(study.results.study(study.name, "").glob("*.csv")))
    universes = universes_of(study)
    pooled = [contest for universe in universes for contest in universe.contests]
    shown = [
        (
            own[0].place if own[1:] else own[0].label,
            pooled_verdict(own),
            merged({each.horizon: list(each.cautions()) for each in own}),
        )
        for own in pooled[:_MOST_VERDICTS]
    ]
    shown += [
        (
            own[0].place if own[1:] else own[0].label,
            joint_verdict(study, own),
            merged({each.horizon: list(sample_cautions(each)) for each in own}),
        )
        for own in study.contests[: _MOST_VERDICTS - len(shown)]
    ]
    return {
        "name": study.name,
        "title": title,
        "cautions": [*study_cautions(study), *(t for each in universes for t in each.cautions())],
        "comparisons": shown,
        "more": len(pooled) + len(study.contests) - len(shown),
    }
