"""A probe's findings as lines of text, and as JSON."""

import math
import statistics
from typing import Any

from swaptwin.bench.probe.diagnosis import SignalFinding
from swaptwin.bench.probe.step_test import StepReport
from swaptwin.bench.probe.survey import Survey
from swaptwin.protocols.profiles.tables import describe_type
from swaptwin.protocols.profiles.units import ENUMERATIONS

JSON_FORMAT = 1


def survey_text(found: Survey) -> str:
    device = found.device
    lines = [f"{device.label}, profile {device.profile.name}"]
    if device.identity:
        lines.append("  " + ", ".join(f"{k} {v!r}" for k, v in device.identity.items()))
    if device.chain:
        lines.append("  SunSpec models " + ", ".join(str(number) for number, _ in device.chain))
    lines += _remarks(found)
    if trips_ms := [1000 * seconds for seconds in found.round_trips_s]:
        lines.append(
            f"  round trip: median {statistics.median(trips_ms):.2f} ms, "
            f"{min(trips_ms):.2f} to {max(trips_ms):.2f} ms in {len(trips_ms)} reads"
        )
    for title, findings in found.findings.items():
        lines += ["", *_table(title, findings)]
    return "\n".join(lines)


def step_text(report: StepReport) -> str:
    lines = [f"bay {report.bay + 1}, write test", *(f"  {line}" for line in report.lines)]
    return "\n".join(lines + _remarks(report))


def _remarks(found: Survey | StepReport) -> list[str]:
    problems = [f"  PROBLEM: {problem.message}" for problem in found.problems]
    return problems + [f"  WARNING: {warning}" for warning in found.warnings]


def _part(finding: SignalFinding) -> str | None:
    return finding.placed.part or ("otherwise" if finding.placed.choice else None)


def _table(title: str, findings: list[SignalFinding]) -> list[str]:
    rows = [(title, "wire address", "type", "raw", "value")]
    for finding in findings:
        placed = finding.placed
        raw = " ".join(f"{word:04X}" for word in finding.words) if finding.words else "refused"
        name = ", ".join(filter(None, (placed.name, _part(finding))))
        where = f"{placed.span.table} {placed.span.start}"
        value = _value(finding)
        shown = f"{value:.10g}" if isinstance(value, float) else value or "not available"
        rows.append((name, where, describe_type(placed), raw, shown))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines, last_cause = [], ""
    for row, found in zip(rows, [None, *findings], strict=True):
        lines.append("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
        if found and found.problem:
            lines.append(f"    PROBLEM: {found.problem}")
        if found and found.cause not in ("", last_cause):
            lines.append(f"    likely cause: {found.cause}")
            last_cause = found.cause
    return lines


def _value(finding: SignalFinding) -> float | str | None:
    if math.isnan(finding.value):
        return None
    if not (members := ENUMERATIONS.get(finding.placed.meaning)):
        return finding.value + 0.0
    return {m.value: m.name.lower() for m in members}.get(int(finding.value), "unknown")


def as_json(surveys: list[Survey], steps: list[StepReport], error: str | None) -> dict[str, Any]:
    problems = [
        {"device": found.device.name, **problem._asdict()}
        for found in surveys
        for problem in found.all_problems()
    ]
    warnings = [{"device": s.device.name, "message": text} for s in surveys for text in s.warnings]
    for step in steps:
        device = f"bay {step.bay + 1}"
        problems += [{"device": device, **problem._asdict()} for problem in step.problems]
        warnings += [{"device": device, "message": text} for text in step.warnings]
    return {
        "format": JSON_FORMAT,
        "passed": not problems and not error,
        "error": error,
        "problems": problems,
        "warnings": warnings,
        "devices": [_survey_json(found) for found in surveys],
        "write_tests": [
            {
                "bay": step.bay + 1,
                "step_kw": step.step_kw,
                "response_s": step.response_s,
                "watchdog_s": step.watchdog_s,
                "restored": step.is_restored,
            }
            for step in steps
        ],
    }


def _survey_json(found: Survey) -> dict[str, Any]:
    device, trips_s = found.device, found.round_trips_s
    return {
        "name": device.name,
        "address": str(device.link.endpoint),
        "unit": device.unit,
        "profile": device.profile.name,
        "answered": found.answered,
        "identity": device.identity,
        "sunspec_models": [number for number, _ in device.chain],
        "round_trip_ms": 1000 * statistics.median(trips_s) if trips_s else None,
        "signals": [
            {
                "of": title,
                "name": finding.placed.name,
                "part": _part(finding),
                "table": finding.placed.span.table,
                "address": finding.placed.span.start,
                "type": describe_type(finding.placed),
                "raw": finding.words,
                "value": _value(finding),
                "problem": finding.problem or None,
                "likely_cause": finding.cause or None,
            }
            for title, findings in found.findings.items()
            for finding in findings
        ],
    }
