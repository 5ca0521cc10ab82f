"""Run the papers' configs, and check the tables in docs/papers against the results.

    python -m tests.papers.rebuild [--write] [--cores N] [NAME ...]

Each study runs in a folder of its own under results/papers/, whose resources/reference is a link
to VOLFLOW_REFERENCE_DATA. A number may be off by one in its last digit. `--write` puts the
results into the pages.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.papers.tables import RUNS

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"[-+]?\d+(?:\.(\d+))?")


def agree(stated, found):
    if NUMBER.sub("#", stated) != NUMBER.sub("#", found):
        return False
    pairs = zip(NUMBER.finditer(stated), NUMBER.finditer(found), strict=True)
    steps = ((float(a[0]) - float(b[0]), len(b[1] or "")) for a, b in pairs)
    return all(abs(step) <= (1.01 * 10**-digits if digits else 0) for step, digits in steps)


def checked(text, rows):
    """Return the page with these rows' first cells filled in, and what was wrong with it."""
    faults = []
    for label, cells in rows.items():
        lines = re.findall(rf"^\| {re.escape(label)} \|.*$", text, re.M)
        if len(lines) != 1:
            faults.append(f"{len(lines)} rows are labelled {label!r}, which should have {cells}")
            continue
        stated = [cell.strip() for cell in lines[0].split("|")[2:-1]]
        if len(stated) < len(cells) or not all(map(agree, stated, cells)):
            faults.append(f"{label}: the page has {stated[: len(cells)]}, the results {cells}")
        text = text.replace(lines[0], f"| {' | '.join([label, *cells, *stated[len(cells) :]])} |")
    return text, faults


def results_of(name, configs, data, cores):
    folder = ROOT / "results/papers" / name
    link = folder / "resources/reference"
    link.parent.mkdir(parents=True, exist_ok=True)
    if link.is_symlink():
        link.unlink()
    link.symlink_to(data.resolve())
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "--snakefile",
        ROOT / "Snakefile",
        "--cores",
        cores,
    ]
    files = [ROOT / f"config/papers/{config}.yaml" for config in configs]
    if subprocess.run(
        [*command, "--quiet", "rules", "--configfile", *files], cwd=folder
    ).returncode:
        sys.exit(f"{name} did not finish. docs/papers/README.md lists the files that it needs.")
    return folder / "results"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(RUNS)}")
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--cores", default="all")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(RUNS):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(RUNS)}")
    data = os.environ.get("VOLFLOW_REFERENCE_DATA")
    if not data or not Path(data).is_dir():
        sys.exit("Set VOLFLOW_REFERENCE_DATA to the folder that docs/papers/README.md describes.")
    wrong = 0
    for name in arguments.names or RUNS:
        page, configs, rows_of = RUNS[name]
        rows = dict(rows_of(results_of(name, configs, Path(data), arguments.cores)))
        path = ROOT / f"docs/papers/{page}.md"
        text, faults = checked(path.read_text(encoding="utf-8"), rows)
        print(f"{name}: {len(rows) - len(faults)} of {len(rows)} rows agree", *faults, sep="\n  ")
        if arguments.write:
            path.write_text(text, encoding="utf-8")
            faults = checked(text, rows)[1]
        wrong += len(faults)
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
