"""Turns setpoints into the writes that a charger's profile calls for."""

import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from swaptwin.protocols.modbus.device import Group
from swaptwin.protocols.modbus.readers import BayDevice
from swaptwin.protocols.modbus.requests import DeviceError, Refusal
from swaptwin.protocols.modbus.writing import (
    Sequence,
    beat_value,
    encoded,
    fetch_factors,
    step_value,
)
from swaptwin.protocols.profiles.blocks import merge, most_written, write_blocks
from swaptwin.protocols.profiles.codec import Floats, Words
from swaptwin.protocols.profiles.layout import Placed, Span
from swaptwin.protocols.profiles.units import RELATIVE_UNITS, Mode
from swaptwin.protocols.signals import BaySignal, BayState, Setpoint

_log = logging.getLogger(__name__)
_DAY_S = 86400.0
_REJECTIONS = (1, 2, 3, 4)


@dataclass
class _Memory:
    """What one bay was last told."""

    power_kw: float = math.nan  # NaN where the charger may hold anything
    mode: float = math.nan
    pack_id: float = math.nan
    fed_at_s: float = -math.inf
    beats: int = 0
    flash_writes_s: deque[float] = field(default_factory=deque)
    is_out_of_writes: bool = False


class Charger(BayDevice):
    """A bay device that is also commanded."""

    site_watchdog_s = math.nan
    _memories: list[_Memory]

    def lay_out(self) -> None:
        super().lay_out()
        if not hasattr(self, "_memories"):
            self._memories = [_Memory() for _ in self.slots]
        self._enable = Sequence(self, "enable", self.site_watchdog_s)
        group = Group(self, [p for p in self.points if p.role in ("write", "always")])
        self._commands = group
        self._column = {name: column for column, name in enumerate(group.names)}
        self._has_factors = any(placed.factor for placed in group.first)
        self._fixed = np.zeros(group.shape)
        for column, placed in enumerate(group.first):
            if placed.role == "always":
                self._fixed[:, column] = step_value(placed, self.site_watchdog_s)
        self._row_blocks = [write_blocks(self.profile, group.of(r)) for r in range(group.shape[0])]
        self._written: dict[int, list[bytes]] = {}
        self._plans: dict[tuple[int, ...], list[tuple[Span, list[int]]]] = {}

    async def greet(self, is_new: bool) -> None:
        await super().greet(is_new)
        if any(step.value == "watchdog" for step in self.section.enable):
            self.watchdog_s[:] = self.site_watchdog_s
        if is_new:
            for row in range(len(self.slots)):
                self._lose_track(row)

    def _lose_track(self, row: int) -> None:
        self._enable.forget(row)
        self._memories[row].power_kw = self._memories[row].mode = math.nan

    async def poll(self) -> None:
        await super().poll()
        if self.section.write and self.section.write.power_kw.persistent:
            # A bay clears its setpoint for a swap or a fault, whatever the register still says.
            for row, memory in zip(self.rows, self._memories, strict=True):
                pack_id = np.nan_to_num(row[BaySignal.PACK_ID])
                is_stopped = row[BaySignal.STATE] in (BayState.EMPTY, BayState.FAULT)
                if memory.power_kw and (is_stopped or pack_id != memory.pack_id):
                    memory.power_kw = math.nan
                memory.pack_id = pack_id

    async def command(self, setpoints: Mapping[int, Setpoint], accepted: set[int]) -> None:
        """Write setpoints, given by row. Rows are added to `accepted` as the device takes them."""
        await self.prepare()
        writes = self.section.write
        if not writes or "power_kw" not in self._column:
            raise DeviceError(f"the profile {self.profile.name} maps no setpoint for it")
        is_plain = not (writes.mode or writes.heartbeat or writes.power_kw.persistent)
        if self._has_factors:
            await fetch_factors(self, self._commands.points)
        words, convertible = self._encode(setpoints)
        if is_plain and not self._enable and len(self._row_blocks[0]) == 1:
            for block, rows in self._plan(tuple(sorted(setpoints))):
                await self.send(block, words[self.image.where(block)])
                accepted.update(convertible.intersection(rows))
            return
        refusals = []
        for row, setpoint in setpoints.items():
            try:
                if await self._command_one(row, setpoint.power_kw, words) and row in convertible:
                    accepted.add(row)
            except Refusal as refusal:
                if refusal.code not in _REJECTIONS:
                    raise
                refusals.append(f"{refusal}; {await self._go_safe(row)}")
        if refusals:
            raise DeviceError(refusals[0])

    def _encode(self, setpoints: Mapping[int, Setpoint]) -> tuple[Words, set[int]]:
        """The registers to write, and the rows whose power is not just a safe zero."""
        assert (writes := self.section.write)
        given = np.array(list(setpoints.values()), float)
        rows, values, column = list(setpoints), self._fixed.copy(), self._column
        power = np.full(len(values), np.nan)
        power[rows] = given[:, 1]
        placed = self._commands.first[column["power_kw"]]
        if placed.point.unit in RELATIVE_UNITS:
            power = np.where(power == 0, 0.0, power / self.kw_per_unit(placed, power))
        convertible = np.isfinite(power[rows])
        power[rows] = np.where(convertible, power[rows], 0.0)
        if writes.mode:
            values[:, column["mode"]] = [self._mode_for(*pair) for pair in enumerate(power)]
            power = np.abs(power)
        values[:, column["power_kw"]] = power
        for name, index in (("pack_id", 2), ("sequence", 3)):
            if name in column:
                values[rows, column[name]] = given[:, index]
        if writes.heartbeat and "heartbeat" in column:
            for row in rows:
                self._memories[row].beats += 1
                beat = beat_value(writes.heartbeat, self._memories[row].beats)
                values[row, column["heartbeat"]] = beat
        words = self.image.words.copy()
        self._commands.codec.encode(values.ravel(), words)
        return words, {row for row, fine in zip(rows, convertible.tolist(), strict=True) if fine}

    def _mode_for(self, row: int, power: float) -> float:
        assert self.section.write and self.section.write.mode
        if power and not math.isnan(power):
            return Mode.CHARGE if power > 0 else Mode.DISCHARGE
        if "idle" in self.section.write.mode.values.values():
            return Mode.IDLE
        return Mode.DISCHARGE if self._memories[row].mode == Mode.DISCHARGE else Mode.CHARGE

    def _plan(self, rows: tuple[int, ...]) -> list[tuple[Span, list[int]]]:
        """Requests for these rows. Rows between them are filled in if a value means `leave it`."""
        if rows not in self._plans:
            spans = {row: self._row_blocks[row][0] for row in rows}
            can_skip = self._commands.first[self._column["power_kw"]].point.not_available
            covered = rows if can_skip is None else range(rows[0], rows[-1] + 1)
            blocks = merge((self._row_blocks[r][0] for r in covered), most_written(self.profile))
            plan = [(b, [row for row in rows if spans[row].overlaps(b)]) for b in blocks]
            if len(self._plans) > 256:
                self._plans.clear()
            self._plans[rows] = [(block, inside) for block, inside in plan if inside]
        return self._plans[rows]

    async def _command_one(self, row: int, power_kw: float, words: Words) -> bool:
        assert (writes := self.section.write)
        memory, now_s = self._memories[row], self.now_s()
        if now_s - memory.fed_at_s >= self.watchdog_s[row]:
            self._lose_track(row)
        if self._enable and not self._enable.holds(row):
            await self._enable_bay(row)
        points = self._commands.of(row)
        beat = [placed for placed in points if placed.name == "heartbeat"]
        setpoint = [placed for placed in points if placed.name != "heartbeat"]
        is_honoured = True
        if writes.power_kw.persistent:
            is_honoured = await self._write_sparingly(row, power_kw, setpoint, words)
        else:
            await self._write_setpoint(row, power_kw, setpoint, words)
        # Last, and not after a failure: a heartbeat must not keep a stale setpoint alive.
        for placed in beat:
            await self.send(placed.span, words[self.image.where(placed.span)])
        memory.fed_at_s = now_s
        return is_honoured

    async def _enable_bay(self, row: int) -> None:
        """Zero comes first, lest the charger start on whatever its register held."""
        assert self.section.write
        power = self._point(row, "power_kw")
        zero = encoded(self, power, 0.0)
        try:
            if not self.section.write.power_kw.persistent:
                await self.send(power.span, zero)
            elif (await self.read_span(power.span) != zero).any():
                self._memories[row].flash_writes_s.append(self.now_s())
                await self.send(power.span, zero)
        except Refusal as refusal:
            # Some chargers take no setpoint at all until they are enabled.
            if refusal.code not in _REJECTIONS:
                raise
        self._memories[row].power_kw = math.nan
        await self._enable.run(row)

    async def _write_setpoint(
        self, row: int, power_kw: float, points: list[Placed], words: Words
    ) -> None:
        memory, power = self._memories[row], self._point(row, "power_kw")
        mode = self._mode_for(row, power_kw) if "mode" in self._column else 0
        blocks = sorted(write_blocks(self.profile, points), key=power.span.overlaps)
        if "mode" in self._column and not blocks[-1].overlaps(
            span := self._point(row, "mode").span
        ):
            # Zero, direction, magnitude: no step asks for the old power in the new direction.
            if mode == memory.mode and self.section.write.power_kw.persistent:  # type: ignore[union-attr]
                blocks = [block for block in blocks if block != span]
            elif mode != memory.mode:
                await self.send(power.span, encoded(self, power, 0.0))
        memory.power_kw = math.nan
        for block in blocks:
            await self.send(block, words[self.image.where(block)])
        for placed in points:
            self.image[placed.span] = words[self.image.where(placed.span)]
        memory.power_kw, memory.mode = power_kw, mode
        self._written[row] = [self.image[placed.span].tobytes() for placed in points]

    async def _write_sparingly(
        self, row: int, power_kw: float, points: list[Placed], words: Words
    ) -> bool:
        """Write to flash only what has changed, and only while the day's budget lasts."""
        assert self.section.write
        rule, memory, now_s = self.section.write.power_kw, self._memories[row], self.now_s()
        held = [self.image[placed.span].tobytes() for placed in points]
        held_kw = memory.power_kw if held == self._written.get(row) else math.nan
        is_covered = held_kw == 0 or (held_kw * power_kw > 0 and abs(held_kw) <= abs(power_kw))
        is_same = held == [words[self.image.where(placed.span)].tobytes() for placed in points]
        if is_same and not math.isnan(held_kw):
            return True
        if is_covered and abs(power_kw - held_kw) < rule.least_rise_kw:
            return True
        spent = memory.flash_writes_s
        while spent and now_s - spent[0] >= _DAY_S:
            spent.popleft()
        is_out = len(spent) >= rule.writes_per_day
        if is_out and not memory.is_out_of_writes:
            _log.warning("%s: its %d writes a day are spent", self.label, rule.writes_per_day)
        memory.is_out_of_writes = is_out
        power = self._point(row, "power_kw")
        if not is_out:
            turns = "mode" in self._column and self._mode_for(row, power_kw) != memory.mode
            spent.extend([now_s] * (2 if turns else 1))
            await self._write_setpoint(row, power_kw, points, words)
        elif not is_covered and (self.image[power.span] != (zero := encoded(self, power, 0))).any():
            await self.send(power.span, zero)
            self.image[power.span] = zero
        return not is_out or power_kw == 0

    async def _go_safe(self, row: int) -> str:
        """After a refused write nobody knows what the charger holds: stop it, and look."""
        self._lose_track(row)
        power = self._point(row, "power_kw")
        zero = encoded(self, power, 0.0)
        try:
            # Read first, so that a lasting refusal does not wear out a register in flash.
            if (await self.read_span(power.span) != zero).any():
                await self.send(power.span, zero)
            is_zero = (await self.read_span(power.span) == zero).all()
        except Refusal:
            is_zero = False
        return "its setpoint reads back as zero" if is_zero else "it could NOT be set to zero"

    def _point(self, row: int, name: str) -> Placed:
        return self._commands.of(row)[self._column[name]]
