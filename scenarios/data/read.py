"""Reads price and demand files into an hourly series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from swaptwin.protocols.errors import InputError
from swaptwin.protocols.text import read_text
from swaptwin.scenarios.data.series import HourlySeries
from swaptwin.scenarios.data.zones import period_text
from swaptwin.scenarios.settings.data import ReadOptions

__all__ = ["ReadOptions", "read_series"]


def read_series(
    paths: Path | Sequence[Path],
    kind: Literal["prices", "demand"],
    options: ReadOptions | None = None,
) -> HourlySeries:
    paths = [paths] if isinstance(paths, Path) else paths
    rows = [line.split(",") for path in paths for line in read_text(path).splitlines()[1:]]
    try:
        hours = np.array([row[0].removesuffix("Z") for row in rows], "datetime64[h]").astype(int)
        values = np.array([row[1] for row in rows], float)
    except (ValueError, IndexError) as error:
        raise InputError(f"{paths[0]}: expected rows of time,value: {error}") from None
    if not rows or (np.diff(hours) != 1).any():
        raise InputError(f"{paths[0]}: expected one row for each hour")
    zone = ((options and options.timezone) or "UTC") if rows[0][0].endswith("Z") else None
    period = period_text(hours[0], hours[-1] + 1, zone)
    return HourlySeries(int(hours[0]), values, zone, f"{kind}: {paths[0].name}, {period}")
