"""The commands that one charger has, or may yet get. All of them count against the grid limit."""

import math
from collections import deque
from typing import NamedTuple

from swaptwin.common.arrays import clamp
from swaptwin.controller.dispatch.bay_estimate import BayEstimate
from swaptwin.protocols.signals import SEQUENCE_MODULUS, is_newer
from swaptwin.scenarios.settings.station import StationSpec

# A new controller numbers from this far ahead, so that its predecessor's late commands lose.
_TAKEOVER_JUMP = 1000
_READBACK_KW = 0.15  # or less, for a small charger: a third of its reading's noise
_READBACK_SHARE = 0.02
# From taking a setpoint until the ramp starts, and until a meter has averaged over its end.
_DEAD_TIME_S = 2.0


class _SentCommand(NamedTuple):
    time_s: float
    sequence: int
    power_kw: float


class PendingCommands:
    """One charger's setpoints, from the last that it confirmed to the last one sent."""

    def __init__(self, station: StationSpec, watchdog_s: float, now_s: float) -> None:
        charger = station.charger
        self._charge_kw, self._discharge_kw = charger.charge_kw, charger.discharge_kw
        self.sent_kw = 0.0
        self.confirmed_s = -math.inf
        self.has_rival = False
        self.has_watchdog = True
        self.pause_kw = 0.0  # what it draws when told to stop
        # As of the last reading: the lowest and highest setpoint that the charger may be
        # following, or ramping from.
        self.acting_range_kw = (0.0, 0.0)
        self._safe_setpoint_kw = station.safe_setpoint_kw
        self._watchdog_s = watchdog_s
        # A command arrives within one watchdog time, or the link is down, and holds for another.
        self._lifetime_s = 2 * watchdog_s
        swing_kw = charger.charge_kw + charger.discharge_kw
        self._settling_s = _DEAD_TIME_S + swing_kw / charger.ramp_kw_per_s
        self._sequence = 0
        self._confirmed_kw = 0.0
        # Until a command of ours is confirmed, an earlier controller's may be in flight.
        self._inherited_until_s = now_s + self._lifetime_s
        self._pending: list[_SentCommand] = []
        self._overtaken: list[_SentCommand] = []
        self._lapsed_kw = (0.0, 0.0)  # the range of those never confirmed, with no watchdog
        # Setpoints that were replaced: (until when the charger may be ramping from it, power).
        self._ramping: deque[tuple[float, float]] = deque()
        # Likewise, until when a copy of it may arrive at a charger that takes no sequence numbers.
        self._repeatable: deque[tuple[float, float]] = deque()

    def lag_s(self, now_s: float) -> float:
        """How long the oldest unconfirmed command has been out."""
        return now_s - self._pending[0].time_s if self._pending else 0.0

    def send(self, now_s: float, power_kw: float, view: BayEstimate) -> int:
        """Note a command, and return its sequence number."""
        if not self._sequence and view.last_sequence >= 0:
            self._sequence = int(view.last_sequence) + _TAKEOVER_JUMP
        if self._sequence:
            self._sequence = self._sequence % SEQUENCE_MODULUS + 1
        elif power_kw != self.sent_kw:
            self._repeatable.append((now_s + self._lifetime_s, self.sent_kw))
        self.sent_kw = power_kw
        self._pending.append(_SentCommand(now_s, self._sequence, power_kw or self.pause_kw))
        return self._sequence

    def read_back(self, now_s: float, view: BayEstimate) -> None:
        self._expire(now_s)
        if self._pending and view.fresh_s >= self._pending[0].time_s:
            if self._sequence and view.last_sequence >= 0:
                self._read_sequence(now_s, view)
            else:
                self._read_value(now_s, view)
        low_kw = high_kw = self._confirmed_kw
        for entry in (*self._pending, *self._ramping):
            power_kw = entry[-1]
            low_kw = power_kw if power_kw < low_kw else low_kw
            high_kw = power_kw if power_kw > high_kw else high_kw
        self.acting_range_kw = low_kw, high_kw

    def is_resting(self, now_s: float) -> bool:
        """Whether it has just confirmed a stop, and no other command can be acting."""
        is_settled = not (self._pending or self._overtaken or self._ramping or self._repeatable)
        is_stopped = self.confirmed_s == now_s and not (self._confirmed_kw or self.sent_kw)
        return is_settled and is_stopped and not self.has_rival

    def confirm_rest(self, now_s: float, view: BayEstimate) -> bool:
        """`read_back` for a charger that was resting. False, and nothing done, if it is no more."""
        if len(self._pending) != 1:
            return False
        sent_s, sequence, power_kw = self._pending[0]
        if power_kw or not 0 < sequence == view.last_sequence:
            return False
        if not now_s - self._lifetime_s <= sent_s <= now_s:
            return False
        self._pending.clear()
        self.confirmed_s = now_s
        return True

    def held_kw(self, now_s: float, view: BayEstimate) -> tuple[float, float]:
        """The most that the bay may be drawing, and the most that it may be feeding."""
        if self._is_inherited(now_s):
            return self._charge_kw, self._discharge_kw * view.can_discharge
        powers_kw, measured_kw = [*self._lapsed_kw], 0.0
        if self._pending or self._overtaken:
            powers_kw += [sent.power_kw for sent in self._pending + self._overtaken]
            powers_kw.append(self._safe_setpoint_kw if self._pending else 0.0)
        # A bay is told to stop once it is stale; a lifetime later it has, or its watchdog has.
        if not (self.has_watchdog and view.is_stale(now_s - self._lifetime_s)):
            measured_kw = view.power_kw
            powers_kw.append(self._confirmed_kw)
            if not math.isnan(view.active_setpoint_kw):
                powers_kw.append(view.active_setpoint_kw)
        powers_kw.sort()
        drawn_kw = clamp(powers_kw[-1], 0.0, self._charge_kw)
        fed_kw = clamp(0.0 - powers_kw[0], 0.0, self._discharge_kw)
        return (
            measured_kw if measured_kw > drawn_kw else drawn_kw,
            -measured_kw if -measured_kw > fed_kw else fed_kw,
        )

    def explained_range_kw(self, now_s: float) -> tuple[float, float]:
        """The powers that a sound charger could show, on any link. Zero is always among them."""
        if self._is_inherited(now_s):
            return -self._discharge_kw, self._charge_kw
        if self._sequence:
            powers_kw = [*self.acting_range_kw, self._safe_setpoint_kw if self._pending else 0.0]
        else:
            powers_kw = [power_kw for _, power_kw in self._repeatable + self._ramping]
            powers_kw += (self.sent_kw, self.pause_kw, self._safe_setpoint_kw)
        powers_kw.append(0.0)
        powers_kw.sort()
        return powers_kw[0], powers_kw[-1]

    def least_kw(self, view: BayEstimate) -> float:
        """The power that the charger owes, whichever of its setpoints it is following."""
        if self._sequence and self._pending and not abs(view.active_setpoint_kw) > 0:
            return 0.0  # the link is losing setpoints, and its watchdog may have expired
        return clamp(0.0, *self.acting_range_kw)

    def _is_inherited(self, now_s: float) -> bool:
        return self.confirmed_s == -math.inf and (
            now_s < self._inherited_until_s or not self.has_watchdog
        )

    def _expire(self, now_s: float) -> None:
        pending, oldest_s = self._pending, now_s - self._lifetime_s
        while pending and pending[0].time_s < oldest_s:
            power_kw = pending.pop(0).power_kw
            if not self.has_watchdog:
                self._lapsed_kw = min(*self._lapsed_kw, power_kw), max(*self._lapsed_kw, power_kw)
        if self._overtaken:
            self._overtaken = [sent for sent in self._overtaken if sent.time_s >= oldest_s]
        for replaced in (self._ramping, self._repeatable):
            while replaced and replaced[0][0] < now_s:
                replaced.popleft()

    def _read_sequence(self, now_s: float, view: BayEstimate) -> None:
        echoed = int(view.last_sequence)
        for index, sent in enumerate(self._pending):
            if sent.sequence == echoed:
                self.has_rival = False
                self._confirm(now_s, index, view)  # the charger refuses all that is older
                return
        self.has_rival = echoed != 0 and is_newer(echoed, self._sequence)

    def _read_value(self, now_s: float, view: BayEstimate) -> None:
        """With no sequence numbers, a command is known by its value."""
        pending, overdue_s = self._pending, now_s - self._watchdog_s
        matches = [_shows(view, sent.power_kw, sent.time_s <= overdue_s) for sent in pending]
        if True not in matches:
            return
        first = last = matches.index(True)
        while last + 1 < len(matches) and matches[last + 1]:
            last += 1
        # One that was never seen to act may still come, and nothing would refuse it.
        self._overtaken += pending[:first]
        self._overtaken += [
            sent for sent in pending[first : last + 1] if not _is_followed(view, sent.power_kw)
        ]
        self._confirm(now_s, last, view)

    def _confirm(self, now_s: float, index: int, view: BayEstimate) -> None:
        replaced_kw = [self._confirmed_kw]
        if index:
            replaced_kw += [sent.power_kw for sent in self._pending[:index]]
        if self.confirmed_s == -math.inf:
            replaced_kw.append(view.power_kw)  # an earlier controller's
        self._confirmed_kw = self._pending[index].power_kw
        for power_kw in replaced_kw:
            if power_kw != self._confirmed_kw:
                self._ramping.append((now_s + self._settling_s, power_kw))
        del self._pending[: index + 1]
        self.confirmed_s, self._lapsed_kw = now_s, (0.0, 0.0)


def _shown_kw(view: BayEstimate, power_kw: float) -> tuple[float, float]:
    """The reading that tells of the setpoint, and how near to this power it can be expected."""
    slack_kw = min(_READBACK_KW, view.power_noise_kw / 3) + _READBACK_SHARE * abs(power_kw)
    if math.isnan(view.active_setpoint_kw):
        return view.power_kw, 5 * slack_kw + view.power_noise_kw
    return view.active_setpoint_kw, slack_kw


def _is_followed(view: BayEstimate, power_kw: float) -> bool:
    shown_kw, slack_kw = _shown_kw(view, power_kw)
    return abs(shown_kw - power_kw) <= slack_kw


def _shows(view: BayEstimate, power_kw: float, is_overdue: bool) -> bool:
    if not view.has_pack:
        return True  # a bay clears its setpoint before its pack moves
    if not (is_overdue or math.isnan(view.active_setpoint_kw)):
        return _is_followed(view, power_kw)
    # Measured power can show only that the charger does no more than it was told. That is also all
    # that is asked of one which has had time enough, and may be cutting its setpoints short.
    shown_kw, slack_kw = _shown_kw(view, power_kw)
    return min(power_kw, 0.0) - slack_kw <= shown_kw <= max(power_kw, 0.0) + slack_kw
