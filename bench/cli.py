"""The `swaptwin` command: gathers the commands and turns failures into exit statuses."""

import atexit
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
from importlib import metadata
from typing import Annotated

import typer

from swaptwin.bench import commands
from swaptwin.common.errors import BreakdownError, InputError


def _print_version(asked: bool) -> None:
    if asked:
        print(f"swaptwin {metadata.version('swaptwin')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def overview(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Print the version.")
        ] = False,
    ) -> None:
        """A hardware-in-the-loop test bench for battery-swapping stations."""

    for module in pkgutil.iter_modules(commands.__path__):
        if not module.ispkg:
            command = importlib.import_module(f"{commands.__name__}.{module.name}").command
            app.command(module.name)(command)
    return app


def prepare_process() -> None:
    """Set what every process of ours needs, before it imports anything heavy."""
    # Our matrices are small: thread pools only fight the other processes, and reorder sums.
    for pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(pool, "1")
    # By default the collector keeps walking the many objects that numba and SciPy bring.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)  # or it would walk them all once more on the way out
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A pipe on Windows has a legacy code page.
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("swaptwin").setLevel(logging.INFO)


def main() -> None:
    prepare_process()
    try:
        build_app()(prog_name="swaptwin")
    except (InputError, BreakdownError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
