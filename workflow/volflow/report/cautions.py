"""The warnings that stand beside a study's answer."""

from collections.abc import Iterator

from volflow.report.study import MOST_DRAWN, Heat, StudyResults

_SHORT_SAMPLE = 100


def study_cautions(study: StudyResults) -> Iterator[str]:
    """What holds for the whole study, or for all heats of an asset."""
    if study.scoring.proxy == "rolling_variance":
        yield (
            "Overlapping targets: consecutive values of rolling_variance share 20 of their 21 "
            "returns. Yesterday's value is hard to beat, a small loss shows little skill, and "
            "the tests overstate significance."
        )
    if len(study.scored_heats) > MOST_DRAWN:
        yield (
            f"Figures and detailed tables cover the first {MOST_DRAWN} of this study's "
            f"{len(study.scored_heats)} comparisons. Its CSV files hold them all."
        )
    for asset in study.assets:
        notes = study.daily_notes(asset)
        if notes.get("simulated"):
            yield f"Simulated data: {asset} is not a real market."
        if count := len(notes.get("warnings", ())):
            yield f"The data of {asset} drew {count} warning{'s' * (count > 1)}, listed under Data."


def sample_cautions(heat: Heat) -> Iterator[str]:
    if heat.in_sample:
        yield "In-sample: the fits saw the days that they forecast, so this is no test of skill."
    if 0 < (days := len(heat.race.dates)) < _SHORT_SAMPLE:
        yield f"Short sample: {days} scored days can tell only large differences apart."


def heat_cautions(study: StudyResults, heat: Heat) -> Iterator[str]:
    race = heat.race
    yield from sample_cautions(heat)
    for status, words in (
        ("failed", "Failed"),
        ("not_converged", "Unconverged"),
        ("filtered", "Filtered"),
    ):
        counts = {
            model: len(study.forecasts(heat, model).filter(horizon=heat.horizon, status=status))
            for model in study.models
        }
        if listed := ", ".join(f"{n:,} of {model}" for model, n in counts.items() if n):
            yield f"{words} forecasts: {listed}."
    if len(race.dates) and (absent := [m for m in study.models if m not in race.forecasts]):
        yield f"Left out for having no forecast at all: {', '.join(absent)}."
    if race.dropped:
        yield f"Dropped dates: {race.dropped:,}, on which a forecast or the outcome is missing."
    if race.rescaled:
        yield (
            f"Rescaled: {', '.join(race.rescaled)}. The target covers other hours than "
            f"{study.scoring.proxy} does, so each forecast is multiplied by the ratio of their "
            "means over its own training window."
        )
