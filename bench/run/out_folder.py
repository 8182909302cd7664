"""Who may write to an --out folder, and what becomes of the results that it already holds."""

import contextlib
import logging
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.record.schema import RECORD_NAME
from swaptwin.bench.report.ownership import ASIDE, refuse_foreign
from swaptwin.common.errors import InputError
from swaptwin.common.system import try_lock

log = logging.getLogger(__name__)

OUTPUT_LOG_NAME = "controller-output.log"
PREVIOUS_RECORD_NAME = "previous-run.sqlite"
# A twin's record has this fact. It equals `bench.source` in the twin's site file.
SOURCE_FACT = "source"
_CONTROLLER_LOCK = ".controller.lock"
_SQLITE_ENDINGS = ("", "-wal", "-shm")
_RESULTS = (RECORD_NAME, "summary.json", "junit.xml", "report.html", OUTPUT_LOG_NAME)
_REPLACED = (*_RESULTS, f"{RECORD_NAME}-wal", f"{RECORD_NAME}-shm")


@contextlib.contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """For a run, a twin or a study, which shares the folder with no other."""
    with _lock(folder, folder, "run"):
        if (folder / _CONTROLLER_LOCK).exists():
            with _lock(folder, folder / _CONTROLLER_LOCK, "controller"):
                pass
        yield


@contextlib.contextmanager
def claim_for_run(folder: Path) -> Iterator[None]:
    """Lock the folder, and take the last run's results out of it while the new run is made.

    So none of them can be taken for the new run's, however that ends. An InputError puts them all
    back. If the new run does not finish, the old record is kept under another name.
    """
    is_new = not folder.exists()
    with lock_folder(folder):
        refuse_foreign(*(folder / name for name in (*_RESULTS, PREVIOUS_RECORD_NAME)))
        if _facts(folder / RECORD_NAME).get("measured"):
            raise InputError(
                f"{folder} holds measurements that `swaptwin control` recorded, which no run can "
                "repeat; move them, or choose another --out"
            )
        with _usable(folder):
            _move_results(folder, "", ASIDE)
        try:
            yield
        except InputError:
            _move_results(folder, ASIDE, "")
            if is_new:
                with contextlib.suppress(OSError):
                    folder.rmdir()
            raise
        finally:
            with contextlib.suppress(OSError):
                _discard_replaced(folder)


@contextlib.contextmanager
def claim_for_controller(folder: Path, source: str | None) -> Iterator[None]:
    """A controller adds to its own record, or to that of its twin, which `source` names."""
    facts = _facts(folder / RECORD_NAME)
    is_twins = "scenario" in facts and not facts.get("measured")
    if not (is_twins and source and facts.get(SOURCE_FACT) == source):
        with _lock(folder, folder, "run"):
            # Where a controller has recorded before, it is damage, which must not stop a restart.
            if not (folder / _CONTROLLER_LOCK).exists():
                refuse_foreign(folder / RECORD_NAME)
        if is_twins:
            raise InputError(
                f"{folder} holds the record of another twin's run; choose another --out, "
                "or the one that this site file's twin was given"
            )
    with _lock(folder, folder / _CONTROLLER_LOCK, "controller"):
        yield


@contextlib.contextmanager
def _lock(folder: Path, path: Path, holder: str) -> Iterator[None]:
    with _usable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = try_lock(path)
    if descriptor is None:
        raise InputError(f"another {holder} is writing to {folder}; choose another --out")
    try:
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"--out {folder}: cannot be used as a folder: {error.strerror}") from None


def _move_results(folder: Path, from_prefix: str, to_prefix: str) -> None:
    for name in _REPLACED:
        _move(folder / f"{from_prefix}{name}", folder / f"{to_prefix}{name}")


def _move(source: Path, target: Path) -> None:
    """If there is no source, there is no target afterwards."""
    target.unlink(missing_ok=True)
    if source.exists():
        source.rename(target)


def _discard_replaced(folder: Path) -> None:
    replaced, previous = folder / f"{ASIDE}{RECORD_NAME}", folder / PREVIOUS_RECORD_NAME
    if not _facts(folder / RECORD_NAME).get("finished") and _is_worth_more(replaced, previous):
        for ending in _SQLITE_ENDINGS:
            _move(Path(f"{replaced}{ending}"), Path(f"{previous}{ending}"))
        log.info("this run did not finish, so the last one's record is kept as %s", previous)
    for name in _REPLACED:
        (folder / f"{ASIDE}{name}").unlink(missing_ok=True)


def _is_worth_more(record: Path, than: Path) -> bool:
    """A second failed start must not push out the last whole record."""
    return record.exists() and bool(_facts(record).get("finished") or not than.exists())


def _facts(record: Path) -> dict[str, Any]:
    with contextlib.suppress(InputError, sqlite3.Error, ValueError), RecordReader(record) as reader:
        return reader.facts
    return {}
