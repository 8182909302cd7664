import numpy as np
import pytest
from scipy import optimize, stats

from swaptwin.controller.forecast.mean_models import (
    PRICE_DEGREES_OF_FREEDOM,
    DLinear,
    Posterior,
    fit_mean_model,
)
from swaptwin.controller.forecast.model_spec import model_spec_for
from swaptwin.controller.forecast.svgd import run_svgd, stein_direction
from swaptwin.scenarios.settings.forecast import ForecastSettings


def test_particles_reach_the_closed_form_posterior_of_a_linear_regression():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(30, 2)) @ [[1.0, 0.7], [0.0, 0.7]]
    outcomes = inputs @ [2.0, -1.0] + rng.normal(size=30)
    covariance = np.linalg.inv(inputs.T @ inputs + np.eye(2))

    def score(weights):
        return (outcomes - weights @ inputs.T) @ inputs - weights

    particles = run_svgd(rng.normal(size=(1, 60, 2)), score, steps=1200, rate=0.025)[0]

    np.testing.assert_allclose(particles.mean(0), covariance @ inputs.T @ outcomes, atol=0.01)
    np.testing.assert_allclose(np.cov(particles.T), covariance, rtol=0.12)


def test_two_particles_on_flat_ground_push_each_other_apart():
    particles = np.array([[[0.0], [1.0]]])

    direction, _ = stein_direction(particles, np.zeros_like(particles))

    # h = 1/log 3, so k = 1/3 and φ = ½ · 2/h · k.
    np.testing.assert_allclose(direction.ravel(), np.log(3) / 3 * np.array([-1, 1]), rtol=1e-5)


def test_dlinear_splits_a_window_into_its_moving_average_and_the_remainder():
    window = np.random.default_rng(0).normal(size=72)
    average = np.convolve(np.pad(window, 12, mode="edge"), np.ones(25) / 25, "valid")

    split = DLinear(model_spec_for("dlinear-svgd", ForecastSettings(), "price")).split

    expected = [*average, *(window - average), 1]
    np.testing.assert_allclose(np.append(window, 1) @ split, expected, atol=1e-5)


@pytest.mark.parametrize("heavy_tailed", [True, False])
def test_the_score_is_the_gradient_of_the_log_posterior(heavy_tailed):
    rng = np.random.default_rng(0)
    settings = ForecastSettings(look_back_hours=24, horizon_hours=2)
    model = DLinear(model_spec_for("dlinear-svgd", settings, "price"))
    windows = np.column_stack([rng.normal(size=(700, 24)), np.ones(700)])
    targets, noise = rng.standard_t(3, size=(2, 700)), np.array([0.5, 2.0])[:, None, None]
    weights = rng.normal(scale=0.1, size=(2, 3, 49))
    misses = stats.t(PRICE_DEGREES_OF_FREEDOM) if heavy_tailed else stats.norm

    def log_posterior(flat):
        at = flat.reshape(weights.shape)
        fit = misses.logpdf((at @ (windows @ model.split).T - targets[:, None]) / noise)
        prior = stats.norm.logpdf(at, model.prior_mean[:, None], model.prior_deviation)
        return fit.sum() + prior.sum()

    score = Posterior(model, windows, targets, heavy_tailed).score(weights, noise)

    expected = optimize.approx_fprime(weights.ravel(), log_posterior, 1e-7)
    np.testing.assert_allclose(score.ravel(), expected, atol=0.01)


def test_autoregression_agrees_with_least_squares_and_rolls_forward():
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(3000, 72))
    targets = 0.8 * windows[:, -1:] + 0.5 + 0.1 * rng.normal(size=(3000, 24))
    recipe = model_spec_for("ar-dmpc", ForecastSettings(), "demand")

    _, maps = fit_mean_model(recipe, windows, targets, np.ones(3000), None, rng)

    lags = np.column_stack([windows[:, -24:], np.ones(3000)])
    np.testing.assert_allclose(maps[0, 0], np.linalg.lstsq(lags, targets[:, 0])[0], atol=1e-3)
    np.testing.assert_allclose(maps[2, 0, -2:], [0.8**3, 0.5 * (1 + 0.8 + 0.64)], atol=0.02)
