"""A throwaway project in which tests run Snakemake as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


class Project:
    def __init__(self, folder, config, root=ROOT):
        self.folder, self.config, self.root = folder, config, root
        self.results = folder / "results"

    def start(self, *arguments, prefix=(), **options):
        (self.folder / "study.yaml").write_text(yaml.safe_dump(self.config, sort_keys=False))
        command = [
            sys.executable,
            "-m",
            "snakemake",
            *arguments,
            "--cores",
            "2",
            "--configfile",
            "study.yaml",
        ]
        return subprocess.Popen(
            [*prefix, *command, "--snakefile", self.root / "Snakefile"],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.root / "workflow")},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def run(self, *arguments, succeeds=True, **options):
        process = self.start(*arguments, **options)
        output, _ = process.communicate()
        assert (process.returncode == 0) == succeeds, output
        return output

    def planned(self):
        """The jobs that a run would start, named as their logs are."""
        return set(re.findall(r"log: results/logs/(\S+)\.log", self.run("--dry-run")))
