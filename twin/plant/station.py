"""The station as plain synchronous code. Times are Unix seconds, and bays count from 0."""

import copy
import math
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from swaptwin.common.kernels import zeroed
from swaptwin.datafiles.series import HourlySeries
from swaptwin.protocols.signals import BayFault, BaySignal, MeterSignal, Setpoint, Telemetry
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.plant import StationSettings
from swaptwin.scenarios.tariffs.metering import meter_intervals
from swaptwin.scenarios.tariffs.tariff import Tariff
from swaptwin.twin.plant import books, commands, faults
from swaptwin.twin.plant.arrivals import Arrivals
from swaptwin.twin.plant.books import HourBooks
from swaptwin.twin.plant.commands import SetpointRefusal
from swaptwin.twin.plant.fleet import Fleet
from swaptwin.twin.plant.grid import GridConnection
from swaptwin.twin.plant.rack import Breach, Rack, to_ms
from swaptwin.twin.plant.readings import TrueState
from swaptwin.twin.plant.records import (
    NEVER,
    SafetyCheck,
    Totals,
)
from swaptwin.twin.plant.scripted_lanes import ScriptedLanes, ScriptedVisit
from swaptwin.twin.plant.sensors import Sensors
from swaptwin.twin.plant.swap_lanes import ServiceCounts, SwapEvent, SwapLanes

__all__ = ["Breach", "HourBooks", "SetpointRefusal", "Station", "SwapEvent", "TrueState"]


class Station:
    """Packs, chargers, drivers and books. With no `watchdog_s`, no setpoint ever lapses."""

    def __init__(
        self,
        settings: StationSettings,
        demand: HourlySeries,
        start_s: float,
        seed: int,
        watchdog_s: float | None,
        site_load: HourlySeries | None = None,
        tariff: Tariff | None = None,
    ) -> None:
        self.settings = settings
        self.now_s = float(start_s)
        start_ms = to_ms(start_s)
        fleet = self._fleet = Fleet(settings, seed, start_ms)
        self._rack = Rack(settings, fleet, start_ms, NEVER if watchdog_s is None else watchdog_s)
        self._arrivals = Arrivals(settings, demand, seed, start_ms)
        self._swap_lanes = SwapLanes(settings, self._rack, fleet, self._arrivals)
        self._sensors = Sensors(self._rack, settings.bms.soc_noise, seed)
        self._grid = GridConnection(settings, site_load, self._rack)
        self._tariff = tariff or Tariff.of(settings, demand.zone)
        self._books_open_ms = start_ms
        self._faults: list[FaultSettings] = []
        self._real_faults: dict[int, BayFault] = {}
        self.opening_stock_kwh = self._rack.stock_kwh()

    def __copy__(self) -> "Station":
        """A station that goes on from this moment exactly as this one would, but on its own."""
        return copy.deepcopy(self)

    def advance(self, until_s: float) -> list[SwapEvent]:
        """Run to `until_s`, but stop at the first moment at which a driver is served or leaves."""
        if not math.isfinite(until_s):
            raise ValueError(f"the station cannot run until {until_s}")
        rack, lanes = self._rack, self._swap_lanes
        until_ms = max(to_ms(until_s), rack.now_ms)
        while not lanes.events:
            rack.run(min(until_ms, lanes.next_event_ms(), self._grid.next_ms))
            if rack.now_ms >= self._grid.next_ms:
                self._grid.update()
            lanes.attend()
            if rack.now_ms >= until_ms:
                break
        # The caller's own number, so that `while station.now_s < until_s` ends off the grid too.
        self.now_s = max(self.now_s, until_s if rack.now_ms >= until_ms else rack.now_ms / 1000)
        events, lanes.events = lanes.events, []
        return events

    def apply(self, setpoint: Setpoint) -> SetpointRefusal | None:
        """Hand a command to a charger. It starts to act now."""
        return self.apply_all([setpoint])[0]

    def apply_all(self, setpoints: Sequence[Setpoint]) -> list[SetpointRefusal | None]:
        rack, outcomes = self._rack, np.empty(len(setpoints), np.int64)
        orders = np.fromiter(chain.from_iterable(setpoints), float, 4 * len(setpoints))
        if not commands.receive_all(rack.core, rack.bays, orders, outcomes):
            raise IndexError(f"a setpoint names a bay that is not among the {len(rack.bays)}")
        return [SetpointRefusal(outcome) if outcome else None for outcome in outcomes.tolist()]

    def feed_watchdog(self, bay: int) -> None:
        """A heartbeat. It does not bring back a setpoint that has already lapsed."""
        rack = self._rack
        commands.feed_watchdog(rack.core, rack.bays, self._index(bay))

    def telemetry(self) -> Telemetry:
        """What the sensors say, in new arrays. Looking changes nothing."""
        return self._sensors.read()

    def true_telemetry(self) -> Telemetry:
        """What faultless sensors would say."""
        return self._rack.read_true()

    def truth(self) -> TrueState:
        true = self._rack.read_true()
        signals = true.bays.T
        pack_id = signals[BaySignal.PACK_ID].astype(np.int64)
        of_packs = np.where(pack_id > 0, signals, np.nan)
        return TrueState(
            soc=of_packs[BaySignal.SOC],
            soh=of_packs[BaySignal.SOH],
            power_kw=signals[BaySignal.POWER_KW],
            setpoint_kw=signals[BaySignal.ACTIVE_SETPOINT_KW],
            temperature_c=of_packs[BaySignal.TEMPERATURE_C],
            voltage_v=of_packs[BaySignal.VOLTAGE_V],
            current_a=of_packs[BaySignal.CURRENT_A],
            charge_limit_kw=of_packs[BaySignal.CHARGE_LIMIT_KW],
            discharge_limit_kw=of_packs[BaySignal.DISCHARGE_LIMIT_KW],
            cell_max_v=of_packs[BaySignal.CELL_MAX_V],
            cell_min_v=of_packs[BaySignal.CELL_MIN_V],
            pack_id=pack_id,
            state=signals[BaySignal.STATE].astype(np.int64),
            queue_position=signals[BaySignal.QUEUE_POSITION].astype(np.int64),
            grid_kw=float(true.meter[MeterSignal.POWER_KW]),
            ready_count=self.ready_count,
            waiting_drivers=self.waiting_drivers,
        )

    @property
    def ready_count(self) -> int:
        return self._rack.ready_count

    @property
    def waiting_drivers(self) -> int:
        """Those whose swap has not begun."""
        return len(self._swap_lanes.waiting)

    @property
    def arrivals_total(self) -> int:
        return self._swap_lanes.arrivals_total

    @property
    def swap_in_progress(self) -> bool:
        return bool(self._swap_lanes.swapping)

    def close_books(self, *prices_per_mwh: float) -> HourBooks:
        """The accounts since the last call, at the market's prices for equal parts of the hour.

        Where prices change, the books must be closed on each hour.
        """
        rack, lanes = self._rack, self._swap_lanes
        self._refresh()
        open_ms, self._books_open_ms = self._books_open_ms, rack.now_ms
        intervals = meter_intervals(
            self._tariff,
            open_ms / 1000,
            rack.now_ms / 1000,
            rack.take_slot_energies_kwh(),
            prices_per_mwh,
            self._grid.site_loads_kw(open_ms),
        )
        closed = books.hour_books(
            lanes.service, rack.site.totals, rack.stock_kwh(), intervals, self.settings.costs
        )
        lanes.service, rack.site.totals = ServiceCounts(), zeroed(Totals, 1)[0]
        return closed

    def take_breaches(self) -> list[Breach]:
        """The episodes past a safety limit that have been seen since the last call."""
        return self._rack.take_breaches()

    @property
    def protection_counts(self) -> dict[str, int]:
        """How often each of the plant's own interlocks has stepped in, since the start."""
        counts = self._rack.site.caught
        return {check.name.lower(): int(counts[check]) for check in SafetyCheck}

    def set_faults(self, active: Sequence[FaultSettings]) -> None:
        """Replace the set of active faults. Kinds that are not the plant's are passed over."""
        ours = self._faults = faults.of_the_plant(active, self.settings.bays)
        site_faults = faults.SiteFaults.under(ours)
        # What has happened so far is judged under the old conditions.
        self._rack.refresh()
        self._sensors.set_faults(ours)
        self._apply_bay_faults()
        self._grid.follow(site_faults)
        self._arrivals.set_surge(site_faults.extra_drivers_per_hour, self._rack.now_ms)
        self._swap_lanes.set_jam(site_faults.robot_is_jammed)
        self._refresh()

    def excuse_unseen(self, curtailment: bool, other_load: bool) -> None:
        """Leave out of the grid checks what no meter shows to the controller."""
        self._grid.excuse_unseen(curtailment, other_load)

    def send_driver(self) -> None:
        """One more driver, now. Like every event, the visit's end comes out of `advance`."""
        self._swap_lanes.admit(self._arrivals.one_more(self._rack.now_ms))
        self._swap_lanes.attend()

    def follow_script(
        self, visits: Sequence[ScriptedVisit], sohs: Mapping[int, float] | None = None
    ) -> None:
        """From the start, let these be the only drivers, and these the SOHs of the bays' packs."""
        for bay, soh in (sohs or {}).items():
            self._rack.insert(bay, self._fleet.with_soh(self._rack.copy_of_pack(bay), soh))
        self.opening_stock_kwh = self._rack.stock_kwh()
        self._swap_lanes = ScriptedLanes(
            self.settings, self._rack, self._fleet, self._arrivals, visits
        )
        self._swap_lanes.attend()

    def drive_bay(
        self, bay: int, measured_kw: float | None, fault: BayFault = BayFault.NONE
    ) -> None:
        """Let a real charger's measured grid power and fault drive a bay. None hands it back."""
        if measured_kw is not None and not math.isfinite(measured_kw):
            raise ValueError(f"bay {bay + 1} cannot be driven at {measured_kw} kW")
        index = self._index(bay)
        self._rack.refresh(index)
        self._rack.bays["measured_kw"][index] = np.nan if measured_kw is None else measured_kw
        if fault != self._real_faults.get(index, BayFault.NONE):
            self._real_faults[index] = fault
            self._apply_bay_faults()
        self._refresh(index)

    def allowed_kw(self, bay: int) -> float:
        """What the interlocks let through of a bay's setpoint: the power to ask of its charger."""
        return self._rack.allowed_kw(self._index(bay))

    def _apply_bay_faults(self) -> None:
        faults.apply_bay_faults(self._rack.bays, self._faults)
        for index, fault in self._real_faults.items():
            if fault != BayFault.NONE:
                self._rack.bays["injected_fault"][index] = fault

    def _refresh(self, index: int | slice = slice(None)) -> None:
        self._rack.refresh(index)
        self._swap_lanes.attend()

    def _index(self, bay: int) -> int:
        # The kernels do not check bounds.
        if not 0 <= bay < self.settings.bays:
            raise IndexError(f"no bay has the index {bay}; there are {self.settings.bays}")
        return bay
