"""Writes again all that derives from a record."""

import shutil
import tempfile
from pathlib import Path

from swaptwin.bench.record.reader import Record
from swaptwin.bench.record.schema import RECORD_NAME
from swaptwin.bench.report.controller_report import write_controller_report
from swaptwin.bench.report.opening import open_record, record_path
from swaptwin.bench.report.run_report import write_report
from swaptwin.bench.results import conclude
from swaptwin.protocols.errors import InputError


def rebuild(run: Path, out: Path | None) -> Path:
    """Returns the report's path: in `out`, or else beside the record."""
    report = (out or record_path(run).parent) / "report.html"
    with open_record(run) as record:
        if "scenario" in record.facts:
            _conclude_into(record, report)
        else:
            write_controller_report(record, report)
    return report


def _conclude_into(record: Record, report: Path) -> None:
    with tempfile.TemporaryDirectory(prefix="swaptwin-") as name:
        folder = Path(name)
        (folder / RECORD_NAME).symlink_to(record.path.resolve())
        write_report(record, conclude(folder, with_report=False), report)
        for made in folder.iterdir():
            if not made.name.startswith(RECORD_NAME):
                _copy(made, report.with_name(made.name))


def _copy(source: Path, target: Path) -> None:
    try:
        shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another --out") from None
