"""A charger: read like any bay, joined with its BMS if that is apart, and commanded."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from swaptwin.protocols.modbus.client.bay_writer import BayWriter
from swaptwin.protocols.modbus.client.device import PointGroup
from swaptwin.protocols.modbus.client.discovery import ProfileMismatchError
from swaptwin.protocols.modbus.client.flash import FlashBudget
from swaptwin.protocols.modbus.client.readers import BayReader, BmsDevice
from swaptwin.protocols.modbus.client.requests import DeviceError, ExceptionResponseError
from swaptwin.protocols.modbus.client.setpoints import EncodedSetpoints, SetpointEncoder
from swaptwin.protocols.modbus.client.steps import (
    StepSequence,
    check_factors,
    encoded,
    fetch_factors,
    is_read_back,
    step_of,
)
from swaptwin.protocols.profiles.blocks import merge, most_written
from swaptwin.protocols.profiles.layout import AddressSpan, PlacedPoint
from swaptwin.protocols.profiles.points import Heartbeat
from swaptwin.protocols.profiles.schema import BaySection
from swaptwin.protocols.profiles.stored import integer_words
from swaptwin.protocols.profiles.units import BAY_POLLED, POWER_LIMITS
from swaptwin.protocols.signals import BayCapabilities, BayFault, BaySignal, BayState, Setpoint

_LIMITS = [BAY_POLLED.index(name) for name in POWER_LIMITS]
# A BMS's word on these is weighed against the charger's. For any other signal it replaces it.
_WEIGHED = ("state", "fault", "sample_time_s", *POWER_LIMITS)
# How often a stop is sent to a device that does not answer.
_BLIND_STOPS = 3
# A scale factor that the cycle's poll has read this lately is not read again before a write.
_FACTOR_LIFE_S = 0.5


class SetupTrouble(NamedTuple):
    """Something that is wrong between a bay's profile and its charger."""

    row: int
    kind: Literal["does-not-fit", "not-held", "out-of-writes"]
    subject: str
    cause: str


class ChargerDevice(BayReader):
    """A unit with the chargers of one bay or several."""

    kind = "bay"
    section: BaySection

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        rows, writes = range(len(self.slots)), self.section.write
        self.site_watchdog_s = math.nan
        # The site's ratings for charge and discharge, where they are known.
        self.ratings_kw = (math.nan, math.nan)
        # By row, where a bay's pack signals come from a device of their own.
        self.bmss: dict[int, BmsDevice] = {}
        self.watchdog_s = np.full(len(rows), self.section.watchdog_s or np.nan)
        self.budgets = [FlashBudget(writes.power_kw.writes_per_day if writes else 0) for _ in rows]
        self.efficiency = self.section.efficiency
        self.write_trouble = ""
        self.stops_owed = dict.fromkeys(rows, _BLIND_STOPS)
        self._writers: list[BayWriter] = []
        self._misfits: dict[int, str] = {}
        self._stated_watchdog_s = self.watchdog_s.copy()
        self._without_bms: set[int] = set()
        self._beats = 0
        self._is_batchable = False
        self._polled_at_s = -math.inf

    def lay_out(self) -> None:
        super().lay_out()
        self._writers, self._misfits, self._is_batchable = [], {}, False
        states = [placed.point.values for placed in self.signals.first if placed.name == "state"]
        self._shows_empty = any(not values or "empty" in values.values() for values in states)
        self.enable, self.start, self.stop = (
            StepSequence(self, role, self.site_watchdog_s) for role in ("enable", "start", "stop")
        )
        has_setpoint = any((p.role, p.name) == ("write", "power_kw") for p in self.points)
        if (writes := self.section.write) and has_setpoint:
            self.encoder = SetpointEncoder(self, self.section, self.site_watchdog_s)
            self._writers = [BayWriter(self, writes, *pair) for pair in enumerate(self.budgets)]
            self._heartbeats = PointGroup(self, [p for p in self.points if p.name == "heartbeat"])
            self._is_stateless = not (writes.mode or writes.power_kw.persistent or self.stop)
            self._has_steps = not self._is_stateless or len(self._writers[0].blocks) > 1
            self._has_steps |= bool(self.enable or self._heartbeats.first)
            is_fed_apart = bool(writes.heartbeat and writes.heartbeat.feeds_watchdog)
            self._is_batchable = self._is_stateless and len(self._writers) == 1
            self._is_batchable &= not (is_fed_apart or self.profile.requests.pause_s)
            self._routine: tuple[EncodedSetpoints | None, list[bytes]] = (None, [])
            self._plans: dict[tuple[int, ...], list[tuple[AddressSpan, list[int]]]] = {}
        # What is not written in every cycle is read instead, to see that it still holds.
        checked = [*filter(is_read_back, self.enable.steps.points)]
        checked += [placed for writer in self._writers for placed in writer.checked]
        self._checked = self.blocks_for(checked)
        self.polled = self.blocks_for(self.signals.points + checked)
        scaled = self.encoder.scaled if self._writers else []
        self._polls_factors = all(
            any(p.factor.overlaps(b) for b in self.polled) for p in scaled if p.factor
        )

    async def initialise(self, is_new: bool) -> None:
        if "soc" not in self.signals.names and not self.bmss:
            raise ProfileMismatchError("none of its SunSpec models gives the SOC; give it a `bms`")
        watchdog_s, rated_kw = (await self.read_properties()).T
        self.rated_kw = np.where(np.isnan(rated_kw), self.section.rated_kw or np.nan, rated_kw)
        watchdog_s = np.where(np.isnan(watchdog_s), self.section.watchdog_s or np.nan, watchdog_s)
        if is_new:
            await self._fetch_checked()
            self.enable.find_unimplemented()
            for writer in self._writers:
                writer.note_new_session()
            if self._writers:
                await fetch_factors(self, self.encoder.scaled)
        for placed in self.points:
            if placed.role in ("always", "enable") and step_of(placed).value == "watchdog":
                watchdog_s[:] = step_of(placed).number(self.site_watchdog_s)
        self._stated_watchdog_s = watchdog_s
        self._update_watchdogs()

    async def _fetch_checked(self) -> None:
        try:
            await self.fetch(self._checked)
        except ExceptionResponseError as refusal:
            if refusal.is_rejection:
                cure = "if that register can only be written, give it `write_only: true`"
                refusal.args = (f"{refusal}; {cure}",)
            raise

    def _update_watchdogs(self) -> None:
        """A timer that the device lacks, or does not keep, is no watchdog."""
        self.watchdog_s = self._stated_watchdog_s.copy()
        for row, writer in enumerate(self._writers):
            lacking = [p for p in self.enable.steps.of(row) if p in self.enable.left_out]
            if any(map(_is_timer, lacking + writer.not_held)):
                self.watchdog_s[row] = math.inf

    def relapse_s(self, row: int) -> float:
        """After this long without a write, the bay's watchdog may have undone its enable steps."""
        own_s = self.watchdog_s.item(row)
        return self.site_watchdog_s if math.isnan(own_s) else own_s

    def other_voltage_v(self) -> Any:
        voltage_v = super().other_voltage_v()
        for row, bms in self.bmss.items():
            voltage_v[row] = bms.rows[0, BaySignal.VOLTAGE_V]
        return voltage_v

    async def poll(self) -> None:
        for bms in self.bmss.values():
            bms.is_fresh = False
            with contextlib.suppress(DeviceError):
                await bms.poll()
                bms.is_fresh = True
        await super().poll()
        self.complete()

    def complete(self) -> None:
        """Finish `rows`, once this device and its BMSs have been interpreted."""
        self._polled_at_s = self.now_s()
        for row, bms in self.bmss.items():
            if row not in self.absent_rows:
                self._join(row, bms)
        if not self._shows_empty:
            self._find_empty_bays()
        if not self._writers:
            return
        self._narrow_limits()
        for writer in self._writers if self._has_steps or self._checked else ():
            if writer.note_poll():
                self._update_watchdogs()

    def _find_empty_bays(self) -> None:
        """Equipment for a fixed battery has no state for none. It shows no voltage and no SOC."""
        rows = self.rows
        has_none = (rows[:, BaySignal.VOLTAGE_V] == 0) & ~(rows[:, BaySignal.SOC] > 0)
        rows[has_none & (rows[:, BaySignal.STATE] != BayState.FAULT), BaySignal.STATE] = (
            BayState.EMPTY
        )

    def _join(self, row: int, bms: BmsDevice) -> None:
        own, pack = self.rows[row], bms.rows[0]
        if why := bms.why_lost(self.site_watchdog_s):
            self._without_bms.add(row)
            self.alarms[row] = f"{why}, so it is stopped"
            own[[BaySignal.STATE, BaySignal.FAULT]] = BayState.FAULT, BayFault.BMS_LOST
            own[_LIMITS] = 0.0
            return
        self._without_bms.discard(row)
        for name in set(bms.signals.names):
            column = BAY_POLLED.index(name)
            if name in POWER_LIMITS and name in self.signals.names:
                own[column] = np.minimum(own[column], pack[column])
            elif name in ("state", "fault") and row in self.alarms:
                continue
            elif name not in _WEIGHED or name not in self.signals.names:
                own[column] = pack[column]
        if 0 in bms.alarms and row not in self.alarms:
            self.alarms[row] = bms.alarms[0].replace("its", "its BMS's", 1)
            own[[BaySignal.STATE, BaySignal.FAULT]] = BayState.FAULT, pack[BaySignal.FAULT]
        elif pack[BaySignal.STATE] == BayState.EMPTY and row not in self.alarms:
            own[BaySignal.STATE] = BayState.EMPTY

    def _narrow_limits(self) -> None:
        """What the setpoint cannot hold, the bay cannot give."""
        self.encoder.narrow_to_forwarded_limits()
        if self.encoder.holds_all(self.ratings_kw):
            return
        for row, limits_kw in enumerate(self.encoder.limits_kw().tolist()):
            for name, column, limit_kw, rated_kw in zip(
                POWER_LIMITS, _LIMITS, limits_kw, self.ratings_kw, strict=True
            ):
                if (limit_kw < rated_kw or limit_kw == 0) and row not in self.absent_rows:
                    is_read = name in self.signals.names or (
                        row in self.bmss and name in self.bmss[row].section.read  # type: ignore[attr-defined]
                    )
                    narrow = np.minimum if is_read else np.fmin
                    self.rows[row, column] = narrow(self.rows[row, column], limit_kw)

    def capabilities(self, row: int) -> BayCapabilities:
        soc = self.section.read.get("soc")
        can_discharge, pause_kw = not self.section.charge_only, 0.0
        if self._writers:
            can_discharge, pause_kw = self.encoder.can_discharge, self.encoder.pause_kw
        return BayCapabilities(
            has_watchdog=self.watchdog_s.item(row) != math.inf,
            can_discharge=can_discharge,
            soc_needs_power=bool(soc and soc.only_under_power and row not in self.bmss),
            pause_kw=pause_kw,
        )

    def setup_troubles(self) -> Iterator[SetupTrouble]:
        """Whatever keeps a bay from obeying in full, although its device answers."""
        if not self._writers:
            return
        misfits = self.encoder.too_narrow(self.ratings_kw) | self._misfits
        for row, cause in misfits.items():
            yield SetupTrouble(row, "does-not-fit", "setpoint", cause)
        for row, writer in enumerate(self._writers if self._has_steps or self._checked else ()):
            for placed in writer.not_held:
                yield SetupTrouble(row, "not-held", f"{placed.name} register", _not_held(placed))
            if writer.is_out_of_writes:
                count = self.budgets[row].writes_per_day
                cause = f"its setpoint has had the day's {count} writes, and can only be stopped"
                yield SetupTrouble(row, "out-of-writes", "flash", cause)

    def _encode(self, setpoints: Mapping[int, Setpoint]) -> EncodedSetpoints:
        if self._without_bms:
            setpoints = {
                row: s._replace(power_kw=0.0) if row in self._without_bms else s
                for row, s in setpoints.items()
            }
        modes = {} if self._is_stateless else {r: self._writers[r].idle_mode for r in setpoints}
        encoded = self.encoder.encode(setpoints, modes)
        self._misfits.update(encoded.misfits)
        for row, power_kw in encoded.powers_kw.items():
            if power_kw:
                self.stops_owed[row] = _BLIND_STOPS
        self._beats += 1
        return encoded

    def _note_taken(
        self,
        rows: Iterable[int],
        asked: Mapping[int, Setpoint],
        sent_kw: Mapping[int, float],
        accepted: set[int],
    ) -> None:
        for row in rows:
            if not (power_kw := sent_kw[row]):
                self.stops_owed[row] = 0
            # A unit acknowledges a block even if it has lost touch with one of the bays in it.
            if power_kw == asked[row].power_kw and row not in self.absent_rows:
                accepted.add(row)

    def _has_fresh_factors(self) -> bool:
        return self._polls_factors and 0 <= self.now_s() - self._polled_at_s < _FACTOR_LIFE_S

    def routine_requests(
        self, setpoints: Mapping[int, Setpoint]
    ) -> tuple[EncodedSetpoints, list[bytes]] | None:
        """A cycle's writes to a single bay, if none of them depends on how another one went."""
        if not (self._is_batchable and self.link.takes_batches and self.is_ready):
            return None
        if self.write_trouble or not self._writers[0].is_routine(self.now_s()):
            return None
        if not (self._has_fresh_factors() and self.encoder.has_factors()):
            return None
        if (sent := self._encode(setpoints)) is not self._routine[0]:
            blocks, where = self._writers[0].blocks, self.image.where
            self._routine = (
                sent,
                [self.write_request(b, sent.words[where(b)].tobytes()) for b in blocks],
            )
        beats = [self.write_request(p.span, self._beat(p)) for p in self._heartbeats.points]
        return sent, self._routine[1] + beats

    def note_routine_taken(
        self, setpoints: Mapping[int, Setpoint], sent: EncodedSetpoints, accepted: set[int]
    ) -> None:
        self._writers[0].note_written(sent.powers_kw[0], sent.words, self.now_s())
        self._note_taken([0], setpoints, sent.powers_kw, accepted)

    async def command(self, setpoints: Mapping[int, Setpoint], accepted: set[int]) -> None:
        """Write setpoints, given by row. Rows are added to `accepted` as the device takes them."""
        await self.prepare()
        if not self._writers:
            raise DeviceError(f"the profile {self.profile.name} maps no setpoint for it")
        if self._has_fresh_factors():
            check_factors(self, self.encoder.scaled)
        else:
            await fetch_factors(self, self.encoder.scaled)
        sent, one_by_one = self._encode(setpoints), sorted(setpoints)
        if not self._has_steps:
            one_by_one = await self._write_blocks(setpoints, sent, accepted)
        rejections, is_safe = [], True
        for row in one_by_one:
            writer = self._writers[row]
            try:
                if await writer.write(sent.powers_kw[row], sent.words):
                    self._note_taken([row], setpoints, sent.powers_kw, accepted)
                # Last, and never after a failure: a heartbeat must not keep a stale setpoint alive.
                for placed in self._heartbeats.of(row):
                    if not placed.point.shared:
                        await self.send(placed.span, self._beat(placed))
            except ExceptionResponseError as refusal:
                if not refusal.is_rejection:
                    raise
                accepted.discard(row)
                outcome = await writer.go_safe()
                is_safe &= bool(outcome)
                rejections.append(
                    f"{refusal}; its setpoint {outcome or 'could NOT be set to zero'}"
                )
        for placed in self._heartbeats.first:
            if placed.point.shared and is_safe:
                await self.send(placed.span, self._beat(placed))
        if rejections:
            raise DeviceError(rejections[0])

    def _beat(self, placed: PlacedPoint) -> bytes:
        point = placed.point
        assert isinstance(point, Heartbeat)
        count = point.beat(self._beats)
        is_plain = point.scale == 1 and not point.offset and point.not_available is None
        if is_plain and point.type.startswith("uint") and placed.span.table == "holding":
            return integer_words(placed, count)
        return encoded(self, placed, count)

    async def stop_blindly(self, zeros: Mapping[int, Setpoint], accepted: set[int]) -> None:
        """Send stops where they were last known to go, since writes may still get through.

        Raises DeviceError after a timeout. The bays that have had the fewest tries go first.
        """
        tries = [([row], self._writers[row].stop_data()) for row in zeros if self._has_steps]
        if not self._has_steps:
            words, where = self.encoder.encode(zeros, {}).words, self.image.where
            plan = self._plan(tuple(sorted(zeros)))
            tries = [(rows, [(block, words[where(block)].tobytes())]) for block, rows in plan]
        for rows, writes in sorted(tries, key=lambda one: -self.stops_owed[one[0][0]]):
            failures = []
            for span, data in writes:
                request = self.write_request(span, data)
                try:
                    await self.link.request(self.unit, request, self.profile.requests.pause_s)
                except DeviceError as error:
                    failures.append(error)
            for row in rows:
                self._writers[row].note_blind_stop()
                self.stops_owed[row] -= 1
            if not failures:
                self._note_taken(rows, zeros, dict.fromkeys(rows, 0.0), accepted)
            if timeouts := [error for error in failures if error.waited]:
                raise timeouts[0]

    @property
    def can_be_stopped_blindly(self) -> bool:
        is_other = isinstance(self.trouble, ProfileMismatchError)
        return bool(self._writers and self.was_identified and self.link.is_open and not is_other)

    async def _write_blocks(
        self, setpoints: Mapping[int, Setpoint], sent: EncodedSetpoints, accepted: set[int]
    ) -> list[int]:
        """Returns the rows of rejected blocks: one bay's bad value must not stop the others."""
        rejected, now_s = [], self.now_s()
        for block, inside in self._plan(tuple(sorted(setpoints))):
            try:
                await self.send(block, sent.words[self.image.where(block)].tobytes())
            except ExceptionResponseError as refusal:
                if not refusal.is_rejection:
                    raise
                rejected += inside
                continue
            for row in inside if self._checked else ():
                self._writers[row].note_written(sent.powers_kw[row], sent.words, now_s)
            self._note_taken(inside, setpoints, sent.powers_kw, accepted)
        return rejected

    def _plan(self, rows: tuple[int, ...]) -> list[tuple[AddressSpan, list[int]]]:
        """Requests for these rows. Rows between them are filled in if a value means `leave it`."""
        if rows not in self._plans:
            spans = {row: self._writers[row].blocks[0] for row in rows}
            skip = self.encoder.power.point.not_available
            covered = rows if skip is None else range(rows[0], rows[-1] + 1)
            blocks = merge(
                (self._writers[r].blocks[0] for r in covered), most_written(self.profile)
            )
            plan = [(b, [row for row in rows if spans[row].overlaps(b)]) for b in blocks]
            if len(self._plans) > 256:
                self._plans.clear()
            self._plans[rows] = [(block, inside) for block, inside in plan if inside]
        return self._plans[rows]


def _is_timer(placed: PlacedPoint) -> bool:
    return getattr(placed.point, "value", None) == "watchdog"


def _not_held(placed: PlacedPoint) -> str:
    if _is_timer(placed):
        cure = "so it counts as having NO WATCHDOG; check the range of times that it takes"
    elif placed.role == "write":
        cure = "so it is ignored or changed; check for local control, and for a second controller"
    else:
        cure = "so give it `write_only: true` if it never reads back, or `holds: false` for a pulse"
    return f"its {placed.label} does not hold what is written, {cure}"
