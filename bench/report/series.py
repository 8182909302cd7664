"""A record's tables as arrays, small enough to plot."""

import itertools
import json
import math
from typing import Any

import numpy as np

from swaptwin.bench.record.billing import recorded_bill
from swaptwin.bench.record.reader import RecordReader
from swaptwin.bench.report.figure import TimeAxis
from swaptwin.bench.report.thinning import Series, thin
from swaptwin.common.arrays import Floats

HOUR_S = 3600
MOST_POINTS = 12_100  # all the samples that a run records by default
MOST_HEAT_CELLS = 260_000
MEAN_GRID_KW = f"(imported_kwh - exported_kwh) * {HOUR_S} / (end_s - time_s)"


def time_axis(record: RecordReader) -> TimeAxis:
    """The part of the run that was recorded."""
    start_s = record.facts["start_s"]
    ends_s = record.column("SELECT max(time_s) FROM samples UNION SELECT max(end_s) FROM hours")
    end_s = max(end_s or start_s for end_s in ends_s)
    return TimeAxis(start_s, max(end_s, start_s + 1), record.facts["zone"])


def read_columns(record: RecordReader, query: str, count: int) -> Floats:
    """NULL reads as NaN."""
    values = list(itertools.chain.from_iterable(record.tuples(query)))
    return np.array(values, dtype=float).reshape(-1, count).T


def sampled(record: RecordReader, column: str, table: str = "samples") -> Series:
    times_s, values = read_columns(record, f"SELECT time_s, {column} FROM {table} ORDER BY 1", 2)
    return thin(times_s, values, MOST_POINTS)


def hourly(record: RecordReader, expression: str, table: str = "hours") -> Series:
    """For a stepped line: a last point closes the last hour."""
    query = f"SELECT time_s, end_s, {expression} FROM {table} ORDER BY 1"
    starts_s, ends_s, values = read_columns(record, query, 3)
    return thin(np.append(starts_s, ends_s[-1:]), np.append(values, values[-1:]), MOST_POINTS)


def by_interval(record: RecordReader, expression: str) -> Series:
    """Likewise, but with only the points at which the value changes."""
    times_s, values = hourly(record, expression, "intervals")
    is_kept = np.diff(values, prepend=np.nan) != 0
    is_kept[-1:] = True
    return times_s[is_kept], values[is_kept]


def prices(record: RecordReader) -> Series:
    """At their own step, where that is finer than an hour."""
    query = "SELECT 1 FROM intervals GROUP BY CAST(time_s / 3600 AS INTEGER) HAVING {} LIMIT 1"
    is_fine = record.value(query.format("min(price_per_mwh) < max(price_per_mwh)"))
    return (by_interval if is_fine else hourly)(record, "price_per_mwh")


def so_far(expression: str, record: RecordReader) -> Series:
    """A sum over the hours, at each hour's end."""
    ends_s, values = read_columns(record, f"SELECT end_s, {expression} FROM hours ORDER BY 1", 2)
    return np.append(record.facts["start_s"], ends_s), np.append(0, np.cumsum(values))


def cost_so_far(record: RecordReader) -> Series:
    """The final cost at each hour's end. A billing period's charges are spread over its hours."""
    query = "SELECT time_s, end_s, energy_cost + degradation_cost FROM hours ORDER BY 1"
    starts_s, ends_s, costs = read_columns(record, query, 3)
    bill = recorded_bill(record)
    for item in bill.items if bill else ():
        if item.period_s:
            within_s = np.clip(ends_s, *item.period_s) - np.clip(starts_s, *item.period_s)
            costs = costs + item.cost * within_s / (within_s.sum() or 1.0)
    return np.append(record.facts["start_s"], ends_s), np.append(0, np.cumsum(costs))


def soc_percent_by_bay(record: RecordReader) -> Series:
    """Cell edges, and a row of cells for each bay. A cell keeps the SOC furthest from half."""
    times_s = np.array(record.column("SELECT time_s FROM samples ORDER BY 1"))
    bays = record.facts["scenario"]["station"]["bays"]
    period_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1.0
    if record.facts.get("measured"):  # it samples less often after its first hour
        gaps_s = np.diff(times_s)
        period_s = float(gaps_s[gaps_s < 100].max(initial=period_s))
    stride = math.ceil(len(times_s) * bays / MOST_HEAT_CELLS)
    start_s, width_s = float(times_s[0]), max(period_s, 0.001) * stride
    at_s, rows, soc = read_columns(
        record, "SELECT time_s, bay - 1, soc FROM bays WHERE state != 0", 3
    )
    columns = ((at_s - start_s) / width_s + 0.001).astype(int)
    # Of several values for one cell, the last stands.
    order = np.argsort(np.nan_to_num(np.abs(soc - 0.5), nan=-1.0), kind="stable")
    cells = np.full((bays, int(columns.max(initial=0)) + 1), np.nan)
    cells[rows[order].astype(int), columns[order]] = np.round(100 * soc[order])
    return start_s + width_s * np.arange(cells.shape[1] + 1), cells


def forecast_fans(record: RecordReader, column: str) -> Series:
    """Whole forecasts laid end to end: hours, and a row for each recorded percentile."""
    times_s: list[float] = []
    values: list[Any] = []
    for made_s, text in record.rows(f"SELECT time_s, {column} FROM forecasts ORDER BY 1"):
        first_s = made_s // HOUR_S * HOUR_S
        if times_s and first_s < times_s[-1]:
            continue
        hours = np.array(json.loads(text), dtype=float).T
        times_s += [first_s + HOUR_S * hour for hour in range(len(hours) + 1)]
        values += [*hours, np.full(hours.shape[1], np.nan)]
    return np.array(times_s[:MOST_POINTS]), np.array(values[:MOST_POINTS]).T
