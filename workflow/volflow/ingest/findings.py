"""What was left out on the way to a table, and what its user should be told."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl


@dataclass
class Findings:
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def count(self, rule: str, rows: int) -> None:
        self.dropped[rule] = self.dropped.get(rule, 0) + rows

    def keep(self, rows: pl.DataFrame, wanted: pl.Expr, rule: str) -> pl.DataFrame:
        """Return the wanted rows, and count the others under a rule."""
        mask = rows.select(wanted.fill_null(False)).to_series()
        kept = rows if mask.all() else rows.filter(mask)
        self.count(rule, rows.height - kept.height)
        return kept

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def absorb(self, other: "Findings") -> None:
        for rule, rows in other.dropped.items():
            self.count(rule, rows)
        for sentence in other.warnings:
            self.warn(sentence)


def listed(items: Iterable[str | dt.date], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
