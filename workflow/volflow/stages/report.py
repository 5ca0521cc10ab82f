"""Write a study's page, figures and tables."""

from volflow.layout import Layout
from volflow.report.page import write_page
from volflow.report.sections import (
    answer,
    criteria,
    data,
    forecasts,
    formulas,
    fuzzy,
    parameters,
    provenance,
    risk,
    selections,
    significance,
    trading,
    years,
)
from volflow.report.study import StudyResults

_EVIDENCE = (forecasts, criteria, significance, years, risk)
_DETAIL = (parameters, selections, formulas, fuzzy, data, provenance)


def run(results: Layout, study: str, title: str, traded: bool = False) -> None:
    stored = StudyResults(results, study)
    modules = (answer, *_EVIDENCE, *([trading] if traded else []), *_DETAIL)
    sections = [module.build(stored) for module in modules]
    write_page(title, sections, results.study(study, "report.html"))
