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
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=1500,
        runtime=30,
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
        mem_mb=500,
        runtime=10,
    params:
        python=python,
        job=lambda w: study_jobs.gather_latest(settings),
    shell:
        COMMAND
