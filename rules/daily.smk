rule imply_volatility:
    """Turn each day's option prices into a one-month at-the-money implied volatility."""
    input:
        files=needed_by(asset_jobs.implied),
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
        job=text_of(asset_jobs.implied),
    shell:
        COMMAND


rule build_daily:
    """Join an asset's prices, measures and side series into one row per trading day."""
    input:
        files=needed_by(asset_jobs.daily),
    output:
        daily=results.daily("{asset}"),
        quality=results.quality("{asset}"),
    log:
        results.log("build_daily", "{asset}"),
    wildcard_constraints:
        asset=one_of(settings.assets),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(800),
        runtime=by_size(5),
    params:
        python=python,
        job=text_of(asset_jobs.daily),
    shell:
        COMMAND
