"""The controller's end of Modbus: reads the whole station, and writes its setpoints."""

import asyncio
import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from swaptwin.common.arrays import Floats
from swaptwin.common.errors import InputError
from swaptwin.common.system import clean_up
from swaptwin.protocols.modbus.client.charger import ChargerDevice
from swaptwin.protocols.modbus.client.connection import ConnectionHealth, ModbusConnection
from swaptwin.protocols.modbus.client.device import Device
from swaptwin.protocols.modbus.client.readers import BmsDevice, MeterDevice
from swaptwin.protocols.modbus.client.requests import (
    DeviceError,
    ExceptionResponseError,
    NoResponseError,
    past_hang_ups,
    read_request,
)
from swaptwin.protocols.modbus.client.timing import Timeouts
from swaptwin.protocols.modbus.settings import (
    LARGEST_KW_A_BAY,
    ChargerDeviceSettings,
    DevicesSettings,
    Endpoint,
)
from swaptwin.protocols.modbus.trace import Trace, chosen_trace
from swaptwin.protocols.profiles.loading import load_profile
from swaptwin.protocols.signals import BayCapabilities, BaySignal, Setpoint, Telemetry

_log = logging.getLogger(__name__)
# How long a read waits for a device that was silent, in case it is back.
_GRACE_S = 0.02
_STOP_PATIENCE_S, _STOP_RETRY_S = 3.0, 0.1
_Orders = dict[ChargerDevice, dict[int, Setpoint]]


@dataclass(eq=False)
class _SharedConnection:
    """A connection and the devices that take turns on it."""

    link: ModbusConnection
    devices: list[Device] = field(default_factory=list)
    retrying: asyncio.Task[None] | None = None


class StationClient:
    """Arrays have an entry for each bay, counted from 0. Use it from one task at a time.

    `has_pack_id` and `has_sequence` say whether a bay's setpoints carry these. `ratings_kw` are the
    chargers' ratings for charge and discharge, which their setpoint registers should hold.
    """

    def __init__(
        self,
        devices: DevicesSettings,
        bay_count: int,
        now_s: Callable[[], float],
        watchdog_s: float,
        lockstep: bool,
        trace: Trace | None = None,
        ratings_kw: tuple[float, float] = (math.nan, math.nan),
    ) -> None:
        if (last := max(devices.covered_bays, default=-1)) >= bay_count:
            raise InputError(f"devices names bay {last + 1}, but the station has {bay_count} bays")
        self._settings, self._bay_count, self._now_s = devices, bay_count, now_s
        self._watchdog_s, self._lockstep, self._trace = watchdog_s, lockstep, chosen_trace(trace)
        self._lines: list[_SharedConnection] = []
        self._turns = count(1)
        self._unknown = Telemetry.unknown(bay_count)
        self._ratings_kw = ratings_kw
        self._stop_turns: dict[Device, int] = {}
        self._capabilities: tuple[object, list[BayCapabilities]] = (None, [])
        self.has_pack_id = np.zeros(bay_count, bool)
        self.has_sequence = np.zeros(bay_count, bool)
        self.chargers: dict[ChargerDevice, range] = {}
        self._add_chargers()
        # Each bay's charger, and its row there.
        self._place_of = {
            bay: (charger, row)
            for charger, bays in self.chargers.items()
            for row, bay in enumerate(bays)
        }
        self.meter = self._add_meter()

    def _add_chargers(self) -> None:
        for settings in self._settings.chargers:
            profile = load_profile(settings.profile)
            assert profile.bay
            for endpoint, unit, bays, first in settings.locations(profile):
                label = f"bay {bays.stop}" if len(bays) == 1 else f"bays {bays[0] + 1}-{bays.stop}"
                line, slots = self._line_to(endpoint, unit), range(first, first + len(bays))
                charger = ChargerDevice(
                    label, line.link, unit, profile, settings, self._now_s, slots
                )
                charger.site_watchdog_s, charger.ratings_kw = self._watchdog_s, self._ratings_kw
                line.devices.append(charger)
                self.chargers[charger] = bays
                if writes := profile.bay.write:
                    self.has_pack_id[bays] = writes.pack_id is not None
                    self.has_sequence[bays] = writes.sequence is not None

            self._add_bmss(settings)

    def _add_bmss(self, settings: ChargerDeviceSettings) -> None:
        if not settings.bms:
            return
        profile = load_profile(settings.bms.profile)
        for endpoint, unit, (bay,), _ in settings.bms_locations():
            charger, bays = next(pair for pair in self.chargers.items() if bay in pair[1])
            line, name = self._line_to(endpoint, unit), f"bay {bay + 1}'s BMS"
            bms = BmsDevice(name, line.link, unit, profile, settings.bms, self._now_s)
            bms.efficiency = charger.efficiency
            line.devices.append(bms)
            charger.bmss[bay - bays.start] = bms

    def _add_meter(self) -> MeterDevice | None:
        if not (settings := self._settings.meter):
            return None
        profile, unit = load_profile(settings.profile), settings.unit
        line = self._line_to(settings.endpoint, unit)
        meter = MeterDevice("the meter", line.link, unit, profile, settings, self._now_s)
        bay_kw = max(LARGEST_KW_A_BAY, *self._ratings_kw)  # a rating of NaN is passed over
        meter.largest_kw = settings.largest_kw or bay_kw * self._bay_count
        line.devices.append(meter)
        return meter

    def _line_to(self, endpoint: Endpoint, unit: int) -> _SharedConnection:
        settings = self._settings
        lines = [line for line in self._lines if line.link.endpoint == endpoint]
        if same_unit := [line for line in lines if unit in line.link.units]:
            return same_unit[0]
        # Two connections would reorder a lockstep run's writes, and collide on an RTU bus.
        has_one = self._lockstep or endpoint.transport != "tcp"
        if len(lines) >= (1 if has_one else settings.connections_per_host):
            return min(lines, key=lambda line: len(line.devices))
        link = ModbusConnection(endpoint, self._new_timeouts(), self._now_s, self._trace)
        link.takes_batches = self._lockstep and link.is_tcp
        self._lines.append(_SharedConnection(link))
        return self._lines[-1]

    def _new_timeouts(self) -> Timeouts:
        settings = self._settings
        if self._lockstep:
            return Timeouts.fixed(settings.lockstep_timeout_s)
        return Timeouts(settings.first_timeout_s, settings.least_timeout_s, self._watchdog_s)

    def set_lockstep(self, lockstep: bool) -> None:
        """During a wire fault a lockstep twin lets time run, and we behave as in the field."""
        if lockstep != self._lockstep:
            self._lockstep = lockstep
            for line in self._lines:
                line.link.timeouts = self._new_timeouts()
                line.link.takes_batches = lockstep and line.link.is_tcp

    @property
    def device_watchdog_s(self) -> Floats:
        """Each bay's own watchdog time: NaN where it is unknown, and infinite where it has none."""
        times_s = np.full(self._bay_count, np.nan)
        for charger, bays in self.chargers.items():
            times_s[bays.start : bays.stop] = charger.watchdog_s
        return times_s

    @property
    def capabilities(self) -> list[BayCapabilities]:
        """One for each bay of the station. The same list for as long as nothing has changed."""
        key = [(charger.layout_key, charger.watchdog_s.tobytes()) for charger in self.chargers]
        if key != self._capabilities[0]:
            found = [BayCapabilities()] * self._bay_count
            for bay, (charger, row) in self._place_of.items():
                found[bay] = charger.capabilities(row)
            self._capabilities = key, found
        return self._capabilities[1]

    @property
    def notices(self) -> list[str]:
        """What an operator must know of these devices before power flows."""
        notices = []
        if bays := [bay for bay, can in enumerate(self.capabilities) if not can.has_watchdog]:
            notices.append(
                f"NO WATCHDOG in {name_bays(bays)}: if the controller or its link fails, the "
                "charger keeps its last power. Give it another way to be stopped."
            )
        return notices

    def saved_state(self) -> dict[str, Any]:
        """The times of the last day's writes to each bay's flash, by the bay's number."""
        budgets = {
            str(bay + 1): list(budget.times_s)
            for charger, bays in self.chargers.items()
            if charger.section.write and charger.section.write.power_kw.persistent
            for bay, budget in zip(bays, charger.budgets, strict=True)
        }
        return {"flash_writes_s": budgets} if budgets else {}

    def restore_state(self, state: Mapping[str, Any]) -> None:
        for bay, (charger, row) in self._place_of.items():
            times_s = state.get("flash_writes_s", {}).get(str(bay + 1), ())
            charger.budgets[row].times_s = [float(time_s) for time_s in times_s]

    def check_period(self, period_s: float) -> None:
        """Refuse a period at which one late cycle would let a known watchdog expire."""
        times_s = self.device_watchdog_s
        if (too_short := np.flatnonzero(times_s < 2 * period_s)).size:
            bay = too_short[np.argmin(times_s[too_short])]
            raise InputError(
                f"bay {bay + 1}'s watchdog is {times_s[bay]:g} s, so a period of {period_s:g} s "
                f"would let its power fall back; use a period of at most {times_s[bay] / 2:g} s"
            )

    @property
    def health(self) -> list[ConnectionHealth]:
        return [line.link.health for line in self._lines]

    @property
    def troubles(self) -> dict[str, str]:
        """What is wrong now, by its subject, each with its likely cause."""
        return self.link_troubles | self.bay_troubles

    @property
    def link_troubles(self) -> dict[str, str]:
        """Requests that fail. These name a host and a port, and may hold a wall-clock time."""
        found = {d.label: str(d.trouble) for line in self._lines for d in line.devices if d.trouble}
        for charger in self.chargers:
            if charger.write_trouble and not charger.trouble:
                found[charger.label] = f"a setpoint was not taken: {charger.write_trouble}"
        return found

    @property
    def bay_troubles(self) -> dict[str, str]:
        """What is wrong with bays whose devices answer. In lockstep, one seed gives the same."""
        found = {}
        for charger, bays in self.chargers.items():
            if not charger.trouble:
                for row, cause in charger.alarms.items():
                    found[f"bay {bays[row] + 1}'s alarm"] = cause
                for row, _, subject, cause in charger.setup_troubles():
                    found[f"bay {bays[row] + 1}'s {subject}"] = cause
        return found

    async def read(self) -> Telemetry:
        """One look at the station, with NaN for whatever could not be read."""
        fresh: set[Device] = set()
        await self._on_each_line(partial(self._read_line, fresh=fresh))
        if retries := [line.retrying for line in self._lines if line.retrying]:
            # Only if nothing else answered is there nobody to keep waiting.
            await asyncio.wait(
                retries, timeout=_GRACE_S if fresh else self._settings.first_timeout_s
            )
        alike: dict[tuple[str, float], list[Device]] = {}
        for charger in self.chargers:
            for bms in charger.bmss.values():
                bms.is_fresh = bms in fresh
        # BMSs first: a charger's amperes may need their voltage.
        for device in sorted(fresh, key=lambda device: device.kind != "bms"):
            alike.setdefault((device.layout_key, getattr(device, "efficiency", 1.0)), []).append(
                device
            )
        for devices in alike.values():
            devices[0].interpret(devices)
        telemetry = Telemetry(self._unknown.bays.copy(), self._unknown.meter.copy())
        for charger, bays in self.chargers.items():
            if charger in fresh:
                charger.complete()
                telemetry.bays[bays.start : bays.stop] = charger.rows[:, : len(BaySignal)]
        if self.meter and self.meter in fresh:
            telemetry.meter[:] = self.meter.values
        return telemetry

    async def _on_each_line(self, act: Callable[[_SharedConnection], Awaitable[None]]) -> None:
        if len(self._lines) == 1:
            await act(self._lines[0])
        else:
            await asyncio.gather(*map(act, self._lines))

    def _is_set_aside(self, device: Device) -> bool:
        """A device that has gone silent is retried in the background, not in the cycle."""
        return not self._lockstep and device.last_wait_turn > 0 and device.trouble is not None

    async def _read_line(self, line: _SharedConnection, fresh: set[Device]) -> None:
        aside = [device for device in line.devices if self._is_set_aside(device)]
        if batched := [d for d in line.devices if d.takes_batches and d.is_ready and not d.trouble]:
            reads = [(d.unit, read_request(block)) for d in batched for block in d.polled]
            replies = iter(await line.link.request_all(reads))
            fresh.update(d for d in batched if d.store(d.polled, [*islice(replies, len(d.polled))]))
        for device in line.devices:
            if device not in aside and device not in fresh:
                await self._poll(device, fresh)
        due = [device for device in aside if device.backoff.is_due()]
        if due and not line.retrying:
            line.retrying = asyncio.create_task(self._retry(line, due, fresh))

    async def _retry(
        self, line: _SharedConnection, devices: list[Device], fresh: set[Device]
    ) -> None:
        """Stops at the first timeout, so dead bays cost their neighbours one timeout a cycle."""
        try:
            for device in sorted(devices, key=lambda device: device.last_wait_turn):
                await self._poll(device, fresh)
                if device.trouble and device.trouble.waited:
                    return
        finally:
            line.retrying = None

    async def _poll(self, device: Device, fresh: set[Device]) -> None:
        try:
            await past_hang_ups(device.refresh)
        except DeviceError as error:
            self._note_failure(device, error)
            return
        if device.trouble:
            device.trouble, device.last_wait_turn = None, 0
            device.backoff.reset()
        fresh.add(device)

    def _note_failure(self, device: Device, error: DeviceError) -> None:
        device.note_failure(error)
        device.backoff.fail()
        if error.waited:
            device.last_wait_turn = next(self._turns) + 1
        elif isinstance(error, NoResponseError):
            device.last_wait_turn = max(device.last_wait_turn, 1)

    async def write(self, setpoints: Iterable[Setpoint]) -> set[int]:
        """Send each setpoint once, and return the bays whose device acknowledged theirs.

        A setpoint that was not acknowledged may still have arrived.
        """
        orders: _Orders = defaultdict(dict)
        for setpoint in setpoints:
            if place := self._place_of.get(setpoint.bay):
                orders[place[0]][place[1]] = setpoint
        accepted: dict[ChargerDevice, set[int]] = {charger: set() for charger in orders}

        async def write_line(line: _SharedConnection) -> None:
            own = {c: rows for c, rows in orders.items() if c.link is line.link}
            done = await self._write_routine(line, own, accepted)
            for charger in own.keys() if len(done) < len(own) else ():
                if charger not in done and not self._is_set_aside(charger):
                    await self._command(charger, own[charger], accepted[charger])
            if failing := [c for c in own if c not in done and (c.trouble or c.write_trouble)]:
                await self._stop_blindly({charger: own[charger] for charger in failing}, accepted)

        await self._on_each_line(write_line)
        taken: set[int] = set()
        for charger, rows in accepted.items():
            taken.update(map(self.chargers[charger].__getitem__, rows))
        return taken

    async def _write_routine(
        self, line: _SharedConnection, orders: _Orders, accepted: dict[ChargerDevice, set[int]]
    ) -> set[ChargerDevice]:
        """Send at once what needs no care, and return the chargers that took all of theirs."""
        routine = {c: r for c, rows in orders.items() if (r := c.routine_requests(rows))}
        if not routine:
            return set()
        batch = [(c.unit, request) for c, (_, requests) in routine.items() for request in requests]
        replies, done = iter(await line.link.request_all(batch)), set()
        for charger, (sent, requests) in routine.items():
            if None not in [*islice(replies, len(requests))]:
                charger.note_routine_taken(orders[charger], sent, accepted[charger])
                done.add(charger)
        return done

    async def _stop_blindly(self, orders: _Orders, accepted: dict[ChargerDevice, set[int]]) -> None:
        """Ends at the first timeout, so dead bays cost their neighbours one timeout a cycle."""
        for charger in sorted(orders, key=lambda charger: self._stop_turns.get(charger, 0)):
            owed = charger.stops_owed
            zeros = {r: s for r, s in orders[charger].items() if not s.power_kw and owed[r] > 0}
            if zeros and charger.can_be_stopped_blindly:
                self._stop_turns[charger] = next(self._turns)
                try:
                    await charger.stop_blindly(zeros, accepted[charger])
                except DeviceError:
                    return

    async def stop(self, zeros: Iterable[Setpoint]) -> None:
        """Write a last round of setpoints, again if need be, and name the bays that took none."""
        await clean_up(self._stop(zeros))

    async def _stop(self, zeros: Iterable[Setpoint]) -> None:
        left = {zero.bay: zero for zero in zeros if zero.bay in self._place_of}
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_PATIENCE_S):
                while True:
                    for bay in left:
                        charger, row = self._place_of[bay]
                        charger.stops_owed[row] = 1
                    for bay in await self.write(list(left.values())):
                        del left[bay]
                    if not left or self._lockstep:  # in lockstep, a link stays as it is
                        return
                    await asyncio.sleep(_STOP_RETRY_S)
                    await self.read()  # which takes a silent device back
        if guarded := [bay for bay in left if self.capabilities[bay].has_watchdog]:
            words = "no answer to the order to stop, so the watchdog must do it: %s"
            _log.warning(words, name_bays(guarded))
        if unguarded := [bay for bay in left if bay not in guarded]:
            words = "no answer to the order to stop, and NO WATCHDOG: stop %s by hand"
            _log.error(words, name_bays(unguarded))

    async def _command(
        self, charger: ChargerDevice, setpoints: dict[int, Setpoint], accepted: set[int]
    ) -> None:
        try:
            await past_hang_ups(partial(charger.command, setpoints, accepted))
            charger.write_trouble = ""
        except DeviceError as error:
            is_link = isinstance(error, NoResponseError | ExceptionResponseError)
            # A read that works clears `trouble`, although it may be that no setpoint gets through.
            if not charger.trouble:
                charger.write_trouble = str(error)
            if is_link or not charger.is_prepared:
                self._note_failure(charger, error)

    async def close(self) -> None:
        retries = [line.retrying for line in self._lines if line.retrying]
        for task in retries:
            task.cancel()
        await asyncio.gather(*retries, return_exceptions=True)
        for line in self._lines:
            line.link.drop("the client is closed")
        await asyncio.sleep(0)


def name_bays(bays: Iterable[int]) -> str:
    """Bays that count from 0, in words that count from 1: `bay 1-3, 7`."""
    runs: list[list[int]] = []
    for bay in sorted(bays):
        if runs and runs[-1][1] == bay:
            runs[-1][1] = bay + 1
        else:
            runs.append([bay + 1, bay + 1])
    return "bay " + ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in runs)
