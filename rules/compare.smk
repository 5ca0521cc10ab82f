rule compare_models:
    """Score a study's forecasts on their common dates, and test the differences."""
    input:
        runs=lambda w: study_jobs.study_inputs(results, settings, w.study),
    output:
        losses=results.study("{study}", "losses.csv"),
        tests=results.study("{study}", "tests.csv"),
        scored=results.study("{study}", "scored.parquet"),
    log:
        results.log("compare_models", "{study}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=1500,
        runtime=30,
    params:
        python=python,
        job=lambda w: study_jobs.compare(settings, w.study),
    shell:
        COMMAND
