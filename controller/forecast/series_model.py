"""A fitted model of one series: a mean model, its noise, and the misses it made in training."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swaptwin.common.arrays import Floats
from swaptwin.controller.forecast import noise
from swaptwin.controller.forecast.marginals import (
    KNOT_LEVELS,
    KNOT_SCORES,
    CountMarginals,
    Marginals,
    TabulatedMarginals,
)
from swaptwin.controller.forecast.mean_models import fit_mean_model
from swaptwin.controller.forecast.model_spec import ModelSpec
from swaptwin.controller.forecast.preparation import Scale, hours_needed, prepare

FEWEST_WINDOWS = 120
_unfitted = partial(np.zeros, 0)


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """Plain arrays and numbers, so that it is stored as it stands."""

    fitted_hour: int
    training_windows: int
    level: float
    spread: float
    extremes: Floats  # the lowest and highest value in training
    weights: Floats  # the particles, from which the next fit starts
    maps: Floats  # H × M × (lags + 1), from a window to each particle's forecast
    volatility: Floats = field(default_factory=_unfitted)  # what sets the size of a miss
    shape: Floats = field(default_factory=_unfitted)  # what sets the noise's quantiles
    miss_hours: Floats = field(default_factory=_unfitted)  # the origin of each training window
    misses: Floats = field(default_factory=_unfitted)  # N×H, each over its expected size

    def scale(self, spec: ModelSpec) -> Scale:
        return Scale(self.level, self.spread, spec.spike_transform)


@dataclass(frozen=True, eq=False)
class _Origins:
    """N moments to forecast from, as the mean model sees them."""

    hours: Floats
    windows: Floats  # N×L
    usual: Floats  # N×H, to be added to the mean model's output

    def forecasts(self, maps: Floats) -> Floats:
        """N×H×M."""
        lags = maps.shape[2] - 1
        slopes = self.windows[:, -lags:] @ maps[..., :-1].reshape(-1, lags).T
        return slopes.reshape(-1, *maps.shape[:2]) + maps[..., -1] + self.usual[..., None]


def usable_origins(values: Floats, spec: ModelSpec) -> np.ndarray:
    """Indexes, inside the training period, with a mostly known window and a known horizon."""
    window, horizon = spec.window_hours, spec.horizon_hours
    known_before = np.concatenate([[0], np.cumsum(~np.isnan(values))])
    index = np.arange(window, len(values) - horizon + 1)[-spec.training_hours :]
    in_window = known_before[index] - known_before[index - window]
    in_horizon = known_before[index + horizon] - known_before[index]
    return index[(in_window >= 0.75 * window) & (in_horizon >= 0.75 * horizon)]


def fit_series(
    spec: ModelSpec,
    values: Floats,
    now_hour: int,
    previous: SeriesModel | None,
    rng: np.random.Generator,
    zone: str | None = None,
) -> SeriesModel:
    """Fit to history that ends at `now_hour` and has at least FEWEST_WINDOWS usable origins."""
    index = usable_origins(values, spec)
    scale = Scale.of(values[index[0] - spec.window_hours :], spec)
    unusual, usual = prepare(scale.forward(values), spec, now_hour, zone)
    origins = _Origins(
        hours=(index + now_hour - len(values)).astype(float),
        windows=sliding_window_view(unusual, spec.window_hours)[index - spec.window_hours],
        usual=sliding_window_view(usual, spec.horizon_hours)[index],
    )
    targets = sliding_window_view(unusual, spec.horizon_hours)[index]
    unrest = noise.day_to_day_change(origins.windows).mean(1) + 0.01
    volatility = np.sqrt(0.25 + 0.75 * unrest / np.median(unrest))
    # Weights are a good start only while the data are much the same.
    warm = previous.weights if previous and len(index) < 1.1 * previous.training_windows else None
    weights, maps = fit_mean_model(spec, origins.windows, targets, volatility, warm, rng)
    extremes = np.array([np.nanmin(values), np.nanmax(values)])
    model = SeriesModel(now_hour, len(index), scale.level, scale.spread, extremes, weights, maps)
    if spec.uncertainty == "dmpc":
        return model
    return _with_noise(model, spec, origins, targets + origins.usual, rng)


def _with_noise(
    model: SeriesModel,
    spec: ModelSpec,
    origins: _Origins,
    truth: Floats,
    rng: np.random.Generator,
) -> SeriesModel:
    forecasts = origins.forecasts(model.maps.mean(1, keepdims=True))[..., 0]
    misses = truth - forecasts
    if spec.uncertainty == "gaussian":
        model = replace(model, volatility=np.sqrt(np.mean(misses**2, axis=0)) + 1e-3)
    if spec.uncertainty == "gaussian" or spec.counts:
        size = _miss_size(model, spec, origins, forecasts)
    else:
        features = noise.volatility_features(origins.windows, forecasts, origins.hours)
        model = replace(model, volatility=noise.fit_volatility(features, misses))
        size = noise.predict_volatility(features, model.volatility)

    if spec.uncertainty == "gaussian":
        shape = KNOT_SCORES[None]
    elif spec.uncertainty == "quantile":
        blur = rng.uniform(-0.5, 0.5, misses.shape) / model.spread if spec.counts else 0.0
        regressors = _quantile_regressors(model, spec, forecasts).reshape(misses.size, -1)
        shape = noise.fit_quantiles(regressors, ((misses + blur) / size).ravel(), rng)
    elif spec.counts:
        counts = model.scale(spec).back(truth)
        shape = noise.fit_rate_variance(_rates(model, forecasts), counts)
    else:
        shape = noise.tabulate_by_size(misses / size, size)
    return replace(model, shape=shape, miss_hours=origins.hours, misses=misses / size)


def _rates(model: SeriesModel, forecasts: Floats) -> Floats:
    return noise.positive_rate(model.level + model.spread * forecasts, model.level)


def _miss_size(model: SeriesModel, spec: ModelSpec, origins: _Origins, forecasts: Floats) -> Floats:
    if spec.uncertainty == "gaussian":
        return np.broadcast_to(model.volatility, forecasts.shape)
    if spec.counts:
        return np.sqrt(_rates(model, forecasts) + 0.25) / model.spread
    features = noise.volatility_features(origins.windows, forecasts, origins.hours)
    return noise.predict_volatility(features, model.volatility)


def _quantile_regressors(model: SeriesModel, spec: ModelSpec, forecasts: Floats) -> Floats:
    """N×H×3. Low counts and high prices are skewed, and so are early leads."""
    lead = np.broadcast_to(1 / np.arange(1, forecasts.shape[1] + 1), forecasts.shape)
    height = (_rates(model, forecasts) + 0.25) ** -0.5 if spec.counts else np.tanh(forecasts)
    return np.stack([np.ones_like(height), height, lead], axis=-1)


def predict_series(
    model: SeriesModel, spec: ModelSpec, values: Floats, now_hour: int, zone: str | None = None
) -> Marginals:
    """The distributions of the H hours that follow `values`."""
    scale = model.scale(spec)
    if not spec.counts:
        scale = scale.bounded_near(np.append(values[-spec.window_hours :], model.extremes))
    unusual, usual = prepare(scale.forward(values[-hours_needed(spec) :]), spec, now_hour, zone)
    origin = _Origins(
        hours=np.array([float(now_hour)]),
        windows=unusual[None, -spec.window_hours :],
        usual=usual[None, -spec.horizon_hours :],
    )
    centres = origin.forecasts(model.maps)[0]
    if spec.uncertainty == "dmpc":
        return TabulatedMarginals(centres, np.zeros((len(centres), len(KNOT_LEVELS))), scale)
    if spec.counts and spec.uncertainty == "svgd":
        rates = _rates(model, centres)
        # Misses in training flatter a model that has seen little.
        doubt = model.shape[1] + 20 / model.training_windows
        return CountMarginals(rates, model.shape[0] * rates + doubt * rates**2)
    forecasts = centres.mean(1)[None]
    size, shape = _miss_size(model, spec, origin, forecasts)[0], model.shape
    if spec.uncertainty == "quantile":
        shape = np.sort(_quantile_regressors(model, spec, forecasts)[0] @ shape)
    elif spec.uncertainty == "svgd":
        shape = noise.look_up_by_size(shape, size)
    return TabulatedMarginals(centres, size[:, None] * shape * _optimism(model, spec), scale)


def _optimism(model: SeriesModel, spec: ModelSpec) -> float:
    """How much larger misses are on new hours than on the training hours."""
    return 1 + (30 if spec.counts else 150) / model.training_windows
