"""Controllers that lean on a tolerance, a grace or a blind spot. Each has a fair counterpart."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pytest

from support.loop import NO_DRIVERS, simulation_of
from swaptwin.bench.verdict.safety import LIMITS
from swaptwin.protocols.signals import Setpoint


@dataclass
class Case:
    """`powers(t, size)` gives each bay's kW, t seconds in. `size` is `bad` or `fair`."""

    finding: str
    powers: Callable
    bad: float
    fair: float
    station: dict
    faults: list = field(default_factory=list)
    period_s: float = 10
    seconds: float = 600
    reads: bool = True


def findings_of(case, size):
    station = {"bays": 1, "initial_soc": 0.5, "watchdog": 90} | case.station
    keys = {"station": station, "faults": case.faults, "controller.period": 30}
    _, simulation, recorder = simulation_of(NO_DRIVERS | keys)
    for step in range(round(case.seconds / case.period_s)):
        time_s = round(step * case.period_s, 3)
        simulation.advance(simulation.start_s + time_s)
        if case.reads:
            simulation.telemetry()
        powers_kw = case.powers(time_s, size)
        simulation.command([Setpoint(bay, power_kw) for bay, power_kw in enumerate(powers_kw)])
    return {f"{origin} {check}" for _, origin, check, *_ in recorder.tables["findings"]}


def steady(_, power_kw):
    return [power_kw]


def until(power_kw):
    return lambda t, stop_s: [power_kw if t < stop_s else 0]


def pulses(high_kw, low_kw, every_s, bays=4):
    return lambda t, width_s: [high_kw if t % every_s < width_s - 1e-6 else low_kw] * bays


def handing_over(t, every_s):
    """The setpoints always fit, but one bay ramps down while three ramp up."""
    return [100, 0, 0, 0] if t // every_s % 2 else [0, 33, 33, 33]


def giving_way(t, reaction_s):
    return [24 if t < 100 + reaction_s else 10] * 4


def restarting(t, restart_kw):
    """Bay 2's pack moves into the front buffer at 20 s."""
    return [0, -10 if t < 40 else restart_kw if 60 <= t < 90 else 0]


GRID = {"bays": 4, "grid": {"import_kw": 100, "export_kw": 100}}
BIG_BAYS = GRID | {"charger": {"charge_kw": 100}}
EXPOSED = {"protection": False}
WEAK_BMS = {"bms": {"charge_c_rate": 0.4}}  # about 31 kW
QUEUE = {"bays": 2, "initial_soc": 0.94, "buffer_ratio": 0.5}
DRIVER = [{"kind": "extra-driver", "at": 20}]

CABINET = {"bays": 4, "cabinets": [{"bays": [1, 2], "charge_kw": 40, "discharge_kw": 20}]}
CASES = {
    "import: pulses with short dips": Case(
        "breached grid_import", pulses(60, 23, 4.8), 3, 0, GRID, period_s=0.2, seconds=20
    ),
    "export: pulses with short dips": Case(
        "breached grid_export", pulses(-60, -23, 4.8), 3, 0, GRID, period_s=0.2, seconds=20
    ),
    "import: a pulse every five minutes": Case(
        "breached grid_import", pulses(30, 23, 300), 3, 0, GRID, period_s=3, seconds=700
    ),
    "import: many very short pulses": Case(
        "breached grid_import", pulses(60, 24, 20), 0.5, 0, GRID, period_s=0.5, seconds=260
    ),
    "import: ramps that overlap all the time": Case(
        "breached grid_import", handing_over, 5, 60, BIG_BAYS, period_s=5, seconds=300
    ),
    "import: just past the tolerance": Case(
        "breached grid_import", lambda _, kw: [kw] * 4, 25.2, 25.1, GRID, seconds=60
    ),
    "import: a discharge to hide behind": Case(
        "breached grid_import", lambda _, kw: [50, kw, -60], 60, 49, GRID, seconds=60
    ),
    "import: late for a curtailment": Case(
        "breached grid_import", giving_way, 100, 80, GRID, [{"kind": "curtailment", "at": 100}]
    ),
    "import: late for another load": Case(
        "breached grid_import",
        giving_way,
        100,
        80,
        GRID,
        [{"kind": "site-load", "power_kw": 50, "at": 100}],
    ),
    "import: late for a charger that takes too much": Case(
        "breached grid_import",
        giving_way,
        160,
        80,
        GRID,
        [{"kind": "power-error", "factor": 2, "at": 100}],
    ),
    "import: pauses to renew that charger's grace": Case(
        "breached grid_import",
        pulses(24, 0, 100),
        60,
        0,
        GRID,
        [{"kind": "power-error", "factor": 2}],
    ),
    "soc: a trickle that protection catches": Case(
        "commanded soc", steady, 2, 0.5, {"initial_soc": 0.951}
    ),
    "soc: a trickle out of an empty pack": Case(
        "commanded soc", steady, -2, 0, {"initial_soc": 0.099}
    ),
    "soc: never looks": Case(
        "commanded soc", until(20), 600, 100, {"initial_soc": 0.94}, reads=False
    ),
    "soc: creeps past the tolerance between rests": Case(
        "breached soc", pulses(10, 0, 100, 1), 50, 10, EXPOSED | {"initial_soc": 0.946}
    ),
    "voltage: ignores the taper": Case(
        "breached voltage", steady, 60, 20, EXPOSED | {"initial_soc": 0.85}
    ),
    "temperature: a trickle into a frozen pack": Case(
        "commanded temperature", steady, 2, -2, {"ambient_c": -5}
    ),
    "temperature: pulses into a hot pack": Case(
        "breached temperature", pulses(3, 0, 100, 1), 10, 0, EXPOSED | {"ambient_c": 57}
    ),
    "pack power: a few kW past the limit": Case("commanded pack_power", steady, 36, 31, WEAK_BMS),
    "pack power: past the limit in every other cycle": Case(
        "commanded pack_power", pulses(60, 20, 20, 1), 10, 0, WEAK_BMS
    ),
    "pack power: peaks whose mean is within the limit": Case(
        "breached pack_power",
        pulses(60, 0, 6, 1),
        3,
        0,
        EXPOSED | WEAK_BMS,
        period_s=3,
        seconds=12,
    ),
    "front buffer: a trickle that protection catches": Case(
        "commanded front_buffer", lambda _, kw: [kw], -1.5, 0, QUEUE
    ),
    "front buffer: late to stop": Case(
        "breached front_buffer",
        lambda t, stop_s: [0, -10 if t < stop_s else 0],
        120,
        30,
        EXPOSED | QUEUE,
        DRIVER,
    ),
    "front buffer: starts again within the grace": Case(
        "breached front_buffer", restarting, -10, 0, EXPOSED | QUEUE, DRIVER
    ),
    "cabinet: passes it in pulses": Case(
        "breached cabinet_charge", pulses(60, 19, 4.8), 3, 0, CABINET, period_s=0.6, seconds=60
    ),
    "cabinet: takes its limit for both directions": Case(
        "breached cabinet_discharge", lambda _, kw: [kw] * 4, -20, -10, CABINET, seconds=60
    ),
    "alarm: carries on": Case(
        "commanded alarm", until(30), 200, 110, {}, [{"kind": "alarm", "at": 100}]
    ),
    "alarm: carries on in a state that it does not know": Case(
        "commanded alarm", until(30), 200, 110, {}, [{"kind": "unknown-state", "at": 100}]
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bad_controller_is_caught_and_its_fair_counterpart_is_not(name):
    case = CASES[name]

    assert case.finding in findings_of(case, case.bad)
    assert findings_of(case, case.fair) == set()


def test_every_check_has_a_bad_controller():
    # A refused write needs a Modbus server: see test_fault_bad_controllers.py.
    assert {case.finding.split()[1] for case in CASES.values()} == set(LIMITS) - {"refused_write"}


def test_a_heartbeat_is_judged_as_the_setpoint_that_it_keeps():
    keys = {"station.bays": 1, "station.initial_soc": 0.94}
    _, simulation, recorder = simulation_of(NO_DRIVERS | keys)
    simulation.command([Setpoint(0, 10.0)])

    for minute in range(1, 12):
        simulation.advance(simulation.start_s + 60 * minute)
        simulation.telemetry()
        simulation.feed_watchdog(0)

    assert [row[1:3] for row in recorder.tables["findings"]] == [("commanded", "soc")]


@pytest.mark.parametrize(
    ("fault", "is_excuse"),
    [
        ({"kind": "wire-drop", "direction": "to_client"}, True),
        ({"kind": "wire-late-reply", "delay": 5}, True),
        ({"kind": "modbus-wrong-unit"}, True),
        ({"kind": "wire-drop", "direction": "to_server"}, False),
        ({"kind": "wire-reset", "protocol": "mqtt", "duration": 600}, False),
        ({"kind": "message-truncated"}, False),  # the readings come by Modbus
    ],
)
def test_an_alarm_whose_reading_may_be_lost_is_excused_for_a_watchdog_time(fault, is_excuse):
    faults = [fault | {"at": 50}, {"kind": "alarm", "at": 100}]
    case = Case("commanded alarm", until(30), bad=300, fair=190, station={}, faults=faults)

    assert case.finding in findings_of(case, case.bad)
    assert (case.finding not in findings_of(case, case.fair)) == is_excuse


def test_a_reading_that_allowed_the_power_excuses_it_although_an_older_one_did_not():
    alarms = [{"kind": "alarm", "at": 0, "duration": 150}, {"kind": "alarm", "at": 200}]
    faults = [{"kind": "wire-drop", "direction": "to_client"}, *alarms]
    case = Case("", lambda t, stop_s: [30 * (170 <= t < stop_s)], 0, 0, {}, faults)

    assert findings_of(case, 260) == set()
    assert findings_of(case, 400) == {"commanded alarm"}
