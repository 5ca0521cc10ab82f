import gc
import shlex
import sys
from pathlib import Path

import volflow
from volflow.layout import Layout
from volflow.pipeline import study_jobs
from volflow.pipeline.checks import checked_config
from volflow.pipeline.job import COMMAND
from volflow.pipeline.resources import by_size

gc.set_threshold(100_000)  # planning makes many small objects, and frees few
settings = checked_config(config, workflow.configfiles)
results = Layout()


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
