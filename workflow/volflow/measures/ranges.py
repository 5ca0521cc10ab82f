"""A day's variance from its open, high, low and close. All three cover the session only."""

import math

import polars as pl


def _log_ratio(top: str, bottom: str) -> pl.Expr:
    return (pl.col(top) / pl.col(bottom)).log()


def parkinson() -> pl.Expr:
    """ln(H/L)^2 / (4 ln 2)."""
    return _log_ratio("high", "low") ** 2 / (4 * math.log(2))


def garman_klass() -> pl.Expr:
    """ln(H/L)^2 / 2 - (2 ln 2 - 1) ln(C/O)^2."""
    drift = _log_ratio("close", "open") ** 2
    return _log_ratio("high", "low") ** 2 / 2 - (2 * math.log(2) - 1) * drift


def rogers_satchell() -> pl.Expr:
    """ln(H/C) ln(H/O) + ln(L/C) ln(L/O)."""
    upper = _log_ratio("high", "close") * _log_ratio("high", "open")
    return upper + _log_ratio("low", "close") * _log_ratio("low", "open")
