"""Whole runs: real processes, real sockets, a real broker."""

import concurrent.futures
import re
import signal
import socket
import sqlite3

import psutil
import pytest

from support.processes import (
    SWAPTWIN,
    free_port,
    mosquitto,
    query,
    run_summary,
    running,
    running_twin,
    summary_in,
    swaptwin,
    wait_for,
)

SUMMARY_KEYS = {
    *("format", "controller", "hours", "passed", "swaps_requested", "swaps_served"),
    *("shortfall_hours", "shortfall_free_percent", "energy_cost", "degradation_cost", "final_cost"),
    *("cost_per_swap", "imported_kwh", "exported_kwh", "limit_violations", "plans"),
    *("fallback_plans", "forecast_scenarios", "solve_seconds_median"),
}
BUSY_HOURS = ("--start", "2025-03-03T09:00", "--days", 0.25)
SIMPLE = ("--controller", "charge-on-arrival")


def contents(out):
    tables = query(out, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return {t: query(out, f"SELECT * FROM {t}") for (t,) in tables if t not in ("facts", "timings")}


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, swaptwin("run", *BUSY_HOURS, "--delay", 2, "--out", out)


def test_the_default_run_plans_every_hour_on_all_scenarios_and_keeps_every_limit(default_run):
    out, result = default_run
    summary = summary_in(out)

    assert result.returncode == 0, result.stderr
    assert summary.keys() >= SUMMARY_KEYS
    assert (summary["hours"], summary["plans"], summary["fallback_plans"]) == (6, 6, 0)
    assert (summary["forecast_scenarios"], summary["limit_violations"]) == (200, 0)
    assert summary["swaps_served"] > 10
    assert summary["imported_kwh"] > 100
    assert summary["energy_balance_error_percent"] < 0.1
    assert "Cost per swap" in result.stdout
    assert "Generated from the seed" in result.stdout
    assert (out / "report.html").stat().st_size > 10_000


def test_the_record_shows_the_delay_each_way(default_run):
    out, _ = default_run

    assert query(out, "SELECT DISTINCT round(arrived_s - sent_s, 3) FROM commands") == [(2.0,)]
    assert query(out, "SELECT min(telemetry_age_s) FROM samples WHERE rowid > 2") == [(2.0,)]


def test_one_seed_gives_one_record_side_by_side_and_on_another_broker(default_run, tmp_path):
    arguments = (*BUSY_HOURS, "--delay", 2)
    with mosquitto(tmp_path) as port, concurrent.futures.ThreadPoolExecutor() as pool:
        shared = (*arguments, "--mqtt", f"mqtt://127.0.0.1:{port}")
        same = pool.submit(run_summary, tmp_path / "same", *shared)
        other = pool.submit(run_summary, tmp_path / "other", *shared, *SIMPLE, "--seed", 1)
        same.result(), other.result()

    assert contents(tmp_path / "same") == contents(default_run[0])
    assert contents(tmp_path / "other")["swaps"] != contents(default_run[0])["swaps"]


def test_on_a_price_spike_it_exports_but_never_from_the_front_buffer(tmp_path):
    spike = "faults=[{kind: price-spike, at: 2h, duration: 1h, price_per_mwh: 2000}]"

    summary = run_summary(tmp_path, "--start", "2025-03-03T01:00", "--days", 0.2, "--set", spike)

    [(exported_kwh,)] = query(tmp_path, "SELECT exported_kwh FROM hours WHERE price_per_mwh = 2000")
    assert exported_kwh > 200
    assert (summary["front_buffer_kwh"], summary["limit_violations"]) == (0, 0)


def test_a_solve_that_takes_longer_than_its_deadline_is_never_used(tmp_path):
    slow = ("--controller", "oracle", "--set", "controller.planner.solve_time=40")

    summary = run_summary(tmp_path, *BUSY_HOURS, *slow)

    assert summary["fallback_plans"] == summary["plans"] == 6
    assert summary["swaps_served"] > 10


def test_plc_sunspec_and_mqtt_give_the_same_scores(tmp_path):
    wires = {
        "plc": "links.profile=plc",
        "sun": "links.profile=sunspec",
        "mqtt": "links.transport=mqtt",
    }
    arguments = (*BUSY_HOURS, "--controller", "oracle", "--set", "controller.period=300")

    plc, *others = (
        run_summary(tmp_path / name, *arguments, "--set", key) for name, key in wires.items()
    )

    for other in others:
        assert other["swaps_served"] == plc["swaps_served"]
        assert other["cost_per_swap"] == pytest.approx(plc["cost_per_swap"], rel=0.005)


def test_a_paced_clock_runs_the_same_loop(tmp_path):
    arguments = ("--start", "2025-03-03T09:00", "--days", 1 / 12, "--controller", "oracle")

    summary = run_summary(tmp_path, *arguments, "--clock", "x600", "--set", "station.watchdog=1h")

    assert (summary["hours"], summary["fallback_plans"]) == (2, 0)
    assert summary["plans"] >= 2
    assert summary["clock_steps"] > summary["clock_overruns"]


def test_under_the_real_clock_the_controller_needs_nothing_of_a_twin_and_stops_safely(tmp_path):
    site_path, out = tmp_path / "site.yaml", tmp_path / "out"
    keys = ("--set", "controller.period=1", "--set", "station.watchdog=600")

    def powers_kw():
        last = "SELECT power_kw, max(sent_s) FROM commands GROUP BY bay"
        return [power_kw for power_kw, _ in query(out, last)]

    with running_twin(site_path, *SIMPLE, *keys, "--out", out) as (_, site):
        assert (site["clock"]["mode"], site["clock"]["port"]) == ("real", None)
        with running(*SWAPTWIN, "control", site_path) as controller:
            wait_for(lambda: recorded(out, "commands"), "a setpoint")
            assert max(powers_kw()) == 60
            second = swaptwin("control", site_path, "--state", tmp_path / "second")
            controller.terminate()
            assert controller.wait(60) == 0
        wait_for(lambda: not any(powers_kw()), "every bay to be told to stop", 30)

    assert second.returncode == 3
    assert "already controls this station" in second.stderr


@pytest.mark.parametrize("command", [["run"], ["margin", "--steps", 1, "--to", 1]])
def test_trace_shows_each_request_with_its_timing(tmp_path, command):
    result = swaptwin(*command, *SIMPLE, "--days", 0.04, "--trace", cwd=tmp_path)

    assert re.search(r"unit 1 function 16 address 0 .* in [\d.]+ ms", result.stderr)


def recorded(out, table):
    try:
        return (out / "run.sqlite").exists() and query(out, f"SELECT 1 FROM {table} LIMIT 1")
    except sqlite3.OperationalError:  # not created yet
        return False


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("victim", "number", "status", "words"),
    [
        ("run", signal.SIGINT, 130, "interrupted"),
        ("twin", signal.SIGKILL, 3, "the twin was killed by SIGKILL"),
        ("control", signal.SIGKILL, 3, "the controller was killed by SIGKILL"),
        ("swaptwin.protocols.mqtt.broker", signal.SIGKILL, 3, "broker died"),
        ("run", signal.SIGKILL, -signal.SIGKILL, ""),
    ],
)
def test_a_run_cut_short_leaves_no_orphan_and_keeps_its_record(
    tmp_path, victim, number, status, words
):
    with running(*SWAPTWIN, "run", *SIMPLE, "--days", 300, "--out", tmp_path) as run:
        wait_for(lambda: recorded(tmp_path, "hours"), "the first hour")
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        next(process for process in family if victim in process.cmdline()).send_signal(number)
        _, errors = run.communicate(timeout=120)
        wait_for(lambda: all(map(is_gone, family)), "every process to end", 60)

    assert (run.returncode, len(family)) == (status, 4)
    assert words in errors
    assert "Traceback" not in errors
    if status < 0:
        assert swaptwin("report", tmp_path).returncode in (0, 1)
    summary = summary_in(tmp_path)
    assert summary["hours"] >= 1
    assert not summary["passed"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bad.yaml"], "bad.yaml, line 2: station.bayz"),
        (["--set", "station.ready_soc=1.5"], "station.ready_soc on the command line"),
        (["absent.yaml"], "absent.yaml"),
        (["defualt"], "Did you mean default?"),
        (["--prices", "absent.csv"], "absent.csv"),
        (["--prices", "short.csv", "--days", 7], "do not cover the run"),
        (["--delay", "-1"], "--delay -1"),
        (["--clock", "fast"], "lockstep, real"),
        (["--modbus-port", "{busy}"], "is in use"),
        (["--mqtt-port", "{busy}"], "is in use"),
        (["--mqtt", "mqtt://127.0.0.1:{closed}"], "cannot reach the MQTT broker"),
        (["--mqtt", "mqtt://me:hunter2@127.0.0.1:{closed}"], "SWAPTWIN_MQTT_PASSWORD"),
        (["--set", "controller.command=./absent-program"], "cannot start ./absent-program"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, arguments, words):
    (tmp_path / "bad.yaml").write_text("station:\n  bayz: 3\n")
    (tmp_path / "short.csv").write_text("time,price\n2025-01-01 00:00,30\n2025-01-01 01:00,31\n")

    with socket.create_server(("127.0.0.1", 0)) as busy:
        ports = {"busy": busy.getsockname()[1], "closed": free_port()}
        result = swaptwin("run", *(str(word).format(**ports) for word in arguments), cwd=tmp_path)

    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count("error: ") == 1
    assert words in result.stderr
    assert "Traceback" not in result.stderr
    assert "hunter2" not in result.stderr
