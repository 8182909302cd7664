"""`swaptwin control`, started beside its twin so that both import their libraries at once.

    python -m swaptwin.bench.run.standby control SITE --controller NAME ...

It goes on when its parent sends a line, which says that the site file is written.
"""

import importlib
import os
import sys

from swaptwin.bench import cli


def _slow_modules(controller: str) -> list[str]:
    modules = ["bench.run.control_host"]
    if controller != "charge-on-arrival":
        modules.append("controller.planning.build")
        if controller != "oracle":
            modules.append("controller.forecast.build")
    return modules


if __name__ == "__main__":
    cli.prepare_process()
    for module in _slow_modules(sys.argv[sys.argv.index("--controller") + 1]):
        importlib.import_module(f"swaptwin.{module}")
    if os.read(0, 1):  # nothing comes if the parent has gone
        cli.main()
