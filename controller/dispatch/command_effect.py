"""Compares what a bay does with what it was told to do."""

import math

from swaptwin.common.arrays import clamp
from swaptwin.controller.dispatch.bay_estimate import BayEstimate
from swaptwin.controller.dispatch.pending_commands import PendingCommands
from swaptwin.controller.planning.interface import POWER_STEP_KW
from swaptwin.protocols.clock.modes import HOUR_S
from swaptwin.scenarios.settings.station import ChargerSettings

# Measured power may differ from the setpoint by these shares of the rating and of the setpoint,
# and by twice the reading's scatter, which counts up to a share of the rating.
_RATING_TOLERANCE, _SETPOINT_TOLERANCE, _MOST_SCATTER = 0.05, 0.05, 0.1
_SCATTER_WEIGHT = 0.25
READINGS_TO_DECIDE = 3
# Wrong power must also last this long, or a period if that is less: chargers take time to react.
_REACTION_S = 20.0
# A good reading makes up for half a wrong one, so a charger that is wrong by turns is found too.
_GOOD_READING_WEIGHT = 0.5
_SOC_AGAINST_POWER = 0.04
# Over the tolerance, so that a bay which can follow again is seen to.
_TRIAL_MARGIN = 0.1


class CommandEffect:
    """Tells "less than asked", which is harmless, from "more" and "the wrong way".

    A charger that is still on its way from an earlier setpoint is neither, however slow its ramp.
    """

    def __init__(self, charger: ChargerSettings, period_s: float, watchdog_s: float) -> None:
        self.wrong: str | None = None
        self.is_odd = False  # the last reading was wrong, but that proves nothing yet
        self.excess_kw = 0.0  # beyond all that it was told; positive draws
        self.shortfall: str | None = None
        self.usable_kw = math.inf  # what is worth giving to a bay with a shortfall
        self.is_stalled = False  # it gives under half of what it was asked
        self._rated_kw = max(charger.charge_kw, charger.discharge_kw)
        # A small charger's shares of the rating are finer than its registers.
        self._tolerance_kw = max(_RATING_TOLERANCE * self._rated_kw, POWER_STEP_KW)
        self._trial_margin_kw = max(_TRIAL_MARGIN * self._rated_kw, 2 * POWER_STEP_KW)
        self._reaction_s, self._watchdog_s = min(_REACTION_S, period_s), watchdog_s
        self._noise_kw = self._scatter_kw = self._last_power_kw = self._last_excess_kw = 0.0
        self._last_range_kw: tuple[float, float] | None = None
        self._good_range_kw = (0.0, 0.0)  # its setpoints when it was last within them
        self._wrong_readings = 0.0
        self._first_wrong = self._last_wrong = self._first_short = (
            math.inf,
            0.0,
        )  # a time, and a power then
        self._short_readings = 0
        self._delivered_share = 1.0
        self._pack_key, self._last_soc, self._last_s = 0, math.nan, math.nan
        self._soc_steps_against, self._soc_against, self._soc_expected = 0, 0.0, 0.0

    @property
    def is_suspect(self) -> bool:
        """Whether a wrong reading is still to be explained."""
        return self._wrong_readings >= 1

    def observe(self, now_s: float, view: BayEstimate, commands: PendingCommands) -> None:
        """Judge a fresh reading."""
        if self.is_resting(view, commands):
            self.note_rest(now_s, view)
            return
        power_kw, range_kw = view.power_kw, commands.explained_range_kw(now_s)
        if view.pack_key != self._pack_key:
            self._pack_key, self._last_soc = view.pack_key, math.nan
            self.forget_shortfall()
        self._noise_kw = self._tolerance_kw + 2 * self._scatter_kw
        self.wrong = self._check_excess(now_s, power_kw, commands.sent_kw, range_kw)
        self.wrong = self.wrong or self._check_soc(now_s, view)
        if (commands.sent_kw or self._short_readings) and not self.is_odd:
            self._check_shortfall(now_s, view, commands.least_kw(view))
        if range_kw == self._last_range_kw:
            step_kw = clamp(
                abs(power_kw - self._last_power_kw), 0.0, _MOST_SCATTER * self._rated_kw
            )
            self._scatter_kw += _SCATTER_WEIGHT * (step_kw - self._scatter_kw)
        self._last_range_kw, self._last_power_kw = range_kw, power_kw

    def note_rest(self, now_s: float, view: BayEstimate) -> None:
        self._last_soc, self._last_s = view.soc, now_s
        self._scatter_kw -= _SCATTER_WEIGHT * self._scatter_kw

    def is_resting(self, view: BayEstimate, commands: PendingCommands) -> bool:
        return (
            not (view.power_kw or self._last_power_kw or commands.sent_kw)
            and not (self._wrong_readings or self._short_readings)
            and self._last_range_kw == (0.0, 0.0)
            and view.pack_key == self._pack_key
        )

    def forget_shortfall(self) -> None:
        self.shortfall, self.usable_kw, self.is_stalled = None, math.inf, False
        self._short_readings, self._delivered_share = 0, 1.0

    def forget_wrong_readings(self) -> None:
        self.wrong, self._wrong_readings = None, 0.0

    def _check_excess(
        self, now_s: float, power_kw: float, sent_kw: float, range_kw: tuple[float, float]
    ) -> str | None:
        (lowest_kw, highest_kw), noise_kw = range_kw, self._noise_kw
        explained_kw = clamp(power_kw, lowest_kw, highest_kw)
        excess_kw, before_kw = power_kw - explained_kw, self._last_excess_kw
        self.is_odd = abs(excess_kw) > noise_kw + _SETPOINT_TOLERANCE * abs(explained_kw)
        self._last_excess_kw = excess_kw
        if not self.is_odd:
            # Within the tolerance, only what two readings agree on is more than noise.
            agree = excess_kw * before_kw > 0
            self.excess_kw = min(excess_kw, before_kw, key=abs) if agree else 0.0
            self._good_range_kw = range_kw
            if self._wrong_readings:
                self._count_good_reading(now_s, sent_kw)
            return None
        self._last_wrong = (now_s, abs(sent_kw))
        self.excess_kw = excess_kw
        is_shrinking = abs(excess_kw) < min(abs(before_kw), self._first_wrong[1] - noise_kw / 3)
        was_asked = self._good_range_kw[0] - noise_kw < power_kw < self._good_range_kw[1] + noise_kw
        if (is_shrinking and was_asked) or not self._wrong_readings:
            self._wrong_readings, self._first_wrong = 0.0, (now_s, abs(excess_kw))
        self._wrong_readings = min(self._wrong_readings + 1, READINGS_TO_DECIDE)
        has_lasted = now_s - self._first_wrong[0] >= self._reaction_s
        if self._wrong_readings < READINGS_TO_DECIDE or not has_lasted:
            return None
        asked_kw = explained_kw or lowest_kw + highest_kw
        seen = f"{power_kw:.1f} kW for a setpoint of {asked_kw:.1f} kW"
        if power_kw * asked_kw < 0:
            return f"it moves power the wrong way ({seen}); check the sign in its profile"
        if asked_kw:
            return f"it moves more power than asked ({seen}); check the scales in its profile"
        return f"it does not stop ({seen}); check the charger and its power sensor"

    def _count_good_reading(self, now_s: float, sent_kw: float) -> None:
        """A bay that was turned down for its excess proves nothing by being within its range."""
        wrong_s, wrong_at_kw = self._last_wrong
        if now_s - wrong_s > 2 * self._watchdog_s:
            self._wrong_readings = 0.0
        elif abs(sent_kw) > wrong_at_kw - self._noise_kw:
            self._wrong_readings = max(self._wrong_readings - _GOOD_READING_WEIGHT, 0.0)

    def _check_soc(self, now_s: float, view: BayEstimate) -> str | None:
        """With setpoint and power reading both reversed, only the SOC gives the charger away."""
        step, elapsed_s = view.soc - self._last_soc, now_s - self._last_s
        self._last_soc, self._last_s = view.soc, now_s
        power_kw = view.power_kw
        is_steady = abs(power_kw) > self._noise_kw and power_kw * self._last_power_kw > 0
        if not (is_steady and step * power_kw <= 0):
            self._soc_steps_against, self._soc_against, self._soc_expected = 0, 0.0, 0.0
            return None
        self._soc_steps_against += step != 0
        self._soc_against += abs(step)
        self._soc_expected += abs(power_kw) * elapsed_s / HOUR_S / view.capacity_kwh
        is_far = min(self._soc_against, self._soc_expected) > _SOC_AGAINST_POWER
        if is_far and self._soc_steps_against >= READINGS_TO_DECIDE:
            return "its SOC moves the wrong way for its power; check the signs in its profile"
        return None

    def _check_shortfall(self, now_s: float, view: BayEstimate, asked_kw: float) -> None:
        limit_kw = view.charge_limit_kw if asked_kw > 0 else view.discharge_limit_kw
        due_kw = min(abs(asked_kw), limit_kw) if view.has_pack else 0.0
        given_kw = max(view.power_kw if asked_kw > 0 else -view.power_kw, 0.0)
        margin_kw, noise_kw = self._trial_margin_kw, self._noise_kw
        if due_kw - given_kw <= noise_kw + _SETPOINT_TOLERANCE * due_kw:
            self._short_readings = 0
            if given_kw > self.usable_kw - margin_kw / 4:
                self.forget_shortfall()
            return
        if not self._short_readings or given_kw > self._first_short[1] + noise_kw / 3:
            self._short_readings, self._first_short = 0, (now_s, given_kw)
        self._short_readings += 1
        has_lasted = now_s - self._first_short[0] >= self._watchdog_s
        # A charger that gives a fixed share of any setpoint must not be talked down to nothing.
        has_fallen = given_kw / due_kw < self._delivered_share - _SETPOINT_TOLERANCE
        if self._short_readings >= READINGS_TO_DECIDE and has_lasted and has_fallen:
            self._delivered_share, self.usable_kw = given_kw / due_kw, given_kw + margin_kw
            self.is_stalled = given_kw < due_kw / 2
            cause = "derated, or held back by its BMS" if given_kw > noise_kw else "in local mode"
            self.shortfall = (
                f"it gives less than asked ({given_kw:.1f} of {due_kw:.1f} kW), so other bays "
                f"get the rest; it may be {cause}"
            )
