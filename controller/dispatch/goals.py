"""Where each pack should go: by the plan, or without one by the fallback rule."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from swaptwin.controller.planning.interface import READY_MARGIN_SOC, Move, Plan
from swaptwin.protocols.clock.modes import HOUR_S
from swaptwin.scenarios.settings.station import StationSpec

_ARRIVED_SOC = 0.001
_TRIAL_SHARE = 0.25  # of the rating


@dataclass(slots=True)
class ControllablePack:
    """A pack in a bay that can be commanded."""

    bay: int
    pack_key: int
    soc: float
    position: int
    is_charging: bool
    is_stalled: bool  # its charger gives too little for anyone to wait on it
    is_limited: bool = False  # its charger gives less than it is asked


class SocGoal(NamedTuple):
    """The SOC that a bay's pack should reach, and by when."""

    bay: int
    target_soc: float
    by_s: float | None  # with none, as soon as it can be done
    is_optional: bool = False  # it gets only the power that the others leave
    most_kw: float = math.inf
    is_watched: bool = False  # it keeps its power to the end, and the next cycle is timed for that


class SocGoals(NamedTuple):
    """Each list has the most urgent first."""

    charge: list[SocGoal]
    discharge: list[SocGoal]


def fallback_goals(slots: Sequence[ControllablePack], station: StationSpec) -> SocGoals:
    """Charge every pack that is not ready, the fullest first, and export nothing."""
    target_soc = min(station.ready_soc + READY_MARGIN_SOC, station.max_soc)
    below_soc = target_soc - _ARRIVED_SOC
    unready = [s for s in slots if (s.is_charging or not s.position) and s.soc < below_soc]
    return SocGoals([SocGoal(slot.bay, target_soc, None) for slot in _fullest_first(unready)], [])


def policy_goals(
    moves: Mapping[int, Move], packs: Sequence[ControllablePack], station: StationSpec
) -> SocGoals:
    """A policy's moves as goals. The front buffer is kept here too, whatever the policy says."""
    by_key, goals = {pack.pack_key: pack for pack in packs}, SocGoals([], [])
    for key, move in moves.items():
        pack = by_key[key]
        goal = SocGoal(pack.bay, move.target_soc, None, most_kw=abs(move.power_kw), is_watched=True)
        if move.power_kw > 0:
            goals.charge.append(goal)
        elif not 0 < pack.position <= station.front_buffer:
            goals.discharge.append(goal)
    # A policy puts a slow bay last. At rest it would pass for mended, and be put first again.
    slow = [pack for pack in packs if pack.is_limited and pack.pack_key not in moves]
    trial_kw = _TRIAL_SHARE * station.charger.charge_kw
    for goal in fallback_goals(slow, station).charge:
        goals.charge.insert(0, goal._replace(most_kw=trial_kw))
    return goals


@dataclass
class ActivePlan:
    """The plan for this hour, adjusted for the swaps since it was made."""

    plan: Plan
    end_s: float
    planned_packs: frozenset[int]
    # A goal once met stays met, or a noisy SOC would keep starting the charger again.
    _arrived: set[int] = field(default_factory=set)
    _adopted: set[int] = field(default_factory=set)

    def goals(
        self, now_s: float, slots: Sequence[ControllablePack], station: StationSpec, short: int
    ) -> SocGoals:
        """`short` counts the waiting drivers for whom no pack is ready."""
        unready = fallback_goals(slots, station).charge
        cover, ready_bays = self._cover(now_s), {slot.bay for slot in slots if slot.position}
        rushed = {}
        if lacking := short + max(cover - len(ready_bays), 0):
            stalled = {slot.bay for slot in slots if slot.is_stalled}
            for goal in unready:
                if lacking and goal.bay not in ready_bays:
                    rushed[goal.bay] = goal
                    lacking -= goal.bay not in stalled
        kept, moves = max(station.front_buffer, cover), self.plan.moves
        moving = [s for s in slots if s.pack_key in moves and s.pack_key not in self._arrived]
        charge, discharge = [], []
        for slot in _fullest_first(moving):
            if slot.bay in rushed:
                continue
            move = moves[slot.pack_key]
            goal = SocGoal(slot.bay, move.target_soc, self.end_s)
            to_go_soc = move.target_soc - slot.soc
            if (to_go_soc if move.power_kw > 0 else -to_go_soc) < _ARRIVED_SOC:
                self._arrived.add(slot.pack_key)
            elif move.power_kw > 0:
                charge.append(goal)
            elif now_s < self.end_s and not short and not 0 < slot.position <= kept:
                discharge.append(goal)
        ready_soc = station.ready_soc
        charge.sort(key=lambda goal: goal.target_soc < ready_soc)
        for goal in unready if (returned := self._returned_bays(slots)) else ():
            if goal.bay in returned and goal.bay not in rushed:
                charge.append(SocGoal(goal.bay, goal.target_soc, None, is_optional=True))
        return SocGoals([*rushed.values(), *charge], discharge)

    def _cover(self, now_s: float) -> int:
        at_start, at_end = self.plan.cover
        return round(at_end + (at_start - at_end) * max(self.end_s - now_s, 0.0) / HOUR_S)

    def _returned_bays(self, slots: Sequence[ControllablePack]) -> set[int]:
        if (room := self.plan.charge_returned - len(self._adopted)) > 0:
            known = self.planned_packs | self._adopted
            self._adopted.update([s.pack_key for s in slots if s.pack_key not in known][:room])
        return {slot.bay for slot in slots if slot.pack_key in self._adopted}


def _fullest_first(slots: Iterable[ControllablePack]) -> list[ControllablePack]:
    return sorted(slots, key=attrgetter("soc"), reverse=True)
