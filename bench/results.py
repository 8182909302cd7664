"""From a record to its summary, its report and the table of scores on the screen."""

import json
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from swaptwin.bench.record.reader import Record
from swaptwin.bench.record.scores import compute_scores
from swaptwin.bench.report.run_report import write_report
from swaptwin.bench.verdict.judge import judge
from swaptwin.bench.verdict.junit import write_junit
from swaptwin.bench.verdict.wording import verdict_lines

SUMMARY_FORMAT = 1

_SHOWN = (
    ("controller", "Controller", "{}"),
    ("hours", "Hours", "{:,}"),
    ("swaps_requested", "Swaps requested", "{:,}"),
    ("swaps_served", "Swaps served", "{:,}"),
    ("swaps_lost", "Swaps lost", "{:,}"),
    ("shortfall_hours", "Shortfall hours", "{:,}"),
    ("shortfall_free_percent", "Shortfall-free hours", "{:.2f}%"),
    ("wait_seconds_mean", "Mean wait", "{:.0f} s"),
    ("energy_cost", "Energy cost", "{:,.2f}"),
    ("degradation_cost", "Degradation cost", "{:,.2f}"),
    ("final_cost", "Final cost", "{:,.2f}"),
    ("cost_per_swap", "Cost per swap", "{:.3f}"),
    ("imported_kwh", "Imported", "{:,.0f} kWh"),
    ("exported_kwh", "Exported", "{:,.0f} kWh"),
    ("peak_import_kw", "Peak import", "{:,.0f} kW"),
    ("limit_violations", "Limit violations", "{:,}"),
    ("plans", "Plans", "{:,}"),
    ("fallback_plans", "Fallback plans", "{:,}"),
    ("forecast_scenarios", "Forecast scenarios", "{:,}"),
    ("solve_seconds_median", "Median solve", "{:.4f} s"),
    ("clock_overruns", "Clock overruns", "{:,}"),
    ("step_jitter_ms_p99", "Step jitter, 99th percentile", "{:g} ms"),
)


def summarise(record: Record) -> dict[str, Any]:
    facts, scores = record.facts, compute_scores(record)
    verdict = judge(record, scores)
    return {
        "format": SUMMARY_FORMAT,
        "controller": facts["controller"],
        "passed": facts["finished"] and not verdict["failures"],
        "finished": facts["finished"],
        **scores,
        "seed": facts["scenario"]["seed"],
        "prices_generated": facts["prices_generated"],
        "demand_generated": facts["demand_generated"],
        "inputs": facts["inputs"],
        **verdict,
    }


def conclude(folder: Path, with_report: bool = True) -> dict[str, Any]:
    """Write all that derives from a run's record beside it, and return the summary."""
    with Record(folder) as record:
        summary = summarise(record)
        if with_report:
            write_report(record, summary, folder / "report.html")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    write_junit(summary, folder / "junit.xml")
    return summary


def show(summary: dict[str, Any], folder: Path) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column()
    table.add_column(justify="right")
    for key, label, form in _SHOWN:
        if summary.get(key) is not None:
            table.add_row(label, form.format(summary[key]))
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    console.print(table)
    if generated := [kind for kind in ("prices", "demand") if summary[f"{kind}_generated"]]:
        console.print(f"Generated from the seed, not real: {' and '.join(generated)}.")
    console.print("\n".join(verdict_lines(summary)))
    verdict = "PASSED" if summary["passed"] else "FAILED" if summary["finished"] else "UNFINISHED"
    console.print(f"{verdict}. Report: {folder / 'report.html'}")
