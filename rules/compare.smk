rule compare_models:
    """Score a study's forecasts on their common dates, and test the differences."""
    input:
        runs=lambda w: study_jobs.study_inputs(results, settings, w.study),
    output:
        losses=results.study("{study}", "losses.csv"),
        tests=results.study("{study}", "tests.csv"),
        mcs=results.study("{study}", "mcs.csv"),
        years=results.study("{study}", "losses_by_year.csv"),
        regressions=results.study("{study}", "regressions.csv"),
        risk=results.study("{study}", "risk.csv"),
        risk_forecasts=results.study("{study}", "risk_forecasts.parquet"),
        scored=results.study("{study}", "scored.parquet"),
    log:
        results.log("compare_models", "{study}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000, per_mb=10),
        runtime=by_size(10, per_mb=0.2),
    params:
        python=python,
        job=lambda w: study_jobs.compare(settings, w.study),
    shell:
        COMMAND


rule trade_forecasts:
    """Trade on a study's forecasts of returns."""
    input:
        scored=results.study("{study}", "scored.parquet"),
        daily=lambda w: [results.daily(asset) for asset in settings.members(w.study)[0]],
    output:
        totals=results.study("{study}", "trading.csv"),
        months=results.study("{study}", "trading_by_month.csv"),
        days=results.study("{study}", "trading_days.parquet"),
    log:
        results.log("trade_forecasts", "{study}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(800, per_mb=20),
        runtime=by_size(10),
    params:
        python=python,
        job=lambda w: study_jobs.trade(settings, w.study),
    shell:
        COMMAND
