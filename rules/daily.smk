from volflow.pipeline import asset_jobs


rule imply_volatility:
    """Turn each day's option prices into a one-month at-the-money implied volatility."""
    input:
        manifest=results.work("{asset}", "options.json"),
    output:
        table=results.work("{asset}", "implied.parquet"),
    log:
        results.log("imply_volatility", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1500),
        runtime=by_size(30),
    params:
        python=python,
        job=lambda w: asset_jobs.implied(w.asset),
    shell:
        COMMAND


rule build_daily:
    """Join an asset's prices, measures and side series into one row per trading day."""
    input:
        parts=lambda w: asset_jobs.daily_inputs(results, w.asset, settings.assets[w.asset]),
    output:
        daily=results.daily("{asset}"),
        quality=results.quality("{asset}"),
    log:
        results.log("build_daily", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(800),
        runtime=by_size(5),
    params:
        python=python,
        job=lambda w: asset_jobs.daily(w.asset, settings.assets[w.asset]),
    shell:
        COMMAND
