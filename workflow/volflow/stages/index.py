"""Write the page that links to every study, with each one's answer."""

from volflow.layout import Layout
from volflow.report.cautions import sample_cautions, study_cautions
from volflow.report.html import write_html
from volflow.report.study import StudyResults
from volflow.report.verdict import verdict

_MOST_VERDICTS = 3


def run(results: Layout, titles: dict[str, str]) -> None:
    studies = [_entry(StudyResults(results, name), title) for name, title in titles.items()]
    write_html("index.html", results.index, title="volflow results", studies=studies)


def _entry(study: StudyResults, title: str) -> dict[str, object]:
    shown = study.comparisons[:_MOST_VERDICTS]
    return {
        "name": study.name,
        "title": title,
        "cautions": list(study_cautions(study)),
        "comparisons": [(h.label, verdict(study, h), list(sample_cautions(h))) for h in shown],
        "more": len(study.comparisons) - len(shown),
    }
