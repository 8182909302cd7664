"""All that the dispatcher keeps for one bay, and the diagnosis that it draws from that."""

from collections.abc import Sequence

from swaptwin.controller.dispatch.bay_estimate import BayEstimate
from swaptwin.controller.dispatch.command_effect import CommandEffect
from swaptwin.controller.dispatch.pending_commands import PendingCommands
from swaptwin.controller.dispatch.supervisor import (
    BaySupervisor,
    Diagnosis,
    Evidence,
    SupervisorState,
)
from swaptwin.protocols.signals import BayCapabilities
from swaptwin.scenarios.settings.station import StationSpec

UNCONFIRMED = "it does not confirm its setpoints"
_UNMEASURED = "it gives no power reading, so the effect of its setpoints cannot be checked"
_UNDECIDED = (SupervisorState.CHECKING, SupervisorState.RECOVERING)
_SOUND, _NO_NEWS = Diagnosis(Evidence.SOUND), Diagnosis(Evidence.NO_NEWS)


class BayControl:
    """One bay's readings, commands and supervisor. In `shadow`, commands are not judged.

    Most bays are resting most of the time: sound, steady, and confirming one stop after another.
    Such a bay holds no power and has no trouble, so the station's sums and lists can pass over it.
    """

    def __init__(
        self, station: StationSpec, period_s: float, watchdog_s: float, now_s: float, shadow: bool
    ) -> None:
        self.view = BayEstimate(station, period_s, watchdog_s)
        self.commands = PendingCommands(station, watchdog_s, now_s)
        self.effect = CommandEffect(station.charger, period_s, watchdog_s)
        self.supervisor = BaySupervisor()
        self.is_measured = False  # this cycle brought a new reading of its power
        self.held_kw = (0.0, 0.0)  # the most that it may be drawing, and feeding
        self.is_resting = False
        self._shadow = shadow
        self._started_s = now_s
        self._confirm_within_s = watchdog_s + period_s
        self._is_overdue = False

    def observe(self, now_s: float, row: Sequence[float]) -> None:
        view, commands = self.view, self.commands
        is_fresh = view.observe(now_s, row)
        if self.is_resting and view.is_steady and commands.confirm_rest(now_s, view):
            self.effect.note_rest(now_s, view)
            return
        self.is_measured = is_fresh and view.gives_power
        commands.read_back(now_s, view)
        if not self._shadow:
            self.held_kw = commands.held_kw(now_s, view)
            if self.is_measured:
                self.effect.observe(now_s, view, commands)
        diagnosis = self._diagnose(now_s, is_fresh)
        self.supervisor.update(diagnosis)
        self.is_resting = (
            view.is_steady
            and diagnosis is _SOUND
            and not (self.supervisor.is_stopped or self._shadow or any(self.held_kw))
            and commands.is_resting(now_s)
            and self.effect.is_resting(view, commands)
        )

    def set_capabilities(self, can: BayCapabilities) -> None:
        self.commands.has_watchdog, self.commands.pause_kw = can.has_watchdog, can.pause_kw
        self.view.set_capabilities(can)
        self.is_resting = False

    def latch(self, reason: str) -> None:
        self.supervisor.update(Diagnosis(Evidence.WRONG_POWER, reason))
        self.is_resting = False

    @property
    def trouble(self) -> str | None:
        """What is lastingly wrong with a bay that is still in use."""
        if self.supervisor.is_stopped:
            return None
        if self._is_overdue:
            return f"{UNCONFIRMED}; the link may be losing them"
        return self.effect.shortfall or (None if self.view.gives_power else _UNMEASURED)

    @property
    def is_undecided(self) -> bool:
        """Whether its next reading may change its state for good or ill."""
        state = self.supervisor.state
        return state in _UNDECIDED or (
            self.effect.is_suspect and state is not SupervisorState.LATCHED
        )

    def clear_latch(self) -> None:
        self.effect.forget_wrong_readings()
        self.supervisor.update(Diagnosis(Evidence.CLEARED, "it awaits its next reading"))

    def beyond_reach_kw(self, side: int) -> float:
        """What no command of ours can lower. Side 0 is drawn power, and side 1 is fed."""
        if self.supervisor.is_stopped:
            return self.held_kw[side]
        excess_kw = self.effect.excess_kw
        if side:
            return -excess_kw if excess_kw < 0 else 0.0
        return (excess_kw if excess_kw > 0 else 0.0) + self.commands.pause_kw

    def _diagnose(self, now_s: float, is_fresh: bool) -> Diagnosis:
        """The gravest evidence comes first."""
        view, effect = self.view, self.effect
        if view.is_stale(now_s):
            return Diagnosis(Evidence.UNTRUSTED, "it gives no fresh readings")
        if effect.wrong and self.is_measured:
            return Diagnosis(Evidence.WRONG_POWER, effect.wrong)
        if view.alarm:
            return Diagnosis(Evidence.ALARM, view.alarm)
        silent_s = now_s - max(self.commands.confirmed_s, self._started_s)
        self._is_overdue = silent_s > self._confirm_within_s and not self._shadow
        # A lossy link is silent for that long every day or two, so it takes twice as long to stop.
        if self._is_overdue and silent_s > 2 * self._confirm_within_s:
            return Diagnosis(Evidence.UNTRUSTED, UNCONFIRMED)
        if not is_fresh:
            return _NO_NEWS
        if view.doubt:
            return Diagnosis(Evidence.UNTRUSTED, view.doubt)
        if view.is_pack_unconfirmed:
            return Diagnosis(Evidence.ODD_READING, "one reading shows another pack")
        if effect.is_odd and self.is_measured:
            return Diagnosis(Evidence.ODD_READING, "its power is not what it was told")
        return Diagnosis(Evidence.LESS_POWER, effect.shortfall) if effect.shortfall else _SOUND
