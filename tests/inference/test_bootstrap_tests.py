import numpy as np
import pytest
from arch import bootstrap
from hypothesis import given
from hypothesis import strategies as st

from volflow.inference.bootstrap import mean_errors
from volflow.inference.mcs import confidence_set, from_errors
from volflow.inference.superiority import superiority


def losses(seed, models=6, days=400, step=0.04):
    noise = np.random.default_rng(seed).normal(size=(days + 1, models))
    return noise[1:] + 0.5 * noise[:-1] + step * np.arange(models)


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_two_passes_equal_plain_elimination(seed, models):
    table = losses(seed, models, 100)[:, np.random.default_rng(seed).permutation(models)]
    means, errors = table.mean(axis=0), mean_errors(table, 200, seed)
    left, expected, largest = list(range(models)), np.ones(models), 0.0
    while len(left) > 1:
        gaps = errors[left][:, None] - errors[left]
        deviation = np.sqrt((gaps**2).mean(axis=2)) + np.eye(len(left))
        ratios = np.subtract.outer(means[left], means[left]) / deviation
        largest = max(
            largest, np.mean((np.abs(gaps) / deviation[..., None]).max(axis=(0, 1)) >= ratios.max())
        )
        expected[left.pop(ratios.max(axis=1).argmax())] = largest
    np.testing.assert_allclose(from_errors(means, errors), expected)


def test_p_values_agree_with_arch():
    table = losses(0)
    peer = bootstrap.MCS(table, 0.1, reps=4000, seed=0)
    peer.compute()
    np.testing.assert_allclose(
        confidence_set(table, 4000, 0), peer.pvalues.sort_index()["Pvalue"], atol=0.035
    )
    # arch would studentise each resample afresh. Hansen's test keeps the sample's deviations.
    gains = table[:, [3]] - np.delete(table, 3, 1)
    scaled = gains / mean_errors(gains, 4000, 1).std(axis=1)
    spa = bootstrap.SPA(np.zeros(len(gains)), -scaled, reps=4000, studentize=False, seed=0)
    spa.compute()
    found = superiority(gains, 4000, 0)
    assert 0.05 < spa.pvalues["consistent"] < 0.95
    assert found.stepm.min() == pytest.approx(spa.pvalues["consistent"], abs=0.035)


def test_size_with_equal_models():
    tables = [losses(seed, 4, 1000, step=0) for seed in range(300)]
    assert 0.05 < np.mean([confidence_set(t, 200, 0).min() < 0.1 for t in tables]) < 0.17
    assert (
        0.05
        < np.mean([superiority(t[:, :1] - t[:, 1:], 200, 0).stepm.min() < 0.1 for t in tables])
        < 0.17
    )


def test_identical_models_stay_together():
    table = losses(1, 2, step=1)[:, [0, 1, 0, 1]]
    assert confidence_set(table, 200, 0).tolist() == [1, 0, 1, 0]


def test_every_rival_may_beat_the_benchmark():
    assert superiority(2 + losses(2), 200, 0).stepm.tolist() == [0] * 6
