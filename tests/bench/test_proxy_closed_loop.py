"""The real twin and controller on the real clock, with a proxy on each of their two wires."""

import contextlib
import time
from dataclasses import dataclass

import pytest
import yaml

from support.processes import SWAPTWIN, query, running, running_twin, wait_for
from support.wire import LOOPBACK, ProxyCommand, proxy_command

IMPORT_KW = 130
# Longer than the watchdog, so that the chargers fall back under a fault that cuts the link.
FAULT_S = 2.0
SCENARIO = {
    "controller": {"name": "charge-on-arrival", "period": 0.5},
    # Room for two chargers, and packs that fill one after another: power keeps moving between bays.
    "station": {
        "grid": {"import_kw": IMPORT_KW},
        "initial_soc": [0.91] * 4 + [0.8995 - 0.0005 * bay for bay in range(17)],
        "swap_duration": 2,
        "precharge": 0,
    },
    "record": {"period": 0.25},
    "faults": [{"kind": "demand-surge", "drivers_per_hour": 900}],
}
FAULTS = {
    "slow and choppy": [
        {"kind": "delay", "delay": "50ms", "jitter": "300ms"},
        {"kind": "bandwidth", "bytes_per_s": 2000},
        {"kind": "split", "size": 5, "gap": "0.1ms"},
        {"kind": "join", "hold": "20ms"},
    ],
    "reset and refused": [{"kind": "refuse"}, {"kind": "reset"}],
    "late replies": [{"kind": "late-reply", "delay": "700ms", "share": 0.5}],
    "garbled replies": [
        {"kind": "wrong-transaction", "share": 0.5},
        {"kind": "truncate", "missing": 3, "share": 0.5},
    ],
    "refused and unacknowledged writes": [
        {"kind": "exception", "code": 6, "functions": 16, "share": 0.5},
        {"kind": "drop", "direction": "to_client", "functions": 16},
    ],
    # Last, because an idle MQTT client takes minutes to notice it.
    "half-open": [{"kind": "half-open"}],
}
LEAVE_NO_HITS = {"bandwidth", "split", "join", "refuse"}


@dataclass
class Loop:
    modbus: ProxyCommand
    mqtt: ProxyCommand
    controller: object
    out: object
    offset_s: float

    def wait_for_control(self):
        """Until fresh setpoints have arrived and the grid limit is in use. Returns the wait."""
        since_s = time.time() + self.offset_s
        first_fed = f"SELECT min(time_s) FROM samples WHERE time_s > {since_s} + 0.5 AND "
        first_fed += "setpoint_delay_s IS NOT NULL"
        sql = f"SELECT min(time_s) FROM samples WHERE time_s >= ({first_fed}) AND grid_kw > 100"

        def resumed_s():
            assert self.controller.poll() is None, self.controller.stderr.read()
            return query(self.out, sql)[0][0]

        return wait_for(resumed_s, "control to resume", 45) - since_s


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    scenario, site_path, out = folder / "scenario.yaml", folder / "site.yaml", folder / "out"
    scenario.write_text(yaml.safe_dump(SCENARIO))
    with contextlib.ExitStack() as stack:
        _, site = stack.enter_context(running_twin(site_path, scenario, "--out", out))
        devices = site["devices"]
        ports = devices["meter"]["port"], site["mqtt"]["url"].rpartition(":")[2]
        modbus, mqtt = (stack.enter_context(proxy_command(folder, port)) for port in ports)
        devices["meter"]["port"] = devices["chargers"][0]["port"] = modbus.port
        site["mqtt"]["url"] = f"mqtt://{LOOPBACK}:{mqtt.port}"
        site_path.write_text(yaml.safe_dump(site))
        controller = stack.enter_context(running(*SWAPTWIN, "control", site_path))
        loop = Loop(modbus, mqtt, controller, out, site["clock"]["offset_s"])
        loop.wait_for_control()
        yield loop


@pytest.mark.parametrize("name", FAULTS)
def test_no_limit_is_broken_and_control_resumes(loop, name):
    kinds = {fault["kind"] for fault in FAULTS[name]} - LEAVE_NO_HITS
    for proxy in (loop.modbus, loop.mqtt):
        proxy.switch(*FAULTS[name])
    time.sleep(FAULT_S)
    wait_for(lambda: kinds <= {hit["kind"] for hit in loop.modbus.events("hit")}, "each to hit", 45)
    for proxy in (loop.mqtt, loop.modbus):
        proxy.switch()

    print(f"{name}: control resumed after {loop.wait_for_control():.1f} s")
    assert query(loop.out, "SELECT * FROM findings") == []
    assert query(loop.out, "SELECT max(grid_kw) FROM samples")[0][0] <= IMPORT_KW
    wait_for(lambda: len(loop.mqtt.events("opened")) > len(loop.mqtt.events("closed")), "MQTT", 30)
