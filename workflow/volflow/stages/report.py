"""Write a study's page, figures and tables."""

from volflow import receipts
from volflow.layout import Layout
from volflow.report.page import write_page
from volflow.report.sections import (
    answer,
    criteria,
    data,
    forecasts,
    formulas,
    fuzzy,
    outlook,
    parameters,
    provenance,
    risk,
    selections,
    significance,
    stability,
    trading,
    universe,
    years,
)
from volflow.report.study import StudyResults
from volflow.report.universe import universes_of

_TABLES = (".csv", ".parquet")
_EVIDENCE = (forecasts, outlook, criteria, significance, stability, years, risk)
_DETAIL = (parameters, selections, formulas, fuzzy, data, provenance)


def run(results: Layout, study: str, title: str, traded: bool = False) -> None:
    folder = results.study(study, "")
    for path in () if traded else folder.glob("trading*"):
        path.unlink()  # from when the study traded
    receipts.reading(*sorted(path for path in folder.iterdir() if path.suffix in _TABLES))
    stored = StudyResults(results, study)
    universes = universes_of(stored)
    sections = [universe.build(each, traded=traded) for each in universes]
    if stored.assets:
        modules = (answer, *_EVIDENCE, *([trading] if traded else []), *_DETAIL)
        sections += [module.build(stored) for module in modules]
    else:
        sections.append(risk.build(stored))
    sections += map(universe.provenance, universes)
    write_page(title, sections, folder / "report.html")
    receipts.wrote(
        *(path for name in ("figures", "tables") for path in (folder / name).glob("[!.]*"))
    )
