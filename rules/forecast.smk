rule fit_shard:
    """Make one share of a costly model's fits, for forecast_asset to find in the cache."""
    input:
        files=needed_by(study_jobs.forecast),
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
        job=text_of(study_jobs.forecast),
    shell:
        COMMAND


rule forecast_asset:
    """Fit one model to one asset in every window, and store the fits and forecasts."""
    input:
        files=needed_by(study_jobs.forecast),
    output:
        forecasts=results.forecasts("{asset}", "{model}", "{window}"),
        fits=results.fits("{asset}", "{model}", "{window}"),
    log:
        results.log("forecast_asset", "{asset}", "{model}", "{window}"),
    wildcard_constraints:
        asset=one_of(settings.assets),
    group:
        quick_group
    conda:
        "../envs/volflow.yaml"
    threads: forecast_threads(settings)
    resources:
        mem_mb=forecast_memory(settings),
        runtime=forecast_minutes(settings),
    params:
        python=python,
        job=text_of(study_jobs.forecast),
    shell:
        COMMAND


rule gather_latest:
    """Collect each model's forecast from the last day of data, and what was left out."""
    input:
        files=needed_by(study_jobs.latest),
    output:
        table=results.latest,
        problems=results.problems,
        warnings=results.warnings,
    log:
        results.log("gather_latest"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(500, per_mb=2),
        runtime=by_size(5, per_mb=0.05),
    params:
        python=python,
        job=text_of(study_jobs.latest),
    shell:
        COMMAND
