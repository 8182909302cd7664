"""Runs each built-in fault scenario on several seeds. It should pass on all, with no warning.

python benchmarks/builtin_seeds.py [COUNT [FIRST_SEED [NAME ...]]]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from swaptwin.bench.cli import prepare_process


def doubts_of(name: str, seed: int) -> list[str]:
    from swaptwin.bench.run.trials import run_trial
    from swaptwin.bench.verdict.wording import verdict_lines
    from swaptwin.scenarios.catalog import load_scenario

    with tempfile.TemporaryDirectory() as out:
        result = run_trial(load_scenario(name, {"seed": seed, "strict": True}), Path(out))
    if result.error or not result.summary:
        return [f"broke down: {result.error}"]
    return [] if result.summary["passed"] else verdict_lines(result.summary)


def main(count: int, first_seed: int, names: list[str]) -> int:
    from swaptwin.scenarios.catalog import builtin_scenarios, load_scenario

    names = names or [name for name in builtin_scenarios() if load_scenario(name).faults]
    runs, failed = list(product(names, range(first_seed, first_seed + count))), 0
    with ProcessPoolExecutor(initializer=prepare_process) as pool:
        for (name, seed), lines in zip(
            runs, pool.map(doubts_of, *zip(*runs, strict=True)), strict=True
        ):
            if lines:
                failed += 1
                print(f"{name} --seed {seed}", *lines, sep="\n  ", flush=True)
    print(f"{len(runs) - failed} of {len(runs)} runs passed: {len(names)} scenarios, {count} seeds")
    return 1 if failed else 0


if __name__ == "__main__":
    prepare_process()  # before numpy is imported
    numbers = [*map(int, sys.argv[1:3])]
    sys.exit(main(*numbers, *(10, 1)[len(numbers) :], sys.argv[3:]))
