rule forecast_asset:
    """Fit one model to one asset in every window, and store the fits and forecasts."""
    input:
        daily=results.daily("{asset}"),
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
