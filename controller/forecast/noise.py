"""How far outcomes fall from the mean model's forecast.

SVGD's particles hold only the doubt about the weights, which is small after a few weeks of data.
Nearly all of a band's width comes from here. Everything is on the model's scale; N counts origins.
"""

import numpy as np

from swaptwin.common.arrays import Floats
from swaptwin.controller.forecast.marginals import KNOT_LEVELS

_QUIET = 0.01  # keeps logarithms finite where a series stands still
_SIZE_GROUP_EDGES = np.array([0.5, 0.8, 0.95])
_PINBALL_POINTS = 20_000
_PINBALL_ITERATIONS = 30


def day_to_day_change(windows: Floats) -> Floats:
    """|x(t) − x(t − 24 h)| through each window; the change in an hour, if it is only a day long."""
    lag = 24 if windows.shape[1] >= 48 else 1
    return np.abs(windows[:, lag:] - windows[:, :-lag])


def volatility_features(windows: Floats, forecasts: Floats, origin_hours: Floats) -> Floats:
    """H×N×F signs of a large price miss: recent unrest, a high forecast, the time of day."""
    change = day_to_day_change(windows)
    unrest = [change[:, -hours:].mean(1) for hours in (3, 24, change.shape[1])]
    unrest += [np.median(change, axis=1), windows[:, -24:].std(1)]
    angles = np.outer([1, 2, 3], origin_hours % 24 * (2 * np.pi / 24))
    of_origin = np.vstack(
        [np.ones(len(windows)), np.log(np.array(unrest) + _QUIET), np.sin(angles), np.cos(angles)]
    )
    # Origins lie side by side in memory, so that each feature is filled in one sweep.
    features = np.empty((forecasts.shape[1], len(of_origin) + 3, len(forecasts))).swapaxes(1, 2)
    features[..., :-3] = of_origin.T
    height = np.arcsinh(forecasts.T)
    features[..., -3], features[..., -2] = height, np.abs(height)
    day = min(24, change.shape[1])
    a_day_earlier = np.arange(forecasts.shape[1]) % day - day
    features[..., -1] = np.log(change.T[a_day_earlier] + 5 * _QUIET)
    return features


def fit_volatility(features: Floats, misses: Floats) -> Floats:
    """H×F weights of a ridge regression of the misses' log size, which no spike can dominate."""
    size = np.abs(misses.T)
    log_size = np.log(size + 0.3 * np.median(size, axis=1, keepdims=True) + _QUIET / 10)
    ridge = np.diag([0.0] + [50.0] * (features.shape[2] - 1))
    transposed = features.transpose(0, 2, 1)
    weights = np.linalg.solve(transposed @ features + ridge, transposed @ log_size[..., None])
    return weights[..., 0].astype(float)


def predict_volatility(features: Floats, weights: Floats) -> Floats:
    """N×H typical sizes of a miss."""
    return np.exp((features @ weights[..., None])[..., 0].T.clip(-10, 6))


def tabulate_by_size(standardised: Floats, size: Floats) -> Floats:
    """Rows of a log size and the quantiles of the standardised misses of about that size.

    A spike out of a calm is thousands of typical misses; amid other spikes it is only a few.
    """
    order = np.argsort(size, axis=None)
    groups = np.split(order, (len(order) * _SIZE_GROUP_EDGES).astype(int))
    return np.array(
        [
            [np.log(size.flat[group]).mean(), *np.quantile(standardised.flat[group], KNOT_LEVELS)]
            for group in groups
        ]
    )


def look_up_by_size(table: Floats, size: Floats) -> Floats:
    """H × knots quantiles for misses of these H sizes."""
    row = np.interp(np.log(size), table[:, 0], np.arange(len(table)))
    return np.maximum(1 - np.abs(row[:, None] - np.arange(len(table))), 0) @ table[:, 1:]


def fit_quantiles(regressors: Floats, outcomes: Floats, rng: np.random.Generator) -> Floats:
    """F × knots weights that minimise the pinball loss, by reweighted least squares."""
    chosen = rng.permutation(len(outcomes))[:_PINBALL_POINTS]
    regressors, outcomes = regressors[chosen], outcomes[chosen]
    count = regressors.shape[1]
    products = (regressors[:, :, None] * regressors[:, None, :]).reshape(len(outcomes), -1)
    weights = np.zeros((len(KNOT_LEVELS), count))
    weights[:, 0] = np.quantile(outcomes, KNOT_LEVELS)  # the first regressor is a constant
    smoothing = 0.01 * np.abs(outcomes).mean() + 1e-9
    for _ in range(_PINBALL_ITERATIONS):
        misses = outcomes - weights @ regressors.T
        pull = np.abs(KNOT_LEVELS[:, None] - (misses < 0)) / (np.abs(misses) + smoothing)
        curvature = (pull @ products).reshape(-1, count, count)
        step = np.linalg.pinv(curvature, hermitian=True) @ ((pull * misses) @ regressors)[..., None]
        weights += step[..., 0]
    return weights.T


def positive_rate(forecasts: Floats, level: float) -> Floats:
    """Bend a linear forecast of arrivals smoothly away from zero."""
    return (forecasts + np.hypot(forecasts, 0.1 * level + 0.01)) / 2


def fit_rate_variance(rates: Floats, counts: Floats) -> Floats:
    """a and b in Var(count) = rate + a·rate + b·rate², neither negative."""
    from scipy.optimize import nnls  # slow to import, and only a fit needs it

    rate = rates.ravel()
    weight = 1 / (rate + 0.5)
    excess = (counts.ravel() - rate) ** 2 - rate
    return nnls(np.column_stack([rate, rate**2]) * weight[:, None], excess * weight)[0]
