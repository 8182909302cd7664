"""Writes what truly happens in the station to the record. Bays count from 1 there."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from swaptwin.common.arrays import Floats
from swaptwin.common.recording import Recorder
from swaptwin.protocols.signals import BaySignal, MeterSignal, Setpoint
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.twin.plant.records import kernel
from swaptwin.twin.plant.station import Breach, HourBooks, SetpointRefusal, Station, SwapEvent
from swaptwin.twin.simulation.fault_schedule import FaultEpisode

MAX_SAMPLES = 12_000
# In the order of the record's columns. Those of a pack are NULL while the bay is empty.
_OF_BAY = ("state", "pack_id", "queue_position", "power_kw", "active_setpoint_kw")
_RECORDED = (
    *("state", "pack_id", "queue_position", "soc", "power_kw", "active_setpoint_kw"),
    *("temperature_c", "voltage_v", "current_a", "cell_max_v", "cell_min_v"),
    *("charge_limit_kw", "discharge_limit_kw"),
)
_SIGNALS = np.array([BaySignal[name.upper()] for name in _RECORDED])
_IS_OF_PACK = np.array([name not in _OF_BAY for name in _RECORDED])
_SHORT_RUN_S, _SHORT_RUN_SAMPLES = 3600, 600


def sample_period_s(scenario: Scenario, length_s: float) -> float:
    period_s = scenario.controller.period
    if length_s < _SHORT_RUN_S:
        period_s = min(period_s, math.ceil(length_s / _SHORT_RUN_SAMPLES))
    return scenario.record.period or period_s * math.ceil(length_s / period_s / MAX_SAMPLES)


class TwinRecorder:
    """Turns the twin's samples, swaps, commands and faults into rows of the record."""

    def __init__(self, recorder: Recorder, bay_count: int) -> None:
        self._recorder = recorder
        self._last_command: list[tuple[float, SetpointRefusal | None]] = [(0.0, None)] * bay_count
        self._sampled_s = -math.inf
        self._unsampled_bays: set[int] = set()  # whose command has changed since then
        self._setpoint_delay_s: float | None = None
        self._telemetry_age_s: float | None = None

    def add_hour(self, start_s: float, end_s: float, price: float, books: HourBooks) -> None:
        columns = vars(books).copy()
        self._recorder.add_rows("intervals", columns.pop("intervals"))
        self._recorder.add("hours", time_s=start_s, end_s=end_s, price_per_mwh=price, **columns)

    def would_hide(self, now_s: float, setpoints: Sequence[Setpoint]) -> bool:
        """Whether these replace a command whose effect no sample has seen."""
        return now_s > self._sampled_s and any(
            one.bay in self._unsampled_bays and one.power_kw != self._last_command[one.bay][0]
            for one in setpoints
        )

    def add_sample(self, station: Station) -> None:
        now_s, true = float(station.now_s), station.true_telemetry()
        self._sampled_s = now_s
        self._unsampled_bays.clear()
        self._recorder.add(
            "samples",
            time_s=now_s,
            grid_kw=round(true.meter.item(MeterSignal.POWER_KW), 3),
            ready_packs=station.ready_count,
            waiting_drivers=station.waiting_drivers,
            telemetry_age_s=self._telemetry_age_s,
            setpoint_delay_s=self._setpoint_delay_s,
        )
        self._setpoint_delay_s = self._telemetry_age_s = None
        rows = np.empty((len(true.bays), 2 + len(_SIGNALS)))
        _fill_bay_rows(now_s, true.bays, rows)
        self._recorder.add_block("bays", rows)

    def note_read(self, age_s: float) -> None:
        self._telemetry_age_s = max(round(age_s, 3), self._telemetry_age_s or 0.0)

    def add_commands(
        self,
        sent_s: float,
        now_s: float,
        setpoints: Sequence[Setpoint],
        refusals: Sequence[SetpointRefusal | None],
    ) -> None:
        """Only those that differ from the bay's last: most merely feed the watchdog."""
        self._setpoint_delay_s = max(round(now_s - sent_s, 3), self._setpoint_delay_s or 0.0)
        rows = []
        for (bay, power_kw, pack_id, _), refusal in zip(setpoints, refusals, strict=True):
            if self._last_command[bay] != (power_kw, refusal):
                self._last_command[bay] = power_kw, refusal
                self._unsampled_bays.add(bay)
                reason = refusal.name.lower() if refusal else None
                rows.append((sent_s, now_s, bay + 1, power_kw, pack_id, reason))
        self._recorder.add_rows("commands", rows)

    def add_swap(self, event: SwapEvent) -> None:
        self._recorder.add("swaps", **vars(event) | {"bay": bay_number(event.bay)})

    def add_findings(self, origin: str, breaches: Iterable[Breach]) -> None:
        self._recorder.add_rows(
            "findings",
            [(b.time_s, origin, b.check, bay_number(b.bay), b.value, b.limit) for b in breaches],
        )

    def add_fault(self, episode: FaultEpisode) -> None:
        """Called again at its end, which may come sooner than planned."""
        self._recorder.add(
            "faults",
            number=episode.number,
            kind=episode.fault.kind,
            start_s=episode.start_s,
            end_s=episode.end_s if episode.end_s < math.inf else None,
            settings=episode.fault.model_dump(mode="json"),
        )


@kernel
def _fill_bay_rows(now_s: float, bays: Floats, rows: Floats) -> None:
    for index in range(len(bays)):
        rows[index, 0], rows[index, 1] = now_s, index + 1
        is_empty = not bays[index, BaySignal.PACK_ID.value]
        for column in range(len(_SIGNALS)):
            value = np.rint(bays[index, _SIGNALS[column]] * 1e4) / 1e4
            rows[index, 2 + column] = np.nan if is_empty and _IS_OF_PACK[column] else value


def bay_number(index: int | None) -> int | None:
    return None if index is None else index + 1
