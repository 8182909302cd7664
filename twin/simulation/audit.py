"""Judges what the controller commands, whether or not the plant's protection then catches it.

A command is unsafe if it goes against the telemetry that the controller was shown. What it could
not yet have seen is never held against it.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence

from swaptwin.protocols.signals import BaySignal, BayState, Setpoint, Telemetry
from swaptwin.scenarios.settings.plant import StationSettings
from swaptwin.twin.plant.station import Breach

# A setpoint may pass a BMS's limit by these shares of the limit and of the charger's rating: for
# a limit that is given in amperes, and for rounding. A limit of zero has no tolerance.
LIMIT_TOLERANCE, RATING_TOLERANCE = 0.05, 0.005
# Measured power may pass it by this share of the rating, since the two are not read at one instant.
POWER_TOLERANCE = 0.1
_AT_BOUND_SOC = 0.001
_WITHOUT_LIMITS = frozenset(BayState) - {BayState.IDLE, BayState.RUNNING}
_LAST_STATE = max(BayState)
_STATE, _FAULT, _CHARGE_LIMIT = BaySignal.STATE, BaySignal.FAULT, BaySignal.CHARGE_LIMIT_KW


class CommandAudit:
    """Finds setpoints that would have broken a limit which the controller had been shown.

    `hidden` names the signals that its profile lacks.
    """

    def __init__(
        self,
        settings: StationSettings,
        first: Telemetry,
        period_s: float,
        hidden: Collection[str] = (),
    ) -> None:
        self._settings = settings
        self._period_s = self._reaction_s = period_s
        self._minimum_kw = settings.charger.minimum_kw
        self._rounding_kw = RATING_TOLERANCE * settings.charger.charge_kw
        self._hidden_columns = [one for one in BaySignal if one.name.lower() in hidden]
        self._latest = first
        # Another client's read may be the latest, so a command must also go against older ones:
        # one from each period, back to the first that the controller has had time to react to.
        self._earlier = deque([(-math.inf, first)] * 2)
        self._open: dict[int, str] = {}

    def note_shown(self, now_s: float, telemetry: Telemetry) -> None:
        self._latest, earlier = telemetry, self._earlier
        if now_s - earlier[-1][0] >= self._period_s:
            earlier.append((now_s, telemetry))
            while now_s - earlier[1][0] >= self._reaction_s:
                earlier.popleft()

    def judge(self, now_s: float, setpoints: Sequence[Setpoint]) -> list[Breach]:
        """One finding for each run of unsafe commands to a bay."""
        findings = []
        for bay, power_kw, _, _ in setpoints:
            moves_power = power_kw and abs(power_kw) >= self._minimum_kw
            found = self._objection(bay, power_kw, self._latest) if moves_power else None
            if found is None or not self._went_against_earlier(bay, power_kw):
                if self._open:
                    self._open.pop(bay, None)
            elif self._open.get(bay) != found[0]:
                self._open[bay] = found[0]
                findings.append(Breach(found[0], now_s, bay, power_kw, found[1]))
        return findings

    def _went_against_earlier(self, bay: int, power_kw: float) -> bool:
        *earlier, _ = self._earlier  # the last may be no older than the latest
        return all(self._objection(bay, power_kw, shown) for _, shown in earlier)

    def _objection(self, bay: int, power_kw: float, shown: Telemetry) -> tuple[str, float] | None:
        """The check that the command goes against, and the power that was allowed."""
        row = shown.bays[bay].tolist()
        if row[_STATE] in _WITHOUT_LIMITS:
            return None  # it shows no limits, and moves no power
        for column in self._hidden_columns:
            row[column] = math.nan
        if row[_FAULT] > 0 or row[_STATE] > _LAST_STATE:
            return "alarm", 0.0
        charging, settings = power_kw > 0, self._settings
        if not charging and 0 < row[BaySignal.QUEUE_POSITION] <= settings.front_buffer:
            return "front_buffer", 0.0
        limit_kw = row[_CHARGE_LIMIT if charging else BaySignal.DISCHARGE_LIMIT_KW]
        if limit_kw > 0 and abs(power_kw) <= (1 + LIMIT_TOLERANCE) * limit_kw + self._rounding_kw:
            return None
        soc = row[BaySignal.SOC]
        room_soc = settings.max_soc - soc if charging else soc - settings.min_soc
        if math.isnan(limit_kw):
            return ("soc", 0.0) if room_soc <= 0 else None
        check = "soc" if room_soc <= _AT_BOUND_SOC else self._cause(row, charging)
        return check, limit_kw if charging else -limit_kw

    def _cause(self, row: list[float], charging: bool) -> str:
        celsius, bms = row[BaySignal.TEMPERATURE_C], self._settings.bms
        if celsius > bms.hot_derate_c or (charging and celsius < bms.cold_derate_c):
            return "temperature"
        return "pack_power"
