from volflow.pipeline.resources import forecast_memory, forecast_minutes


rule fit_shard:
    """Make one share of a costly model's fits, for forecast_asset to find in the cache."""
    input:
        daily=results.daily("{asset}"),
    output:
        marker=results.shard("{asset}", "{model}", "{window}", "{shard}"),
    log:
        results.log("fit_shard", "{asset}", "{model}", "{window}", "{shard}"),
    wildcard_constraints:
        shard=r"\d+of\d+",
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=forecast_memory(settings),
        runtime=forecast_minutes(settings),
    params:
        python=python,
        job=lambda w: study_jobs.forecast(settings, w.asset, w.model, w.window, w.shard),
    shell:
        COMMAND


rule forecast_asset:
    """Fit one model to one asset in every window, and store the fits and forecasts."""
    input:
        daily=results.daily("{asset}"),
        others=lambda w: study_jobs.forecast_inputs(results, settings, w.asset, w.model, w.window),
    output:
        forecasts=results.forecasts("{asset}", "{model}", "{window}"),
        fits=results.fits("{asset}", "{model}", "{window}"),
    log:
        results.log("forecast_asset", "{asset}", "{model}", "{window}"),
    group:
        quick_group
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=forecast_memory(settings),
        runtime=forecast_minutes(settings),
    params:
        python=python,
        job=lambda w: study_jobs.forecast(settings, w.asset, w.model, w.window),
    shell:
        COMMAND


rule gather_latest:
    """Collect each model's forecast from the last day of data."""
    input:
        forecasts=lambda w: [results.forecasts(*run) for run in settings.runs()],
    output:
        table=results.latest,
    log:
        results.log("gather_latest"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(500, per_mb=2),
        runtime=by_size(5, per_mb=0.05),
    params:
        python=python,
        job=lambda w: study_jobs.gather_latest(settings),
    shell:
        COMMAND
