"""Turns a unit's setpoints into the words of its registers. No requests."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swaptwin.common.arrays import Floats, Words
from swaptwin.protocols.modbus.client.device import PointGroup
from swaptwin.protocols.modbus.client.readers import BayReader
from swaptwin.protocols.profiles.derived import (
    is_relative,
    setpoint_range,
    shares,
    sign_of,
    takes_magnitude,
)
from swaptwin.protocols.profiles.layout import PlacedPoint
from swaptwin.protocols.profiles.points import ForwardedPoint, WriteStep
from swaptwin.protocols.profiles.power import is_charging, kw_per_unit
from swaptwin.protocols.profiles.schema import BaySection
from swaptwin.protocols.profiles.stored import (
    LARGEST_EXPONENT,
    gain_and_offset,
    integer_words,
    stored_limits,
)
from swaptwin.protocols.profiles.units import BAY_POLLED, FORWARDED, PowerMode
from swaptwin.protocols.signals import BaySignal, Setpoint


class EncodedSetpoints(NamedTuple):
    """The image that a unit should hold, and the power that this stands for in each bay."""

    words: Words
    powers_kw: dict[int, float]
    misfits: dict[int, str]  # by bay: a value that its register could not hold


class SetpointEncoder:
    """Encodes all that is written to a unit's bays in every cycle, but for the heartbeat."""

    def __init__(self, device: BayReader, section: BaySection, watchdog_s: float) -> None:
        assert section.write
        self._device, self._section, self._writes = device, section, section.write
        roles = ("write", "forward", "always")
        first = [p for p in device.points if p.role in roles and p.name != "heartbeat"]
        self.group = PointGroup(device, first)
        self._power = [i for i, p in enumerate(first) if (p.role, p.name) == ("write", "power_kw")]
        self.power = first[self._power[0]]
        self._column = {p.name: i for i, p in enumerate(first) if p.role == "write"}
        self._forwarded = [(i, p) for i, p in enumerate(first) if p.role == "forward"]
        self._shares = [share[self._power] for share in shares(first)]
        self._values = np.zeros(self.group.shape)
        for column, placed in enumerate(first):
            if isinstance(placed.point, WriteStep):
                self._values[:, column] = placed.point.number(watchdog_s)
        self.scaled = [placed for placed in self.group.points if placed.factor]
        self._factors = [device.image.where(p.factor).start for p in self.scaled if p.factor]
        self._range_for: tuple[list[int], Floats] | None = None
        self._least_range = (0.0, 0.0)
        self._exponents_are_given = False
        self._is_relative = is_relative(self.power)
        # One register that takes kilowatts with their sign.
        self._is_plain = not self._is_relative and [*map(list, self._shares)] == [[1.0], [1.0]]
        self._every_row = list(range(len(self._values)))
        self._greatest = {name: stored_limits(first[i])[1] for name, i in self._column.items()}
        self._is_repeatable = not (self._is_relative or self._forwarded or len(self._column) > 1)
        self.can_discharge = (
            not section.charge_only and setpoint_range(first, [0] * len(first))[0] < 0
        )
        pause = (self._writes.power_kw.stop_value or 0) * gain_and_offset(self.power)[0]
        self.pause_kw = 0.0 if self._is_relative or self.power.factor else max(pause, 0.0)
        self._last: tuple[object, EncodedSetpoints] | None = None

    def _range(self) -> tuple[list[int], Floats]:
        """The scale factors, and each bay's least and greatest setpoint in the register's terms."""
        image = self._device.image
        factors = [image.words.item(index) for index in self._factors]
        if not self._range_for or self._range_for[0] != factors:
            self._exponents_are_given = all(
                abs(image.exponent(placed)) <= LARGEST_EXPONENT for placed in self.scaled
            )
            bays = map(self.group.of, range(self.group.shape[0] if factors else 1))
            given = self._exponents_are_given
            ends = [setpoint_range(bay, [image.exponent(p) * given for p in bay]) for bay in bays]
            self._range_for = factors, np.broadcast_to(ends, (self.group.shape[0], 2))
            self._least_range = max(low for low, _ in ends), min(high for _, high in ends)
        return self._range_for

    def has_factors(self) -> bool:
        self._range()
        return self._exponents_are_given

    def holds_all(self, ratings_kw: tuple[float, float]) -> bool:
        """A quick test that no bay's setpoint is too narrow, for any direction."""
        self._range()
        low, high = self._least_range
        is_narrow = high < ratings_kw[0] or -low < ratings_kw[1] or not high
        return self.can_discharge and not (self._is_relative or is_narrow)

    def too_narrow(self, ratings_kw: tuple[float, float]) -> dict[int, str]:
        """For each bay whose setpoint cannot hold the site's rating, what it can hold."""
        found = {}
        for row, limits_kw in enumerate([] if self.holds_all(ratings_kw) else self.limits_kw()):
            sides = zip(("charge", "discharge"), limits_kw.tolist(), ratings_kw, strict=True)
            for side, limit_kw, rated_kw in list(sides)[: 1 + self.can_discharge]:
                if limit_kw < rated_kw or limit_kw == 0:
                    found[row] = self._misfit(row, f"the rated {side}", limit_kw)
        return found

    def _misfit(self, row: int, what: str, end_kw: float) -> str:
        return (
            f"{what} does not fit its {self.group.of(row)[self._power[0]].label}, which ends at "
            f"{end_kw + 0.0:.4g} kW; check that point's type, scale and `positive`, or lower the "
            "rating in station.charger"
        )

    def _kw_per_unit(self, charging: Floats | bool) -> Floats:
        device, unit = self._device, self.power.point.unit
        voltage_v = device.rows[:, BaySignal.VOLTAGE_V]
        return kw_per_unit(unit, charging, voltage_v, device.rated_kw, device.efficiency)  # type: ignore[arg-type]

    def limits_kw(self) -> Floats:
        """The most charge and the most discharge that each bay's setpoint can hold now."""
        limits = self._range()[1][:, ::-1] * (1, 0 if self._section.charge_only else -1) + 0.0
        if self._is_relative:
            worth = np.column_stack([self._kw_per_unit(True), self._kw_per_unit(False)])
            limits = np.where(limits == 0, 0.0, limits * worth)
        return limits

    def encode(
        self, setpoints: Mapping[int, Setpoint], idle_modes: Mapping[int, PowerMode]
    ) -> EncodedSetpoints:
        """A power that is no number, or cannot be converted, becomes zero. None is ever wrapped."""
        factors, ranges = self._range()
        # Most bays keep their setpoint from one cycle to the next.
        key = self._is_repeatable and (factors, [(row, s.power_kw) for row, s in setpoints.items()])
        if key and self._last and self._last[0] == key:
            return self._last[1]
        rows, values = list(setpoints), self._values
        _, wanted_kw, pack_ids, sequences = zip(*setpoints.values(), strict=True)
        if rows == self._every_row and self._fit_as_they_are(wanted_kw):
            where: slice | list[int] = slice(None)
            powers_kw = dict(enumerate(wanted_kw))
            misfits: dict[int, str] = {}
            values[:, self._power[0]] = wanted_kw
        else:
            where = rows
            powers_kw, misfits = self._fill_powers(rows, wanted_kw, ranges)
        for name, numbers in (("pack_id", pack_ids), ("sequence", sequences)):
            if name in self._column:
                values[where, self._column[name]] = numbers
                misfits |= self._label_misfits(name, rows, numbers)
        if "mode" in self._column:
            modes = [mode_for(powers_kw[row], idle_modes[row]) for row in rows]
            values[rows, self._column["mode"]] = modes
        for column, placed in self._forwarded:
            values[:, column] = self._pack_values(placed, values[:, column])
        words = self._device.image.words.copy()
        self.group.codec.encode(values.ravel(), words)
        self._put_stop_values(rows, words)
        encoded = EncodedSetpoints(words, powers_kw, misfits)
        self._last = key, encoded
        return encoded

    def held_kw(self, row: int) -> float:
        """The power that a bay's setpoint registers stand for, as they were last read."""
        values, first = self.group.decode(self._device.image.words)[row], self.group.first
        parts = np.array([values[column] for column in self._power if first[column].part != "also"])
        if "mode" in self._column:
            sign = sign_of(values[self._column["mode"]])
            parts = parts * sign if takes_magnitude(first) else parts * (parts * sign > 0)
        power = float(parts.sum())
        if self._is_relative and power:
            power *= self._kw_per_unit(power > 0)[row]
        return 0.0 if power == self.pause_kw else power

    def _fit_as_they_are(self, powers_kw: Sequence[float]) -> bool:
        low, high = self._least_range
        low = 0.0 if self._section.charge_only else low
        is_finite = math.isfinite(sum(powers_kw))
        return self._is_plain and is_finite and low <= min(powers_kw) and max(powers_kw) <= high

    def _fill_powers(
        self, rows: list[int], wanted_kw: Sequence[float], ranges: Floats
    ) -> tuple[dict[int, float], dict[int, str]]:
        """Convert, clip and share out. Returns each bay's power after that, and the misfits."""
        asked_kw = np.full(len(self._values), np.nan)
        asked_kw[rows] = [kw if math.isfinite(kw) else 0.0 for kw in wanted_kw]
        if self._section.charge_only:
            asked_kw = np.maximum(asked_kw, 0.0)
        worth: Floats | float = 1.0
        if self._is_relative:
            worth = self._kw_per_unit(is_charging("power_kw", asked_kw))  # type: ignore[arg-type]
            asked_kw[np.isnan(worth) & ~np.isnan(asked_kw)] = 0.0
            worth = np.nan_to_num(worth, nan=1.0)
        asked = asked_kw / worth
        power = np.minimum(np.maximum(asked, ranges[:, 0]), ranges[:, 1])
        is_clipped = np.abs(power - asked) > 1e-9
        powers_kw = np.where(is_clipped, power * worth, asked_kw).tolist()
        self._values[:, self._power] = power[:, None] * np.where(power[:, None] > 0, *self._shares)
        return {row: powers_kw[row] for row in rows}, {
            row: self._misfit(row, f"{asked_kw[row]:g} kW", powers_kw[row])
            for row in is_clipped.nonzero()[0].tolist()
        }

    def _label_misfits(self, name: str, rows: list[int], numbers: Sequence[int]) -> dict[int, str]:
        if max(numbers) <= (most := self._greatest[name]):
            return {}
        return {
            row: f"{number} does not fit its {self.group.of(row)[self._column[name]].label}; "
            "give it a wider type"
            for row, number in zip(rows, numbers, strict=True)
            if number > most
        }

    def narrow_to_forwarded_limits(self) -> None:
        """A charger that is told no more than a `largest` limit gives no more either."""
        device = self._device
        for _, placed in self._forwarded:
            if "_limit_" in placed.name and (largest := getattr(placed.point, "largest", None)):
                limits_kw = device.rows[:, BAY_POLLED.index(FORWARDED[placed.name][0])]
                np.minimum(limits_kw, largest * self._kw_per_forwarded(placed), out=limits_kw)

    def _kw_per_forwarded(self, placed: PlacedPoint) -> Floats | float:
        if not placed.name.endswith("_limit_a"):
            return 1.0
        device, charging = self._device, placed.name.startswith("charge")
        voltage_v = device.rows[:, BaySignal.VOLTAGE_V]
        worth = kw_per_unit("A", charging, voltage_v, device.rated_kw, device.efficiency)
        return np.where(voltage_v == 0, 1e-9, worth)  # an empty bay's limits are zero, not unknown

    def _pack_values(self, placed: PlacedPoint, last: Floats) -> Floats:
        """A limit that is not known allows nothing. Any other value stays as it last was."""
        device, name = self._device, placed.name
        values = device.rows[:, BAY_POLLED.index(FORWARDED[name][0])]
        values = values / self._kw_per_forwarded(placed)
        assert isinstance(placed.point, ForwardedPoint)
        values = np.minimum(values, placed.point.largest or np.inf)
        if "_limit_" in name:
            return np.fmax(values, 0.0)
        return np.where(np.isnan(values), last, values)

    def _put_stop_values(self, rows: list[int], words: Words) -> None:
        if (stop_value := self._writes.power_kw.stop_value) is None:
            return
        for row in rows:
            placed = self.group.of(row)[self._power[0]]
            if not words[where := self._device.image.where(placed.span)].any():
                words[where] = np.frombuffer(integer_words(placed, stop_value), ">u2")


def mode_for(power_kw: float, idle_mode: PowerMode) -> PowerMode:
    if not power_kw:
        return idle_mode
    return PowerMode.CHARGE if power_kw > 0 else PowerMode.DISCHARGE
