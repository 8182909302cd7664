"""Reads a record, whether its run finished, is under way or was killed."""

import json
import sqlite3
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from swaptwin.bench.record.schema import RECORD_FORMAT, RECORD_NAME, TABLE_DEFINITIONS
from swaptwin.common.errors import InputError


class RecordReader:
    """Read-only queries on a run's `run.sqlite`."""

    def __init__(self, run: Path) -> None:
        """`run` is a run's folder or its `run.sqlite`."""
        self.path = run / RECORD_NAME if run.is_dir() else run
        if not self.path.is_file():
            raise InputError(
                f"{self.path}: no such record; give the folder that a run's --out named"
            )
        try:
            self.connection = sqlite3.connect(self.path, timeout=60.0)
            self.connection.row_factory = sqlite3.Row
            if not self.columns_of("intervals"):  # an older record reads as if it had no rows
                self.connection.execute("PRAGMA temp_store = MEMORY")
                definition = TABLE_DEFINITIONS["intervals"]
                self.connection.execute(f"CREATE TEMP TABLE intervals {definition}")
            self.connection.execute("PRAGMA query_only = ON")
            version = self.value("PRAGMA user_version")
            if version > RECORD_FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, from a newer swaptwin; upgrade"
                )
            self.value("SELECT count(*) FROM facts")
        except sqlite3.Error as error:
            raise InputError(f"{self.path} is not a swaptwin record: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    @cached_property
    def facts(self) -> dict[str, Any]:
        facts = {key: json.loads(value) for key, value in self.rows("SELECT * FROM facts")}
        if facts.get("measured"):
            # It spans restarts, and its oldest rows get deleted, so only they can tell its extent.
            start_s, end_s = self.rows("SELECT min(time_s), max(time_s) FROM samples")[0]
            facts = {"start_s": start_s or 0.0, "end_s": end_s or 0.0} | facts
            station = facts["scenario"]["station"]
            station["bays"] = max(station["bays"], self.value("SELECT max(bay) FROM bays") or 0)
        return facts

    def columns_of(self, table: str) -> list[str]:
        """A record from an earlier release may lack the last of a table's columns."""
        return self.column("SELECT name FROM pragma_table_info(?)", table)

    def rows(self, query: str, *parameters: object) -> list[sqlite3.Row]:
        return self.connection.execute(query, parameters).fetchall()

    def tuples(self, query: str) -> Iterator[tuple[Any, ...]]:
        """For many rows, which `rows` would be slow to name."""
        cursor = self.connection.cursor()
        cursor.row_factory = None
        return cursor.execute(query)

    def column(self, query: str, *parameters: object) -> list[Any]:
        return [row[0] for row in self.connection.execute(query, parameters)]

    def value(self, query: str, *parameters: object) -> Any:
        row = self.connection.execute(query, parameters).fetchone()
        return None if row is None else row[0]
