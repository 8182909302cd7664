"""Decides which faults are active, and when that next changes."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from random import Random

from swaptwin.protocols.clock.modes import to_millisecond
from swaptwin.scenarios.settings.fault_base import FaultSettings
from swaptwin.scenarios.settings.wire_faults import ScenarioWireFault

_DAY_S = 86_400.0
_SHORTEST_S = 0.001


@dataclass(frozen=True)
class FaultEpisode:
    """One occurrence of a fault."""

    number: int
    fault: FaultSettings
    start_s: float
    end_s: float


class FaultSchedule:
    """The scenario's faults and those injected later, as episodes in time."""

    def __init__(self, faults: Iterable[FaultSettings], start_s: float, seed: int) -> None:
        self.active: dict[int, FaultEpisode] = {}
        # Raises InputError for a fault that this run cannot carry out.
        self.check: Callable[[FaultSettings], None] = lambda fault: None
        self._seed = seed
        self._numbers = itertools.count(1)
        self._ties = itertools.count()
        self._due: list[tuple[float, int, FaultSettings, Random]] = []
        self._armed: list[FaultSettings] = []
        for fault in faults:
            self.add(fault, start_s)

    @property
    def is_watching(self) -> bool:
        """Whether some fault is waiting for its condition."""
        return bool(self._armed)

    @property
    def next_change_s(self) -> float:
        next_start_s = self._due[0][0] if self._due else math.inf
        if not self.active:
            return next_start_s
        return min(next_start_s, *[episode.end_s for episode in self.active.values()])

    @property
    def pending(self) -> list[FaultSettings]:
        """Those that may yet start."""
        return [*(fault for _, _, fault, _ in self._due), *self._armed]

    def add(self, fault: FaultSettings, from_s: float) -> None:
        # Seeded by the fault itself, so that dropping one fault moves no other.
        rng = Random(f"{self._seed} {fault.kind} {fault.bays} {fault.at} {fault.per_day}")
        self._plan(fault, from_s + fault.at, rng)

    def clear(self, number: int, end_s: float) -> None:
        episode = self.active[number]
        self.active[number] = FaultEpisode(number, episode.fault, episode.start_s, end_s)

    def withdraw(self, fault: FaultSettings) -> bool:
        """Keep a fault from starting. Return whether it still would have."""
        count = len(self.pending)
        self._due = sorted(due for due in self._due if due[2] is not fault)
        self._armed = [armed for armed in self._armed if armed is not fault]
        return len(self.pending) < count

    def update(
        self, now_s: float, holds: Callable[[FaultSettings], bool]
    ) -> tuple[list[FaultEpisode], list[FaultEpisode]]:
        """Return the episodes that start now, and those that end."""
        ended = [episode for episode in self.active.values() if episode.end_s <= now_s]
        for episode in ended:
            del self.active[episode.number]
        starting: list[FaultSettings] = []
        while self._due and self._due[0][0] <= now_s:
            _, _, fault, rng = heapq.heappop(self._due)
            (self._armed if fault.when else starting).append(fault)
            if fault.per_day:
                self._plan(fault, now_s + (fault.duration or 0.0), rng)
        for fault in [fault for fault in self._armed if holds(fault)]:
            self._armed.remove(fault)
            starting.append(fault)
        return [self._start(fault, now_s) for fault in starting], ended

    def _plan(self, fault: FaultSettings, earliest_s: float, rng: Random) -> None:
        wait_s = rng.expovariate(fault.per_day / _DAY_S) if fault.per_day else 0.0
        start_s = to_millisecond(earliest_s + wait_s)
        heapq.heappush(self._due, (start_s, next(self._ties), fault, rng))

    def _start(self, fault: FaultSettings, now_s: float) -> FaultEpisode:
        is_instant = isinstance(fault, ScenarioWireFault) and fault.is_instant
        duration_s = _SHORTEST_S if is_instant else fault.duration
        end_s = to_millisecond(now_s + max(duration_s, _SHORTEST_S)) if duration_s else math.inf
        episode = FaultEpisode(next(self._numbers), fault, now_s, end_s)
        self.active[episode.number] = episode
        return episode
