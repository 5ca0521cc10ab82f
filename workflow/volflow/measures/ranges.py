"""A day's variance from its log open, high, low and close. All three cover the session only."""

import math

from volflow.arrays import Floats


def parkinson(high: Floats, low: Floats) -> Floats:
    """ln(H/L)^2 / (4 ln 2)."""
    return (high - low) ** 2 / (4 * math.log(2))


def garman_klass(open_: Floats, high: Floats, low: Floats, close: Floats) -> Floats:
    """ln(H/L)^2 / 2 - (2 ln 2 - 1) ln(C/O)^2."""
    return (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * (close - open_) ** 2


def rogers_satchell(open_: Floats, high: Floats, low: Floats, close: Floats) -> Floats:
    """ln(H/C) ln(H/O) + ln(L/C) ln(L/O)."""
    return (high - close) * (high - open_) + (low - close) * (low - open_)
