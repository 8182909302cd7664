"""The station, its links, its faults and its record on one time line. No sockets, no waiting."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

from swaptwin.common.recording import Recorder
from swaptwin.protocols.clock.modes import HOUR_S, to_millisecond
from swaptwin.protocols.mqtt.messages import Swap
from swaptwin.protocols.profiles.units import small_charger_scale
from swaptwin.protocols.signals import Setpoint, Telemetry
from swaptwin.scenarios.inputs import RunInputs
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.faults import ControllerKill, SolverHang
from swaptwin.scenarios.settings.feed_faults import BrokerOutage
from swaptwin.scenarios.settings.plant_faults import ExtraDriver
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.settings.wire_faults import ScenarioWireFault
from swaptwin.twin.plant.station import Station, SwapEvent
from swaptwin.twin.simulation.fault_schedule import FaultSchedule
from swaptwin.twin.simulation.feed import StationFeed
from swaptwin.twin.simulation.gateway import Gateway
from swaptwin.twin.simulation.recorder import TwinRecorder, bay_number, sample_period_s
from swaptwin.twin.simulation.twin_audit import TwinAudit

_CONDITION_CHECK_S = 5.0
_UNDER_LOAD_KW = 1.0


class ProcessFaults(NamedTuple):
    """The faults that only the shell around the simulation can carry out."""

    controller_down: bool = False
    broker_down: bool = False
    solver_hanging: bool = False
    on_the_wire: tuple[int, ...] = ()  # the numbers of the wire faults' episodes


class Simulation:
    """It is the `StationBackend` of the servers."""

    def __init__(self, scenario: Scenario, inputs: RunInputs, recorder: Recorder) -> None:
        self.start_s, self.end_s = float(inputs.start_s), float(inputs.end_s)
        settings, seed = scenario.station, scenario.seed
        watchdog_s = scenario.watchdog_s if scenario.links.has_watchdog else None
        self.station = Station(
            settings, inputs.demand, self.start_s, seed, watchdog_s, inputs.site_load, inputs.tariff
        )
        load = inputs.site_load
        from_file_kw = float(abs(load.at_step(load.step_s)).max()) if load else 0.0
        self.largest_site_load_kw = abs(settings.site_load_kw) + from_file_kw
        first = self.station.telemetry()
        self.gateway = Gateway(scenario.links, first, self.start_s, seed)
        self.feed = StationFeed(scenario.links, inputs.prices, seed)
        self.schedule = FaultSchedule(scenario.faults, self.start_s, seed)
        self.process_faults = ProcessFaults()
        # A paced clock runs on between two steps, and commands leave by that time.
        self.present_s: Callable[[], float] = lambda: self.now_s
        self._recorder, self._transport = recorder, scenario.links.transport
        self._audit = TwinAudit(
            self.station,
            scenario.controller.period,
            scenario.watchdog_s,
            scenario.links.hidden_signals,
        )
        kinds = {fault.kind for fault in scenario.faults}
        self._audit.note_unjudged(recorder, kinds | {"site-load"} if inputs.site_load else kinds)
        self._twin_recorder = TwinRecorder(recorder, settings.bays)
        self._sample_period_s = sample_period_s(scenario, self.end_s - self.start_s)
        self._next_sample_s = self._books_open_s = self.start_s
        self._next_hour_s = self.start_s + HOUR_S
        self._judges_signals = any(not rule.score for rule in scenario.expect)
        self._scanned = False
        recorder.note("opening_stock_kwh", self.station.opening_stock_kwh)
        self._update_faults()
        self._begin_hour()
        self._settle()

    @property
    def now_s(self) -> float:
        return self.station.now_s

    @property
    def finished(self) -> bool:
        return self.now_s >= self.end_s

    def advance(self, until_s: float, stop_for_news: bool = False) -> None:
        """Run on, but stop where a process fault changes and, if asked, where a message arrives."""
        process_faults = self.process_faults
        while process_faults == self.process_faults:
            read_s = min(
                until_s, self.end_s, self.feed.next_arrival_s if stop_for_news else math.inf
            )
            if self.now_s >= read_s:
                return
            for event in self.station.advance(min(self._scan_for(read_s), self._next_event_s())):
                self._announce(event)
            self._scanned = False
            self._settle()

    def warm_up(self) -> None:
        """Compile or load the plant's kernels on a copy, so that no paced step has to."""
        station = copy.copy(self.station)
        station.apply(Setpoint(0, 1.0))
        station.drive_bay(0, 0.0)
        station.advance(self.now_s + 1.0)
        station.allowed_kw(0)

    def close(self) -> None:
        """Close the books on a run that may have been cut short."""
        if self.now_s > self._books_open_s:
            self._close_books()

    def telemetry(self) -> Telemetry:
        self.scan()
        now_s = self.now_s
        image = self.gateway.image(now_s)
        self._audit.note_shown(now_s, image)
        self._twin_recorder.note_read(self.gateway.image_age_s(now_s))
        return image

    def command(self, setpoints: list[Setpoint]) -> None:
        sent_s = self.present_s()
        if findings := self._audit.judge(sent_s, setpoints):
            self._twin_recorder.add_findings("commanded", findings)
        self.gateway.send_setpoints(sent_s, setpoints)
        self._deliver_commands()

    def refuse_write(self, bay: int | None, power_kw: float, reason: str) -> None:
        findings = self._audit.refused(self.present_s(), bay, power_kw)
        self._twin_recorder.add_findings("commanded", findings)

    def feed_watchdog(self, bay: int) -> None:
        sent_s = self.present_s()
        self._twin_recorder.add_findings("commanded", self._audit.judge_heartbeat(sent_s, bay))
        self.gateway.send_heartbeat(sent_s, bay)
        self._deliver_commands()

    def is_reachable(self, bay: int | None) -> bool:
        return bay not in self.gateway.unreachable

    def scan(self) -> None:
        """Start the present readings on their way to the gateway."""
        if not self._scanned:
            self.gateway.scan(self.now_s, self.station.telemetry())
            self._scanned = True

    def _scan_for(self, read_s: float) -> float:
        """Scan just in time for the next read, so that it is as old as the link and no older.

        Returns the next moment at which to scan, or that of the read itself.
        """
        next_s = read_s
        for delay_s in self.gateway.scan_delays_s:
            scan_s = to_millisecond(read_s - delay_s)
            if scan_s > self.now_s:
                next_s = min(next_s, scan_s)
            else:
                self.scan()
        return next_s

    def _next_event_s(self) -> float:
        return min(
            self._next_hour_s,
            self._next_sample_s,
            self.gateway.commands.next_arrival_s,
            self.feed.next_send_s,
            self.schedule.next_change_s,
            self.now_s + _CONDITION_CHECK_S if self.schedule.is_watching else math.inf,
        )

    def _settle(self) -> None:
        """Do all that falls due at this moment."""
        now_s = self.now_s
        if self.schedule.is_watching or self.schedule.next_change_s <= now_s:
            self._update_faults()
        self._deliver_commands()
        if now_s >= self._next_hour_s:
            self._close_books()
            self._next_hour_s += HOUR_S
            if not self.finished:
                self._begin_hour()
        if now_s >= self._next_sample_s or self.finished:
            self._twin_recorder.add_sample(self.station)
            self._next_sample_s = to_millisecond(self._next_sample_s + self._sample_period_s)
        self.feed.send_due(now_s)
        if breaches := self.station.take_breaches():
            self._twin_recorder.add_findings("breached", breaches)

    def _deliver_commands(self) -> None:
        for sent_s, setpoints, heartbeat_bay in self.gateway.commands.take_arrived(self.now_s):
            if heartbeat_bay is not None:
                self.station.feed_watchdog(heartbeat_bay)
            is_between_samples = self.now_s < min(self._next_sample_s, self.end_s)
            if (
                self._judges_signals
                and is_between_samples
                and self._twin_recorder.would_hide(self.now_s, setpoints)
            ):
                self._twin_recorder.add_sample(self.station)
            refusals = self.station.apply_all(setpoints)
            self._twin_recorder.add_commands(sent_s, self.now_s, setpoints, refusals)
            self._scanned = False

    def _update_faults(self) -> None:
        started, ended = self.schedule.update(self.now_s, self._condition_holds)
        if not (started or ended):
            return
        for episode in (*ended, *started):
            self._twin_recorder.add_fault(episode)
        self.scan()  # the last readings to get out before a link changes
        faults = [episode.fault for episode in self.schedule.active.values()]
        for part in (self.station, self.gateway, self.feed):
            part.set_faults(faults)
        self._audit.set_faults(faults, self._transport)
        for episode in started:
            self.feed.start_fault(self.now_s, episode.fault)
            for _ in range(episode.fault.count if isinstance(episode.fault, ExtraDriver) else 0):
                self.station.send_driver()
        kinds = {type(fault) for fault in faults}
        broker_down = any(isinstance(fault, BrokerOutage) for fault in faults)
        on_the_wire = tuple(
            number
            for number, episode in self.schedule.active.items()
            if isinstance(episode.fault, ScenarioWireFault)
        )
        self.process_faults = ProcessFaults(
            ControllerKill in kinds, broker_down, SolverHang in kinds, on_the_wire
        )
        self._scanned = False

    def _condition_holds(self, fault: FaultSettings) -> bool:
        if fault.when == "swap":
            return self.station.swap_in_progress
        if fault.when == "queue":
            return self.station.waiting_drivers > 0
        powers_kw = self.station.truth().power_kw[fault.bay_indices(self.station.settings.bays)]
        least_kw = _UNDER_LOAD_KW * small_charger_scale(self.station.settings.charger.charge_kw)
        return bool(((powers_kw if fault.when == "charging" else -powers_kw) > least_kw).any())

    def _close_books(self) -> None:
        price = self.feed.price_per_mwh
        books = self.station.close_books(*self.feed.interval_prices_per_mwh or [price])
        self._twin_recorder.add_hour(self._books_open_s, self.now_s, price, books)
        self._recorder.note("protection_caught", self.station.protection_counts)
        self.feed.note_finished_hour(books.swaps_requested, books.found_no_pack > 0)
        self._books_open_s = self.now_s

    def _begin_hour(self) -> None:
        self._announce_state()  # before the price, which is the controller's cue to plan
        self.feed.begin_hour(self.now_s)

    def _announce_state(self) -> None:
        self.feed.announce_state(self.now_s, self.station.ready_count, self.station.waiting_drivers)

    def _announce(self, event: SwapEvent) -> None:
        self._twin_recorder.add_swap(event)
        swap = Swap(
            time_s=event.finished_s,
            driver=event.driver,
            outcome=event.outcome,
            arrived_s=event.arrived_s,
            found_no_pack=event.found_no_pack,
            bay=bay_number(event.bay),
            pack_out=event.pack_out,
            pack_in=event.pack_in,
        )
        self.feed.announce_swap(swap)
        if self.now_s < self._next_hour_s:  # on the hour, the state follows the books
            self._announce_state()
