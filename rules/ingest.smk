rule export_demo:
    """Write out one of the real daily series that the arch package carries."""
    output:
        table=sources.DEMO_FOLDER / "{name}.csv",
    log:
        results.log("export_demo", "{name}"),
    wildcard_constraints:
        name="|".join(sources.DEMO_SERIES),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(300),
        runtime=by_size(5),
    params:
        python=python,
        job=text_of(asset_jobs.export_demo),
    shell:
        COMMAND


rule ingest_source:
    """Parse the files of one source into tidy parts. A file parsed before is not read again."""
    input:
        files=needed_by(asset_jobs.ingest),
    output:
        manifest=results.work("{asset}", "{source}.json"),
    log:
        results.log("ingest_source", "{asset}", "{source}"),
    wildcard_constraints:
        source=r"daily|bars|trades|quotes|options|series\.[^/]+",
    conda:
        "../envs/volflow.yaml"
    threads: lambda w: 4 if w.source in ("trades", "quotes") else 1
    resources:
        mem_mb=by_size(1000),
        runtime=by_source(settings, 5, per_mb=0.02),
    params:
        python=python,
        job=text_of(asset_jobs.ingest),
    shell:
        COMMAND
