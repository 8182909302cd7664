"""The cost to go from the end of this hour in each scenario, and what then happens."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptwin.controller.planning import congestion, later_hours
from swaptwin.controller.planning.hour import Hour
from swaptwin.controller.planning.later_hours import TOLERANCE

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

STOCK_PIECES = 24


@dataclass(frozen=True, eq=False)
class Outlook:
    """A scenario's later cost is Σ over packs `later`, plus `congestion`, plus a constant."""

    later: Floats  # N×K×S
    later_if_ready: Floats  # N×S
    stored_kwh: Floats  # N×K: what each option adds to the stock
    stocks: Floats  # evenly spaced
    congestion: Floats  # stocks×S: what the grid limits add to the later hours


class Course(NamedTuple):
    """What follows a first action, in each scenario."""

    cost: dict[str, Floats]  # S, by term
    shortfall: Floats  # H×S
    ready: Floats  # H×S
    grid_kw: Floats  # H×S


def look_ahead(hour: Hour) -> Outlook:
    line, options = hour.line, hour.line.options
    soonest = _hours_to_ready_flat_out(hour)
    served = _serve(hour, line.ready_now, soonest)
    later = _later_costs(hour, served, soonest)

    stored_kwh = np.interp(options.soc, hour.usual.soc, hour.usual.stored_kwh)
    stored_now = np.interp(line.soc, hour.usual.soc, hour.usual.stored_kwh)
    fill_kwh, drain_kwh = _grid_limits_kwh(hour)
    lowest = max(stored_kwh[:, 0].sum(), stored_now.sum() - drain_kwh * line.hours)
    highest = min(stored_kwh[:, -1].sum(), stored_now.sum() + fill_kwh * line.hours)
    stocks = np.linspace(lowest, max(highest, lowest + 1.0), STOCK_PIECES + 1)
    store = _store(hour, served, stored_now)
    limited = congestion.cost_of_stock(store, fill_kwh, drain_kwh, stocks)
    unlimited = congestion.cost_of_stock(store, np.inf, np.inf, stocks)
    return Outlook(later[:, :-1], later[:, -1], stored_kwh, stocks, limited - unlimited)


def follow(hour: Hour, mix: Floats) -> Course:
    """Play each scenario on from this first action, with the packs as one store of energy."""
    line, usual, pack = hour.line, hour.usual, hour.usual.linear
    soc, need = np.vecdot(mix, line.options.soc), np.vecdot(mix, line.options.hours_to_ready)
    order = np.argsort(np.ceil(need - TOLERANCE), kind="stable")
    kept = int((need[: line.ready_now] <= TOLERANCE).sum())
    served = _serve(hour, kept, need[order])
    stored = np.interp(soc[order], usual.soc, usual.stored_kwh)
    store = _store(hour, served, stored)
    stocks, added = congestion.best_path(store, *_grid_limits_kwh(hour), stored.sum())

    filled, drained = np.maximum(added, 0.0), np.maximum(-added, 0.0)
    bought, sold = filled * pack.bought_kwh, drained * pack.sold_kwh
    above_returned = stocks - len(soc) * usual.returned_kwh
    ready = np.vstack([np.full(len(hour.weights), kept), above_returned / store.swap_kwh + 1e-6])
    ready[1] = (need <= TOLERANCE).sum() - served[0]
    ready = np.floor(ready).clip(0, len(soc))
    resting = len(soc) * pack.resting_wear(usual.returned_kwh) + store.holding_cost * above_returned
    shortfall = (hour.demand - served).astype(float)
    energy_now, wear_now = this_hour_cost(hour, mix)
    cost = {
        "energy": energy_now + (hour.buy[1:] * bought - hour.sell[1:] * sold).sum(axis=0),
        "wear": wear_now
        + (pack.swap_fill_wear * filled + pack.swap_drain_wear * drained).sum(axis=0)
        + (resting[1:] + resting[:-1]).sum(axis=0) / 2,
        "shortfall": hour.shortfall_cost * shortfall.sum(axis=0),
        "terminal": -hour.energy_value * stocks[-1] - hour.settings.terminal_ready_pack * ready[-1],
    }
    grid_kw = np.vstack(
        [
            np.full(len(hour.weights), np.vdot(mix, line.options.grid_kwh) / line.hours),
            bought - sold,
        ]
    )
    return Course(cost, shortfall, np.maximum(ready[:-1], served), grid_kw)


def this_hour_cost(hour: Hour, mix: Floats) -> tuple[Floats, float]:
    """The first action's cost of energy in each scenario, and of wear."""
    kwh = np.vecdot(mix, hour.line.options.grid_kwh)
    energy = hour.buy[0] * kwh[kwh > 0].sum() + hour.sell[0] * kwh[kwh < 0].sum()
    return energy, float(np.vdot(mix, hour.line.options.wear_cost))


def last_export_hours(hour: Hour) -> Counts:
    """For each pack (N×S), the hour after which it stands in the front buffer until it leaves."""
    hours, packs = len(hour.demand), len(hour.line.soc)
    never_before = np.where(np.arange(packs) < hour.line.ready_now, 0, hours)
    return later_hours.hours_reached(hour.demand, hour.station.front_buffer, never_before)


def _hours_to_ready_flat_out(hour: Hour) -> Floats:
    """Each pack's need at the end of this hour, if the line is charged in turn."""
    options, packs = hour.line.options, np.arange(len(hour.line.soc))
    rest = np.abs(options.grid_kwh).argmin(axis=1)
    top = np.maximum(options.hours_to_ready.argmin(axis=1), rest)
    wanted = options.grid_kwh[packs, top]
    left = hour.import_kw * hour.line.hours - (wanted.cumsum() - wanted)
    unmet = 1 - np.clip(left / np.maximum(wanted, 1e-9), 0.0, 1.0)
    at_rest, at_top = options.hours_to_ready[packs, rest], options.hours_to_ready[packs, top]
    return at_top + unmet * (at_rest - at_top)


def _serve(hour: Hour, ready_now: int, hours_to_ready: Floats) -> Counts:
    chargers = hour.import_kw / min(hour.station.charger.charge_kw, hour.station.grid.import_kw)
    return later_hours.serve_drivers(
        hour.demand, ready_now, hours_to_ready, hour.usual.returned_hours, chargers
    )


def _later_costs(hour: Hour, served: Counts, soonest: Floats) -> Floats:
    """Each option's cost to go (N×(K+1)×S). The extra option is to be ready."""
    line, (hours, scenarios) = hour.line, served.shape
    earliest = 1 + np.ceil(soonest - TOLERANCE).astype(np.int64)
    earliest[: line.ready_now] = 0
    deadlines = later_hours.hours_reached(served, hour.reserve_packs, earliest)
    last_export = last_export_hours(hour)
    buy, sell = hour.buy.astype(np.float32), hour.sell.astype(np.float32)
    at_horizon = {}
    for table in set(line.tables):
        worth = np.outer(table.stored_kwh, hour.energy_value)
        worth[table.ready_level :] += hour.settings.terminal_ready_pack
        at_horizon[table] = (-worth).astype(np.float32)

    packs = len(line.soc)
    places = later_hours.hours_reached(served, hour.reserve_packs, np.zeros(2 * packs, np.int64))
    if_overtaken = np.take_along_axis(places, np.arange(packs)[:, None] + served[0], axis=0)
    miss_cost = np.where(deadlines < hours, hour.shortfall_cost, float(later_hours.NEVER))
    ready = np.array([(t.ready_level, 0.0, t.full_kwh, t.returned_kwh) for t in line.tables])
    position = np.hstack([line.options.position, ready[:, :1]])
    need = np.hstack([line.options.hours_to_ready, ready[:, 1:2]])
    above_returned = np.hstack([line.options.stored_kwh, ready[:, 2:3]]) - ready[:, 3:]
    cost = np.empty((*position.shape, scenarios))
    for i, table in enumerate(line.tables):
        limits = (deadlines[i], last_export[i], at_horizon[table])
        by_level = later_hours.cost_by_level(*table.singles, table.ready_level, buy, sell, *limits)
        options = (position[i], need[i], above_returned[i])
        if_late = (table.returned_level, if_overtaken[i], miss_cost[i], hour.energy_value)
        later_hours.cost_by_option(by_level, *options, *if_late, cost[i])
    return cost


def _grid_limits_kwh(hour: Hour) -> tuple[float, float]:
    pack = hour.usual.linear
    return hour.import_kw / pack.bought_kwh, hour.export_kw / max(pack.sold_kwh, 1e-9)


def _store(hour: Hour, served: Counts, stored_kwh: Floats) -> congestion.Store:
    usual, pack = hour.usual, hour.usual.linear
    swap_kwh = usual.full_kwh - usual.returned_kwh
    lead_kwh = np.arange(swap_kwh, 0.0, -max(pack.fill_kwh_per_hour, swap_kwh / len(served)))
    empty_stock = np.full(len(stored_kwh) + 1, len(stored_kwh) * usual.returned_kwh)
    empty_stock[:-1] -= np.maximum(usual.returned_kwh - stored_kwh[::-1], 0.0).cumsum()[::-1]
    fill_cost = hour.buy * pack.bought_kwh + pack.swap_fill_wear
    holding = pack.resting_wear(usual.full_kwh) - pack.resting_wear(usual.returned_kwh)
    return congestion.Store(
        fill_cost=fill_cost,
        drain_gain=np.minimum(hour.sell * pack.sold_kwh - pack.swap_drain_wear, fill_cost),
        holding_cost=holding / swap_kwh,
        terminal_value=hour.energy_value,
        shortfall_cost=hour.shortfall_cost / swap_kwh,
        served=served,
        least=congestion.least_stock(served, lead_kwh, empty_stock),
        packs=len(stored_kwh),
        full_kwh=usual.full_kwh,
        swap_kwh=swap_kwh,
        fill_per_pack=pack.fill_kwh_per_hour,
        drain_per_pack=pack.drain_kwh_per_hour,
    )
