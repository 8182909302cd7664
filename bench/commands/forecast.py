"""`swaptwin forecast`: back-tests the forecasters."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from swaptwin.bench.commands.options import data as flags
from swaptwin.common.errors import InputError

logger = logging.getLogger(__name__)

_FEWEST_HISTORY_DAYS = 14

ModelOption = Annotated[
    list[str] | None,
    typer.Option(
        "--model", "--controller", metavar="NAME", help="Test only this forecaster. Repeatable."
    ),
]


def command(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario file or built-in name, for its data and keys.")
    ] = None,
    prices: flags.PricesOption = None,
    demand: flags.DemandOption = None,
    zone: flags.ZoneOption = None,
    column: flags.ColumnOption = None,
    timezone: flags.TimezoneOption = None,
    unit: flags.UnitOption = None,
    days: flags.DaysOption = None,
    start: flags.StartOption = None,
    seed: flags.SeedOption = None,
    model: ModelOption = None,
    sets: flags.SetOption = None,
    out: flags.OutOption = None,
) -> None:
    """Back-test the forecasters from every hour of a period, and write scores.csv."""
    from rich.console import Console
    from rich.progress import Progress

    from swaptwin.bench.backtest.output import score_tables, write_scores
    from swaptwin.bench.backtest.rolling import SERIES, backtest, choose_forecasters
    from swaptwin.scenarios.catalog import load_scenario
    from swaptwin.scenarios.inputs import scenario_inputs

    overrides = flags.data_overrides(
        prices=prices,
        demand=demand,
        zone=zone,
        column=column,
        timezone=timezone,
        unit=unit,
        days=days,
        start=start,
        seed=seed,
        sets=sets,
    )
    settings = load_scenario(scenario, overrides)
    forecasters = choose_forecasters(model or [], settings.controller.forecast, settings.seed)
    inputs = scenario_inputs(settings)
    scores_file = _writable(out or Path("out"))
    history_days = (
        inputs.first_hour - max(inputs.prices.first_hour, inputs.demand.first_hour)
    ) / 24
    if history_days < _FEWEST_HISTORY_DAYS:
        logger.warning(
            "only %.1f days of data precede the period, so the models lean on their prior and the "
            "baselines skip the hours that they cannot reach; a smaller --days leaves more",
            history_days,
        )

    hours, rows = range(inputs.first_hour, inputs.end_hour), []
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("", total=len(forecasters) * len(hours))
        for name in list(forecasters):
            progress.update(task, description=name)
            rows += backtest(
                name,
                forecasters.pop(name),
                inputs.prices,
                inputs.demand,
                hours,
                lambda: progress.advance(task),
            )
    rows.sort(key=lambda row: SERIES.index(row.series))
    write_scores(rows, scores_file)
    sources = "\n".join(inputs.descriptions) + "\n"
    scores_file.with_name("scores.txt").write_text(sources, encoding="utf-8")
    print(sources)
    Console().print(*score_tables(rows))
    print(f"Scores: {scores_file}")


def _writable(folder: Path) -> Path:
    """Find out now, not after the back-test, that its scores would be lost."""
    from swaptwin.bench.report.ownership import refuse_foreign

    path = folder / "scores.csv"
    refuse_foreign(path, path.with_suffix(".txt"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        existed = path.exists()
        path.open("a").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from error
    return path
