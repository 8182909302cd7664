"""One hour's thinking, forecast and plan together, as plain synchronous code."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from swaptwin.controller.forecast.interface import Forecaster, ForecastScenarios, History, Resumable
from swaptwin.controller.forecast.model_spec import switched_on
from swaptwin.controller.forecast.oracle import Oracle
from swaptwin.controller.forecast.outlook import SiteHistory, site_outlook
from swaptwin.controller.planning.interface import NoPlan, Plan, SiteOutlook, StationSnapshot
from swaptwin.datafiles.read import read_series
from swaptwin.scenarios.site import Site
from swaptwin.scenarios.tariffs.tariff import Tariff

log = logging.getLogger(__name__)

_MODEL_FILES = "the forecaster's files"


@dataclass(frozen=True)
class PlanResult:
    """A plan or its failure, the forecast behind it, and the wall time that each took."""

    outcome: Plan | NoPlan
    futures: ForecastScenarios | None = None
    forecast_s: float = 0.0
    solve_s: float = 0.0


class PlanPipeline:
    """Slow to build: it imports CasADi, and loads or compiles kernels."""

    def __init__(self, site: Site, tariff: Tariff, seed: int, model_folder: Path | None) -> None:
        from swaptwin.controller.planning.build import build_planner

        self._settings = site.controller
        self._forecaster = _build_forecaster(site, seed)
        for key in self._settings.planner.keys_without_meaning():
            log.warning(
                "warning: controller.planner.%s has no meaning for the multistage planner; "
                "remove it, or set controller.planner.method to fast",
                key,
            )
        self._planner = build_planner(
            site.station, self._settings.planner.for_controller(self._settings.name), tariff
        )
        self._looks_far = bool(tariff.demand_charges)
        self._model_folder = model_folder
        self.troubles: dict[str, str] = {}
        if model_folder and isinstance(self._forecaster, Resumable):
            with self._on_disk(_MODEL_FILES, "read"):
                self._forecaster.load(model_folder)
        self._latest: tuple[tuple[int, bytes], ForecastScenarios] | None = None

    def decide(
        self,
        history: History,
        site_history: SiteHistory,
        situation: StationSnapshot,
        shortfalls: list[bool],
    ) -> PlanResult:
        """`shortfalls` are the outcomes of the hours that finished since the last call."""
        try:
            for had_shortfall in shortfalls:
                self._planner.observe_hour(had_shortfall)
            started_s = time.perf_counter()
            futures = self.forecast(history)
            outlook = self._outlook(history, site_history, len(futures.price))
            forecast_done_s = time.perf_counter()
            outcome = self._planner.plan(situation, futures, outlook)
            solve_s = time.perf_counter() - forecast_done_s
            self._keep_problem(history.now_hour, situation, futures)
        except Exception as error:  # whatever went wrong, the chargers still need the dispatcher
            log.debug("planning failed", exc_info=True)
            return PlanResult(NoPlan(f"{type(error).__name__}: {error}"))
        return PlanResult(outcome, futures, forecast_done_s - started_s, solve_s)

    def forecast(self, history: History) -> ForecastScenarios:
        key = (history.now_hour, history.published_price.tobytes())
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._forecaster.forecast(history)
            if self._model_folder and isinstance(self._forecaster, Resumable):
                with self._on_disk(_MODEL_FILES, "saved"):
                    self._forecaster.save(self._model_folder)
        return self._latest[1]

    def _outlook(self, history: History, site: SiteHistory, hours: int) -> SiteOutlook | None:
        settings = self._settings
        if settings.planner.method != "multistage":
            return None
        uses_all = switched_on(settings.forecast.published_prices, settings.name)
        return site_outlook(history, site, hours, hours if uses_all else 1, self._looks_far)

    @contextlib.contextmanager
    def _on_disk(self, subject: str, verb: str) -> Iterator[None]:
        """A file that fails must not cost the plan. `troubles` is read from another thread."""
        others = {key: text for key, text in self.troubles.items() if key != subject}
        try:
            yield
        except Exception as error:
            others[subject] = f"they cannot be {verb}: {error}"
        self.troubles = others

    def _keep_problem(
        self, hour: int, situation: StationSnapshot, futures: ForecastScenarios
    ) -> None:
        if folder := self._settings.keep_problems:
            from swaptwin.controller.planning.problem_files import save_problem

            with self._on_disk("the files of controller.keep_problems", "saved"):
                save_problem(folder / f"{hour}.npz", situation, futures)


def _build_forecaster(site: Site, seed: int) -> Forecaster:
    settings = site.controller
    if settings.name != "oracle":
        from swaptwin.controller.forecast.build import build_forecaster

        return build_forecaster(settings.name, settings.forecast, seed)
    assert site.bench and site.bench.future
    future = site.bench.future
    prices = read_series(future.prices, "prices", future.price_format)
    demand = read_series(future.demand, "demand", future.demand_format)
    return Oracle(prices, demand, settings.forecast.horizon_hours)
