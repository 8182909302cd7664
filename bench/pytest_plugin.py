"""The `start_bench` fixture. pytest loads this in every project, so it imports nothing heavy."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from swaptwin.bench.testing import Bench


@pytest.fixture
def start_bench(tmp_path: Path) -> Iterator[Callable[..., "Bench"]]:
    """Starts a swaptwin bench, paused: start_bench(scenario, controller=, command=, settings=)."""
    from swaptwin.bench.testing import Bench

    numbers = itertools.count(1)
    with contextlib.ExitStack() as benches:

        def start(scenario: str | Path | None = None, **options: Any) -> Bench:
            __tracebackhide__ = True
            folder = tmp_path / f"bench-{next(numbers)}"
            return benches.enter_context(Bench(scenario, folder=folder, **options))

        yield start
