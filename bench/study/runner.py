"""A study from start to end: makes the runs that are missing, and says how it went."""

import contextlib
import logging
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from swaptwin.bench.report.wording import counted
from swaptwin.bench.run.closed_loop import INTERRUPTED_STATUS
from swaptwin.bench.run.out_folder import lock_folder
from swaptwin.bench.run.progress import progress_bar
from swaptwin.bench.study.cluster import connect, run_on_cluster
from swaptwin.bench.study.design import StudyDesign
from swaptwin.bench.study.local import run_locally
from swaptwin.bench.study.progress import StudyProgress
from swaptwin.bench.study.report import check_results_are_ours, publish
from swaptwin.bench.study.results_file import write_results
from swaptwin.bench.study.store import LOG_NAME, OUTCOME_NAME, StudyRun, StudyStore, write_whole
from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.system import usable_cores

log = logging.getLogger(__name__)


def run_study(design: StudyDesign, out: Path, jobs: int | None, cluster: str | None) -> int:
    """Returns the exit status, which speaks of this call's runs alone."""
    with lock_folder(out):
        check_results_are_ours(out)
        store = StudyStore(out)
        asked = store.add(design.wanted)
        missing = [run for run in asked if run.summary() is None]
        _announce(design, asked, missing)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            if missing:
                _make_runs(store, missing, jobs, cluster)
        except KeyboardInterrupt:
            left = counted(sum(run.summary() is None for run in asked), "run")
            log.warning("interrupted with %s left; the same command goes on from here", left)
            publish(store, may_fit=False)
            return INTERRUPTED_STATUS
        except BreakdownError:  # the cluster is gone
            publish(store, may_fit=False)
            raise
        publish(store)
    return _status(asked)


def _announce(design: StudyDesign, asked: Sequence[StudyRun], missing: Sequence[StudyRun]) -> None:
    for line in design.data_lines:
        log.info("%s", line)
    seeds = list(dict.fromkeys(str(run.spec.seed) for run in asked))
    shown = seeds if len(seeds) <= 6 else [*seeds[:3], "…", seeds[-1]]
    log.info(
        "%s with %s (%s): %d already finished, %d to go",
        *(counted(len(asked), "run"), counted(len(seeds), "seed"), ", ".join(shown)),
        *(len(asked) - len(missing), len(missing)),
    )


def _make_runs(
    store: StudyStore, runs: Sequence[StudyRun], jobs: int | None, cluster: str | None
) -> None:
    with contextlib.ExitStack() as stack:
        client = None if cluster is None else stack.enter_context(connect(cluster))
        labels = {run.name: store.label(run.name) for run in runs}
        progress = StudyProgress(stack.enter_context(progress_bar()), labels)
        if client:
            outcomes = run_on_cluster(client, runs, progress.on_progress)
        else:
            outcomes = run_locally(runs, jobs or usable_cores(), progress.on_progress)
        for run, outcome in stack.enter_context(contextlib.closing(outcomes)):
            write_whole(run.folder / OUTCOME_NAME, outcome.model_dump_json())
            progress.on_end(run, outcome)
            write_results(store)


def _status(asked: Sequence[StudyRun]) -> int:
    broken = [(run, outcome) for run in asked if (outcome := run.outcome()) and outcome.error]
    if broken:
        run, outcome = broken[0]
        kind = InputError if all(outcome.bad_input for _, outcome in broken) else BreakdownError
        raise kind(
            f"{len(broken)} of {counted(len(asked), 'run')} broke down; the same command tries "
            f"only those again. The first: {outcome.error} (log: {run.folder / LOG_NAME})"
        )
    failed = [run for run in asked if (summary := run.summary()) and not summary["passed"]]
    for run in failed:
        print(f"FAILED its checks: see `swaptwin report {run.folder}`", file=sys.stderr)
    return 1 if failed else 0
