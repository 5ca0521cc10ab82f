"""From a race to its tables."""

from itertools import permutations

import polars as pl

from volflow.config.studies import Scoring
from volflow.evaluate.losses import daily_losses, summary_losses
from volflow.evaluate.pairwise import diebold_mariano
from volflow.evaluate.race import Race

_LOSSES = pl.Schema({"model": pl.String, "loss": pl.String, "value": pl.Float64, "n": pl.Int64})
_TESTS = pl.Schema(
    dict.fromkeys(("test", "loss", "model", "against"), pl.String)
    | {"statistic": pl.Float64, "p_value": pl.Float64, "reason": pl.String}
)


def compare(race: Race, scoring: Scoring, seed: int) -> dict[str, pl.DataFrame]:
    """Return each table under the name of its file."""
    return {"losses": _losses(race, scoring), "tests": _tests(race, scoring)}


def _losses(race: Race, scoring: Scoring) -> pl.DataFrame:
    rows = [
        (model, loss, value, len(race.outcome))
        for model, forecast in race.forecasts.items()
        for loss, value in summary_losses(
            forecast, race.outcome, scoring.scale, race.signed
        ).items()
    ]
    return pl.DataFrame(rows, _LOSSES, orient="row").fill_nan(None)


def _tests(race: Race, scoring: Scoring) -> pl.DataFrame:
    daily = {
        model: daily_losses(forecast, race.outcome, scoring.scale, race.signed)
        for model, forecast in race.forecasts.items()
    }
    rows = [
        ("dm", loss, model, other, *diebold_mariano(values - daily[other][loss], race.horizon))
        for model, other in permutations(daily, 2)
        for loss, values in daily[model].items()
    ]
    return pl.DataFrame(rows, _TESTS, orient="row")
