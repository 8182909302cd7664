"""Reads every signal of a device, and what lies around it, without writing anything."""

import asyncio
import math
from dataclasses import dataclass, field, replace
from functools import partial

from swaptwin.bench.probe.diagnosis import (
    PlausibilityCheck,
    SignalFinding,
    bay_limits,
    meter_limits,
)
from swaptwin.bench.probe.problems import Problem, ProblemKind
from swaptwin.protocols.modbus.client.charger import ChargerDevice
from swaptwin.protocols.modbus.client.connection import ConnectionHealth
from swaptwin.protocols.modbus.client.device import Device
from swaptwin.protocols.modbus.client.discovery import ProfileMismatchError
from swaptwin.protocols.modbus.client.readers import BayReader
from swaptwin.protocols.modbus.client.requests import (
    DeviceError,
    ExceptionResponseError,
    MismatchedReplyError,
    past_hang_ups,
)
from swaptwin.protocols.network.loop import monotonic_s
from swaptwin.protocols.profiles.derived import is_relative
from swaptwin.protocols.profiles.layout import ADDRESSES, AddressSpan, PlacedPoint, holes
from swaptwin.protocols.profiles.stored import value_range
from swaptwin.protocols.profiles.units import BAY_READINGS, METER_SIGNALS, small_charger_scale
from swaptwin.protocols.signals import BayFault, BaySignal
from swaptwin.scenarios.settings.station import StationSpec


@dataclass
class Survey:
    """What one device answered when it was probed."""

    device: Device
    answered: bool = False
    # Those of the device as a whole. Each signal's own are with its finding.
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    round_trips_s: list[float] = field(default_factory=list)
    findings: dict[str, list[SignalFinding]] = field(default_factory=dict)

    def all_problems(self) -> list[Problem]:
        return self.problems + [
            Problem("implausible-value", f"{title}'s {found.placed.label}: {found.problem}")
            for title, findings in self.findings.items()
            for found in findings
            if found.problem
        ]


class _Reader:
    """Keeps whatever the device gives, and carries on past what it refuses."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.registers: dict[tuple[str, int], int] = {}
        self.good_span: AddressSpan | None = None

    async def read(self, span: AddressSpan) -> bool:
        try:
            words = await past_hang_ups(partial(self._device.read_span, span))
        except ExceptionResponseError as refusal:
            if not refusal.is_rejection:
                raise
            return False
        self.good_span = self.good_span or span
        for address, word in enumerate(words.tolist(), span.start):
            self.registers[span.table, address] = word
        return True

    async def read_around(self, points: list[PlacedPoint]) -> None:
        """Each missing value by itself, and its neighbours, to see if an address is off by one."""
        avoided = holes(self._device.profile)
        for placed in points:
            for span in filter(None, (placed.span, placed.factor)):
                for distance in (0, -1, 1):
                    near = AddressSpan(span.table, span.start + distance, span.stop + distance)
                    is_new = any((near.table, a) not in self.registers for a in range(*near[1:]))
                    is_allowed = not any(near.overlaps(hole) for hole in avoided)
                    if is_new and is_allowed and near.start >= 0 and near.stop <= ADDRESSES:
                        await self.read(near)


async def survey(
    device: Device, rows: dict[str, int], station: StationSpec, samples: int
) -> Survey:
    """`rows` names those of the device's bays that are to be shown; a meter has one row."""
    result, before = Survey(device), replace(device.link.health)
    try:
        try:
            await device.poll()
        except DeviceError as error:
            # If it answers, its registers may still tell what is wrong.
            if kind_of(error) not in ("other-device", "refused"):
                raise
            result.problems.append(Problem(kind_of(error), str(error)))
        result.answered = True
        if not result.problems and isinstance(device, BayReader):
            _judge_bays(result, device, rows, station)
        if device.points:
            await _examine(result, rows, station, samples)
    except DeviceError as error:
        result.problems.append(Problem(kind_of(error), str(error)))
        result.answered |= kind_of(error) != "no-answer"
    _name_habits(result, before)
    return result


def kind_of(error: DeviceError) -> ProblemKind:
    if isinstance(error, ExceptionResponseError) and (error.is_rejection or error.is_busy):
        return "busy" if error.is_busy else "refused"
    if isinstance(error, MismatchedReplyError):
        return "mismatched-reply"
    return "other-device" if isinstance(error, ProfileMismatchError) else "no-answer"


def _name_habits(result: Survey, before: ConnectionHealth) -> None:
    device, link = result.device, result.device.link
    habits: dict[ProblemKind, str] = {}
    if busy := link.health.busy_replies - before.busy_replies:
        habits["busy"] = (
            f"it answered busy (exception 5 or 6) {busy} times, and was asked again; "
            "raise the profile's requests.pause_s"
        )
    if link.health.echoes:
        habits["echo"] = "each request comes back as an echo; switch that off in the RS-485 adapter"
    if link.hangs_up and link.health.hang_ups > before.hang_ups:
        habits["hang-up"] = (
            "it closes the connection after each reply, or after a few, so each needs a new one; "
            "look for a keep-alive setting"
        )
    for kind, message in habits.items():
        if kind not in device.known_quirks and kind not in dict(result.problems):
            cure = f", or accept it with `known_quirks: [{kind}]` in the site file"
            result.problems.append(Problem(kind, message + cure))


def _judge_bays(
    result: Survey, device: BayReader, rows: dict[str, int], station: StationSpec
) -> None:
    titles = {row: title for title, row in rows.items()}
    for row, cause in device.alarms.items():
        fault = device.rows[row, BaySignal.FAULT]
        # What a BMS has to say is in its own survey.
        if row in titles and fault != BayFault.BMS_LOST and not cause.startswith("its BMS"):
            kind: ProblemKind = "unknown-value" if fault == BayFault.UNKNOWN else "alarm"
            result.problems.append(Problem(kind, f"{titles[row]} is in fault: {cause}"))
    if not isinstance(device, ChargerDevice):
        return
    misfits = [trouble.cause for trouble in device.setup_troubles() if trouble.row in titles]
    misfits = misfits[:1] + _narrow_readings(device, station)
    result.problems += [Problem("does-not-fit", cause) for cause in misfits]
    for row, title in titles.items():
        power_kw, setpoint_kw = device.rows[row, [BaySignal.POWER_KW, BaySignal.ACTIVE_SETPOINT_KW]]
        is_moving = min(abs(power_kw), abs(setpoint_kw)) > small_charger_scale(
            station.charger.charge_kw
        )
        if is_moving and -1.25 < power_kw / setpoint_kw < -0.75:
            message = (
                f"{title} moves {power_kw:g} kW on a setpoint of {setpoint_kw:g} kW, the wrong "
                "way; check the sign (`positive`) of both"
            )
            result.problems.append(Problem("reversed-power", message))
    if any(device.watchdog_s[row] == math.inf for row in titles):
        danger = "if the controller or its link fails, the charger keeps its last power"
        if device.section.watchdog_s == math.inf:
            result.warnings.append(f"NO WATCHDOG: {danger}. Give it another way to be stopped.")
        else:
            message = f"NO WATCHDOG: it does not implement the profile's timer, so {danger}"
            result.problems.append(Problem("no-watchdog", message))


def _narrow_readings(device: ChargerDevice, station: StationSpec) -> list[str]:
    """A power that stops at the end of its register would hide a charger that runs away."""
    points = [placed for placed in device.signals.first if placed.name == "power_kw"]
    if len(points) != 1 or points[0].factor or is_relative(points[0]):
        return []
    if (most_kw := max(map(abs, value_range(points[0])))) >= station.charger.charge_kw:
        return []
    return [
        f"the rated charge does not fit the reading {points[0].label}, which ends at "
        f"{most_kw:.4g} kW; check its type and scale, or lower the rating in station.charger"
    ]


async def _examine(
    result: Survey, rows: dict[str, int], station: StationSpec, samples: int
) -> None:
    device, reader = result.device, _Reader(result.device)
    is_bay = isinstance(device, BayReader)
    readings = device.readings(BAY_READINGS if is_bay else METER_SIGNALS)
    limits = bay_limits(station) if is_bay else meter_limits(station)
    for block in readings.blocks:
        await reader.read(block)
    for title, row in rows.items():
        points = readings.of(row)
        rated_kw = device.rated_kw[row] if isinstance(device, BayReader) else math.nan
        findings = PlausibilityCheck(points, reader.registers, limits, rated_kw).findings()
        if any(finding.problem for finding in findings):
            await reader.read_around(points)
            findings = PlausibilityCheck(points, reader.registers, limits, rated_kw).findings()
        result.findings[title] = findings
    for _ in range(samples if reader.good_span else 0):
        assert reader.good_span
        # The device's own pause is no part of a round trip.
        await asyncio.sleep(device.profile.requests.pause_s)
        started = monotonic_s()
        await past_hang_ups(partial(device.read_span, reader.good_span))
        result.round_trips_s.append(monotonic_s() - started)
