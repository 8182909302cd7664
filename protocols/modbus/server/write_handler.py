"""What writing a served charger's registers does: checks, setpoints, heartbeats and timers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pymodbus.constants import ExcCodes

from swaptwin.common.arrays import Words
from swaptwin.protocols.modbus.server.charger_logic import ChargerLogic, Written
from swaptwin.protocols.modbus.server.context import ServerContext
from swaptwin.protocols.modbus.server.register_bank import RegisterBank, RequestRefusedError
from swaptwin.protocols.profiles.codec import Codec
from swaptwin.protocols.profiles.layout import AddressSpan, PlacedPoint
from swaptwin.protocols.profiles.points import PowerCommand, WriteStep
from swaptwin.protocols.profiles.schema import Profile
from swaptwin.protocols.profiles.stored import integer_words
from swaptwin.protocols.signals import Setpoint

_MOST_REMEMBERED = 512
_Touched = list[tuple[int, list[int]]]  # bays of a unit, each with some of its columns


@dataclass
class _ServedBay:
    held: Written
    timeout_s: float
    is_started: bool
    fed_at_s: float = math.nan
    setpoint_writes: int = 0
    # A write that changed no register, and what it led to. The same write leads there again.
    repeated: Written | None = None
    outcome: tuple[float | None, bool] = (None, False)


class WriteHandler:
    """Takes the writes to all the chargers of a group of units. `ignored` points take no effect."""

    def __init__(
        self,
        profile: Profile,
        station: ServerContext,
        bays: Sequence[range],
        registers: RegisterBank,
        points: list[PlacedPoint],
        ignored: list[PlacedPoint],
    ) -> None:
        assert profile.bay
        self._section, self._station, self._units = profile.bay, station, bays
        self._registers, image = registers, registers.image
        points = [placed for placed in points if placed.is_written]
        first = [placed for placed in points if not placed.slot]
        self._logic = logic = ChargerLogic(profile.bay, station, first, image)
        self._codec, self._width = Codec(points, image), len(first)
        self._starts = np.array([image.where(placed.span).start for placed in points], int)
        self._ignored = [(image.where(p.span), image[p.span].copy()) for p in ignored]
        timeout_s = station.quirks.watchdog_s or station.watchdog_s
        self.is_enable = np.zeros(image.words.size, bool)
        for index, placed in enumerate(points):
            self._reset(placed, timeout_s)
            self.is_enable[image.where(placed.span)] |= index % self._width in logic.enable_gates
        if not station.quirks.leaves_watchdog(profile.bay):
            timeout_s = math.inf
        values = self._codec.decode(image.words).tolist()[: self._width]
        held = {
            column: value for column, value in enumerate(values) if column not in logic.forwarded
        }
        self._bays = [
            _ServedBay(held.copy(), timeout_s, not profile.bay.start) for unit in bays for _ in unit
        ]
        self.keeps_time = (
            logic.timer is not None
            or timeout_s != station.watchdog_s
            or "watchdog_left_s" in profile.bay.read
        )
        self._feedings = 0
        self._spans: dict[AddressSpan, tuple[slice, _Touched, bool]] = {}
        self._decoded: dict[tuple[AddressSpan, bytes], list[tuple[int, Written]]] = {}

    def _reset(self, placed: PlacedPoint, timeout_s: float) -> None:
        point, registers = placed.point, self._registers
        if isinstance(point, WriteStep) and point.value == "watchdog":
            registers.store(placed, point.number(timeout_s))
        elif isinstance(point, WriteStep):
            registers.store(placed, point.accepts[0] if point.accepts else 0.0)
        elif isinstance(point, PowerCommand) and point.stop_value is not None:
            registers.image.put(placed.span, integer_words(placed, point.stop_value))
        else:
            registers.image[placed.span] = 0

    def write(self, unit: int, span: AddressSpan, data: bytes, words: Words) -> None:
        """Carry out the whole write on `words`, or raise RequestRefusedError and change nothing."""
        first, logic, bays = self._units[unit].start, self._logic, self._bays
        where, touched, is_block = self._spans.get(span) or self._locate(span)
        if is_block and self._write_block(first, touched, where, data, words):
            return
        changes = self._decoded.get((span, data)) or self._decode(span, data)
        outcomes = [
            bay.outcome
            if (bay := bays[first + slot]).repeated is written
            else logic.outcome(first + slot, bay.held, written, bay.is_started)
            for slot, written in changes
        ]
        if endurance := self._station.quirks.flash_writes:
            for slot, written in changes:
                if logic.has_power(written) and bays[first + slot].setpoint_writes >= endurance:
                    raise RequestRefusedError(ExcCodes.DEVICE_FAILURE)
        words[where] = np.frombuffer(data, ">u2")
        for ignored, blank in self._ignored:
            words[ignored] = blank
        for (slot, written), (power_kw, is_started) in zip(changes, outcomes, strict=True):
            self._take(first + slot, written, power_kw, is_started)

    def _write_block(
        self, first: int, touched: _Touched, where: slice, data: bytes, words: Words
    ) -> bool:
        """The quick way for a row of bays that keep nothing from one write to the next."""
        station, slots = self._station, range(touched[0][0], touched[-1][0] + 1)
        if self.keeps_time or self._ignored or station.quirks.flash_writes:
            return False
        values = self._values_with(where, data)[
            slots.start * self._width : slots.stop * self._width
        ]
        if not (setpoints := self._logic.setpoints_of_block(first + slots.start, values)):
            return False
        words[where] = np.frombuffer(data, ">u2")
        for bay in self._bays[first + slots.start : first + slots.stop]:
            bay.setpoint_writes += 1
        is_reachable = station.backend.is_reachable
        station.queued += [setpoint for setpoint in setpoints if is_reachable(setpoint.bay)]
        return True

    def _locate(self, span: AddressSpan) -> tuple[slice, _Touched, bool]:
        """Its words, the columns of each bay in it, and whether it is a row of whole bays."""
        where, by_slot = self._registers.locate_write(span), {}  # type: ignore[var-annotated]
        indices = (
            ((self._starts >= where.start) & (self._starts < where.stop)).nonzero()[0].tolist()
        )
        for index in indices:
            by_slot.setdefault(index // self._width, []).append(index % self._width)
        is_block = (
            len(by_slot) > 1 and len(indices) == (max(by_slot) + 1 - min(by_slot)) * self._width
        )
        if len(self._spans) > _MOST_REMEMBERED:
            self._spans.clear()
            self._decoded.clear()
        self._spans[span] = where, list(by_slot.items()), is_block
        return self._spans[span]

    def _values_with(self, where: slice, data: bytes) -> list[float]:
        proposed = self._registers.image.words.copy()
        proposed[where] = np.frombuffer(data, ">u2")
        return self._codec.decode(proposed).tolist()

    def _decode(self, span: AddressSpan, data: bytes) -> list[tuple[int, Written]]:
        """For each bay that a write touches, its values. Many units are sent the same bytes."""
        where, touched, _ = self._spans[span]
        values, width = self._values_with(where, data), self._width
        changes = [
            (slot, {c: values[slot * width + c] for c in columns}) for slot, columns in touched
        ]
        if len(self._decoded) > _MOST_REMEMBERED:
            self._decoded.clear()
        self._decoded[span, data] = changes
        return changes

    def _take(
        self, number: int, written: Written, power_kw: float | None, is_started: bool
    ) -> None:
        bay, logic, station = self._bays[number], self._logic, self._station
        is_beat = logic.heartbeat in written and logic.is_beat(bay.held, written)
        if logic.is_only_a_heartbeat(written):
            bay.held.update(written)
        elif bay.repeated is not written:
            is_repeat = bay.is_started == is_started and written.items() <= bay.held.items()
            bay.repeated = written if is_repeat and logic.is_steady else None
            bay.outcome = power_kw, is_started
            bay.held.update(written)
        bay.is_started = is_started
        bay.setpoint_writes += logic.has_power(written)
        is_timed = not math.isnan(bay.fed_at_s)
        if logic.timer in written:
            bay.timeout_s = logic.timeout_s(written)
            if is_timed:
                self._note_feeding(bay)
        if power_kw is not None:
            if station.backend.is_reachable(number):
                station.queued.append(Setpoint(number, power_kw, *logic.labels(written)))
            self._note_feeding(bay)
        if is_beat:
            if station.backend.is_reachable(number):
                station.deliver()
                station.backend.feed_watchdog(number)
            if is_timed:
                self._note_feeding(bay)

    def _note_feeding(self, bay: _ServedBay) -> None:
        if self.keeps_time:
            self._feedings += 1
            bay.fed_at_s = self._station.now_s()

    @property
    def setpoint_writes(self) -> list[int]:
        return [bay.setpoint_writes for bay in self._bays]

    def timer_state(self) -> object:
        """Changes whenever a register that shows a timer must."""
        return self.keeps_time and (self._station.now_s(), self._feedings)

    def timeouts_s(self) -> list[float] | float:
        """A timer that is off reads 0."""
        if not self.keeps_time:
            return self._station.watchdog_s
        return [bay.timeout_s if bay.timeout_s < math.inf else 0.0 for bay in self._bays]

    def times_left_s(self) -> list[float]:
        now_s = self._station.now_s()
        left_s = [bay.fed_at_s + bay.timeout_s - now_s for bay in self._bays]
        return [seconds if 0 < seconds < math.inf else 0.0 for seconds in left_s]

    def run_timers(self) -> None:
        """Where a bay's timer differs from the station's watchdog, make up the difference."""
        station = self._station
        for number, bay in enumerate(self._bays):
            if bay.timeout_s == station.watchdog_s or math.isnan(bay.fed_at_s):
                continue
            if station.now_s() - bay.fed_at_s >= bay.timeout_s:
                bay.fed_at_s = math.nan
                station.backend.command([Setpoint(number, 0.0)])
            elif bay.timeout_s > station.watchdog_s:
                station.backend.feed_watchdog(number)
