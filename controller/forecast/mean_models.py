"""DLinear and AR(24), and the posterior over their weights.

Both are linear in the window, so the posterior's gradient has a closed form, and a fit ends in one
matrix for each particle.
"""

import numpy as np
from numpy.typing import NDArray

from swaptwin.common.arrays import Floats
from swaptwin.controller.forecast.model_spec import ModelSpec
from swaptwin.controller.forecast.svgd import run_svgd

MOVING_AVERAGE_HOURS = 25
PRICE_DEGREES_OF_FREEDOM = 4.0
_STEPS_A_ROUND = 3
_COLD_ROUNDS = 6
_AMPLE_WINDOWS = 4000
# So many windows' misses stay in the processor's cache.
_WINDOWS_AT_ONCE = 512


class LinearModel:
    """A linear map of features that are themselves linear in the window."""

    outputs: int
    split: Floats  # (lags + 1) × features
    prior_mean: Floats  # outputs × features
    prior_deviation: Floats  # features

    def maps(self, weights: Floats) -> Floats:
        return weights @ self.split.T


class DLinear(LinearModel):
    """Weights are outputs × particles × (L for the moving average, L for the remainder, a bias)."""

    def __init__(self, spec: ModelSpec) -> None:
        lags, self.outputs = spec.lags, spec.horizon_hours
        hours = np.eye(lags)
        reach = MOVING_AVERAGE_HOURS // 2
        padded = np.pad(hours, ((0, 0), (reach, reach)), mode="edge")
        average = np.mean([padded[:, i : i + lags] for i in range(MOVING_AVERAGE_HOURS)], axis=0)
        self.split = np.zeros((lags + 1, 2 * lags + 1))
        self.split[:-1, :-1], self.split[-1, -1] = np.hstack([average, hours - average]), 1.0

        habit = _rule_of_thumb(spec)
        self.prior_mean = np.hstack([habit, habit, np.zeros((self.outputs, 1))])
        # Counts are mostly noise, and more so once their weekly pattern is taken out.
        deviation = (0.01 if spec.hour_of_week else 0.04) if spec.counts else 0.08
        self.prior_deviation = np.array([deviation] * (2 * lags) + [1.0])


def _rule_of_thumb(spec: ModelSpec) -> Floats:
    """H×L weights to believe before any data: this hour on past days; for prices, recent ones."""
    lead = np.arange(spec.horizon_hours)[:, None]
    age = np.arange(spec.lags, 0, -1)
    same_hour = (lead + age) % 24 == 0
    if spec.counts:
        return (0.0 if spec.hour_of_week else 0.8) * same_hour / same_hour.sum(1, keepdims=True)
    by_day = same_hour * 0.5 ** (age / 24)
    weights = (0.6 if spec.hour_of_week else 0.9) * by_day / by_day.sum(1, keepdims=True)
    # The last hour's surprise lingers. It is measured against the same hour a day before.
    surprise = (age == 1) - weights[0].sum() * (age == min(25, spec.lags))
    return weights + 0.9 ** (lead + 1) * surprise


class Autoregression(LinearModel):
    """One output, the next hour, from the lags as they are. Later hours feed on earlier ones."""

    def __init__(self, spec: ModelSpec) -> None:
        self.outputs, self.horizon_hours = 1, spec.horizon_hours
        self.split = np.eye(spec.lags + 1)
        self.prior_mean = np.zeros((1, spec.lags + 1))
        self.prior_deviation = np.ones(spec.lags + 1)

    def maps(self, weights: Floats) -> Floats:
        return np.stack([self._rolled_forward(particle) for particle in weights[0]], axis=1)

    def _rolled_forward(self, weights: Floats) -> Floats:
        lags = len(weights) - 1
        growth = np.abs(np.roots([1.0, *-weights[-2::-1]])).max()
        # Pull an explosive fit's roots back to the unit circle.
        slopes = weights[:-1] / max(growth, 1.0) ** np.arange(lags, 0, -1)
        hours = list(np.eye(lags, lags + 1))
        for _ in range(self.horizon_hours):
            hours.append(slopes @ hours[-lags:])
            hours[-1][-1] += weights[-1]
        return np.array(hours[lags:])


class Posterior:
    """A normal prior on the weights; Student's t noise for prices, normal noise for counts.

    Counts need their mean, which a heavy-tailed likelihood would pull towards their mode.
    `windows` are N × (lags + 1), with a last column of ones, and `targets` are outputs × N.
    """

    def __init__(
        self, model: LinearModel, windows: Floats, targets: Floats, heavy_tailed: bool
    ) -> None:
        self._model, self._heavy_tailed = model, heavy_tailed
        # The work that grows with N is done in single precision, at twice the speed.
        self._windows = np.ascontiguousarray(windows, np.float32)
        self._targets = np.ascontiguousarray(targets[:, None], np.float32)
        self._gram, self._moments = windows.T @ windows, (targets @ windows)[:, None]
        # The axes of the weights, in prior deviations, and what the data say along each.
        features = model.split * model.prior_deviation
        information, self._axes = np.linalg.eigh(features.T @ self._gram @ features)
        peak = 1 + 1 / PRICE_DEGREES_OF_FREEDOM if heavy_tailed else 1.0
        self._information = peak * information.clip(min=0)

    def score(self, weights: Floats, noise: Floats) -> Floats:
        """The gradient of the log density at each particle. `noise` is outputs × 1 × 1."""
        model = self._model
        # Folding the split into the weights is the same sum as splitting every window, but cheaper.
        slopes = weights @ model.split.T
        if self._heavy_tailed:
            pull = self._heavy_tailed_pull(slopes, noise)
        else:
            pull = (slopes @ self._gram - self._moments) / noise**2
        strain = (weights - model.prior_mean[:, None]) / model.prior_deviation**2
        return -pull @ model.split - strain

    def _heavy_tailed_pull(self, slopes: Floats, noise: Floats) -> Floats:
        """Σ (ν+1) · miss / (ν·σ² + miss²) · window."""
        freedom, pull = PRICE_DEGREES_OF_FREEDOM, np.zeros_like(slopes)
        spread, single = (freedom * noise**2).astype(np.float32), slopes.astype(np.float32)
        for first in range(0, len(self._windows), _WINDOWS_AT_ONCE):
            part = slice(first, first + _WINDOWS_AT_ONCE)
            misses = self._misses(single, part)
            size = np.square(misses)
            size += spread
            misses /= size
            pull += (misses.reshape(-1, misses.shape[2]) @ self._windows[part]).reshape(pull.shape)
        return (freedom + 1) * pull

    def _misses(
        self, slopes: NDArray[np.floating], part: slice = slice(None)
    ) -> NDArray[np.floating]:
        """Outputs × particles × N."""
        flat = slopes.reshape(-1, slopes.shape[2]).astype(np.float32, copy=False)
        misses = (flat @ self._windows[part].T).reshape(*slopes.shape[:2], -1)
        misses -= self._targets[..., part]
        return misses

    def _noise_at(self, centre: Floats) -> Floats:
        misses = np.abs(self._misses(centre @ self._model.split.T))
        if self._heavy_tailed:
            noise = 1.35 * np.median(misses, axis=2, keepdims=True)
        else:
            noise = np.sqrt(np.square(misses).mean(2, keepdims=True))
        return noise.astype(float).clip(min=0.01)

    def improve(self, weights: Floats, jolt: Floats | float) -> Floats:
        """A round of SVGD, in coordinates where the posterior is round, so few steps suffice."""
        centre, deviation = weights.mean(1, keepdims=True), self._model.prior_deviation
        axes, noise = self._axes, self._noise_at(centre)
        width = (1 + self._information / noise**2) ** -0.5

        def to_weights(particles: Floats) -> Floats:
            return centre + (particles * width) @ axes.T * deviation

        def score(particles: Floats) -> Floats:
            return (self.score(to_weights(particles), noise) * deviation) @ axes * width

        start = (weights - centre) / deviation @ axes / width + jolt
        return to_weights(run_svgd(start, score, _STEPS_A_ROUND))


def fit_mean_model(
    spec: ModelSpec,
    windows: Floats,
    targets: Floats,
    volatility: Floats,
    warm_weights: Floats | None,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Fit to N windows, the H hours after each, and the relative size of each one's noise.

    Returns the particles' weights, and the H × M × (lags + 1) maps from a window to forecasts.
    """
    model = Autoregression(spec) if spec.mean_model == "ar" else DLinear(spec)
    if not spec.counts:
        # Price misses last for days, so a few weeks hold far less evidence than they have windows.
        model.prior_deviation *= min(1.0, len(windows) / _AMPLE_WINDOWS)
    inputs = np.column_stack([windows[:, -spec.lags :], np.ones(len(windows))])
    posterior = Posterior(
        model,
        windows=inputs / volatility[:, None],
        targets=targets.T[: model.outputs] / volatility,
        heavy_tailed=not spec.counts,
    )
    if warm_weights is None:
        weights, rounds = model.prior_mean[:, None].repeat(spec.particles, axis=1), _COLD_ROUNDS
    else:
        weights, rounds = warm_weights, 1
    # Particles that start at one point would never part.
    jolt: Floats | float = rng.standard_normal(weights.shape) * (warm_weights is None)
    for _ in range(rounds):
        weights, jolt = posterior.improve(weights, jolt), 0.0
    return weights, model.maps(weights)
