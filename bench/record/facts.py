"""The facts about a run that let someone repeat it."""

import hashlib
import platform
from importlib import metadata
from pathlib import Path

from swaptwin.common.recording import Recorder
from swaptwin.scenarios.inputs import RunInputs
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.tariffs.tariff import Tariff

_PACKAGES = ("swaptwin", "numpy", "numba", "casadi", "highspy", "pymodbus", "aiomqtt")


def note_run(recorder: Recorder, scenario: Scenario, inputs: RunInputs) -> None:
    files = (*scenario.data.prices, *scenario.data.demand, *scenario.data.site_load)
    if scenario.station.tariff and scenario.station.tariff.urdb:
        files += (scenario.station.tariff.urdb,)
    facts = {
        "scenario": scenario.model_dump(mode="json", by_alias=True),
        "controller": "external" if scenario.controller.command else scenario.controller.name,
        "start_s": inputs.start_s,
        "end_s": inputs.end_s,
        "zone": inputs.zone,
        "inputs": list(inputs.descriptions),
        "prices_generated": inputs.prices_generated,
        "demand_generated": inputs.demand_generated,
        "file_sha256": {str(path): _sha256(path) for path in files if path.is_file()},
        "versions": versions(),
        "finished": False,
    }
    for key, value in facts.items():
        recorder.note(key, value)
    if inputs.tariff:
        note_tariff(recorder, inputs.tariff)


def note_tariff(recorder: Recorder, tariff: Tariff) -> None:
    """The record's bill must not depend on a file that may change."""
    if tariff.urdb_rate:
        recorder.note("urdb_rate", tariff.urdb_rate)
    for index, text in enumerate(tariff.notes):
        recorder.note(f"warning.tariff {index:02}", text)


def versions() -> dict[str, str]:
    libraries = {package: metadata.version(package) for package in _PACKAGES}
    return {"python": platform.python_version()} | libraries


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
