from volflow.pipeline import measure_jobs


rule simulate_market:
    """Write the ticks, options and rates of a simulated market."""
    output:
        files=[measure_jobs.SIMULATED_FOLDER / f"{n}.csv" for n in measure_jobs.SIMULATED_FILES],
    log:
        results.log("simulate_market"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_size(5),
    params:
        python=python,
        job=lambda w: measure_jobs.simulate(settings.seed),
    shell:
        COMMAND


rule measure_realised:
    """Clean bars or ticks, and compute each session's realised measures."""
    input:
        manifests=lambda w: measure_jobs.inputs(results, w.asset, settings.assets[w.asset]),
    output:
        table=results.work("{asset}", "realised.parquet"),
    log:
        results.log("measure_realised", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_size(10, per_mb=200),  # a manifest has about 250 bytes per 400,000 ticks
    params:
        python=python,
        job=lambda w: measure_jobs.realised(w.asset, settings.assets[w.asset]),
    shell:
        COMMAND


rule measure_liquidity:
    """Clean bars or ticks, and compute each session's volume and spreads."""
    input:
        manifests=lambda w: measure_jobs.inputs(results, w.asset, settings.assets[w.asset]),
    output:
        table=results.work("{asset}", "liquidity.parquet"),
    log:
        results.log("measure_liquidity", "{asset}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000),
        runtime=by_size(10, per_mb=200),  # a manifest has about 250 bytes per 400,000 ticks
    params:
        python=python,
        job=lambda w: measure_jobs.liquidity(w.asset, settings.assets[w.asset]),
    shell:
        COMMAND
