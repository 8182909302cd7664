"""Writes each table of a record as a CSV or Parquet file."""

import csv
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.record.schema import COLUMNS, MOMENTS
from swaptwin.bench.report.ownership import begins_with, refuse_foreign
from swaptwin.bench.report.wording import local_time
from swaptwin.common.errors import InputError

TABLES = tuple(COLUMNS)
_BATCH_ROWS = 50_000
_TELLING_COLUMNS = 4
# A spreadsheet set up for another separator also starts a cell after a semicolon or a tab.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")

Columns = dict[str, list[Any]]


def export_record(record: RecordReader, file_format: str, folder: Path) -> list[Path]:
    write = {"csv": _write_csv, "parquet": _write_parquet}[file_format]
    paths = [folder / f"{table}.{file_format}" for table in TABLES]
    for table, path in zip(TABLES, paths, strict=True):
        refuse_foreign(path, is_ours=partial(_is_export, list(_column_types(record, table))))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for table, path in zip(TABLES, paths, strict=True):
            write(record, table, path)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write to {folder}: {reason}; choose another --out") from None
    return paths


def _is_export(columns: list[str], path: Path) -> bool:
    """A later release adds columns, but only after those that there were."""
    first = columns[:_TELLING_COLUMNS]
    if path.suffix == ".csv":
        return begins_with(path, ",".join(first))
    from pyarrow import parquet

    try:
        return bool(parquet.read_schema(path).names[: len(first)] == first)
    except ValueError:
        return False


def _column_types(record: RecordReader, table: str) -> dict[str, str]:
    """SQLite's types, and TIME for the readable column that comes before each moment."""
    types = {}
    for _, name, declared, *_ in record.rows(f"PRAGMA table_info({table})"):
        if name in MOMENTS:
            types[name.removesuffix("_s")] = "TIME"
        types[name] = declared
    return types


def _batches(record: RecordReader, table: str) -> Iterator[Columns]:
    """The table in pieces, so that a long run never has to fit in memory."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT {_BATCH_ROWS}"
    last = -1
    while rows := record.rows(query, last):
        last = rows[-1][0]
        _, *columns = zip(rows[0].keys(), zip(*rows, strict=True), strict=True)
        batch = {name: list(values) for name, values in columns}
        yield batch | {name.removesuffix("_s"): batch[name] for name in MOMENTS if name in batch}


def _write_csv(record: RecordReader, table: str, path: Path) -> None:
    types, zone = _column_types(record, table), record.facts.get("zone")
    spellers = {"TIME": lambda time_s: _iso(time_s, zone), "TEXT": inert_text}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert_text, types))
        for batch in _batches(record, table):
            columns = [
                map(spellers[kind], batch[name]) if kind in spellers else batch[name]
                for name, kind in types.items()
            ]
            writer.writerows(zip(*columns, strict=True))


def inert_text(text: str | None) -> str | None:
    """An apostrophe goes before whatever a spreadsheet would take for a formula."""
    return text and _FORMULA_START.sub(r"\1'", text)


@lru_cache(maxsize=64)
def _iso(time_s: float | None, zone: str | None) -> str | None:
    if time_s is None:
        return None
    # One spelling down a column, or readers that infer it from the first row fail.
    return local_time(round(time_s, 3), zone).isoformat(timespec="milliseconds")


def _write_parquet(record: RecordReader, table: str, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    types = _column_types(record, table)
    arrow_types = {
        "TIME": pa.timestamp("ms", record.facts.get("zone")),
        "REAL": pa.float64(),
        "INTEGER": pa.int64(),
        "TEXT": pa.string(),
    }
    schema = pa.schema({name: arrow_types[kind] for name, kind in types.items()})
    with parquet.ParquetWriter(path, schema) as writer:
        for batch in _batches(record, table):
            for name in (name for name, kind in types.items() if kind == "TIME"):
                batch[name] = [None if s is None else round(1000 * s) for s in batch[name]]
            writer.write_table(pa.table(batch, schema))
