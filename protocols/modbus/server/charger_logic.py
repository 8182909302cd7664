"""What a charger that a profile describes makes of the values in its writable registers."""

import math
from collections.abc import Sequence
from itertools import count
from typing import NoReturn

from pymodbus.constants import ExcCodes

from swaptwin.protocols.modbus.server.context import ServerContext
from swaptwin.protocols.modbus.server.register_bank import RequestRefusedError
from swaptwin.protocols.profiles.derived import is_relative, takes_magnitude
from swaptwin.protocols.profiles.layout import PlacedPoint, RegisterImage
from swaptwin.protocols.profiles.points import Heartbeat, WriteStep
from swaptwin.protocols.profiles.schema import BaySection
from swaptwin.protocols.profiles.stored import gain_and_offset
from swaptwin.protocols.profiles.units import PowerMode
from swaptwin.protocols.signals import BaySignal, Setpoint

# Values by their column, which is the place of their point among one bay's writable ones.
Written = dict[int, float]
_SIGNS: dict[float, int] = {PowerMode.CHARGE: 1, PowerMode.DISCHARGE: -1, PowerMode.IDLE: 0}


class ChargerLogic:
    """It keeps no state: each bay's held values are passed in."""

    def __init__(
        self,
        section: BaySection,
        station: ServerContext,
        points: Sequence[PlacedPoint],
        image: RegisterImage,
    ) -> None:
        self._section, self._station, self._points = section, station, points
        named = {p.name: column for column, p in enumerate(points) if p.role == "write"}
        self.heartbeat, self._mode = named.get("heartbeat", -1), named.get("mode", -1)
        self._pack_id, self._sequence = named.get("pack_id", -1), named.get("sequence", -1)
        self._power = [c for c, p in enumerate(points) if (p.role, p.name) == ("write", "power_kw")]
        self._summed = [column for column in self._power if points[column].part != "also"]
        self._is_magnitude = takes_magnitude(points)
        self.forwarded = [column for column, p in enumerate(points) if p.role == "forward"]
        self._steps = {c: p.point for c, p in enumerate(points) if isinstance(p.point, WriteStep)}
        self._accepted = [(c, step.accepts) for c, step in self._steps.items() if step.accepts]
        self.timer = next((c for c, step in self._steps.items() if step.value == "watchdog"), None)
        # Of several steps on one register, the last says what it must hold.
        final = {points[c].span: c for c in self._steps if points[c].role in ("always", "enable")}
        self._gates = [column for column in final.values() if _is_gate(self._steps[column])]
        self.enable_gates = [column for column in self._gates if points[column].role == "enable"]
        last = {points[column].role: column for column in self._steps}
        self._start, self._stop = last.get("start", -1), last.get("stop", -1)
        self._stop_power, self._unit = math.nan, None
        if self._power and section.write:
            placed = points[self._power[0]]
            self._unit = placed.point.unit if is_relative(placed) else None
            if (stop_value := section.write.power_kw.stop_value) is not None:
                gain, offset = gain_and_offset(placed)
                self._stop_power = stop_value * gain * 10.0 ** image.exponent(placed) + offset
        self._is_gated = bool(self._gates or self.forwarded or section.stop)
        self._is_plain = len(self._power) == 1 and self._mode < 0 and math.isnan(self._stop_power)
        self._is_bare = self._is_plain and not self._is_gated
        self._is_only_a_setpoint = self._is_bare and not (
            self._unit or self._steps or self.heartbeat >= 0
        )
        # Whether the same values always give the same power, whatever the pack's voltage.
        self.is_steady = self._unit != "A" and not self.forwarded

    def setpoints_of_block(self, first: int, values: list[float]) -> list[Setpoint] | None:
        """What a write to all the points of several bays commands, from bay `first` on.

        None unless each bay's values are simply a valid setpoint. `outcome` then has to say.
        """
        station, width = self._station, len(self._points)
        if not self._is_only_a_setpoint or station.quirks.reversed_setpoint:
            return None
        powers_kw = values[self._power[0] :: width]
        least_kw = 0.0 if self._section.charge_only else -station.discharge_kw
        is_within = least_kw <= min(powers_kw) and max(powers_kw) <= station.charge_kw
        if not is_within or math.isnan(sum(values)):
            return None
        labels = [
            values[column::width] if column >= 0 else [0] * len(powers_kw)
            for column in (self._pack_id, self._sequence)
        ]
        if min(map(min, labels)) < 0:
            return None
        return list(map(Setpoint, count(first), powers_kw, *[map(int, one) for one in labels]))

    def is_only_a_heartbeat(self, written: Written) -> bool:
        return len(written) == 1 and self.heartbeat in written

    def has_power(self, written: Written) -> bool:
        return not written.keys().isdisjoint(self._power)

    def labels(self, written: Written) -> tuple[int, int]:
        """The pack id and the sequence number, which count only in the setpoint's own request."""
        pack_id, sequence = written.get(self._pack_id, 0), written.get(self._sequence, 0)
        return int(pack_id) if pack_id > 0 else 0, int(sequence) if sequence > 0 else 0

    def is_beat(self, held: Written, written: Written) -> bool:
        """Whether the heartbeat that was written feeds the watchdog."""
        heartbeat = self._points[self.heartbeat].point
        assert isinstance(heartbeat, Heartbeat)
        if heartbeat.kind == "constant":
            return heartbeat.feeds_watchdog and written[self.heartbeat] == heartbeat.value
        return heartbeat.feeds_watchdog and written[self.heartbeat] != held[self.heartbeat]

    def timeout_s(self, written: Written) -> float:
        assert self.timer is not None
        written_s, station_s = written[self.timer], self._station.watchdog_s
        # The station's own time, as near as the register can say it, is left to the station.
        if written_s == self._steps[self.timer].number(station_s):
            return station_s
        return written_s if written_s > 0 else math.inf

    def outcome(
        self, bay: int, held: Written, written: Written, is_started: bool
    ) -> tuple[float | None, bool]:
        """The power that a write commands, if any, and whether the charger is started after it."""
        for column, accepted in self._accepted:
            if column in written and round(written[column], 9) not in accepted:
                self._refuse(bay, math.nan, f"{self._points[column].label} takes no such value")
        has_power = self.has_power(written)
        is_command = has_power or self._mode in written
        if not (is_command or (self._is_gated and not self.is_only_a_heartbeat(written))):
            return None, is_started
        now = written if has_power and self._is_bare else held | written
        power_kw = self._power_kw(bay, held, now, has_power, is_command) if self._power else 0.0
        if math.isnan(power_kw):  # the value that means: leave this bay as it is
            is_command, power_kw = False, 0.0
        if not self._is_gated:
            return power_kw if is_command else None, is_started
        was_on = is_started and self._is_enabled(held)
        if self._holds(written, self._stop):
            is_started, is_command = False, True
        elif self._holds(written, self._start) or (has_power and power_kw and self._start < 0):
            is_started = True
        elif self._stop >= 0 and not power_kw and was_on:
            # Where stopping is an action, a setpoint of zero alone does not do it.
            is_command = False
        is_on = is_started and self._is_enabled(now)
        if not is_command and is_on == was_on:
            return None, is_started
        return self._within_forwarded_limits(bay, now, power_kw) if is_on else 0.0, is_started

    def _holds(self, values: Written, column: int) -> bool:
        return column in values and abs(values[column] - float(self._steps[column].value)) < 1e-6

    def _is_enabled(self, values: Written) -> bool:
        is_informed = all(column in values for column in self.forwarded)
        return is_informed and all(self._holds(values, column) for column in self._gates)

    def _power_kw(
        self, bay: int, held: Written, now: Written, has_power: bool, is_command: bool
    ) -> float:
        station = self._station
        power = now[self._power[0]]
        if math.isnan(power):
            if has_power and self._points[self._power[0]].point.not_available is None:
                self._refuse(bay, math.nan, "the setpoint is no number")
            return power
        if not self._is_plain:
            power = self._signed(bay, held, now, has_power, is_command)
        if self._unit:
            power *= self._kw_per_unit(bay, self._unit, power > 0)
            if self._unit == "A":
                # The client saw an older voltage, so a current at the limit is no mistake.
                power = min(max(power, -station.discharge_kw), station.charge_kw)
        if station.quirks.reversed_setpoint:
            power = -power
        least_kw = 0.0 if self._section.charge_only else -station.discharge_kw
        if is_command and not least_kw - 1e-6 <= power <= station.charge_kw + 1e-6:
            self._refuse(bay, power, "the setpoint is beyond the charger's rating")
        return power + 0.0

    def _signed(
        self, bay: int, held: Written, now: Written, has_power: bool, is_command: bool
    ) -> float:
        parts = [now[column] for column in self._summed]
        if has_power and parts == [0] and self._stop_power and not math.isnan(self._stop_power):
            self._refuse(bay, 0.0, "a setpoint of 0 is no pause; write its stop_value")
        if math.isclose(parts[0], self._stop_power):
            return 0.0
        if self._mode >= 0:
            sign = _SIGNS.get(now[self._mode])
            is_wrong = sign is None and (any(parts) or not has_power)
            is_wrong |= self._is_magnitude and min(parts) < 0
            if self._station.quirks.rejects_turning_under_load:
                is_wrong |= now[self._mode] != held[self._mode] and not has_power and any(parts)
            if is_wrong and is_command:
                self._refuse(bay, math.nan, "the mode does not go with the setpoint")
            sign = sign or 0
            if self._is_magnitude:
                parts = [sign * part for part in parts]
            else:
                parts = [part for part in parts if part * sign > 0]
        power = sum(parts, 0.0)
        # Copies that disagree leave only what all of them allow.
        for copy in (now[column] for column in self._power if column not in self._summed):
            allowed = abs(copy) if self._is_magnitude else copy * math.copysign(1, power)
            power = math.copysign(min(abs(power), max(allowed, 0.0)), power)
        return power

    def _kw_per_unit(self, bay: int, unit: str, is_charging: bool) -> float:
        station = self._station
        if unit == "%":
            return station.rated_kw / 100
        voltage_v = station.telemetry().bays.item(bay, BaySignal.VOLTAGE_V)
        efficiency = 1 / station.efficiency if is_charging else station.efficiency
        return voltage_v / 1000 * efficiency if voltage_v > 0 else 0.0

    def _within_forwarded_limits(self, bay: int, now: Written, power_kw: float) -> float:
        side = "charge_limit_" if power_kw > 0 else "discharge_limit_"
        for column in self.forwarded if power_kw else ():
            if (name := self._points[column].name).startswith(side):
                worth = self._kw_per_unit(bay, "A", power_kw > 0) if name.endswith("_a") else 1.0
                limit_kw = now[column] * worth if now[column] > 0 else 0.0
                power_kw = math.copysign(min(abs(power_kw), limit_kw), power_kw) + 0.0
        return power_kw

    @staticmethod
    def _refuse(bay: int, power_kw: float, reason: str) -> NoReturn:
        raise RequestRefusedError(ExcCodes.ILLEGAL_VALUE, reason, bay, power_kw)


def _is_gate(step: WriteStep) -> bool:
    return step.required and step.holds and step.value != "watchdog"
