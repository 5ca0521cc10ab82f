"""The `volflow` command. Runs themselves are started with `snakemake`."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import get_args

from volflow.config.sources import Kind
from volflow.errors import VolflowError
from volflow.project import init_project


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="volflow",
        description="Set up a volatility study. Run it with `snakemake --cores N`.",
    )
    parser.add_argument("--version", action="version", version=f"volflow {version('volflow')}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="start a project, with the demo as its config")
    init.add_argument("directory", type=Path, metavar="DIR")
    inspect = commands.add_parser("inspect", help="show how a data file is understood")
    inspect.add_argument("file", type=Path, metavar="FILE", help="a file, a glob or a folder")
    inspect.add_argument("--as", dest="kind", choices=get_args(Kind), help="what the file holds")
    inspect.add_argument("--sheet", help="the sheet of a workbook")
    weights = commands.add_parser("weights", help="fit har_global's weights on your own assets")
    weights.add_argument(
        "data", nargs="+", metavar="DATA", help="a config, or a daily file or glob of many assets"
    )
    weights.add_argument("--output", "-o", type=Path, required=True, help="the file to write")
    weights.add_argument("--measure", default="rv", help="the realised measure (default: rv)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    try:
        if given.command == "init":
            print(init_project(given.directory))
        elif given.command == "weights":
            from volflow.stages.weights import make_weights

            print(make_weights(given.data, given.output, given.measure))
        else:
            from volflow.ingest.inspection import describe_file

            print(describe_file(given.file, given.kind, given.sheet))
    except VolflowError as error:
        print(f"volflow: error: {error}", file=sys.stderr)
    except OSError as error:
        print(f"volflow: error: {error}. Check the path and its permissions.", file=sys.stderr)
    else:
        return 0
    return 1
