"""Writes a series as plain CSV, which the reader takes back exactly."""

from typing import TextIO

import numpy as np

from swaptwin.datafiles.series import HourlySeries
from swaptwin.datafiles.zones import HOUR_S


def write_series(target: TextIO, series: HourlySeries, step_s: int = HOUR_S) -> None:
    """`time,value` with the start of each step, in UTC where the zone is known."""
    starts_s = np.arange(series.first_hour * HOUR_S, series.end_hour * HOUR_S, step_s)
    times = np.datetime_as_string(starts_s.astype("datetime64[s]"))
    offset = "+00:00" if series.zone else ""
    rows = zip(times.tolist(), series.at_step(step_s).tolist(), strict=True)
    text = "time,value\n" + "".join(f"{t}{offset},{repr(v).removesuffix('.0')}\n" for t, v in rows)
    target.write(text)
