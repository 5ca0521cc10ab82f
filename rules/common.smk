import shlex
import sys

from volflow.layout import Layout
from volflow.pipeline import study_jobs
from volflow.pipeline.checks import checked_config
from volflow.pipeline.job import COMMAND

settings = checked_config(config, workflow.configfiles)
results = Layout()


wildcard_constraints:
    asset="[^/]+",
    model="[^/]+",
    window="[^/]+",
    study="[^/]+",


def python(wildcards, input):
    """The interpreter for jobs. It takes `input` so that Snakemake does not track its value."""
    return shlex.quote(sys.executable)
