rule simulate_market:
    """Write the ticks, options and rates of a simulated market."""
    input:
        files=needed_by(asset_jobs.simulate),
    output:
        files=[sources.SIMULATED_FOLDER / f"{name}.csv" for name in sources.SIMULATED_FILES],
    log:
        results.log("simulate_market"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_size(5),
    params:
        python=python,
        job=text_of(asset_jobs.simulate),
    shell:
        COMMAND


rule measure_realised:
    """Clean bars or ticks, and compute each session's realised measures."""
    input:
        files=needed_by(asset_jobs.realised),
    output:
        table=results.work("{asset}", "realised.parquet"),
    log:
        results.log("measure_realised", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_source(settings, 10, per_mb=0.02),
    params:
        python=python,
        job=text_of(asset_jobs.realised),
    shell:
        COMMAND


rule measure_liquidity:
    """Clean bars or ticks, and compute each session's volume and spreads."""
    input:
        files=needed_by(asset_jobs.liquidity),
    output:
        table=results.work("{asset}", "liquidity.parquet"),
    log:
        results.log("measure_liquidity", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_source(settings, 10, per_mb=0.02),
    params:
        python=python,
        job=text_of(asset_jobs.liquidity),
    shell:
        COMMAND
