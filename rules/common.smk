import shlex
import sys

from volflow.layout import Layout
from volflow.pipeline.job import COMMAND

results = Layout()


def python(wildcards, input):
    """The interpreter for jobs. It takes `input` so that Snakemake does not track its value."""
    return shlex.quote(sys.executable)
