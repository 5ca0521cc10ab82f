import gc
import shlex
import sys
import time
from pathlib import Path

import volflow
from volflow.layout import Layout
from volflow.pipeline import ending, study_jobs
from volflow.pipeline.checks import checked_config
from volflow.pipeline.job import COMMAND
from volflow.pipeline.resources import by_size

gc.set_threshold(100_000)  # planning makes many small objects, and frees few
settings = checked_config(config, workflow.configfiles)
results = Layout()
started = time.time()


wildcard_constraints:
    asset="[^/]+",
    model="[^/]+",
    window="[^/]+",
    study="[^/]+",


def python(wildcards, input):
    """The interpreter for jobs. It takes `input` so that Snakemake does not track its value."""
    if any(str(each) == "conda" for each in workflow.deployment_settings.deployment_method):
        return f"PYTHONPATH={shlex.quote(str(Path(volflow.__file__).parents[1]))} python"
    return shlex.quote(sys.executable)


def quick_group(wildcards):
    """Quick models share a cluster job, if the profile says how many to a job."""
    model = settings.models[wildcards.model]
    bundled = "quick" in workflow.group_settings.group_components
    return "quick" if bundled and not (model.search_seconds or model.needs) else None
