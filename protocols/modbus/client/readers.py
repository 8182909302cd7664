"""Bays, BMSs and meters: devices whose registers become telemetry."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from swaptwin.common.arrays import Floats
from swaptwin.protocols.modbus.client.alarms import AlarmWords
from swaptwin.protocols.modbus.client.counters import EnergyCounter
from swaptwin.protocols.modbus.client.device import Device
from swaptwin.protocols.profiles.derived import SignalCombiner
from swaptwin.protocols.profiles.layout import PlacedPoint
from swaptwin.protocols.profiles.power import is_charging, kw_per_unit
from swaptwin.protocols.profiles.stored import gain_and_offset, stored_limits
from swaptwin.protocols.profiles.units import BAY_POLLED, BAY_PROPERTIES, METER_SIGNALS
from swaptwin.protocols.signals import BayFault, BaySignal, BayState, MeterSignal

_VITAL_SIGNS = np.array([BaySignal.STATE, BaySignal.SOC, BaySignal.POWER_KW])
_STATE, _FAULT, _VOLTAGE = int(BaySignal.STATE), int(BaySignal.FAULT), int(BaySignal.VOLTAGE_V)
_SOC = int(BaySignal.SOC)


class BayReader(Device):
    """A unit that gives the signals of one bay or several. Arrays have a row for each.

    `rows` has the columns of `BAY_POLLED`. Any alarm shows there as a fault and as the state fault.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.rows = np.full((len(self.slots), len(BAY_POLLED)), np.nan)
        self.rated_kw = np.full(len(self.slots), np.nan)
        self.efficiency = 1.0
        self.absent_rows: list[int] = []
        # Why each bay that is in fault is so.
        self.alarms: dict[int, str] = {}

    def lay_out(self) -> None:
        self.signals = self.readings(BAY_POLLED)
        self.polled = self.signals.blocks
        self._combiner = SignalCombiner(self.signals.first, BAY_POLLED)
        self._properties = self.readings(BAY_PROPERTIES)
        self._property_combiner = SignalCombiner(self._properties.first, BAY_PROPERTIES)
        self._alarm_words = AlarmWords(self.signals.first, len(self.slots))

    async def read_properties(self) -> Floats:
        """The columns of `BAY_PROPERTIES`, with NaN where the device gives no positive value."""
        await self.fetch(self._properties.blocks)
        values = self._property_combiner.combine(self._properties.decode(self.image.words))
        return np.where(values > 0, values, np.nan)

    def other_voltage_v(self) -> Floats:
        """The pack's voltage from elsewhere, for a device that gives none itself."""
        return np.full(len(self.slots), np.nan)

    def interpret(self, alike: Sequence[Device]) -> None:
        devices, count = cast(Sequence[BayReader], alike), len(self.slots)
        words = np.frombuffer(b"".join([device.image.words for device in devices]), ">u2")  # type: ignore[misc]
        decoded = self.signals.codec.decode(words.reshape(len(devices), -1))
        decoded = decoded.reshape(len(devices) * count, -1)

        def to_kw(placed: PlacedPoint, values: Floats, signals: Floats) -> Floats:
            voltage_v = signals[:, _VOLTAGE]
            if "voltage_v" not in self.signals.names:
                voltage_v = np.concatenate([device.other_voltage_v() for device in devices])
            rated_kw = np.concatenate([device.rated_kw for device in devices])
            charging = is_charging(placed.name, values)
            worth = kw_per_unit(placed.point.unit, charging, voltage_v, rated_kw, self.efficiency)
            return np.where(values == 0, 0.0, values * worth)

        rows = self._combiner.combine(decoded, to_kw)
        absent = _absent_rows(rows)
        doubted = self._alarm_words.unhealthy_rows(decoded) | absent
        for number, device in enumerate(devices):
            first, never_given = number * count, device._alarm_words.never_given
            device.rows, device.absent_rows, device.alarms = rows[first : first + count], [], {}
            for row in range(count) if doubted or never_given else ():
                if first + row in doubted or row in never_given:
                    device._judge(row, decoded[first + row].tolist(), first + row in absent)

    def _judge(self, row: int, decoded: list[float], is_absent: bool) -> None:
        if is_absent:
            self.rows[row] = np.nan
            self.absent_rows.append(row)
            return
        fault, cause = self._alarm_words.judge(row, decoded, self.signals.of(row), self.image)
        if fault:
            self.rows[row, [_STATE, _FAULT]] = BayState.FAULT, fault
            self.alarms[row] = cause
        elif "fault" in self.signals.names:
            self.rows[row, _FAULT] = BayFault.NONE


def _absent_rows(rows: Floats) -> set[int]:
    """Where a unit says "not available" for a bay, its other registers mean nothing either."""
    if not math.isnan(sum(rows[:, _SOC].tolist())):
        return set()
    return set(np.flatnonzero(np.isnan(rows.take(_VITAL_SIGNS, axis=1)).all(axis=1)).tolist())


class BmsDevice(BayReader):
    """A BMS that is a device of its own, and gives one bay's pack signals."""

    kind = "bms"
    # Whether `rows` is of this cycle.
    is_fresh = False
    _clock = (math.nan, math.nan)

    def why_lost(self, patience_s: float) -> str:
        """Why its readings cannot be used, or "" if they can."""
        if not self.is_fresh or self.absent_rows:
            return "its BMS gives no readings"
        if (time_s := self.rows.item(0, BaySignal.SAMPLE_TIME_S)) != self._clock[0]:
            self._clock = (time_s, self.now_s())
        return "its BMS's clock stands still" if self.now_s() - self._clock[1] > patience_s else ""


class MeterDevice(Device):
    """The grid meter, read into the meter's signals."""

    kind = "meter"
    largest_kw = math.inf
    values = np.full(len(MeterSignal), np.nan)
    _counters: dict[str, EnergyCounter]

    def lay_out(self) -> None:
        self.signals = self.readings(METER_SIGNALS)
        self.polled = self.signals.blocks
        self._combiner = SignalCombiner(self.signals.first, METER_SIGNALS)
        if not hasattr(self, "_counters"):
            names = ("imported_kwh", "exported_kwh")
            self._counters = {name: EnergyCounter(self.largest_kw) for name in names}
        self._energies = {
            placed.name: (placed, abs(gain_and_offset(placed)[0]), stored_limits(placed)[1] + 1)
            for placed in reversed(self.signals.first)
            if placed.name in self._counters
        }

    def interpret(self, alike: Sequence[Device]) -> None:
        self.values = self._combiner.combine(self.signals.decode(self.image.words))[0]
        now_s = self.now_s()
        for placed, count_kwh, counts in self._energies.values():
            column = METER_SIGNALS.index(placed.name)
            if math.isnan(read_kwh := self.values.item(column)):
                continue
            if placed.factor:
                count_kwh *= 10.0 ** self.image.exponent(placed)
            wrap_kwh = counts * count_kwh
            if not placed.point.is_integer:  # a float's resolution is a share of its value
                count_kwh = read_kwh * 2.0**-22
            counter = self._counters[placed.name]
            self.values[column] = counter.update(now_s, read_kwh, count_kwh, wrap_kwh)
