"""Volatility research, from prices to forecast comparisons.

The names in `__all__` are the Python API, and will keep working. Every module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volflow.backtest.notebook import run_backtest
    from volflow.errors import VolflowError
    from volflow.evaluate.notebook import compare_forecasts
    from volflow.fitting.notebook import fit
    from volflow.ingest.notebook import read_file
    from volflow.measures.asset_table import daily_table
    from volflow.portfolio.notebook import forecast_covariance
    from volflow.project import snakefile

__all__ = [
    "VolflowError",
    "compare_forecasts",
    "daily_table",
    "fit",
    "forecast_covariance",
    "read_file",
    "run_backtest",
    "snakefile",
]

# Loaded on first use, because the Snakefile and every job import this package.
_HOMES = {
    "VolflowError": "errors",
    "compare_forecasts": "evaluate.notebook",
    "daily_table": "measures.asset_table",
    "fit": "fitting.notebook",
    "forecast_covariance": "portfolio.notebook",
    "read_file": "ingest.notebook",
    "run_backtest": "backtest.notebook",
    "snakefile": "project",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'volflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"volflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
