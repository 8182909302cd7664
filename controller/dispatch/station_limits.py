"""The limits that bays share: the grid's, the cabinets', and the caps on billed peaks."""

import math
from collections.abc import Mapping, Sequence

from swaptwin.controller.dispatch.allocation import SharedLimit
from swaptwin.controller.dispatch.bay_control import BayControl
from swaptwin.controller.dispatch.grid_meter import BayTotals, GridMeter
from swaptwin.controller.dispatch.peak_limiter import PeakLimiter
from swaptwin.controller.planning.interface import NO_CABINET
from swaptwin.scenarios.settings.station import StationSpec
from swaptwin.scenarios.tariffs.tariff import DemandCharge

IMPORT, EXPORT = 0, 1


class StationLimits:
    """Says how much of each limit is left for the bays that can be commanded."""

    def __init__(
        self,
        station: StationSpec,
        bays: Sequence[BayControl],
        watchdog_s: float,
        now_s: float,
        has_meter: bool,
        charges: Sequence[DemandCharge],
    ) -> None:
        self.meter = GridMeter(station, watchdog_s, now_s, has_meter)
        self.peaks = PeakLimiter(charges, station.grid.import_kw, now_s) if charges else None
        self.ahead_s = 0.0  # how far the time of day is ahead of the dispatcher's clock
        self._bays, self._charger = bays, station.charger
        self._standby_kw = station.bays * station.charger.standby_kw
        self._cabinets = [
            (one.bay_indices, (one.charge_kw, one.discharge_kw)) for one in station.cabinets
        ]
        self._cabinet_of = {bay: i for i, (own, _) in enumerate(self._cabinets) for bay in own}

    @property
    def metered_load_kw(self) -> float | None:
        """The other load, if a meter that can be trusted shows it. Negative generates."""
        return self.meter.other_load_kw if self.meter.is_trusted else None

    def cabinet_of(self, bay: int) -> int:
        return self._cabinet_of.get(bay, NO_CABINET)

    def cabinet_kw(self, bay: int, side: int) -> float:
        index = self.cabinet_of(bay)
        return math.inf if index == NO_CABINET else self._cabinets[index][1][side]

    def observe(self, now_s: float, readings: Sequence[float], shadow: bool) -> None:
        """After the bays. In `shadow` the meter shows another controller's work, not ours."""
        meter = self.meter
        meter.observe_limits(readings)
        if not shadow:
            meter.observe_power(now_s, readings, self._totals(now_s))
            if self.peaks:
                is_guess = meter.exists and not meter.is_trusted
                self.peaks.observe(
                    now_s + self.ahead_s, meter.reading, meter.other_load_kw, is_guess
                )

    def room_kw(self, side: int) -> float:
        """Of a grid limit."""
        return self._grid_kw(side) - _beyond_reach_kw(self._bays, side)

    def shared(self, side: int) -> list[SharedLimit]:
        """The limits that must hold at every moment."""
        bays, meter = self._bays, self.meter
        unsettled_kw = max(meter.unsettled_kw[side] - meter.reserved_kw[side], 0.0)
        grid_kw, beyond_reach_kw = self._grid_kw(side), _beyond_reach_kw(bays, side)
        return [SharedLimit(range(len(bays)), grid_kw, beyond_reach_kw, unsettled_kw)] + [
            SharedLimit(own, limits_kw[side], _beyond_reach_kw([bays[i] for i in own], side))
            for own, limits_kw in self._cabinets
        ]

    def peak_budget(self, now_s: float, caps_kw: Mapping[str, float]) -> tuple[float, float]:
        """Take up these caps. Returns the power that they leave for charging, and until when."""
        if self.peaks is None:
            return math.inf, math.inf
        self.peaks.caps_kw.update(caps_kw)
        time_of_day_s = now_s + self.ahead_s
        taken_kw = self.meter.other_load_kw + self._standby_kw
        taken_kw += _beyond_reach_kw(self._bays, IMPORT)
        budget_kw = max(self.peaks.allowed_kw(time_of_day_s) - taken_kw, 0.0)
        return budget_kw, self.peaks.next_change_s(time_of_day_s) - self.ahead_s

    def _grid_kw(self, side: int) -> float:
        standby_kw = self._standby_kw * (side == IMPORT)
        return self.meter.limits_kw[side] - standby_kw - self.meter.reserved_kw[side]

    def _totals(self, now_s: float) -> BayTotals:
        totals, charger = BayTotals(), self._charger
        for bay in self._bays:
            if bay.is_resting:
                continue
            if bay.is_measured:
                totals.add_read(bay.view.power_kw, *bay.commands.acting_range_kw)
            elif bay.view.is_stale(now_s):
                totals.add_unread(bay.held_kw, (charger.charge_kw, charger.discharge_kw))
            else:
                totals.add_unread(bay.held_kw, bay.held_kw)
                totals.is_complete = False
        return totals


def _beyond_reach_kw(bays: Sequence[BayControl], side: int) -> float:
    return sum([bay.beyond_reach_kw(side) for bay in bays if not bay.is_resting])
