"""Runs the twin with a record, alone or for a supervising `swaptwin run`."""

import asyncio
import contextlib
import json
import logging
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from swaptwin.bench.hosting import first_to_end, stop_request
from swaptwin.bench.record.facts import note_run
from swaptwin.bench.record.writer import RecordWriter
from swaptwin.scenarios.data.inputs import load_inputs
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.twin.process import Addresses, Twin, open_twin

log = logging.getLogger(__name__)

_PROGRESS_PERIOD_S = 0.2
_FAREWELL_S = 1.0


@dataclass(frozen=True)
class TwinOptions:
    site_path: Path
    addresses: Addresses
    out: Path | None
    supervised: bool


class Supervisor:
    """Our parent: we send it a JSON object a line, and it answers an order with an empty line."""

    def __init__(self) -> None:
        self.answered = asyncio.Event()

    def tell(self, **message: object) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")

    async def kill_controller(self) -> None:
        await self._order("kill")

    async def start_controller(self) -> None:
        await self._order("start")

    async def keep_informed(self, twin: Twin) -> None:
        while True:
            self.tell(done_s=twin.simulation.now_s - twin.simulation.start_s)
            await asyncio.sleep(_PROGRESS_PERIOD_S)

    async def _order(self, action: str) -> None:
        self.answered.clear()
        self.tell(controller=action)
        await self.answered.wait()


async def host_twin(scenario: Scenario, options: TwinOptions) -> None:
    supervisor = Supervisor() if options.supervised else None
    stop = stop_request(options.supervised, supervisor.answered.set if supervisor else None)
    inputs = load_inputs(scenario.data, scenario.days, scenario.start, scenario.seed)
    for line in inputs.descriptions:
        log.info("%s", line)
    with contextlib.closing(RecordWriter()) as record:
        note_run(record, scenario, inputs)
        async with open_twin(scenario, inputs, record, options.addresses, supervisor) as twin:
            twin.write_site_file(options.site_path)
            if options.out:
                record.open(options.out, replace=True)
            jobs = [_run(twin, record, supervisor), stop.wait(), record.keep_flushing()]
            if supervisor:
                simulation = twin.simulation
                length_s = simulation.end_s - simulation.start_s
                supervisor.tell(host=twin.host, port=twin.server.port, length_s=length_s)
                jobs.append(supervisor.keep_informed(twin))
            else:
                _say_where(twin, options.site_path)
                twin.start_clock()
            await first_to_end(*jobs)


async def _run(twin: Twin, record: RecordWriter, supervisor: Supervisor | None) -> None:
    await twin.timekeeping.run()
    record.note("finished", True)
    # Keep serving, so that the controller can learn from the clock that the run is over.
    if supervisor:
        supervisor.tell(finished=True)
        await asyncio.Event().wait()
    await asyncio.sleep(_FAREWELL_S)


def _say_where(twin: Twin, site_path: Path) -> None:
    print(f"modbus: {twin.host}:{twin.server.port} ({twin.scenario.links.profile})")
    print(f"mqtt:   {twin.broker.url} ({twin.broker.prefix}/#)")
    print(f"clock:  {twin.clock_mode}")
    print(f"site:   {site_path}", flush=True)
