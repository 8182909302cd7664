import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from swaptwin.bench.commands.options import run as flags
from swaptwin.bench.commands.options.data import OutOption
from swaptwin.common.errors import InputError


@flags.with_scenario_flags
def command(
    scenario_flags: flags.ScenarioFlags,
    key: Annotated[
        str, Option(help="A dotted key such as faults.0.duration. `delay` is that of --delay.")
    ] = "delay",
    first: Annotated[
        str, Option("--from", metavar="VALUE", help="The mild end, where the scenario passes.")
    ] = "0",
    last: Annotated[
        str | None,
        Option("--to", metavar="VALUE", help="The harsh end. For delay, two watchdog times."),
    ] = None,
    steps: Annotated[int, Option(min=1, max=200, help="Even steps between the ends.")] = 6,
    halvings: Annotated[
        int, Option(min=0, max=30, help="Further runs that close in on the first failure.")
    ] = 4,
    out: OutOption = Path("out"),
    trace: flags.TraceOption = False,
) -> None:
    """Find how much of a fault the loop can bear before the scenario fails."""
    from swaptwin.scenarios.catalog import load_scenario
    from swaptwin.scenarios.settings.scenario import Scenario

    scenario = scenario_flags.load()
    if last is None and key != "delay":
        raise InputError(f"--key {key} needs --to: the harshest value to try")
    stop = 2 * scenario.watchdog_s if last is None else _number("--to", last)
    ends = _number("--from", first), stop
    keys, label = (flags.DELAY_KEYS, "Delay each way, s") if key == "delay" else ([key], key)
    fixed = {name: value for name, value in scenario_flags.overrides().items() if name not in keys}

    def scenario_at(value: float) -> Scenario:
        return load_scenario(scenario_flags.scenario, fixed | dict.fromkeys(keys, value))

    from swaptwin.bench.margin import output
    from swaptwin.bench.margin.search import find_margin
    from swaptwin.bench.report.ownership import replacing

    assert out is not None
    with replacing(out / "margin.csv", out / "margin.html"):
        margin = find_margin(scenario_at, ends, steps, halvings, out)
        output.write(margin, label, out)
    output.show(margin, label, out)
    sys.exit(0 if margin.last_passed else 1)


def _number(flag: str, text: str) -> float:
    from swaptwin.common.settings import parse_duration_s

    try:
        value = parse_duration_s(text)
    except ValueError:
        value = None
    if not (isinstance(value, float) and math.isfinite(value)):
        raise InputError(f"{flag} {text}: give a number, or a duration such as 5min")
    return value
