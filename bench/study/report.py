"""All that derives from a study's runs: its tables in three forms, and its page."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.report.ownership import refuse_foreign
from swaptwin.bench.report.page import (
    Block,
    Code,
    ColouredText,
    Columns,
    Page,
    Section,
    Table,
    Text,
    Tone,
    write_page,
)
from swaptwin.bench.report.repeat import scenario_yaml
from swaptwin.bench.report.wording import (
    MISSING,
    counted,
    generated_data,
    generated_notice,
    verdict_of,
)
from swaptwin.bench.study import hourly_figures, sweep_figures, tables
from swaptwin.bench.study.comparison import Comparison, compare
from swaptwin.bench.study.forecast_figures import forecast_blocks
from swaptwin.bench.study.results_file import write_csv, write_results
from swaptwin.bench.study.store import StudyRun, StudyStore, write_whole
from swaptwin.common.errors import InputError

_SHIFTS = ("demand: shifted", "site load: shifted")


def check_results_are_ours(folder: Path) -> None:
    names = ("results.csv", "comparison.csv", "comparison.md", "report.html")
    refuse_foreign(*(folder / name for name in names))


def publish(store: StudyStore, may_fit: bool = True) -> None:
    """Without `may_fit` it is quick, and leaves out sample paths that were not drawn before."""
    check_results_are_ours(store.folder)
    write_results(store)
    comparisons, notices = compare(store), _notices(store)
    shown = [t for index, c in enumerate(comparisons) for t in tables.tables_of(c, index == 0)]
    markdown = [*(f"{n.text}\n" for n in notices), *(tables.as_text(t, True) for t in shown)]
    rows = [row for comparison in comparisons for row in tables.csv_rows(comparison)]
    write_csv(store.folder / "comparison.csv", tables.CSV_HEAD, rows)
    write_whole(store.folder / "comparison.md", "\n".join(markdown))
    for text in [*(tables.as_text(table, False) for table in shown), *(n.text for n in notices)]:
        print(text, flush=True)
    write_page(_page(store, comparisons, notices, may_fit), store.folder / "report.html")
    print(f"Report: {store.folder / 'report.html'}")


def _notices(store: StudyStore) -> list[ColouredText]:
    runs = store.runs.values()
    summaries = [summary for run in runs if (summary := run.summary())]
    broken = sum(bool(outcome.error) for run in runs if (outcome := run.outcome()))
    counts: tuple[tuple[int, str, Tone], ...] = (
        (len(runs) - len(summaries) - broken, "Not yet finished, and left out", "warn"),
        (broken, "Broke down, and left out", "bad"),
        (sum(not s["passed"] for s in summaries), "Failed a check, but counted", "bad"),
    )
    notices = [
        ColouredText(f"{what}: {count} of {counted(len(runs), 'run')}.", tone)
        for count, what, tone in counts
        if count
    ]
    if fallbacks := sum(summary["fallback_plans"] for summary in summaries):
        notices.append(
            ColouredText(f"The planner gave no plan {counted(fallbacks, 'time')}.", "warn")
        )
    for kinds in dict.fromkeys(filter(None, map(generated_data, summaries))):
        notices.append(ColouredText(generated_notice(kinds), "warn"))
    shifts = (line for s in summaries for line in s["inputs"] if line.startswith(_SHIFTS))
    unbilled = (
        line for s in summaries for line in s.get("warnings", ()) if line.startswith("tariff:")
    )
    lines = dict.fromkeys([*map(str.capitalize, shifts), *unbilled])
    return notices + [ColouredText(f"{line}.", "warn") for line in lines]


def _page(
    store: StudyStore,
    comparisons: Sequence[Comparison],
    notices: Sequence[ColouredText],
    may_fit: bool,
) -> Page:
    sections = []
    for index, part in enumerate(dict.fromkeys(comparison.part for comparison in comparisons)):
        blocks = _part_blocks([c for c in comparisons if c.part == part], with_notes=index == 0)
        sections.append(Section(f"Part: {part}", blocks))
    if comparisons:
        # Of equals, the latest: an earlier one is often a short trial.
        widest = max(reversed(comparisons), key=lambda c: len(c.runs_of_one_seed()))
        sections += _one_seed_sections(widest, may_fit)
    sections.append(Section("Runs", [_run_table(store), *_repeat_blocks(comparisons)]))
    descriptions = (run.spec.settings["description"] for run in store.runs.values())
    title = f"Study of {counted(len(store.runs), 'run')}"
    return Page(title, next(descriptions, ""), sections, notices=notices)


def _part_blocks(comparisons: Sequence[Comparison], with_notes: bool) -> list[Block]:
    blocks: list[Block] = []
    for comparison in comparisons:
        blocks += tables.tables_of(comparison, with_notes)
        for key in comparison.swept_keys:
            if figures := sweep_figures.against_key(comparison, key):
                blocks.append(Columns(figures))
    return [*blocks, *sweep_figures.frontiers(comparisons)]


def _one_seed_sections(comparison: Comparison, may_fit: bool) -> list[Section]:
    with contextlib.ExitStack() as stack:
        runs, records = {}, {}
        for run in comparison.runs_of_one_seed():
            with contextlib.suppress(InputError):  # its record was deleted, to save room
                records[run.spec.controller] = stack.enter_context(RecordReader(run.folder))
                runs[run.spec.controller] = run
        if not records:
            return []
        spec, first = next(iter(runs.values())).spec, next(iter(records.values()))
        where = [
            comparison.part,
            comparison.settings,
            *map(spec.setting_text, comparison.swept_keys),
        ]
        source = Text(f"From here on: {', '.join(filter(None, where))}, seed {spec.seed}.")
        return [
            Section("Costs over time", [source, *hourly_figures.cumulative_figures(records)]),
            Section("Price and demand", hourly_figures.heat_maps(first)),
            Section("The first forecast, and band widths", forecast_blocks(records, runs, may_fit)),
            Section("What each controller does", hourly_figures.policy_snapshots(records)),
        ]


def _run_table(store: StudyStore) -> Table:
    rows = [(store.label(name), *_state(run), f"runs/{name}") for name, run in store.runs.items()]
    head = ("Run", "Verdict", "Wall time, s", "Folder")
    note = "For one run's own page: swaptwin report FOLDER"
    return Table(counted(len(rows), "run"), head, rows, (2,), note, folded=True)


def _state(run: StudyRun) -> tuple[ColouredText, str]:
    outcome, summary = run.outcome(), run.summary()
    took = f"{outcome.wall_s:,.0f}" if outcome else MISSING
    if outcome and outcome.error:
        return ColouredText(f"Broke down: {outcome.error}", "bad"), took
    return verdict_of(summary or {"finished": False}), took


def _repeat_blocks(comparisons: Sequence[Comparison]) -> list[Block]:
    if not comparisons:
        return []
    spec, case = comparisons[0].spec, comparisons[0].cases[0]
    hashes = [f"SHA-256 of {path}: {digest}" for path, digest in spec.file_sha256.items()]
    data = Code("Its data", "\n".join([*case.summaries[spec.seed]["inputs"], *hashes]))
    return [Columns([Code("The first run's scenario", scenario_yaml(spec.settings)), data])]
