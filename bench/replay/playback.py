"""Plays a script to the emulated station, with no controller and no link between."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from swaptwin.bench.record.facts import note_tariff, versions
from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.record.writer import RecordWriter
from swaptwin.bench.replay.script import ReplayScript, read_script, scenario_keys
from swaptwin.common.errors import InputError
from swaptwin.common.yamlfile import load_settings
from swaptwin.datafiles.series import HourlySeries
from swaptwin.protocols.clock.modes import hour_of
from swaptwin.protocols.signals import Setpoint
from swaptwin.scenarios.settings.plant_faults import RobotJam
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.tariffs.metering import values_in_hour
from swaptwin.scenarios.tariffs.tariff import Tariff
from swaptwin.twin.plant.station import Station
from swaptwin.twin.simulation.fault_schedule import FaultEpisode
from swaptwin.twin.simulation.recorder import TwinRecorder

_NO_DRIVERS = HourlySeries(0, np.zeros(0), None, "")
# The order of what falls on one moment. A controller reads before it commands.
_BOOKS, _FAULT, _SAMPLE, _COMMAND = range(4)

_Step = tuple[float, int, Callable[[], None]]


def replay_scenario(record: RecordReader, overrides: Mapping[str, object]) -> Scenario:
    keys = scenario_keys(record)
    for key in overrides:
        if key.split(".")[0] not in ("station", "seed") or key == "station.bays":
            raise InputError(f"--set {key}: a replay can change `seed` and `station`, but no bays")
    return load_settings(Scenario, None, keys | dict(overrides))


def replay(record: RecordReader, scenario: Scenario, writer: RecordWriter) -> None:
    script = read_script(record, scenario.station.returned_soc)
    playback = _Playback(record, script, scenario, writer)
    for key, value in _facts(record, scenario, script, playback.station).items():
        writer.note(key, value)
    note_tariff(writer, playback.tariff)
    for time_s, _, action in sorted(playback.steps(), key=lambda step: step[:2]):
        playback.advance(time_s)
        action()
    writer.note("protection_caught", playback.station.protection_counts)
    writer.note("finished", True)


def _tariff(record: RecordReader, scenario: Scenario) -> Tariff:
    """The record has its own copy of its URDB file."""
    facts, settings = record.facts, scenario.station.tariff
    recorded = (facts["scenario"]["station"].get("tariff") or {}).get("urdb")
    is_same_file = settings and str(settings.urdb) == recorded
    return Tariff.of(
        scenario.station, facts["zone"], facts.get("urdb_rate") if is_same_file else None
    )


class _Playback:
    def __init__(
        self, record: RecordReader, script: ReplayScript, scenario: Scenario, writer: RecordWriter
    ) -> None:
        self._script, self._writer = script, writer
        self._start_s = record.facts["start_s"]
        self.tariff = _tariff(record, scenario)
        self.station = Station(
            scenario.station,
            _NO_DRIVERS,
            self._start_s,
            scenario.seed,
            None,
            script.site_load,
            self.tariff,
        )
        self.station.follow_script(script.visits, script.first_sohs)
        self._recorder = TwinRecorder(writer, scenario.station.bays)
        self._watchdog_s = scenario.watchdog_s
        self._commanded_kw: dict[int, float] = {}
        self._active: dict[int, FaultEpisode] = {}

    def steps(self) -> Iterator[_Step]:
        script = self._script
        last_s = script.end_s
        for time_s in script.sample_times_s:
            yield time_s, _SAMPLE, self._sample
        for time_s, bay, power_kw in script.commands:
            if time_s <= last_s:
                yield time_s, _COMMAND, partial(self._command, bay, power_kw)
        watched_until_s = self._start_s
        for start_s, end_s, price in script.hours:
            if start_s > watched_until_s:  # the controller was away, and its hours leave that out
                yield start_s, _BOOKS, self._discard_books
                if (lapse_s := watched_until_s + self._watchdog_s) < start_s:
                    yield lapse_s, _COMMAND, self._lapse
            watched_until_s = end_s
            yield end_s, _BOOKS, partial(self._close_books, start_s, price)
        for episode in script.faults:
            for time_s in (episode.start_s, episode.end_s):
                if time_s <= last_s:
                    yield time_s, _FAULT, partial(self._toggle, episode)

    def advance(self, until_s: float) -> None:
        while self.station.now_s < until_s:
            for event in self.station.advance(until_s):
                self._recorder.add_swap(event)
        self._recorder.add_findings("breached", self.station.take_breaches())

    def _sample(self) -> None:
        station = self.station
        # Commands are repeated in every cycle, which a new pack or a bay back from a fault needs.
        in_force_kw = station.truth().setpoint_kw.tolist()
        for bay, power_kw in self._commanded_kw.items():
            if abs(in_force_kw[bay] - power_kw) > 1e-3:
                station.apply(Setpoint(bay, power_kw))
        self._recorder.add_sample(station)

    def _command(self, bay: int, power_kw: float) -> None:
        if bay < self.station.settings.bays:
            setpoint, now_s = Setpoint(bay, power_kw), self.station.now_s
            self._commanded_kw[bay] = power_kw
            self._recorder.add_commands(now_s, now_s, [setpoint], [self.station.apply(setpoint)])

    def _lapse(self) -> None:
        for bay in self._commanded_kw:
            self._command(bay, self.station.settings.safe_setpoint_kw)

    def _toggle(self, episode: FaultEpisode) -> None:
        if self._active.pop(episode.number, None) is None:
            self._active[episode.number] = episode
            self._recorder.add_fault(episode)
        # The swaps' own times have a jam in them already.
        faults = [one.fault for one in self._active.values() if not isinstance(one.fault, RobotJam)]
        self.station.set_faults(faults)

    def _discard_books(self) -> None:
        self.station.close_books(0.0)

    def _close_books(self, start_s: float, price: float | None) -> None:
        series, hour = self._script.prices, hour_of(start_s)
        is_held = price is not None and series and series.first_hour <= hour < series.end_hour
        prices = values_in_hour(series, hour) if series and is_held else []
        books = self.station.close_books(*prices if len(prices) > 1 else [price or 0.0])
        self._recorder.add_hour(start_s, self.station.now_s, price or 0.0, books)
        self._writer.flush()


def _facts(
    record: RecordReader, scenario: Scenario, script: ReplayScript, station: Station
) -> dict[str, Any]:
    facts, path = record.facts, record.path.resolve()
    stands_alone = scenario.station.tariff and scenario.station.tariff.stands_alone
    unpriced = 0 if stands_alone else sum(price is None for _, _, price in script.hours)
    described = scenario.model_copy(update={"description": f"A replay of {path}."})
    return {
        **{key: facts[key] for key in ("start_s", "zone", "prices_generated", "demand_generated")},
        "end_s": script.end_s,
        "scenario": described.model_dump(mode="json", by_alias=True),
        "controller": "replay",
        "replay_of": str(path),
        "inputs": [f"commands, swaps and prices: {path}"],
        "file_sha256": {},
        "versions": versions(),
        "opening_stock_kwh": station.opening_stock_kwh,
        "warning.unpriced": f"{unpriced} of its hours have no price, and cost 0"
        if unpriced
        else "",
        "finished": False,
    }
