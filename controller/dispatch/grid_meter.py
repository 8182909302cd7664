"""What the grid meter tells: the limits, the other load behind it, and whether to believe it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from swaptwin.common.arrays import clamp
from swaptwin.controller.dispatch.quarter_meter import ImportReading
from swaptwin.controller.planning.interface import POWER_STEP_KW
from swaptwin.protocols.signals import MeterSignal
from swaptwin.scenarios.settings.station import StationSpec

# Shares of the rated import limit: rounding in the readings, and the safety check's tolerance.
_DEADBAND, _OVER_LIMIT = 0.002, 0.005
_LOAD_MARGIN = 1.01
# A load that cycles is held at its peak for this many watchdog times.
LOAD_HELD_WATCHDOGS = 2
# A step of our own power tests the meter if it is this large a share of a charger and of the limit.
_STEP_OF_CHARGER, _STEP_OF_LIMIT = 0.1, 0.05
_LEAST_STEP_KW = 10 * POWER_STEP_KW  # so that the rounding of small chargers' readings is no miss
_STEP_TOLERANCE = 0.15
_MISSED_STEPS = 3
_SCATTER_WEIGHT = 0.2
# This many excursions past a limit, within this many watchdog times, are a lasting trouble.
_EXCURSIONS, _EXCURSION_WATCHDOGS = 3, 10

_SILENT = "it gives no fresh readings"
_STUCK = "its reading stands still while the chargers' power changes"
_BACKWARDS = "it moves against the chargers' power; check its direction and the profiles' signs"
_ASTRAY = "it does not follow the chargers' power; check its scale and its current transformers"
_REPEATEDLY_OVER = (
    "the meter passes it again and again; another load comes and goes, or the meter's scale is "
    "too large"
)
_TOO_LOW = (
    "it reads less than the chargers draw; check its direction, or declare generation in "
    "station.grid.other_generation_kw"
)


@dataclass
class BayTotals:
    """Sums over the bays for one cycle."""

    measured_kw: float = 0.0  # of the bays that were read in this cycle
    commanded_kw: float = 0.0  # likewise
    # The meter is not read at the same instant, so it may have seen them this much lower or higher.
    below_kw: float = 0.0
    above_kw: float = 0.0
    # What the others may be drawing and feeding, and how much more than that at the very worst.
    unread_drawn_kw: float = 0.0
    unread_fed_kw: float = 0.0
    worst_more_drawn_kw: float = 0.0
    worst_more_fed_kw: float = 0.0
    is_complete: bool = True  # no bay missed just this cycle

    def add_read(self, power_kw: float, lowest_setpoint_kw: float, highest_kw: float) -> None:
        self.measured_kw += power_kw
        self.commanded_kw += highest_kw
        if spread_kw := highest_kw - lowest_setpoint_kw:
            self.below_kw += clamp(power_kw - lowest_setpoint_kw, 0.0, spread_kw)
            self.above_kw += clamp(highest_kw - power_kw, 0.0, spread_kw)

    def add_unread(self, held_kw: tuple[float, float], worst_kw: tuple[float, float]) -> None:
        self.unread_drawn_kw += held_kw[0]
        self.unread_fed_kw += held_kw[1]
        self.worst_more_drawn_kw += max(worst_kw[0] - held_kw[0], 0.0)
        self.worst_more_fed_kw += max(worst_kw[1] - held_kw[1], 0.0)


class _SteadyReading(NamedTuple):
    meter_kw: float
    measured_kw: float
    commanded_kw: float
    worst_kw: tuple[float, float]  # the most other load and generation seen until then


class GridMeter:
    """Reserves part of each grid limit for whatever else is behind the meter.

    `reserved_kw` is taken from the chargers, if need be by lowering them. `unsettled_kw` may be
    a meter that lags our own steps, so it only keeps them from rising. Both are (import, export).
    """

    def __init__(self, station: StationSpec, watchdog_s: float, now_s: float, exists: bool) -> None:
        grid = self._grid = station.grid
        self.limits_kw = self._reported_kw = (grid.import_kw, grid.export_kw)
        self.reserved_kw = self.unsettled_kw = (0.0, 0.0)
        self.troubles: dict[str, str] = {}
        self.wants_another_look = False
        self.other_load_kw = station.site_load_kw  # the best guess; negative generates
        self.is_trusted = False
        self.reading = ImportReading(0.0)
        self._watchdog_s = watchdog_s
        self._standby_kw = station.bays * station.charger.standby_kw
        self._least_step_kw = max(
            _STEP_OF_CHARGER * station.charger.charge_kw,
            _STEP_OF_LIMIT * grid.import_kw,
            _LEAST_STEP_KW,
        )
        self._decimals = int(grid.import_kw < 50)
        self._fresh_s = now_s if exists else math.inf
        self._sample_time_s = math.nan
        self._meter_kw = self._other_kw = self._mirrored_kw = self._scatter_kw = 0.0
        self._recent: deque[tuple[float, float]] = deque()  # times and other loads
        self._worst_kw = (
            max(grid.other_load_kw, station.site_load_kw),
            max(grid.other_generation_kw, -station.site_load_kw),
        )
        # Generation is believed as far as it is declared, or the meter has passed a test under it.
        self._believed_kw = -self._worst_kw[1]
        self._steady: _SteadyReading | None = None
        self._has_moved = False  # since that steady reading
        self._missed_steps = 0
        self._fault: str | None = None
        self._low_since_s = self._over_since_s = math.inf
        self._excursions_s = deque([-math.inf] * _EXCURSIONS, maxlen=_EXCURSIONS)

    def observe_limits(self, meter: Sequence[float]) -> None:
        """A limit falls at once, rises with the second reading, and stays if it is not given."""
        given_kw = (meter[MeterSignal.IMPORT_LIMIT_KW], meter[MeterSignal.EXPORT_LIMIT_KW])
        if given_kw == self.limits_kw == self._reported_kw:
            self.wants_another_look = False
            return
        rated_kw = (self._grid.import_kw, self._grid.export_kw)
        for_now_kw, reported_kw = list(self.limits_kw), list(self._reported_kw)
        for side, limit_kw in enumerate(given_kw):
            if not math.isnan(limit_kw):
                reported_kw[side] = clamp(limit_kw, 0.0, rated_kw[side])
                for_now_kw[side] = min(reported_kw[side], self._reported_kw[side])
        self.limits_kw = (for_now_kw[0], for_now_kw[1])
        self._reported_kw = (reported_kw[0], reported_kw[1])
        self.wants_another_look = self.limits_kw != self._reported_kw

    def observe_power(self, now_s: float, meter: Sequence[float], bays: BayTotals) -> None:
        meter_kw = meter[MeterSignal.POWER_KW]
        if self._is_fresh(meter_kw, meter[MeterSignal.SAMPLE_TIME_S]):
            self._fresh_s = now_s
            self._test_against_steps(meter_kw, bays)
            self._estimate_other_load(now_s, meter_kw, bays)
            self._watch_limits(now_s, meter_kw)
            self._meter_kw = meter_kw
        fault = _SILENT if now_s - self._fresh_s > self._watchdog_s else self._fault
        self._reserve(fault, bays)
        self._read_import(now_s, meter, bays, fault)
        self.troubles = {}
        if not fault and now_s - self._low_since_s > 2 * self._watchdog_s:
            fault = _TOO_LOW
        if fault:
            self.troubles["the meter"] = f"{fault}; the worst case is assumed"
        elif now_s - self._over_since_s > self._watchdog_s:
            self.troubles["the grid limit"] = (
                f"the meter reads {self._meter_kw:.{self._decimals}f} kW, which is past it; "
                "another load, or a charger that does not obey, takes more than the others can "
                "give up"
            )
        elif now_s - self._excursions_s[0] < _EXCURSION_WATCHDOGS * self._watchdog_s:
            self.troubles["the grid limit"] = _REPEATEDLY_OVER

    @property
    def exists(self) -> bool:
        return self._fresh_s < math.inf

    def _read_import(
        self, now_s: float, meter: Sequence[float], bays: BayTotals, fault: str | None
    ) -> None:
        """By the meter if it can be believed, and else by the bays and the last known load."""
        self.is_trusted = self.exists and not fault and self._low_since_s == math.inf
        if self.is_trusted:
            self.other_load_kw = self._other_kw if self._recent else self.other_load_kw
        elif self.exists:  # generation may have ended, or be a meter that is wired backwards
            self.other_load_kw = max(self.other_load_kw, 0.0 if fault else self._believed_kw)
        if self.is_trusted and self._fresh_s == now_s:
            age_s = now_s - self._sample_time_s  # beyond these bounds, the meter's clock is wrong
            age_s = age_s if 0 < age_s < self._watchdog_s / 2 else 0.0
            self.reading = ImportReading(self._meter_kw, meter[MeterSignal.IMPORTED_KWH], age_s)
        else:
            power_kw = bays.measured_kw + bays.unread_drawn_kw + self._standby_kw
            self.reading = ImportReading(power_kw + self.other_load_kw, age_s=self.reading.age_s)

    @property
    def _step_kw(self) -> float:
        return max(self._least_step_kw, 6 * self._scatter_kw)

    def _is_fresh(self, meter_kw: float, sample_time_s: float) -> bool:
        if not math.isfinite(meter_kw):
            return False
        is_old = 0 <= self._sample_time_s - sample_time_s < self._watchdog_s
        self._sample_time_s = sample_time_s
        return not is_old

    def _test_against_steps(self, meter_kw: float, bays: BayTotals) -> None:
        """Between two steady states, the meter must move as far as the chargers did."""
        if meter_kw != self._meter_kw:
            self._has_moved, self._fault = True, None if self._fault == _STUCK else self._fault
        if not bays.is_complete or bays.below_kw + bays.above_kw > self._least_step_kw / 2:
            return
        now = _SteadyReading(meter_kw, bays.measured_kw, bays.commanded_kw, self._worst_kw)
        before, has_moved = self._steady or now, self._has_moved
        moved_kw, step_kw = meter_kw - before.meter_kw, now.measured_kw - before.measured_kw
        is_step = abs(step_kw) >= self._step_kw
        # Against a meter that stands still, small steps add up.
        self._steady, self._has_moved = now if is_step or has_moved else before, False
        if not is_step:
            miss_kw = min(abs(moved_kw - step_kw), self._least_step_kw) * has_moved
            self._scatter_kw += _SCATTER_WEIGHT * (miss_kw - self._scatter_kw)
            return
        tolerance_kw = _STEP_TOLERANCE * abs(step_kw) + 3 * self._scatter_kw
        if abs(moved_kw - step_kw) <= tolerance_kw:
            self._fault, self._missed_steps = None, 0
            self._believed_kw = min(self._believed_kw, meter_kw - bays.measured_kw)
        # A step that nobody commanded may be the error of a bay's own sensor.
        elif abs(now.commanded_kw - before.commanded_kw - step_kw) <= tolerance_kw:
            self._missed_steps += 1
            if not has_moved:
                self._fault = _STUCK
            elif abs(moved_kw + step_kw) <= _STEP_TOLERANCE * abs(step_kw):
                self._fault = _BACKWARDS
            elif self._missed_steps >= _MISSED_STEPS:
                self._fault = self._fault or _ASTRAY
            if self._fault:  # what it has shown since the last steady reading was no load
                self._recent.clear()
                self._worst_kw = before.worst_kw
                self._steady = now._replace(worst_kw=before.worst_kw)

    def _estimate_other_load(self, now_s: float, meter_kw: float, bays: BayTotals) -> None:
        """The estimate moves only as far as it must for the meter's reading to be possible."""
        drawn_kw, fed_kw = bays.unread_drawn_kw, bays.unread_fed_kw
        rest_kw = meter_kw - bays.measured_kw
        least_kw = rest_kw - bays.above_kw - drawn_kw - self._standby_kw
        most_kw = rest_kw + bays.below_kw + fed_kw
        self._other_kw = clamp(self._other_kw, least_kw, most_kw)
        if abs(self._other_kw) <= _DEADBAND * self._grid.import_kw + self._standby_kw:
            self._other_kw = clamp(0.0, least_kw, most_kw)
        self.unsettled_kw = self._beyond_deadband(
            rest_kw - drawn_kw - self._standby_kw, -rest_kw - fed_kw
        )
        is_low = self._other_kw < self._believed_kw - self._step_kw
        self._low_since_s = min(self._low_since_s, now_s) if is_low else math.inf
        self._mirrored_kw = -meter_kw - bays.measured_kw - drawn_kw
        if self._fault != _STUCK:
            self._recent.append((now_s, self._other_kw))
            while self._recent[0][0] < now_s - LOAD_HELD_WATCHDOGS * self._watchdog_s:
                self._recent.popleft()

    def _watch_limits(self, now_s: float, meter_kw: float) -> None:
        slack_kw = _OVER_LIMIT * self._grid.import_kw + 2 * self._scatter_kw
        is_over = not -self.limits_kw[1] - slack_kw <= meter_kw <= self.limits_kw[0] + slack_kw
        if is_over and self._over_since_s == math.inf:
            self._excursions_s.append(now_s)
        self._over_since_s = min(self._over_since_s, now_s) if is_over else math.inf
        self.wants_another_look |= is_over and now_s - self._over_since_s < self._watchdog_s

    def _reserve(self, fault: str | None, bays: BayTotals) -> None:
        # The peak is the second highest, which leaves out one odd reading.
        loads_kw = sorted([load_kw for _, load_kw in self._recent])
        peak_kw, trough_kw = (loads_kw[-2], loads_kw[1]) if len(loads_kw) > 1 else (0.0, 0.0)
        last_kw = self._recent[-1][1] if self._recent else 0.0
        load_kw, generation_kw = self._beyond_deadband(
            max(last_kw, peak_kw), -min(last_kw, trough_kw)
        )
        is_low = self._low_since_s < math.inf
        if not self.exists:
            load_kw, generation_kw = self._worst_kw
        elif fault or is_low:
            worst_kw = self._worst_kw[0] + bays.worst_more_drawn_kw
            if is_low:  # it may be wired backwards
                worst_kw = max(worst_kw, self._mirrored_kw * _LOAD_MARGIN)
            if not fault:  # leave room for the step that will settle it
                room_kw = self.limits_kw[0] - bays.unread_drawn_kw
                worst_kw = min(worst_kw, room_kw - 1.2 * self._step_kw)
            load_kw = max(load_kw, worst_kw)
            generation_kw = max(generation_kw, self._worst_kw[1] + bays.worst_more_fed_kw)
        else:
            seen_kw = self._beyond_deadband(peak_kw, -trough_kw)
            self._worst_kw = max(self._worst_kw[0], seen_kw[0]), max(self._worst_kw[1], seen_kw[1])
        if fault in (_SILENT, _STUCK):
            self.unsettled_kw = (0.0, 0.0)
        self.reserved_kw = (load_kw, generation_kw)

    def _beyond_deadband(self, load_kw: float, generation_kw: float) -> tuple[float, float]:
        deadband_kw = _DEADBAND * self._grid.import_kw
        return (
            load_kw * _LOAD_MARGIN if load_kw > deadband_kw else 0.0,
            generation_kw * _LOAD_MARGIN if generation_kw > deadband_kw else 0.0,
        )
