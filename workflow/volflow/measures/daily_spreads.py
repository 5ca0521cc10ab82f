"""Bid-ask spreads estimated from daily bars.

Arguments are log prices with days on the last axis, so one call serves a whole sample or a stack
of windows. NaN marks a missing price. Results are full proportional spreads: 0.01 is 1%.
"""

import numpy as np

from volflow.arrays import Bools, Floats


def mean_present(values: Floats) -> Floats:
    """The mean over the last axis of the values that are not NaN, or NaN if there are none."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(count > 0, count, np.nan))


def roll(changes: Floats) -> Floats:
    """2 sqrt(-cov(d_t, d_(t-1))) in the units of the changes d, or 0 if cov is not negative."""
    now, before = changes[..., 1:], changes[..., :-1]
    now = now - now.mean(axis=-1, keepdims=True)
    before = before - before.mean(axis=-1, keepdims=True)
    covariance = (now * before).sum(axis=-1) / (now.shape[-1] - 1)
    return np.asarray(2 * np.sqrt(np.maximum(-covariance, 0)))


def corwin_schultz(high: Floats, low: Floats, close: Floats) -> Floats:
    """The mean of max(2 tanh(a / 2), 0) over pairs of days.

    a = (sqrt(2 B) - sqrt(B)) / k - sqrt(G / k), with k = 3 - 2 sqrt(2), B the sum of the two
    squared ranges and G the squared two-day range. The second day is first shifted just enough to
    contain the first day's close, which takes the overnight move out.
    """
    h0, l0, c0, h1, l1 = high[..., :-1], low[..., :-1], close[..., :-1], high[..., 1:], low[..., 1:]
    gap = np.maximum(c0 - h1, 0) + np.minimum(c0 - l1, 0)
    beta = (h0 - l0) ** 2 + (h1 - l1) ** 2
    gamma = (np.maximum(h0, h1 + gap) - np.minimum(l0, l1 + gap)) ** 2
    k = 3 - 2 * np.sqrt(2)
    alpha = (np.sqrt(2 * beta) - np.sqrt(beta)) / k - np.sqrt(gamma / k)
    return mean_present(np.maximum(2 * np.tanh(alpha / 2), 0))


def abdi_ranaldo(high: Floats, low: Floats, close: Floats) -> Floats:
    """sqrt(max(mean of 4 (c_t - m_t)(c_t - m_(t+1)), 0)), where m is the middle of the range."""
    middle = (high + low) / 2
    squares = 4 * (close - middle)[..., :-1] * (close[..., :-1] - middle[..., 1:])
    return np.asarray(np.sqrt(np.maximum(mean_present(squares), 0)))


def edge(open_: Floats, high: Floats, low: Floats, close: Floats) -> Floats:
    """The estimator of Ardia, Guidotti and Kroencke (2024): sqrt|(v2 e1 + v1 e2) / (v1 + v2)|.

    e and v are the means and variances of two series whose expectation is the squared spread.
    Both correct for how often the open and the close differ from the high and the low.
    """
    o1, h1, l1 = open_[..., 1:], high[..., 1:], low[..., 1:]
    h0, l0, c0 = high[..., :-1], low[..., :-1], close[..., :-1]
    m1, m0 = (h1 + l1) / 2, (h0 + l0) / 2

    def flag(condition: Bools, inputs: Floats) -> Floats:
        return np.where(np.isnan(inputs), np.nan, condition)

    def share(values: Floats) -> Floats:
        mean = mean_present(values)[..., None]
        return np.where(mean > 0, mean, np.nan)

    traded = flag((h1 != l1) | (l1 != c0), h1 + l1 + c0)

    def away(price: Floats, top: Floats, bottom: Floats) -> Floats:
        parts = (traded * flag(price != end, price + end) for end in (top, bottom))
        return share(np.stack([mean_present(part) for part in parts], axis=-1)) * 2

    def centred(move: Floats) -> Floats:
        return move - traded * mean_present(move)[..., None] / share(traded)

    p_open, p_close = away(o1, h1, l1), away(c0, h0, l0)
    d1, d3, d5 = centred(m1 - o1), centred(m1 - c0), centred(o1 - c0)
    x1 = -4 * (d1 * (o1 - m0) / p_open + d3 * (c0 - m0) / p_close)
    x2 = -4 * (d1 * (o1 - c0) / p_open + d5 * (c0 - m0) / p_close)
    e1, e2 = mean_present(x1), mean_present(x2)
    v1, v2 = mean_present(x1**2) - e1**2, mean_present(x2**2) - e2**2
    total = np.where(v1 + v2 > 0, v1 + v2, np.nan)
    square = np.where(np.isnan(total), (e1 + e2) / 2, (v2 * e1 + v1 * e2) / total)
    return np.where(np.nansum(traded, axis=-1) >= 2, np.sqrt(np.abs(square)), np.nan)
