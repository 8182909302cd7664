"""The summary's `warnings`: reasons to doubt a run although no check failed."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from swaptwin.bench.record.billing import recorded_tariff
from swaptwin.bench.verdict.outcome import times
from swaptwin.bench.verdict.trace import RunTrace
from swaptwin.scenarios.settings.scenario import WATCHDOG_PERIODS

# The twin or the controller adds a warning by noting a fact whose key starts with this.
WARNING_FACT = "warning."
_MOST_LOST_SHARE = 0.1
_MOST_FALLBACK_SHARE = 0.1
_MOST_OVERRUN_SHARE = 0.1
_MOST_BALANCE_ERROR_PERCENT = 0.1
# By the start of their kind: faults that can cut a sound controller off, and those that can keep
# its commands from the chargers.
_SILENCING_FAULTS = ("link-outage", "wire-", "controller-kill", "broker-")
_BLOCKING_FAULTS = (*_SILENCING_FAULTS, "link-", "modbus-", "ignore-", "reboot")
# Each stretch of samples before which the controller neither read nor wrote.
_SILENCES = """
    SELECT min(time_s), max(time_s) FROM (
        SELECT time_s,
            count(coalesce(telemetry_age_s, setpoint_delay_s)) OVER (ORDER BY time_s) AS n
        FROM samples
    ) GROUP BY n
"""


def find_warnings(trace: RunTrace, scores: Mapping[str, Any]) -> list[str]:
    facts = trace.record.facts
    return [
        *(text for key, text in sorted(facts.items()) if key.startswith(WARNING_FACT) and text),
        *_of_commands(trace),
        *_of_service(trace, scores),
        *_of_faults(trace),
        *_of_the_bench(trace, scores),
    ]


def _of_commands(trace: RunTrace) -> Iterator[str]:
    record, scenario = trace.record, trace.record.facts["scenario"]
    if record.facts.get("measured"):
        return
    counts = "SELECT count(*), count(setpoint_delay_s) FROM samples"
    samples, with_command = record.rows(counts)[0]
    if samples > 1 and not (with_command or record.value("SELECT count(*) FROM commands")):
        yield "no command ever reached a charger"
    watchdog_s = (
        scenario["station"]["watchdog"] or WATCHDOG_PERIODS * scenario["controller"]["period"]
    )

    def is_explained(start_s: float, end_s: float, kinds: tuple[str, ...]) -> bool:
        # A watchdog may expire just after the fault that starved it has ended.
        return any(
            fault.kind.startswith(kinds)
            and fault.start_s <= end_s
            and start_s <= fault.end_s + watchdog_s
            for fault in trace.episodes
        )

    hours = record.rows(
        "SELECT time_s, end_s, watchdog_expiries FROM hours WHERE watchdog_expiries"
    )
    if expiries := sum(
        hour[2] for hour in hours if not is_explained(hour[0], hour[1], _BLOCKING_FAULTS)
    ):
        yield (
            f"a charger's watchdog expired {times(expiries)} with no fault to explain it: "
            f"each bay needs a command every {watchdog_s:g} s"
        )
    elif hours:
        silences_s = [
            end_s - start_s
            for start_s, end_s in record.rows(_SILENCES)
            if end_s - start_s > watchdog_s and not is_explained(start_s, end_s, _SILENCING_FAULTS)
        ]
        if silences_s:
            yield f"watchdogs expired, and the controller was silent for {max(silences_s):.0f} s"


def _of_service(trace: RunTrace, scores: Mapping[str, Any]) -> Iterator[str]:
    requested, served = scores.get("swaps_requested") or 0, scores.get("swaps_served") or 0
    lost = scores.get("swaps_lost") or 0
    bounded = " ".join(rule.score or "" for rule in trace.expectations)
    if "swaps_lost" in bounded or "swaps_served" in bounded:
        return
    if requested and not served and (lost or scores.get("shortfall_hours")):
        yield f"nobody was served, of {requested:,} who came"
    elif lost > _MOST_LOST_SHARE * requested:
        yield f"{lost:,} of {requested:,} drivers left unserved; bound `swaps_lost` to accept that"


def _of_faults(trace: RunTrace) -> Iterator[str]:
    facts = trace.record.facts
    recorded = trace.record.column("SELECT DISTINCT settings FROM faults")
    began = {_identity(json.loads(settings)) for settings in recorded}
    faults = facts["scenario"].get("faults", ())
    for index, fault in enumerate(faults):
        if facts["finished"] and _identity(fault) not in began:
            yield f"faults.{index} ({fault['kind']}) never began, so it tested nothing"
    if (
        any(f["kind"].startswith("price-") for f in faults)
        and not recorded_tariff(trace.record).uses_market
    ):
        yield "the tariff stands alone, so the faults of market prices changed no bill"
    if facts["controller"] == "external" and any(f["kind"] == "solver-hang" for f in faults):
        yield "solver-hang acts only on our own controller, so it tested nothing"


def _identity(fault: Mapping[str, Any]) -> str:
    return str([fault.get(key) for key in ("kind", "at", "per_day", "when", "bays")])


def _of_the_bench(trace: RunTrace, scores: Mapping[str, Any]) -> Iterator[str]:
    asked_s = trace.record.column("SELECT time_s FROM plans WHERE failure IS NOT NULL")
    plans, fallbacks = scores.get("plans") or 0, sum(not trace.faults_at(at_s) for at_s in asked_s)
    if fallbacks > _MOST_FALLBACK_SHARE * plans:
        yield f"{fallbacks:,} of {plans:,} plans were late or failed with no fault to explain it"
    steps, overruns = scores.get("clock_steps") or 0, scores.get("clock_overruns") or 0
    if overruns > _MOST_OVERRUN_SHARE * steps:
        yield f"the twin fell behind its clock in {overruns:,} of {steps:,} steps; lower the speed"
    if (error := scores.get("energy_balance_error_percent") or 0) > _MOST_BALANCE_ERROR_PERCENT:
        yield f"the energy balance is out by {error:.3g}%"
