"""The twin's simulation and the dispatcher joined in memory, for tests of their logic."""

from collections import defaultdict

from swaptwin.controller.dispatch.dispatcher import Dispatcher
from swaptwin.controller.dispatch.goals import ActivePlan
from swaptwin.controller.planning.interface import Move, Plan
from swaptwin.protocols.signals import Telemetry
from swaptwin.scenarios.catalog import load_scenario
from swaptwin.scenarios.inputs import scenario_inputs
from swaptwin.scenarios.tariffs.tariff import Tariff
from swaptwin.twin.simulation.simulation import Simulation

NO_DRIVERS = {"data.swaps_per_day": 0}


class MemoryRecorder:
    def __init__(self):
        self.tables = defaultdict(list)
        self.facts = {}

    def add(self, table, **columns):
        self.tables[table].append(columns)

    def add_rows(self, table, rows):
        self.tables[table].extend(rows)

    add_block = add_rows

    def note(self, key, value):
        self.facts[key] = value


def simulation_of(keys):
    scenario = load_scenario(None, {"days": 1} | keys)
    recorder = MemoryRecorder()
    inputs = scenario_inputs(scenario)
    return scenario, Simulation(scenario, inputs, recorder), recorder


def delays(seconds, protocol="modbus"):
    return {f"links.{protocol}.{way}.delay": seconds for way in ("to_station", "to_controller")}


class Loop:
    """`hidden` are bay signals that the chargers lack. `distort` may alter each reading."""

    def __init__(self, keys, hidden=()):
        self.scenario, self.simulation, self.recorder = simulation_of(keys)
        self.station = self.simulation.station
        self.hidden = list(hidden)
        self.plan = self.distort = None
        self.restart_controller()

    def restart_controller(self):
        scenario = self.scenario
        self.dispatcher = Dispatcher(
            scenario.believed_station,
            scenario.controller.period,
            scenario.watchdog_s,
            self.simulation.now_s,
            demand_charges=Tariff.of(scenario.believed_station, None).demand_charges,
        )

    def follow(self, targets_by_bay, for_s=3600.0, cover=(0, 0)):
        """Put a plan in force that takes the packs now in these bays to these SOCs."""
        self.observe()
        views, moves = self.dispatcher.views, {}
        for bay, soc in targets_by_bay.items():
            moves[views[bay].pack_key] = Move(75 * (soc - views[bay].soc), soc)
        plan = Plan(moves, {}, (), (), (), 0.0, cover=cover)
        packs = frozenset(view.pack_key for view in views)
        self.plan = ActivePlan(plan, self.simulation.now_s + for_s, packs)

    def observe(self):
        shown = self.simulation.telemetry()
        telemetry = Telemetry(shown.bays.copy(), shown.meter.copy())
        telemetry.bays[:, self.hidden] = float("nan")
        if self.distort:
            self.distort(telemetry)
        self.dispatcher.observe(self.simulation.now_s, telemetry)

    def cycle(self, latest_s=float("inf")):
        simulation = self.simulation
        self.observe()
        waiting = self.station.waiting_drivers
        simulation.command(self.dispatcher.decide(simulation.now_s, self.plan, waiting))
        simulation.advance(min(round(self.dispatcher.next_cycle_s, 3), latest_s))

    def run(self, seconds):
        end_s = self.simulation.now_s + seconds
        while self.simulation.now_s < end_s:
            self.cycle(end_s)

    def commanded_kw(self, bay, since_s=0):
        """The setpoints to which a bay, counted from 1, was changed."""
        start_s, rows = self.simulation.start_s + since_s, self.recorder.tables["commands"]
        return {row[3] for row in rows if row[2] == bay and row[0] >= start_s}

    @property
    def findings(self):
        return self.recorder.tables["findings"]
