"""Makes a forecaster from its name."""

from swaptwin.controller.forecast.custom import CustomForecaster
from swaptwin.controller.forecast.forecaster import LearningForecaster
from swaptwin.scenarios.settings.forecast import ForecastSettings


def build_forecaster(
    name: str, settings: ForecastSettings, seed: int
) -> LearningForecaster | CustomForecaster:
    """The named forecaster, or the user's own if the settings name one. Both are `Resumable`."""
    if settings.custom is not None:
        return CustomForecaster(settings.custom, settings, seed)
    return LearningForecaster(name, settings, seed)
