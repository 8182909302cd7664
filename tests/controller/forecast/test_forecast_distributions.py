import numpy as np
import pytest
from scipy import stats

from swaptwin.controller.forecast.marginals import KNOT_LEVELS, CountMarginals
from swaptwin.controller.forecast.noise import fit_quantiles
from swaptwin.controller.forecast.preparation import fill_gaps


@pytest.mark.parametrize(("rate", "rate_variance"), [(0.05, 0.0), (3.0, 2.0), (400.0, 900.0)])
def test_counts_follow_the_negative_binomial(rate, rate_variance):
    levels = np.linspace(0.0013, 0.9987, 50)
    marginals = CountMarginals(np.array([[rate]]), np.array([[rate_variance]]))
    expected = stats.poisson(rate)
    if rate_variance:
        expected = stats.nbinom(rate**2 / rate_variance, rate / (rate + rate_variance))

    counts = marginals.quantiles(stats.norm.ppf(levels)[None])[0].round()

    np.testing.assert_array_equal(counts, expected.ppf(levels))


def test_pinball_fit_finds_quantiles_that_widen_with_a_regressor():
    rng = np.random.default_rng(0)
    width = rng.uniform(0, 1, 20_000)
    outcomes = (1 + 2 * width) * rng.normal(size=len(width))

    weights = fit_quantiles(np.column_stack([np.ones_like(width), width]), outcomes, rng)

    expected = np.outer([1, 2], stats.norm.ppf(KNOT_LEVELS))
    np.testing.assert_allclose(weights[:, 2:-2], expected[:, 2:-2], atol=0.25)


def test_a_gap_takes_the_same_hour_of_the_last_known_day():
    values = np.arange(80.0)
    values[[3, 30, 54]] = np.nan

    assert list(fill_gaps(values)[[3, 30, 54, 55]]) == [0, 6, 6, 55]
