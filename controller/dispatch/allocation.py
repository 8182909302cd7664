"""Shares the limits of one direction among the bays. All powers here are magnitudes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from swaptwin.controller.planning.interface import SETPOINTS_PER_KW


class PowerRequest(NamedTuple):
    """The power that one bay needs to be on time, and the power that it could use."""

    bay: int
    needed_kw: float  # the least that meets its goal in time
    wanted_kw: float  # what it would take if there is room
    usable_kw: float = math.inf  # it has been seen to leave any more than this unused


class SharedLimit(NamedTuple):
    """A limit on some bays together: the grid's, or a cabinet's."""

    bays: Sequence[int]
    limit_kw: float
    beyond_reach_kw: float = 0.0  # of what they hold, the part that no command of ours can lower
    unsettled_kw: float = 0.0  # of the limit, the part that is not for raising a bay


class Allocation(NamedTuple):
    """The power granted to each bay, and how much the limits held back."""

    granted_kw: dict[int, float]
    withheld_kw: float  # to be granted once other bays confirm that they have come down


def allocate(
    requests: Sequence[PowerRequest],
    limits: Sequence[SharedLimit],
    held_kw: Sequence[float],
    sent_kw: Mapping[int, float],
    minimum_kw: float,
    budget_kw: float = math.inf,
) -> Allocation:
    """Grant requests, most urgent first, so that each limit holds in whatever order they land.

    `held_kw` is the most that each bay may already have. `budget_kw` bounds the sum of the grants,
    but may be passed while they land.
    """
    limits_of: dict[int, list[int]] = {request.bay: [] for request in requests}
    spare_kw = []
    for index, limit in enumerate(limits):
        held_together_kw = sum([held_kw[bay] for bay in limit.bays])
        spare_kw.append(limit.limit_kw - held_together_kw - limit.unsettled_kw)
        for bay in limits_of.keys() & limit.bays:
            limits_of[bay].append(index)
    has_room = [kw >= 0 for kw in spare_kw]
    granted_kw, withheld_kw = {}, 0.0
    for bay, target_kw in _fair_targets(requests, limits, limits_of, budget_kw).items():
        ceiling_kw = math.inf
        for index in limits_of[bay]:
            most_kw = held_kw[bay] + spare_kw[index] if has_room[index] else sent_kw[bay]
            ceiling_kw = most_kw if most_kw < ceiling_kw else ceiling_kw
        if target_kw > ceiling_kw:
            withheld_kw, target_kw = withheld_kw + (target_kw - ceiling_kw), ceiling_kw
        # Rounding down to the registers' resolution keeps the wire from rounding up.
        power_kw = math.floor(target_kw * SETPOINTS_PER_KW + 1e-6) / SETPOINTS_PER_KW
        granted_kw[bay] = power_kw = power_kw if power_kw >= minimum_kw else 0.0
        for index in limits_of[bay] if power_kw > held_kw[bay] else ():
            spare_kw[index] -= power_kw - held_kw[bay]
    return Allocation(granted_kw, withheld_kw)


def _fair_targets(
    requests: Sequence[PowerRequest],
    limits: Sequence[SharedLimit],
    limits_of: Mapping[int, Sequence[int]],
    budget_kw: float,
) -> dict[int, float]:
    """Needs are met first, then wants, and last of all what a bay may leave unused."""
    left_kw = [max(limit.limit_kw - limit.beyond_reach_kw, 0.0) for limit in limits]
    budget_kw = max(budget_kw, 0.0)
    targets_kw = {request.bay: 0.0 for request in requests}
    for bay, level_kw in (
        *[(bay, need if need < usable else usable) for bay, need, _, usable in requests],
        *[(bay, want if want < usable else usable) for bay, _, want, usable in requests],
        *[(bay, want) for bay, _, want, usable in requests if want > usable],
    ):
        if not (extra_kw := level_kw - targets_kw[bay]):
            continue
        extra_kw = budget_kw if budget_kw < extra_kw else extra_kw
        for index in limits_of[bay]:
            extra_kw = left_kw[index] if left_kw[index] < extra_kw else extra_kw
        targets_kw[bay] += extra_kw
        budget_kw -= extra_kw
        for index in limits_of[bay]:
            left_kw[index] -= extra_kw
    return targets_kw
