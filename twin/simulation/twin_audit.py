"""The audit of commands on the twin, which knows what the controller could have seen."""

import math
from collections.abc import Collection, Sequence

from swaptwin.common.recording import Recorder
from swaptwin.protocols.signals import BaySignal, Setpoint, Telemetry
from swaptwin.scenarios.settings.device_faults import ModbusWrongUnit
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.feed_faults import PayloadFault
from swaptwin.scenarios.settings.wire_faults import ScenarioWireFault
from swaptwin.twin.plant.station import Breach, Station
from swaptwin.twin.simulation.audit import CommandAudit

_BLIND_AFTER_WATCHDOGS = 2
_LIMITS = ("charge_limit_kw", "discharge_limit_kw")
# A check is not judged if the profile hides every signal that would show its limit.
_SHOWN_BY = {
    "voltage": (*_LIMITS, "cell_max_v", "cell_min_v"),
    "temperature": (*_LIMITS, "temperature_c"),
    "pack_power": _LIMITS,
    "front_buffer": ("queue_position",),
}


class TwinAudit(CommandAudit):
    """Also judges a controller that does not look, and the writes that a device turns down.

    `hidden` names the signals that the profile lacks, those of the meter as `meter.NAME`.
    """

    def __init__(
        self, station: Station, period_s: float, watchdog_s: float, hidden: Collection[str] = ()
    ) -> None:
        super().__init__(station.settings, station.telemetry(), period_s, hidden)
        self._station, self._hidden = station, frozenset(hidden)
        self._watchdog_s = watchdog_s
        self._sent_kw = [0.0] * station.settings.bays
        self._read_s = station.now_s
        station.excuse_unseen(
            curtailment="meter.import_limit_kw" in hidden, other_load="meter.power_kw" in hidden
        )

    def note_unjudged(self, recorder: Recorder, fault_kinds: Collection[str]) -> None:
        """Say in the record which limits the profile hides, as far as this run has them."""
        unjudged = {
            check: f"the profile does not show {', '.join(signals)}"
            for check, signals in _SHOWN_BY.items()
            if self._hidden.issuperset(signals)
        }
        if not self._settings.front_buffer:
            unjudged.pop("front_buffer", None)
        if unjudged:
            recorder.note("unjudged_checks", unjudged)
        for kind, signal in {
            "alarm": "fault",
            "unknown-state": "state",
            "curtailment": "meter.import_limit_kw",
            "site-load": "meter.power_kw",
        }.items():
            if kind in fault_kinds and signal in self._hidden:
                text = f"the profile does not show {signal}, so the answer to {kind} is not judged"
                recorder.note(f"warning.hidden {signal}", text)

    def set_faults(self, faults: Sequence[FaultSettings], transport: str) -> None:
        """While a reading that was sent may not arrive whole, a watchdog time is time enough."""
        may_be_lost = any(_spoils_readings(fault, transport) for fault in faults)
        self._reaction_s = max(self._period_s, self._watchdog_s * may_be_lost)

    def note_shown(self, now_s: float, telemetry: Telemetry) -> None:
        self._read_s = now_s
        super().note_shown(now_s, telemetry)

    def judge(self, now_s: float, setpoints: Sequence[Setpoint]) -> list[Breach]:
        # Not to look is no excuse.
        if now_s - self._read_s > _BLIND_AFTER_WATCHDOGS * self._watchdog_s:
            super().note_shown(now_s, self._station.telemetry())
        for setpoint in setpoints:
            self._sent_kw[setpoint.bay] = setpoint.power_kw
        return super().judge(now_s, setpoints)

    def judge_heartbeat(self, now_s: float, bay: int) -> list[Breach]:
        """A heartbeat keeps the last setpoint in force, and so is as good as sending it again."""
        if self._latest.bays[bay, BaySignal.ACTIVE_SETPOINT_KW] == 0:  # as after a swap
            return []
        return super().judge(now_s, [Setpoint(bay, self._sent_kw[bay])])

    def refused(self, now_s: float, bay: int | None, power_kw: float) -> list[Breach]:
        """A write that the device turned down. `power_kw` is NaN unless it was a setpoint."""
        charger = self._settings.charger
        rated_kw = -charger.discharge_kw if power_kw < 0 else charger.charge_kw
        bound_kw = rated_kw if abs(power_kw) > abs(rated_kw) else math.nan
        return [Breach("refused_write", now_s, bay, power_kw, bound_kw)]


def _spoils_readings(fault: FaultSettings, transport: str) -> bool:
    """Whether it acts after the twin has answered. Even a slow reply may miss a timeout."""
    if isinstance(fault, ScenarioWireFault):
        is_on_the_way_back = getattr(fault, "direction", "both") != "to_server"
        return is_on_the_way_back and fault.protocol == transport and not fault.bays
    if isinstance(fault, PayloadFault):
        return transport == "mqtt" and fault.topic in (None, "telemetry")
    return transport == "modbus" and isinstance(fault, ModbusWrongUnit)
