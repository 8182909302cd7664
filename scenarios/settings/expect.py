"""What a run must show: bounds on scores, conditions that always hold, and timely responses."""

import re
import typing
from collections.abc import Callable, Collection
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from swaptwin.common.settings import KeyedValueError, PositiveSeconds, Seconds, Settings
from swaptwin.common.validation import did_you_mean
from swaptwin.scenarios.settings.conditions import parse_condition
from swaptwin.scenarios.settings.fault_base import BayNumbers
from swaptwin.scenarios.settings.faults import FAULT_KINDS

SCORES = (
    *("hours", "swaps_requested", "swaps_served", "swaps_lost", "shortfall_hours"),
    *("shortfall_free_percent", "wait_seconds_mean", "wait_seconds_max", "energy_cost"),
    *("degradation_cost", "final_cost", "stock_correction_cost", "cost_per_swap", "imported_kwh"),
    *("exported_kwh", "peak_import_kw", "energy_balance_error_percent", "front_buffer_kwh"),
    *("watchdog_expiries", "protection_interventions", "limit_violations", "limits_breached"),
    *("unsafe_commands", "plans", "fallback_plans", "forecast_scenarios", "solve_seconds_median"),
    *("demand_charge_cost", "fixed_cost", "peak_15min_kw", "site_load_kwh", "site_load_cost"),
    *("clock_steps", "clock_overruns"),
    *("step_jitter_ms_median", "step_jitter_ms_p99", "step_jitter_ms_max"),
)
STATION_SIGNALS = (
    *("grid_kw", "ready_packs", "waiting_drivers", "price_per_mwh"),
    *("telemetry_age_s", "setpoint_delay_s"),
)
PACK_SIGNALS = (
    *("soc", "temperature_c", "voltage_v", "current_a", "cell_max_v", "cell_min_v"),
    *("charge_limit_kw", "discharge_limit_kw"),
)
BAY_SIGNALS = ("power_kw", "setpoint_kw", "queue_position", "state", *PACK_SIGNALS)
SIGNALS = (*STATION_SIGNALS, *BAY_SIGNALS)
FAULT_NAMES = tuple(typing.get_args(k.model_fields["kind"].annotation)[0] for k in FAULT_KINDS)
FAULT_EVENTS = tuple(f"{kind} {edge}" for kind in FAULT_NAMES for edge in ("starts", "ends"))
EVENTS = (
    *("swap", "plan", "fallback-plan", "out-of-service", "in-service", "second-controller"),
    *("trouble", "trouble-over", "dropped-message"),
    *FAULT_EVENTS,
)


def _condition_on(
    names: Collection[str], noun: str, or_event: bool = False
) -> Callable[[str], str]:
    def check(written: str) -> str:
        text = " ".join(written.split())
        if or_event and not re.search("[<=>]", text):
            if text in FAULT_NAMES:
                raise ValueError(f"write `{text} starts` or `{text} ends`")
            if text not in EVENTS:
                raise ValueError(f"{text!r} is no event; {did_you_mean(text, EVENTS, 'events')}")
            return text
        for name in parse_condition(text).names:
            if name not in (*SIGNALS, *SCORES):
                raise ValueError(f"{name} is no {noun}; {did_you_mean(name, names, f'{noun}s')}")
            if name not in names:
                kind, key = ("signal", "always") if name in SIGNALS else ("score", "score")
                raise ValueError(f"{name} is a {kind}, not a {noun}; write `{key}: {text}`")
        return text

    return check


def _fault_name(name: str) -> str:
    if name not in FAULT_NAMES:
        raise ValueError(f"{name} is no fault; {did_you_mean(name, FAULT_NAMES, 'kinds')}")
    return name


_Text = Annotated[str, Field(max_length=300)]
_OnScore = Annotated[_Text, AfterValidator(_condition_on(SCORES, "score"))]
_OnSignal = Annotated[_Text, AfterValidator(_condition_on(SIGNALS, "signal"))]
_Happening = Annotated[_Text, AfterValidator(_condition_on(SIGNALS, "signal", or_event=True))]
_COMPANIONS = {
    "score": (),
    "always": ("during", "grace", "bays"),
    "after": ("then", "within", "hold", "grace", "bays"),
}


class Expectation(Settings):
    """One of `score`, `always` or `after`."""

    score: _OnScore | None = None
    """A bound on a score of the summary, such as `swaps_lost <= 2` or `final_cost = 90 +- 5%`."""
    always: _OnSignal | None = None
    """A condition that holds at every recorded sample, such as `ready_packs >= 1`."""
    during: Annotated[str, AfterValidator(_fault_name)] | None = None
    """With `always`: judge it only while a fault of this kind is active, which must happen."""
    grace: Seconds = 0.0
    """With `always` or `hold`: it may be broken for less than this. Holding earns it back."""
    after: _Happening | None = None
    """An event, such as `link-outage ends`, or a condition that comes true. It must happen."""
    then: _Happening | None = None
    """With `after`: the event or condition that must follow, each time."""
    within: Seconds | None = None
    """With `after`: how soon."""
    hold: PositiveSeconds | Literal["end"] | None = None
    """With `after`: once `then` is met, it must stay so for this long, or until the run's `end`."""
    bays: BayNumbers = ()
    """The bays whose signals are judged. With none, those of the fault that is named, or all."""

    @property
    def name(self) -> str:
        """The expectation as a sentence."""
        if self.score:
            return self.score
        words = [
            f"always {self.always}" if self.always else f"after {self.after}, {self.then}",
            self.bays and f"in bay{'s' * (len(self.bays) > 1)} {', '.join(map(str, self.bays))}",
            self.during and f"during {self.during}",
            self.after and f"within {self.within:g} s",
            self.hold and ("to the end" if self.hold == "end" else f"for {self.hold:g} s"),
            self.grace and f"with {self.grace:g} s of grace",
        ]
        return " ".join(word for word in words if isinstance(word, str))

    @model_validator(mode="before")
    @classmethod
    def _is_a_block(cls, value: object) -> object:
        if isinstance(value, str):
            raise ValueError(f"say what kind it is: `score: {value}` or `always: {value}`")
        return value

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = [form for form in _COMPANIONS if getattr(self, form)]
        if len(forms) != 1:
            raise ValueError("give one of score, always and after; start each with its own `-`")
        for key, value in self:
            if value and key not in (*forms, *_COMPANIONS[forms[0]]):
                raise KeyedValueError(f"does not go with `{forms[0]}`; remove it", key)
        if self.after and (self.then is None or self.within is None):
            raise ValueError("`after` needs `then` and `within`")
        if self.hold and self.then in EVENTS:
            raise KeyedValueError("an event cannot hold; give `then` a condition", "hold")
        if self.after and self.grace and not self.hold:
            raise KeyedValueError("needs `hold`; to allow more time, raise `within`", "grace")
        about = [text for text in (self.always, self.after, self.then) if text]
        names = {
            name for text in about if text not in EVENTS for name in parse_condition(text).names
        }
        if self.bays and names.isdisjoint(BAY_SIGNALS):
            raise KeyedValueError("nothing here is a bay's signal; remove it", "bays")
        return self
