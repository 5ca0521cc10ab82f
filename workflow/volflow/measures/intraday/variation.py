"""Realised measures of one day's returns on a regular grid."""

import math

import numpy as np

from volflow.arrays import Floats

_MU_FOUR_THIRDS = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)  # E |z|^(4/3)
_THETA = math.pi**2 / 4 + math.pi - 5


def power_variations(returns: Floats) -> dict[str, float]:
    """Return the variances, quarticities and jump test of at least three returns.

    Bipower variation has no n / (n - 1) factor. The jump statistic is the ratio form
    sqrt(n) (1 - BV / RV) / sqrt(theta max(1, TQ / BV^2)), and its p-value is one-sided.
    """
    n, size, squares = len(returns), np.abs(returns), returns**2
    least = np.minimum(squares[1:], squares[:-1])
    middle = np.maximum(
        least[:-1], np.minimum(np.maximum(squares[:-2], squares[1:-1]), squares[2:])
    )
    triples = (size[2:] * size[1:-1] * size[:-2]) ** (4 / 3)
    pi, root = math.pi, math.sqrt(3)
    rv = squares.sum()
    bv = pi / 2 * (size[1:] * size[:-1]).sum()
    tq = n * n / (n - 2) * triples.sum() / _MU_FOUR_THIRDS**3
    z = math.sqrt(n / (_THETA * max(1, tq / bv**2))) * (1 - bv / rv) if bv else math.nan
    return {
        "min_return": returns.min(),
        "max_return": returns.max(),
        "rv": rv,
        "bv": bv,
        "medrv": pi / (6 - 4 * root + pi) * n / (n - 2) * middle.sum(),
        "minrv": pi / (pi - 2) * n / (n - 1) * least.sum(),
        "rs_pos": squares[returns > 0].sum(),
        "rs_neg": squares[returns < 0].sum(),
        "rq": n / 3 * (squares**2).sum(),
        "tq": tq,
        "medrq": 3 * pi * n / (9 * pi + 72 - 52 * root) * n / (n - 2) * (middle**2).sum(),
        "minrq": pi * n / (3 * pi - 8) * n / (n - 1) * (least**2).sum(),
        "jump": max(rv - bv, 0.0),
        "jump_z": z,
        "jump_p": math.erfc(z / math.sqrt(2)) / 2,
    }


def mean_sparse_rv(log_prices: Floats, stride: int) -> float:
    """The mean of the RVs that take every `stride`-th price, over all starting offsets."""
    moves = log_prices[stride:] - log_prices[:-stride]
    return float(moves @ moves) / stride


def subsampled_rv(log_prices: Floats, stride: int) -> float:
    """The same, scaled up for the part of the day that each offset misses."""
    n = len(log_prices) - 1
    return mean_sparse_rv(log_prices, stride) * n / (n - stride + 1) if n >= stride else math.nan


class WeightedRv:
    """RV with each time of day weighted by the inverse of its usual share of the variance.

        sum over j of r(j)^2 / ((1 - lambda) n k(j))

    k(j) is interval j's share of the sessions' squared returns, and lambda the overnight share of
    the whole, so the result is a close-to-close variance. Both come from earlier days only.
    """

    _FEWEST_DAYS = 20
    _LEAST_SHARE = 0.05  # of an even share: a dormant interval must not dominate when it wakes

    def __init__(self) -> None:
        self.sums = np.zeros(0)
        """Of squared returns, by interval since the open."""
        self.days = 0
        self._overnight = 0.0

    def measure(self, first: int, returns: Floats) -> float:
        """`first` is the interval of the day's first return."""
        if self.days < self._FEWEST_DAYS:
            return math.nan
        usual = self._covering(first + len(returns))[first : first + len(returns)]
        total, n = self.sums.sum(), np.count_nonzero(self.sums)
        share = np.where(usual > 0, np.maximum(n * usual / total, self._LEAST_SHARE), 1.0)
        return float((1 + self._overnight / total) * (returns**2 / share).sum())

    def learn(self, first: int, returns: Floats, overnight: float) -> None:
        self.sums = self._covering(first + len(returns))
        self.sums[first : first + len(returns)] += returns**2
        self._overnight += 0.0 if math.isnan(overnight) else overnight**2
        self.days += 1

    def _covering(self, intervals: int) -> Floats:
        return np.pad(self.sums, (0, max(0, intervals - len(self.sums))))
