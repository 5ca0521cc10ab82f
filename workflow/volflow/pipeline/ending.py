"""The last lines of a run: what was left out and where the results are, or why it failed."""

import csv
from pathlib import Path

from volflow import cache
from volflow.config.root import Config
from volflow.layout import Layout
from volflow.pipeline import outdated, warming

_MARKS = ("volflow: error:", "volflow: this is a bug")
_MOST_SHOWN = 10


def tidy(results: Layout, config: Config) -> None:
    warming.stop()
    outdated.settle(results)
    cache.evict(results.cache, int(config.cache_gb * 1e9))


def whereabouts(results: Layout, config: Config) -> str:
    lines = [*_left_out(results), *_strays(results, config)]
    if warnings := len(_rows(results.warnings)):
        lines.append(f"{warnings:,} warning{'s' * (warnings > 1)}: see {results.warnings}")
    if config.runs() and results.index.exists():
        return "\n".join(["", *lines, f"Open {results.index.resolve()}"])
    return "\n".join(["", *lines, f"The results are in {results.root.resolve()}"])


def _rows(path: Path) -> list[dict[str, str]]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _left_out(results: Layout) -> list[str]:
    members: dict[tuple[str, str], dict[str, str]] = {}
    for row in _rows(results.problems):
        members.setdefault((row["universe"], row["asset"]), row)
    lines = [
        f"  {row['universe']}, {row['asset']}{row['model'] and ', model '}{row['model']}: "
        f"{row['reason']}"
        for row in list(members.values())[:_MOST_SHOWN]
    ]
    heading = f"Left out: {len(members):,} member{'s' * (len(members) > 1)}. See {results.problems}"
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return [heading, *printable] if members else []


def _strays(results: Layout, config: Config) -> list[str]:
    """Results of other configs are kept, since several may share a folder."""
    ours = {results.forecasts(*run) for run in config.runs()}
    ours |= {results.study(name, "") for name in config.studies}
    ours |= {results.portfolio(name, "") for name in config.portfolios}
    ours |= set(map(results.daily, config.entries))
    patterns = "daily/*.parquet", "studies/*", "portfolios/*", "forecasts/*/*/*.parquet"
    found = [path for each in patterns for path in sorted(results.root.glob(each))]
    if not (strays := [str(path) for path in found if path not in ours]):
        return []
    more = f" and {len(strays) - 3:,} more" if len(strays) > 3 else ""
    return [f"Not from this config, and left as they were: {', '.join(strays[:3])}{more}"]


def reasons(results: Layout, since: float) -> str:
    """The errors in this run's logs. They may have scrolled away, or been printed on a node."""
    found: dict[str, str] = {}
    for log in sorted(results.logs.rglob("*.log")):
        if log.stat().st_mtime >= since:
            for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
                if line.startswith(_MARKS):
                    found.setdefault(line, f"\n{line}\n(from {log})\n")
    shown = list(found.values())[:_MOST_SHOWN]
    if rest := len(found) - len(shown):
        shown.append(f"\n{rest} more are in the logs.")
    return "".join(shown)
