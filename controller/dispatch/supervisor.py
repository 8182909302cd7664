"""The state machine that decides whether a bay may be given power."""

from enum import IntEnum, StrEnum, auto
from typing import NamedTuple


class SupervisorState(StrEnum):
    """How far the dispatcher trusts a bay."""

    IN_SERVICE = "in service"
    CHECKING = "checking"  # one reading was odd: no more power until the next ones are in
    LIMITED = "limited"  # it gives less than asked, so other bays get the rest
    OUT_OF_SERVICE = "out of service"
    ALARM = "alarm"
    RECOVERING = "recovering"  # one reading has shown no alarm; a second must agree
    LATCHED = "latched"  # stopped until an operator clears it


class Evidence(IntEnum):
    """What one cycle has shown of a bay."""

    SOUND = auto()
    NO_NEWS = auto()
    ODD_READING = auto()
    LESS_POWER = auto()
    UNTRUSTED = auto()
    ALARM = auto()
    WRONG_POWER = auto()
    CLEARED = auto()


class Diagnosis(NamedTuple):
    """A cycle's evidence, with its cause in words if it is not good."""

    evidence: Evidence
    reason: str | None = None


_State = SupervisorState
_USUAL = {
    Evidence.SOUND: _State.IN_SERVICE,
    Evidence.ODD_READING: _State.CHECKING,
    Evidence.LESS_POWER: _State.LIMITED,
    Evidence.UNTRUSTED: _State.OUT_OF_SERVICE,
    Evidence.ALARM: _State.ALARM,
    Evidence.WRONG_POWER: _State.LATCHED,
}
# Evidence that a state's row does not list leaves the bay in that state.
TRANSITIONS: dict[SupervisorState, dict[Evidence, SupervisorState]] = {
    _State.IN_SERVICE: _USUAL,
    _State.CHECKING: _USUAL,
    _State.LIMITED: _USUAL,
    _State.OUT_OF_SERVICE: _USUAL,
    _State.ALARM: _USUAL
    | dict.fromkeys((Evidence.SOUND, Evidence.ODD_READING, Evidence.LESS_POWER), _State.RECOVERING),
    _State.RECOVERING: _USUAL,
    _State.LATCHED: {Evidence.CLEARED: _State.OUT_OF_SERVICE},
}
_STOPPED = frozenset({_State.OUT_OF_SERVICE, _State.ALARM, _State.RECOVERING, _State.LATCHED})
_RECOVERING = _State.RECOVERING


class BaySupervisor:
    """One bay's state in `TRANSITIONS`, and the reason for it."""

    def __init__(self) -> None:
        self.state = SupervisorState.OUT_OF_SERVICE
        self.reason: str | None = "it has not been read yet"
        self.is_stopped = True

    def update(self, diagnosis: Diagnosis) -> None:
        state = TRANSITIONS[self.state].get(diagnosis.evidence)
        if state is None:
            return
        self.state, self.is_stopped = state, state in _STOPPED
        if state is not _RECOVERING:  # which goes on naming the alarm
            self.reason = diagnosis.reason
