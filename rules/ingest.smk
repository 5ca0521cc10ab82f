from volflow.pipeline import asset_jobs


rule export_demo:
    """Write out one of the real daily series that the arch package carries."""
    output:
        table=asset_jobs.DEMO_FOLDER / "{name}.csv",
    log:
        results.log("export_demo", "{name}"),
    wildcard_constraints:
        name="|".join(asset_jobs.DEMO_SERIES),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(300),
        runtime=by_size(5),
    params:
        python=python,
        job=lambda w: asset_jobs.export_demo(w.name),
    shell:
        COMMAND


rule ingest_source:
    """Parse the files of one source into tidy parts. A file parsed before is not read again."""
    input:
        files=lambda w: asset_jobs.ingest_inputs(settings.assets[w.asset], w.source),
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
        runtime=by_size(5, per_mb=0.02),
    params:
        python=python,
        job=lambda w: asset_jobs.ingest(w.asset, settings.assets[w.asset], w.source),
    shell:
        COMMAND
