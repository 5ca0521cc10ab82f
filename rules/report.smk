rule write_report:
    """Write a study's page, with its figures and tables."""
    input:
        compared=rules.compare_models.output,
        traded=lambda w: study_jobs.traded(results, settings, w.study),
    output:
        page=report(results.study("{study}", "report.html"), category="{study}"),
        figures=report(
            directory(results.study("{study}", "figures")),
            patterns=["{figure}.png"],
            category="{study}",
            subcategory="Figures",
        ),
        tables=directory(results.study("{study}", "tables")),
    log:
        results.log("write_report", "{study}"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(1000, per_mb=20),
        runtime=by_size(10, per_mb=0.5),
    params:
        python=python,
        job=lambda w: study_jobs.report(settings, w.study),
    shell:
        COMMAND


rule write_index:
    """Write the page that links to every study."""
    input:
        pages=[results.study(study, "report.html") for study in settings.studies],
        scored=[results.study(study, "scored.parquet") for study in settings.studies],
    output:
        page=results.index,
    log:
        results.log("write_index"),
    conda:
        "../envs/volflow.yaml"
    resources:
        mem_mb=by_size(600, per_mb=20),
        runtime=by_size(5),
    params:
        python=python,
        job=lambda w: study_jobs.index(settings),
    shell:
        COMMAND
