"""Runs the controller with a record, alone or for a supervising `swaptwin run`."""

import contextlib
from pathlib import Path

from swaptwin.bench.hosting import first_to_end, stop_request
from swaptwin.bench.record.writer import RecordWriter
from swaptwin.controller.process import ControlOptions, open_controller
from swaptwin.scenarios.site import Site


async def host_controller(
    site: Site, options: ControlOptions, out: Path | None, supervised: bool
) -> None:
    stop = stop_request(supervised)
    with contextlib.closing(RecordWriter()) as record:
        async with open_controller(site, record, options) as controller:
            if out:
                record.open(out, replace=False)
            await first_to_end(controller.run(), stop.wait(), record.keep_flushing())
