"""What a link does to messages, in simulated time.

An effect maps one message's arrival times to new ones: none is a loss, and two a duplicate.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Generic, Literal, Protocol, TypeVar

from swaptwin.protocols.clock.modes import to_millisecond

T = TypeVar("T")

REDELIVERY_S = 5.0


class LinkEffect(Protocol):
    """Something that a link does to each message, such as delaying or losing it."""

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]: ...


@dataclass(frozen=True)
class Delay:
    """Makes each message late, by a fixed time plus random jitter."""

    base_s: float
    jitter_s: float = 0.0
    distribution: Literal["uniform", "normal", "exponential"] = "uniform"

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]:
        return [arrival_s + self.base_s + self._jitter_s(rng) for arrival_s in arrivals_s]

    def _jitter_s(self, rng: Random) -> float:
        if not self.jitter_s:
            return 0.0
        if self.distribution == "normal":
            return max(rng.gauss(0.0, self.jitter_s), -self.base_s)
        if self.distribution == "exponential":
            return rng.expovariate(1 / self.jitter_s)
        return rng.uniform(0.0, self.jitter_s)


@dataclass
class Loss:
    """Loses `share` of the messages, `burst` in a row on average: a two-state Markov chain."""

    share: float
    burst: float = 1.0
    redelivered: bool = False  # QoS 1 sends again, so a loss only makes a message late
    _losing: set[int | None] = field(default_factory=set)

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]:
        if not self.redelivered:
            return [arrival_s for arrival_s in arrivals_s if not self._loses(bay, rng)]
        return [arrival_s + REDELIVERY_S * self._tries_lost(bay, rng) for arrival_s in arrivals_s]

    def _tries_lost(self, bay: int | None, rng: Random) -> int:
        return next(tries for tries in itertools.count() if not self._loses(bay, rng))

    def _loses(self, bay: int | None, rng: Random) -> bool:
        # Chance alone makes runs of 1 / (1 - share), so no burst can be shorter than that.
        recovery = min(1 / self.burst, 1 - self.share)
        chance = 1 - recovery if bay in self._losing else recovery * self.share / (1 - self.share)
        lost = rng.random() < chance
        (self._losing.add if lost else self._losing.discard)(bay)
        return lost


@dataclass(frozen=True)
class Duplication:
    """Sends `share` of the messages again, `gap_s` later."""

    share: float
    gap_s: float

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]:
        return arrivals_s + [t + self.gap_s for t in arrivals_s if rng.random() < self.share]


@dataclass(frozen=True)
class Reordering:
    """Holds some messages back, so that later ones overtake them."""

    share: float
    hold_s: float

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]:
        return [t + self.hold_s * (rng.random() < self.share) for t in arrivals_s]


@dataclass(frozen=True)
class Outage:
    """Loses every message."""

    def apply(self, arrivals_s: list[float], bay: int | None, rng: Random) -> list[float]:
        return []


@dataclass(frozen=True)
class TargetedEffect:
    """An effect on some bays' traffic or, with no bays, on all traffic."""

    effect: LinkEffect
    bays: frozenset[int] = frozenset()

    def hits(self, bay: int | None) -> bool:
        return not self.bays or bay in self.bays


class SimulatedLink(Generic[T]):
    """One direction of one protocol. Like TCP, it keeps each bay's messages in order."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._in_flight: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._last_arrival_s: dict[int | None, float] = {}
        self.set_effects(())

    def set_effects(self, effects: Sequence[TargetedEffect]) -> None:
        self._effects = tuple(effects)
        self._outages = [one for one in effects if isinstance(one.effect, Outage)]
        self._unordered = [e for e in effects if isinstance(e.effect, Duplication | Reordering)]
        self._ordered = [one for one in effects if one not in self._unordered]
        self.treats_bays_alike = all(
            isinstance(one.effect, Delay) and not one.effect.jitter_s and not one.bays
            for one in effects
        )
        bays = {bay for one in effects for bay in one.bays}
        self.delays_s = sorted({d for bay in (None, *bays) for d in self._delay_range_s(bay)} - {0})

    def is_down(self, bay: int | None = None) -> bool:
        return bool(self._outages) and any(outage.hits(bay) for outage in self._outages)

    @property
    def next_arrival_s(self) -> float:
        return self._in_flight[0][0] if self._in_flight else math.inf

    def send(self, now_s: float, message: T, bay: int | None = None) -> None:
        arrivals_s = self._through(self._ordered, [now_s], bay)
        if arrivals_s:
            ahead_s = self._last_arrival_s.get(bay, now_s), self._last_arrival_s.get(None, now_s)
            arrivals_s = [max(arrivals_s[0], *ahead_s)]
            self._last_arrival_s[bay] = arrivals_s[0]
        for arrival_s in self._through(self._unordered, arrivals_s, bay):
            heapq.heappush(self._in_flight, (to_millisecond(arrival_s), next(self._order), message))

    def take_arrived(self, now_s: float) -> list[T]:
        arrived = []
        while self._in_flight and self._in_flight[0][0] <= now_s:
            arrived.append(heapq.heappop(self._in_flight)[2])
        return arrived

    def _through(
        self, effects: list[TargetedEffect], times: list[float], bay: int | None
    ) -> list[float]:
        for one in effects:
            if one.hits(bay):
                times = one.effect.apply(times, bay, self._rng)
        return times

    def _delay_range_s(self, bay: int | None) -> tuple[float, float]:
        delays = [e.effect for e in self._effects if isinstance(e.effect, Delay) and e.hits(bay)]
        base_s = sum(delay.base_s for delay in delays)
        return base_s, base_s + sum(delay.jitter_s for delay in delays)
