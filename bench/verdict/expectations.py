"""Judges each form of expectation. One that had nothing to judge fails: it proved nothing."""

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from swaptwin.bench.verdict.outcome import Check, Failure, times
from swaptwin.bench.verdict.trace import RecordedEvent, RunTrace
from swaptwin.common.arrays import Flags, Floats
from swaptwin.scenarios.settings.conditions import (
    Condition,
    ValueComparison,
    Values,
    parse_condition,
)
from swaptwin.scenarios.settings.expect import BAY_SIGNALS, EVENTS, Expectation

_ROUNDING_S = 1e-4
# A mean, a median or an extreme of nothing is no value, although the summary shows a number.
_TAKEN_OVER = {
    "wait_seconds_mean": ("swaps_served", "swaps_lost"),
    "wait_seconds_max": ("swaps_served", "swaps_lost"),
    "shortfall_free_percent": ("hours",),
    "solve_seconds_median": ("plans",),
}
# Each of a fault's bays must answer with these. Any one of them may answer with another event.
_EVENTS_OF_EACH_BAY = ("out-of-service", "in-service")


def judge_expectation(rule: Expectation, trace: RunTrace, scores: Mapping[str, Any]) -> Check:
    if rule.score:
        return _judge_score(rule.name, parse_condition(rule.score), scores)
    if rule.always:
        return _judge_always(rule, parse_condition(rule.always), trace)
    return _judge_response(rule, trace)


class _SampledCondition:
    """A condition at each sample, in one bay or for the station."""

    def __init__(self, condition: Condition, trace: RunTrace, bay: int | None) -> None:
        self.bay, self._condition, self._trace = bay, condition, trace
        self._holds, self._holds_or_is_moot = cache(self._compare), cache(self._compare_unless_moot)

    @cached_property
    def met(self) -> Flags:
        return np.asarray(self._condition.holds(self._holds))

    @cached_property
    def broken(self) -> Flags:
        """Missing data break a comparison. A value that cannot exist does not."""
        return ~np.asarray(self._condition.holds(self._holds_or_is_moot))

    def failure(self, name: str, time_s: float, sample: int) -> Failure:
        def outcome_of(one: ValueComparison) -> Any:
            return (self._holds_or_is_moot(one) if self.broken[sample] else self._holds(one))[
                sample
            ]

        blamed = self._condition.first_failing(outcome_of)
        return _failure(name, blamed, lambda n: self._values(n)[sample], float(time_s), self.bay)

    def _values(self, name: str) -> Floats:
        return self._trace.signal(name, self.bay)

    def _compare(self, one: ValueComparison) -> Flags:
        return np.asarray(one.holds(self._values))

    def _compare_unless_moot(self, one: ValueComparison) -> Flags:
        moot = [self._trace.cannot_exist(name, self.bay) for name in one.names]
        return np.asarray(np.logical_or.reduce([self._holds(one), *moot]))


def _sampled(condition: Condition, trace: RunTrace, bays: Sequence[int]) -> list[_SampledCondition]:
    if set(condition.names).isdisjoint(BAY_SIGNALS):
        return [_SampledCondition(condition, trace, None)]
    return [_SampledCondition(condition, trace, bay) for bay in bays or trace.bays]


def _unjudged(name: str, why: str) -> Check:
    return Check(name, why, [Failure(f"{name}: {why}", "expectation")])


def _judge_score(name: str, condition: Condition, scores: Mapping[str, Any]) -> Check:
    def value_of(key: str) -> float:
        is_of_nothing = key in _TAKEN_OVER and not any(map(scores.get, _TAKEN_OVER[key]))
        return math.nan if is_of_nothing or scores.get(key) is None else scores[key]

    def outcome_of(one: ValueComparison) -> Any:
        return one.holds(value_of)

    names = condition.names
    detail = ", ".join(f"{key if names[1:] else 'it'} is {value_of(key):g}" for key in names)
    if condition.holds(outcome_of):
        return Check(name, detail)
    blamed = condition.first_failing(outcome_of)
    if missing := [key for key in blamed.names if math.isnan(value_of(key))]:
        return _unjudged(name, f"this run has no {missing[0]}")
    return Check(name, detail, [_failure(name, blamed, value_of)])


def _judge_always(rule: Expectation, condition: Condition, trace: RunTrace) -> Check:
    failures: list[Failure] = []
    counts: dict[int | None, int] = {}
    forgiven: list[int | None] = []
    for sampled in _sampled(condition, trace, rule.bays):
        scope = _in_scope(rule, trace, sampled.bay)
        failures += _breaks(rule, sampled, trace.times_s, scope)
        counts[sampled.bay] = int((scope & sampled.met).sum())
        if not counts[sampled.bay] and (scope & sampled.broken).any():
            forgiven.append(sampled.bay)
    if failures:
        return Check(rule.name, f"broken {times(len(failures))}", failures)
    during = f" during {rule.during}" if rule.during else ""
    if forgiven:
        why = f"it never held{_in_bay(forgiven[0])}{during}, and the grace covered all of that"
        return _unjudged(rule.name, why)
    unseen = [bay for bay, count in counts.items() if not count]
    if len(unseen) == len(counts) or (unseen and rule.bays):
        where = _in_bay(unseen[0] if rule.bays else None) + during
        return _unjudged(rule.name, f"the record has no sample of {condition.names[0]}{where}")
    return Check(rule.name, f"held over {sum(counts.values()):,} samples")


def _in_bay(bay: int | None) -> str:
    return f" in bay {bay}" if bay else ""


def _breaks(
    rule: Expectation, sampled: _SampledCondition, times_s: Floats, scope: Flags
) -> Iterator[Failure]:
    """One for each stretch of broken samples that outlasts what is left of the grace.

    The grace is earned back second for second while the condition holds, so no dip renews it.
    """
    for scope_first, scope_end in _stretches(scope):
        used_s, mended_s = 0.0, -math.inf
        for first, end in np.add(_stretches(sampled.broken[scope_first:scope_end]), scope_first):
            first_s = float(times_s[first])
            used_s = max(used_s - (first_s - mended_s), 0.0)
            due_s = first_s + rule.grace - used_s - _ROUNDING_S
            late = max(first, int(np.searchsorted(times_s, due_s)))
            if late < end:
                yield sampled.failure(rule.name, times_s[late], late)
            if end < scope_end:
                mended_s = float(times_s[end])
                used_s = min(used_s + mended_s - first_s, rule.grace)


def _in_scope(rule: Expectation, trace: RunTrace, bay: int | None) -> Flags:
    scope = np.full(len(trace.times_s), rule.during is None)
    for episode in trace.episodes:
        concerns_bay = bay is None or rule.bays or not episode.bays or bay in episode.bays
        if episode.kind == rule.during and concerns_bay:
            scope[slice(*np.searchsorted(trace.times_s, (episode.start_s, episode.end_s)))] = True
    return scope


def _judge_response(rule: Expectation, trace: RunTrace) -> Check:
    assert rule.after and rule.then
    triggers = _moments(rule.after, rule.bays, trace)
    if not triggers:
        return _unjudged(rule.name, f"`{rule.after}` never happened")
    follow = _await_event if rule.then in EVENTS else _await_condition
    outcomes = list(follow(rule, triggers, trace))
    waits_s = [one for one in outcomes if not isinstance(one, Failure)]
    # A wait that the run's end cut short is neither met nor missed.
    missed = [one for one in outcomes if isinstance(one, Failure)]
    failures = [one for one in missed if (one.time_s or 0) <= trace.last_s]
    if failures:
        return Check(rule.name, f"missed {len(failures)} of {len(failures + waits_s)}", failures)
    if not waits_s:
        return _unjudged(rule.name, "the run ended before it could be judged")
    cut_short = f"; {len(missed)} cut short by the run's end" if missed else ""
    return Check(rule.name, f"met {times(len(waits_s))}, within {max(waits_s):g} s{cut_short}")


def _await_event(
    rule: Expectation, triggers: list[RecordedEvent], trace: RunTrace
) -> Iterator[float | Failure]:
    """For each trigger, the wait in seconds or else the failure."""
    assert rule.then and rule.within is not None
    events = trace.events(rule.then)
    # An event is no answer to itself.
    find = bisect.bisect_right if rule.then == rule.after else bisect.bisect_left
    for start_s, bays in triggers:
        first = find(events, start_s, key=_time_s)
        is_of_each = bays and rule.then in _EVENTS_OF_EACH_BAY
        for asked in [(bay,) for bay in bays] if is_of_each else [bays]:
            later = map(events.__getitem__, range(first, len(events)))
            answers_s = (one.time_s for one in later if _overlap(one.bays, asked))
            wait_s = next(answers_s, math.inf) - start_s
            bay = asked[0] if is_of_each else None
            missed = Failure(rule.name, "expectation", start_s + rule.within, bay=bay)
            yield wait_s if wait_s <= rule.within + _ROUNDING_S else missed


def _await_condition(
    rule: Expectation, triggers: list[RecordedEvent], trace: RunTrace
) -> Iterator[float | Failure]:
    """Likewise, for each trigger and bay."""
    assert rule.then
    in_each_bay = _sampled(parse_condition(rule.then), trace, ())
    for start_s, bays in triggers:
        # A condition triggers in its own bay, and is answered there.
        bays = (rule.bays or bays) if rule.after in EVENTS else (bays or rule.bays)
        for sampled in in_each_bay:
            if not bays or sampled.bay in (None, *bays):
                yield _answer(rule, sampled, trace, start_s)


def _answer(
    rule: Expectation, sampled: _SampledCondition, trace: RunTrace, start_s: float
) -> float | Failure:
    assert rule.within is not None
    times_s, due_s = trace.times_s, start_s + rule.within
    first, end = np.searchsorted(times_s, (start_s - _ROUNDING_S, due_s + _ROUNDING_S)).tolist()
    if first == end:
        what = f"{rule.name}: no sample fell in that time; lower record.period"
        return Failure(what, "expectation", due_s, bay=sampled.bay)
    if not sampled.met[first:end].any():
        return sampled.failure(rule.name, due_s, end - 1)
    met_s = float(times_s[first + sampled.met[first:end].argmax()])
    if rule.hold:
        until_s = trace.last_s if rule.hold == "end" else met_s + rule.hold
        scope = (times_s > met_s) & (times_s <= until_s + _ROUNDING_S)
        if lapse := next(_breaks(rule, sampled, times_s, scope), None):
            return lapse
        if until_s > trace.last_s + _ROUNDING_S or until_s == met_s:
            return Failure(rule.name, "expectation", math.inf)
        if not (scope & sampled.met).any():
            what = f"{rule.name}: no later sample shows that it held; lower record.period or grace"
            return Failure(what, "expectation", until_s, bay=sampled.bay)
    return max(met_s - start_s, 0.0)


def _moments(text: str, bays: Sequence[int], trace: RunTrace) -> list[RecordedEvent]:
    if text in EVENTS:
        return trace.events(text)
    return [
        RecordedEvent(float(trace.times_s[first]), (sampled.bay,) if sampled.bay else ())
        for sampled in _sampled(parse_condition(text), trace, bays)
        for first, _ in _stretches(sampled.met)
    ]


def _time_s(moment: RecordedEvent) -> float:
    return moment.time_s


def _overlap(bays: Sequence[int], others: Sequence[int]) -> bool:
    """No bays means the whole station."""
    return not (bays and others) or not set(bays).isdisjoint(others)


def _stretches(flags: Flags) -> list[list[int]]:
    """The first index of each run of true flags, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _failure(
    name: str,
    blamed: ValueComparison,
    values: Values,
    time_s: float | None = None,
    bay: int | None = None,
) -> Failure:
    value, bound = (
        None if math.isnan(number) else float(number)
        for number in (values(blamed.name), blamed.bound(values))
    )
    against = blamed.against if isinstance(blamed.against, str) else None
    return Failure(name, "expectation", time_s, blamed.name, bay, value, bound, against)
