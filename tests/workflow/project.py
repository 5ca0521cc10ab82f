"""A throwaway project in which tests run Snakemake as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import yaml

ROOT = Path(__file__).parents[2]
SNAKEMAKE = "-m", "snakemake"
VOLFLOW_RUN = "-m", "volflow", "run"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)[1]


class Project:
    def __init__(self, folder, config, root=ROOT):
        self.folder, self.config, self.root = folder, config, root
        self.results = folder / "results"

    def start(self, *arguments, prefix=(), program=SNAKEMAKE, **options):
        (self.folder / "study.yaml").write_text(yaml.safe_dump(self.config, sort_keys=False))
        command = [
            sys.executable,
            "-P",
            *program,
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

    def ran(self, *arguments):
        """Run, and return the jobs that were started."""
        return _jobs(self.run(*arguments))

    def tables(self):
        """Every table that users are promised, by its path."""
        patterns = "*.csv", "daily/*", "quality/*", "f[oi]*/**/*.parquet", "studies/*/*.*"
        paths = (p for each in (*patterns, "portfolios/*/*.*") for p in self.results.glob(each))
        readers = {
            ".csv": lambda p: pl.read_csv(p, infer_schema=False),
            ".parquet": pl.read_parquet,
        }
        return {
            str(path.relative_to(self.results)): readers[path.suffix](path)
            for path in paths
            if path.suffix in readers and not path.name.startswith(".")
        }

    def planned(self):
        """The jobs that a run would start, named as their logs are."""
        return self.ran("--dry-run")


def _jobs(output):
    return set(re.findall(r"log: results/logs/(\S+)\.log", output))


def assert_same_tables(found, expected):
    for name, table in expected.items():
        assert name in found, name
        assert found[name].schema == table.schema, name
        assert found[name].equals(table), name
