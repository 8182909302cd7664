"""Writes a record as the run goes. Twin and controller share the file, in short transactions."""

import asyncio
import contextlib
import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from swaptwin.bench.record.schema import (
    COLUMNS,
    RECORD_FORMAT,
    RECORD_NAME,
    SCHEMA,
    TABLE_DEFINITIONS,
)
from swaptwin.common.arrays import Floats
from swaptwin.common.errors import BreakdownError, InputError

FLUSH_PERIOD_S = 0.5
_MOST_PARAMETERS = 999  # of a statement, before SQLite 3.32
_DERIVED_FILES = ("summary.json", "report.html", "junit.xml")

# Rows by their table and the names of their columns. With no names, they start at the first.
Batch = dict[tuple[str, tuple[str, ...]], list[Sequence[object]] | Floats]


class RecordWriter:
    """Rows wait in memory until `open`, so a run that cannot start leaves an old record whole."""

    def __init__(self) -> None:
        self._database: sqlite3.Connection | None = None
        self._rows: dict[tuple[str, tuple[str, ...]], list[Sequence[object]]] = defaultdict(list)
        self._blocks: dict[str, list[Floats]] = defaultdict(list)

    def add(self, table: str, **columns: object) -> None:
        values = [to_json(v) if isinstance(v, (list, dict)) else v for v in columns.values()]
        self._rows[table, tuple(columns)].append(values)

    def add_rows(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        self._rows[table, ()].extend(rows)

    def add_block(self, table: str, rows: Floats) -> None:
        self._blocks[table].append(rows)

    def note(self, key: str, value: object) -> None:
        self._rows["facts", ()].append((key, to_json(value)))

    def open(self, folder: Path, replace: bool) -> None:
        path = folder / RECORD_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            old_files = (RECORD_NAME, f"{RECORD_NAME}-wal", f"{RECORD_NAME}-shm", *_DERIVED_FILES)
            for name in old_files if replace else ():
                (folder / name).unlink(missing_ok=True)
            self._database = connect(path, lock_timeout_s=60.0)
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"{path}: cannot write the record: {error}. Choose another --out."
            ) from None
        self.flush()

    def flush(self) -> None:
        batch = self._take_batch()
        if self._database is not None:
            try:
                store(self._database, batch)
            except sqlite3.OperationalError as error:
                raise BreakdownError(f"cannot write the record: {error}") from None

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_PERIOD_S)
            self.flush()

    def close(self) -> None:
        self.flush()
        if self._database is not None:
            self._database.close()

    def _take_batch(self) -> Batch:
        batch: Batch = dict(self._rows)
        for table, blocks in self._blocks.items():
            batch[table, tuple(COLUMNS[table])[: blocks[0].shape[1]]] = np.concatenate(blocks)
        self._rows, self._blocks = defaultdict(list), defaultdict(list)
        return batch


def connect(path: Path, lock_timeout_s: float) -> sqlite3.Connection:
    """Open a record for writing: a new one, or an older one with all that it lacks."""
    with contextlib.ExitStack() as on_failure:
        database = sqlite3.connect(path, timeout=lock_timeout_s)
        on_failure.callback(database.close)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > RECORD_FORMAT:
            raise InputError(f"{path} has format {version}, from a newer swaptwin; upgrade")
        if version == 0:
            database.executescript(
                f"BEGIN; {SCHEMA} PRAGMA user_version = {RECORD_FORMAT}; COMMIT;"
            )
        for table, columns in COLUMNS.items():
            database.execute(f"CREATE TABLE IF NOT EXISTS {table} {TABLE_DEFINITIONS[table]}")
            held = len(database.execute(f"PRAGMA table_info({table})").fetchall())
            for name in list(columns)[held:]:
                database.execute(f"ALTER TABLE {table} ADD COLUMN {name} {columns[name]}")
        on_failure.pop_all()
    return database


def store(database: sqlite3.Connection, batch: Batch) -> None:
    with database:
        for (table, columns), rows in batch.items():
            if not len(rows):
                continue
            width = len(rows[0])
            names = ", ".join(columns or list(COLUMNS[table])[:width])
            head = f"REPLACE INTO {table} ({names}) VALUES "
            marks = f"({', '.join('?' * width)})"
            if isinstance(rows, np.ndarray):  # Many rows to a statement take half the time.
                at_once = _MOST_PARAMETERS // width
                whole = len(rows) - len(rows) % at_once
                groups = rows[:whole].reshape(-1, at_once * width)
                database.executemany(
                    head + ", ".join([marks] * at_once), map(np.ndarray.tolist, groups)
                )
                rows = rows[whole:].tolist()
            database.executemany(head + marks, rows)


def to_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
