"""Write a study's page, figures and tables."""

from volflow.layout import Layout
from volflow.report.page import write_page
from volflow.report.sections import (
    answer,
    criteria,
    data,
    forecasts,
    fuzzy,
    parameters,
    provenance,
    risk,
    significance,
    years,
)
from volflow.report.study import StudyResults

_SECTIONS = (
    answer,
    forecasts,
    criteria,
    significance,
    years,
    risk,
    parameters,
    fuzzy,
    data,
    provenance,
)


def run(results: Layout, study: str, title: str) -> None:
    stored = StudyResults(results, study)
    sections = [module.build(stored) for module in _SECTIONS]
    write_page(title, sections, results.study(study, "report.html"))
