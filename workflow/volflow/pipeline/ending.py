"""The last lines of a run: where its results are, or why it failed."""

from volflow.config.root import Config
from volflow.layout import Layout

_MARKS = ("volflow: error:", "volflow: this is a bug")
_MOST_REASONS = 10


def whereabouts(results: Layout, config: Config) -> str:
    if config.runs() and results.index.exists():
        return f"\nOpen {results.index.resolve()}"
    return f"\nThe results are in {results.root.resolve()}"


def reasons(results: Layout, since: float) -> str:
    """The errors in this run's logs. They may have scrolled away, or been printed on a node."""
    found: dict[str, str] = {}
    for log in sorted(results.logs.rglob("*.log")):
        if log.stat().st_mtime >= since:
            for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
                if line.startswith(_MARKS):
                    found.setdefault(line, f"\n{line}\n(from {log})\n")
    shown = list(found.values())[:_MOST_REASONS]
    if rest := len(found) - len(shown):
        shown.append(f"\n{rest} more are in the logs.")
    return "".join(shown)
