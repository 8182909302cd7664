"""Runs random fault schedules, and shrinks one that fails to the fewest faults that still do."""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from swaptwin.bench.fuzz.recovery import Recovery, measure_recovery
from swaptwin.bench.fuzz.schedule import draw_scenario
from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.run.closed_loop import RunObserver
from swaptwin.bench.run.trials import QuietObserver, run_trial
from swaptwin.bench.run.workers import WorkerProcess, map_on_workers
from swaptwin.bench.verdict.trace import RunTrace
from swaptwin.bench.verdict.wording import describe
from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.files import write_stamped
from swaptwin.common.yamlfile import dump_settings, load_settings
from swaptwin.scenarios.settings.scenario import Scenario

T = TypeVar("T")


@dataclass(frozen=True)
class ScheduleResult:
    """`problems` maps the name of each check that failed to its first failure."""

    problems: dict[str, str]
    summary: dict[str, Any] | None = None
    recovery: Recovery | None = None


def random_scenario(seed: int, overrides: dict[str, object] | None = None) -> Scenario:
    return load_settings(Scenario, None, draw_scenario(seed) | (overrides or {}))


def try_scenario(
    scenario: Scenario, out: Path, observer: RunObserver | None = None
) -> ScheduleResult:
    try:
        result = run_trial(scenario, out, observer)
    except InputError:
        raise
    except Exception as error:  # a crash is a finding like any other
        return ScheduleResult({"breakdown": f"crashed with {type(error).__name__}: {error}"})
    summary = result.summary
    if result.error or not summary:
        return ScheduleResult({"breakdown": f"broke down: {result.error}"})
    problems: dict[str, str] = {}
    for failure in summary["failures"]:
        problems.setdefault(failure["check"], describe(failure, summary["start_s"]))
    if scenario.controller.command:  # normal control is defined by our own controller's events
        return ScheduleResult(problems, summary)
    with RecordReader(out) as record:
        recovery = measure_recovery(RunTrace(record), scenario)
    if recovery.took_s > recovery.allowed_s:
        problems["recovery"] = (
            f"recovery took {recovery.took_s:g} s, not {recovery.allowed_s:g} s or less: "
            f"{recovery.last_trouble}"
        )
    return ScheduleResult(problems, summary, recovery)


def try_seed(
    seed: int, overrides: dict[str, object], observer: RunObserver | None = None
) -> ScheduleResult:
    with tempfile.TemporaryDirectory(prefix="swaptwin-") as scratch:
        return try_scenario(random_scenario(seed, overrides), Path(scratch), observer)


def fewest(items: Sequence[T], still_fails: Callable[[tuple[T, ...]], bool]) -> tuple[T, ...]:
    """The smallest subset that fails. Dropping one at a time could stop short of it."""
    subsets = (part for size in range(len(items)) for part in itertools.combinations(items, size))
    return next(filter(still_fails, subsets), tuple(items))


def shrink(
    scenario: Scenario, outcome: ScheduleResult, out: Path, observer: RunObserver | None = None
) -> Scenario:
    """Leaves the smallest scenario that fails the same way in `out`, with its record."""

    def with_only(faults: tuple[Any, ...]) -> Scenario:
        return scenario.model_copy(update={"faults": faults})

    def still_fails(faults: tuple[Any, ...]) -> bool:
        problems = try_scenario(with_only(faults), out, observer).problems
        return bool(problems.keys() & outcome.problems.keys())

    smallest = with_only(fewest(scenario.faults, still_fails))
    if smallest == scenario:
        try_scenario(scenario, out, observer)
    out.mkdir(parents=True, exist_ok=True)
    write_stamped(out / "scenario.yaml", dump_settings(smallest))
    return smallest


def explore(
    seed: int, overrides: dict[str, object], out: Path, observer: RunObserver | None = None
) -> tuple[bool, list[str]]:
    """Whether a seed's schedule passes, and what to tell of it. `out` keeps only a failure."""
    scenario = random_scenario(seed, overrides)
    outcome = try_seed(seed, overrides, observer)
    title = f"seed {seed}: {'FAILED' if outcome.problems else 'passed'} with {_kinds(scenario)}"
    if not outcome.problems:
        return True, [title]
    folder = out / f"seed-{seed}"
    smallest = shrink(scenario, outcome, folder, observer)
    return False, [
        title,
        *(f"  {problem}" for problem in outcome.problems.values()),
        f"  fewest faults that cause it: {_kinds(smallest)}, in {folder / 'scenario.yaml'}",
    ]


def run_campaign(
    seeds: range, overrides: dict[str, object], out: Path, jobs: int
) -> Iterator[tuple[bool, list[str]]]:
    """`explore` each seed, `jobs` at a time, and yield the results in the seeds' order."""
    if random_scenario(seeds[0], overrides).hardware:
        jobs = 1  # real chargers can obey only one run

    def work(worker: WorkerProcess, seed: int) -> tuple[bool, list[str]]:
        try:
            return worker.call(explore, seed, overrides, out, observer=QuietObserver())
        except BreakdownError as error:  # the process itself died or hung
            return False, [f"seed {seed}: FAILED", f"  broke down: {error}"]

    early, next_seed = {}, seeds[0]
    with contextlib.closing(map_on_workers(work, seeds, min(jobs, len(seeds)))) as results:
        for seed, result in results:
            early[seed] = result
            while next_seed in early:
                yield early.pop(next_seed)
                next_seed += 1


def _kinds(scenario: Scenario) -> str:
    return ", ".join(fault.kind for fault in scenario.faults) or "none"
