"""The power that takes a pack to its goal on time, within its own limits."""

from swaptwin.common.arrays import clamp
from swaptwin.controller.dispatch.bay_estimate import BayEstimate
from swaptwin.controller.dispatch.goals import SocGoal
from swaptwin.controller.planning.interface import POWER_STEP_KW
from swaptwin.protocols.clock.modes import HOUR_S
from swaptwin.scenarios.settings.station import StationSpec

# A point of SOC holds up to this much more or less energy than the average, as the voltage varies.
# Charging assumes more and discharging less, so both errors leave the pack fuller.
_VOLTAGE_SPREAD = 0.14
_FINISH_EARLY_S = 180.0
_SHORTEST_FINISH_S = 20.0


class PowerPacer:
    """Turns a pack's SOC goal into the power that it needs, and the power that it could use.

    `unseen_s` is the time between the pack's reading and the arrival of our answer to it.
    """

    def __init__(self, station: StationSpec, period_s: float) -> None:
        charger = station.charger
        self.least_kw = charger.minimum_kw + POWER_STEP_KW
        self._period_s, self._period_h = period_s, period_s / HOUR_S
        self._early_s = max(period_s, _FINISH_EARLY_S)
        self._min_soc, self._max_soc = station.min_soc, station.max_soc
        self._efficiency = charger.efficiency
        self._fixed_loss_kw = (
            charger.fixed_loss_share * (1 - charger.efficiency) * charger.charge_kw
        )

    def charge(
        self, now_s: float, goal: SocGoal, view: BayEstimate, unseen_s: float
    ) -> tuple[float, float]:
        soc, kwh_per_soc = self._charged_soc(view, unseen_s), view.capacity_kwh / self._efficiency
        to_go_kwh = (goal.target_soc - soc) * kwh_per_soc
        if to_go_kwh <= 0:
            return 0.0, 0.0
        hours = self._hours(now_s, goal, self._early_s)
        if goal.is_watched:
            hours = min(hours, _SHORTEST_FINISH_S / HOUR_S)
        wanted_kw = self._fixed_loss_kw + (1 + _VOLTAGE_SPREAD) * to_go_kwh / hours
        room_kw = (self._max_soc - soc) * kwh_per_soc / self._period_h
        wanted_kw = clamp(wanted_kw, self.least_kw, min(room_kw, view.charge_limit_kw))
        if goal.is_optional:
            return 0.0, wanted_kw
        if goal.by_s is None:
            return wanted_kw, wanted_kw
        return min(to_go_kwh / self._hours(now_s, goal, 0.0), wanted_kw), wanted_kw

    def discharge(
        self, now_s: float, goal: SocGoal, view: BayEstimate, unseen_s: float
    ) -> tuple[float, float]:
        soc = min(self._extrapolated_soc(view, unseen_s), view.previous_soc)
        kwh_per_soc = view.capacity_kwh * self._efficiency
        to_go_kwh = (soc - goal.target_soc) * kwh_per_soc
        steady_kw = to_go_kwh / self._hours(now_s, goal, 0.0)
        floor_soc = max(goal.target_soc, self._min_soc)
        last_kwh = (soc - floor_soc) * kwh_per_soc * (1 - _VOLTAGE_SPREAD)
        most_kw = min(last_kwh / self._period_h, view.discharge_limit_kw)
        wanted_kw = max(min(steady_kw * (1 + _VOLTAGE_SPREAD), most_kw), 0.0)
        return clamp(steady_kw, 0.0, wanted_kw), wanted_kw

    def finish_in_s(
        self, goal: SocGoal, view: BayEstimate, unseen_s: float, power_kw: float
    ) -> float:
        """How long a charge at this power needs."""
        to_go_kwh = (goal.target_soc - self._charged_soc(view, unseen_s)) * view.capacity_kwh
        hours = (1 + _VOLTAGE_SPREAD) * to_go_kwh / (power_kw * self._efficiency)
        return max(hours * HOUR_S, _SHORTEST_FINISH_S)

    def _charged_soc(self, view: BayEstimate, unseen_s: float) -> float:
        """With the reading before, so that one odd sample starts nothing."""
        return max(self._extrapolated_soc(view, unseen_s), view.previous_soc)

    def _extrapolated_soc(self, view: BayEstimate, unseen_s: float) -> float:
        return view.soc + view.power_kw * unseen_s / HOUR_S / view.capacity_kwh

    def _hours(self, now_s: float, goal: SocGoal, early_s: float) -> float:
        """Time to spread the energy over: never less than until we next look."""
        if goal.by_s is None or goal.by_s <= now_s:
            return self._period_h
        left_s = goal.by_s - now_s
        if left_s - early_s >= self._period_s:
            return (left_s - early_s) / HOUR_S
        return clamp(left_s, self._period_s / 2, self._period_s) / HOUR_S
