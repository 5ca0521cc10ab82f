import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa import stattools

from volflow.evaluate.descriptive import autocorrelations, summary

VALUES = np.random.default_rng(0).standard_t(6, 500).cumsum()


def test_agrees_with_scipy_and_statsmodels():
    found, peer = summary(VALUES), stats.jarque_bera(VALUES)
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(VALUES, fisher=False))
    assert [found["jarque_bera"], found["jarque_bera_p"]] == pytest.approx(
        [peer.statistic, peer.pvalue]
    )
    assert found["adf"] == pytest.approx(
        stattools.adfuller(VALUES, 7, autolag=None, result_object=False)[0]
    )
    np.testing.assert_allclose(autocorrelations(VALUES, 20), stattools.acf(VALUES, nlags=20)[1:])


def test_a_constant_has_only_a_level():
    assert summary(np.ones(50)) == {"mean": 1, "min": 1, "max": 1}
