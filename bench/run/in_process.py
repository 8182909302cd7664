"""A closed-loop run in this process alone, on a simulated clock and network.

Twin and controller are the same code as in two processes, and still speak Modbus and MQTT.
"""

import asyncio
import contextlib
import logging
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from swaptwin.bench.record.facts import note_run
from swaptwin.bench.record.writer import RecordWriter
from swaptwin.bench.run.closed_loop import RunObserver, RunOptions, RunResult
from swaptwin.bench.run.hang_timer import HangTimer
from swaptwin.bench.run.hosting import first_to_end, quieten_libraries
from swaptwin.bench.run.out_folder import SOURCE_FACT, claim_for_run
from swaptwin.bench.run.results import conclude
from swaptwin.common.arrays import Floats
from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.recording import Recorder
from swaptwin.common.system import on_stop_signal
from swaptwin.controller.runtime.process import ControlOptions, open_controller
from swaptwin.datafiles.series import HourlySeries
from swaptwin.protocols.network.loop import HOST, SimulatedHost, SimulatedLoop
from swaptwin.scenarios.inputs import RunInputs, scenario_inputs
from swaptwin.scenarios.settings.faults import ControllerKill
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.site import load_site
from swaptwin.twin.runtime.process import ListenAddresses, Twin, open_twin

log = logging.getLogger(__name__)

_NEED_NO_HISTORY = ("oracle", "charge-on-arrival")


def why_not_in_process(scenario: Scenario) -> str | None:
    """What the scenario has that the simulated clock and network cannot hold, if anything."""
    obstacles = {
        "controller.command is a process of its own": scenario.controller.command,
        "real hardware needs the real network and clock": scenario.hardware,
        f"the clock {scenario.run_clock} follows the wall clock": scenario.run_clock != "lockstep",
        "the broker at links.broker.url is on the real network": scenario.links.broker.url,
    }
    return next((reason for reason, applies in obstacles.items() if applies), None)


def run_in_process(
    scenario: Scenario,
    out: Path,
    options: RunOptions | None = None,
    observer: RunObserver | None = None,
) -> RunResult:
    """`run_closed_loop` with no child process and no socket. Call it from one thread at a time."""
    options, observer = options or RunOptions(), observer or RunObserver()
    reason = why_not_in_process(scenario)
    if reason or options.dashboard:
        reason = reason or "the dashboard is on the real network"
        raise InputError(f"--in-process: {reason}; run without --in-process")
    quieten_libraries()
    with (
        claim_for_run(out),
        tempfile.TemporaryDirectory(prefix="swaptwin-") as work,
        _logging_to(observer.on_log),
    ):
        run, error = _InProcessRun(scenario, out, Path(work), options, observer), None
        try:
            with asyncio.Runner(loop_factory=SimulatedLoop) as runner:
                runner.run(run.run())
        except BreakdownError as failure:
            error = failure
        except InputError:
            raise
        except Exception as crash:  # what would have ended one of two processes
            log.exception("the run crashed")
            error = BreakdownError(f"the run crashed with {type(crash).__name__}: {crash}")
        summary = conclude(out, options.with_report, error) if run.has_record else None
        return RunResult(summary, error)


class _InProcessRun:
    def __init__(
        self, scenario: Scenario, out: Path, work: Path, options: RunOptions, observer: RunObserver
    ) -> None:
        self.has_record = False
        self._scenario = scenario.model_copy(update={"clock": "lockstep"})
        self._out, self._site_path, self._watcher = out, work / "site.yaml", observer
        # Saving each hour costs time, and is of use only if the controller may be restarted.
        is_mortal = any(isinstance(fault, ControllerKill) for fault in scenario.faults)
        state_folder = work / "state" if is_mortal else None
        self._control = ControlOptions(state_folder=state_folder, take_over=True, supervised=True)
        self._hang_timer = HangTimer(options.hang_timeout_s, controller_is_ours=True)
        self._record = RecordWriter()
        self._host = SimulatedHost()
        self._controller: asyncio.Task[None] | None = None
        self._controller_ended = asyncio.Event()

    async def run(self) -> None:
        scenario, stop = self._scenario, asyncio.Event()
        async with contextlib.AsyncExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                stack.callback(on_stop_signal(stop.set))
            inputs = scenario_inputs(scenario)
            for line in inputs.descriptions:
                log.info("%s", line)
            record = stack.enter_context(contextlib.closing(self._record))
            note_run(record, scenario, inputs)
            twin = await stack.enter_async_context(
                open_twin(scenario, inputs, record, ListenAddresses(), self)
            )
            record.note(SOURCE_FACT, twin.source)
            record.open(self._out, replace=True)
            if scenario.controller.name in _NEED_NO_HISTORY:
                twin.inputs = _without_history(inputs)
            twin.write_site_file(self._site_path)
            self.has_record = True
            # The controller stops first, so that its last zeros still reach the chargers.
            stack.push_async_callback(self._stop_controller)
            await self.start_controller()
            await first_to_end(
                self._keep_time(twin), self._watch(twin), self._watch_controller(), stop.wait()
            )

    async def start_controller(self) -> None:
        self._hang_timer.note_controller_start()
        self._host = SimulatedHost()
        self._controller = asyncio.create_task(self._run_controller(self._host))

    async def kill_controller(self) -> None:
        self._host.kill()
        await self._stop_controller()

    async def _stop_controller(self) -> None:
        if self._controller:
            self._controller.cancel()
            await asyncio.gather(self._controller, return_exceptions=True)

    async def _run_controller(self, host: SimulatedHost) -> None:
        HOST.set(host)
        try:
            site, recorder = load_site(self._site_path), _HostRecorder(self._record, host)
            async with open_controller(site, recorder, self._control) as controller:
                await controller.run()
        finally:
            if not host.is_dead:
                self._controller_ended.set()

    async def _watch_controller(self) -> None:
        """It ends when the clock tells it that the run is over, or else by an error."""
        await self._controller_ended.wait()
        assert self._controller is not None
        await self._controller

    async def _keep_time(self, twin: Twin) -> None:
        await twin.timekeeping.run()
        self._record.note("finished", True)
        if not self._host.is_dead:
            await self._controller_ended.wait()

    async def _watch(self, twin: Twin) -> None:
        """All that goes by the wall clock: progress, the record's flushes and a hang."""
        loop, simulation, pulse = asyncio.get_running_loop(), twin.simulation, asyncio.Event()
        assert isinstance(loop, SimulatedLoop)
        loop.on_pulse = pulse.set
        while True:
            await pulse.wait()
            pulse.clear()
            done_s = simulation.now_s - simulation.start_s
            self._watcher.on_progress(done_s, simulation.end_s - simulation.start_s)
            self._record.flush()
            self._hang_timer.note_report(done_s, is_paused=False)
            if found := self._hang_timer.culprit():
                raise BreakdownError(
                    f"the run hangs {done_s:.10g} s after its start: for {found[1]:g} s of wall "
                    "time it waited for the controller. If it is only slow, raise --hang-timeout."
                )


def _without_history(inputs: RunInputs) -> RunInputs:
    """Writing and reading a year of it would take as long as a short run does."""

    def cut(series: HourlySeries) -> HourlySeries:
        first_hour = max(inputs.first_hour, series.first_hour)
        return replace(
            series, first_hour=first_hour, values=series.between(first_hour, series.end_hour)
        )

    return replace(inputs, prices=cut(inputs.prices), demand=cut(inputs.demand))


class _HostRecorder:
    """A killed controller still runs its clean-up here, which must leave no trace."""

    def __init__(self, recorder: Recorder, host: SimulatedHost) -> None:
        self._recorder, self._host = recorder, host

    def add(self, table: str, **columns: object) -> None:
        if not self._host.is_dead:
            self._recorder.add(table, **columns)

    def add_rows(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        if not self._host.is_dead:
            self._recorder.add_rows(table, rows)

    def add_block(self, table: str, rows: Floats) -> None:
        if not self._host.is_dead:
            self._recorder.add_block(table, rows)

    def note(self, key: str, value: object) -> None:
        if not self._host.is_dead:
            self._recorder.note(key, value)

    def flush(self) -> None:
        """Its rows outlive a kill without this."""


class _LineHandler(logging.Handler):
    def __init__(self, on_line: Callable[[str], None]) -> None:
        super().__init__()
        self._on_line = on_line

    def emit(self, record: logging.LogRecord) -> None:
        if not ((host := HOST.get()) and host.is_dead):
            self._on_line(self.format(record))


@contextlib.contextmanager
def _logging_to(on_line: Callable[[str], None]) -> Iterator[None]:
    """The observer hears what two processes would have written to standard error."""
    logger, handler = logging.getLogger("swaptwin"), _LineHandler(on_line)
    before = logger.propagate
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = before
