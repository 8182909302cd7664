"""What the controller believes about one bay, and whether it trusts that."""

import itertools
import math
from collections.abc import Sequence
from operator import itemgetter

from swaptwin.common.arrays import clamp
from swaptwin.controller.planning.interface import POWER_STEP_KW
from swaptwin.protocols.clock.modes import HOUR_S
from swaptwin.protocols.signals import BayCapabilities, BayFault, BaySignal, BayState
from swaptwin.scenarios.settings.station import StationSpec

# More than the coarsest SOC resolution, so that a step of the sensor is never a jump.
_SOC_SLACK = 0.06
_SWAP_DROP_SOC = 0.25
# Shares of the charger's rating.
_MOST_POWER, _POWER_NOISE = 2.0, 0.03
_COLDEST_C, _HOTTEST_C = -60.0, 120.0
_STATES = frozenset(BayState)
_WITH_PACK = frozenset({BayState.PRECHARGE, BayState.IDLE, BayState.RUNNING})
_EMPTY, _PRECHARGE, _FAULT = BayState.EMPTY, BayState.PRECHARGE, BayState.FAULT
_FAULT_NAMES: dict[float, str] = {code: code.name.lower().replace("_", " ") for code in BayFault}
_VITAL_SIGNALS = ("state", "alarm word", "power", "temperature")
# The signals that stand still while a bay rests, and those that move on even then.
_LASTING = itemgetter(
    *(BaySignal.STATE, BaySignal.FAULT, BaySignal.PACK_ID, BaySignal.SOC, BaySignal.SOH),
    *(BaySignal.POWER_KW, BaySignal.CHARGE_LIMIT_KW, BaySignal.DISCHARGE_LIMIT_KW),
    BaySignal.ACTIVE_SETPOINT_KW,
)
_PASSING = itemgetter(
    *(BaySignal.TEMPERATURE_C, BaySignal.LAST_SEQUENCE),
    *(BaySignal.QUEUE_POSITION, BaySignal.SAMPLE_TIME_S),
)
_NO_JUMP = (math.inf, math.nan)
_local_pack_keys = itertools.count(1_000_000)


class BayEstimate:
    """Signals that a device lacks are NaN, or are taken from the site file's ratings."""

    def __init__(self, station: StationSpec, period_s: float, watchdog_s: float) -> None:
        # Settings are slow to read, and these are needed for every reading.
        self._charge_kw = station.charger.charge_kw
        self._discharge_kw = station.charger.discharge_kw
        self._ready_soc, self._max_soc = station.ready_soc, station.max_soc
        self._new_capacity_kwh = self.capacity_kwh = station.pack.energy_kwh
        self._period_s, self._watchdog_s = period_s, watchdog_s
        self._rated_kw = max(self._charge_kw, self._discharge_kw)
        self.power_noise_kw = max(_POWER_NOISE * self._rated_kw, POWER_STEP_KW / 2)
        self.can_discharge = True
        self.soc_needs_power = False  # the device gives an SOC only while power flows
        self.fresh_s = -math.inf  # when a reading last showed that it was a new one
        self.alarm: str | None = None
        self.doubt: str | None = None
        self.state: float = BayState.EMPTY
        self.has_pack = False
        self.pack_id = 0
        self.pack_key = 0  # the pack id, or a number of our own where the device has none
        self.is_pack_unconfirmed = False  # a single reading says that this is another pack
        self.soc = self.previous_soc = math.nan
        self.soh = 1.0
        self.temperature_c = station.ambient_c
        self.power_kw = 0.0  # as last given
        self.gives_power = True
        self.active_setpoint_kw = math.nan
        self.last_sequence = math.nan
        self.charge_limit_kw = self.discharge_limit_kw = 0.0
        self.taper_kw_per_s = 0.0  # how fast the charge limit was last seen to fall
        self.reported_position = math.nan
        # The pack became ready at some time between these two.
        self.unready_s, self.ready_since_s = -math.inf, math.inf
        self._was_swapped = self._was_empty = False
        self.reading_age_s = 0.0  # when it came, by the device's clock if it has one
        self._sample_time_s = self._overtaken_s = math.nan
        self._has_charge_limit = self._has_discharge_limit = False
        self._was_barred = (False, False)
        self._never_given = (True,) * len(_VITAL_SIGNALS)
        self._unexplained_soc = 0.0
        self.knows_soc = False
        self._soc_read_s = self._at_rest_s = -math.inf
        self._jump = _NO_JUMP  # since when the SOC has read far from ours, and its last value
        # Two readings in a row have shown the same sound pack with no power, so a third with the
        # same `_LASTING` signals can change nothing but the `_PASSING` ones.
        self.is_steady = False
        self._signals: tuple[float, ...] = ()

    @property
    def jump_settled_s(self) -> float:
        """When an SOC that has jumped will have lasted long enough to be believed."""
        return self._jump[0] + self._period_s

    def set_capabilities(self, can: BayCapabilities) -> None:
        self.can_discharge, self.soc_needs_power = can.can_discharge, can.soc_needs_power
        self.is_steady, self._signals = False, ()

    def needs_trial_charge(self, now_s: float) -> bool:
        """Whether power must flow for the SOC to be learned, or to be checked for a swap."""
        if not (self.soc_needs_power and self.has_pack):
            return False
        has_room = not self.knows_soc or self.soc < self._max_soc - 0.01
        return self.is_pack_unconfirmed or (has_room and now_s - self._soc_read_s > HOUR_S)

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.fresh_s > self._watchdog_s

    def take_swap(self) -> bool:
        """Whether an emptier pack has replaced the last one since we were last asked."""
        was_swapped, self._was_swapped = self._was_swapped, False
        return was_swapped

    def observe(self, now_s: float, row: Sequence[float]) -> bool:
        """Take in a row of `Telemetry.bays`, and return whether it was a new reading."""
        signals, (temperature_c, sequence, position, sample_time_s) = _LASTING(row), _PASSING(row)
        is_same = signals == self._signals
        is_plausible = _COLDEST_C <= temperature_c <= _HOTTEST_C
        if is_same and self.is_steady and is_plausible and sample_time_s > self._sample_time_s:
            self._note_time(now_s, sample_time_s)
            self.temperature_c, self.last_sequence = temperature_c, sequence
            self.reported_position = position
            self._note_soc_read(now_s)
            return True
        state, fault, pack_id, soc, soh, power_kw, charge_kw, discharge_kw, setpoint_kw = signals
        self.is_steady, self._signals = False, ()
        unread = math.isnan(state) and math.isnan(soc) and math.isnan(power_kw)
        if unread and not fault > 0:
            return False
        if self._is_overtaken(sample_time_s) and not self.is_stale(now_s):  # or it has wrapped
            return False
        self._read_alarm(state, fault)
        if sample_time_s == self._sample_time_s:  # never so with no clock, as NaN is never equal
            return False
        elapsed_s, self._signals = now_s - self.fresh_s, signals
        self._note_time(now_s, sample_time_s)
        self.state = self._inferred_state(pack_id, soc) if math.isnan(state) else state
        self.has_pack = self.state in _WITH_PACK
        self.active_setpoint_kw, self.last_sequence = setpoint_kw, sequence
        self.reported_position = position
        before_kw = self.charge_limit_kw
        self._read_limits(charge_kw, discharge_kw)
        fall_kw = before_kw - self.charge_limit_kw
        self.taper_kw_per_s = fall_kw / elapsed_s if fall_kw > 0 and elapsed_s > 0 else 0.0
        self.gives_power = not math.isnan(power_kw)
        if self.gives_power:
            most_kw = _MOST_POWER * self._rated_kw
            self.power_kw = clamp(power_kw, -most_kw, most_kw)
        elif not self.has_pack:
            self.power_kw = 0.0
        self.doubt, self.is_pack_unconfirmed = None, False
        if self.has_pack:
            self._read_pack(now_s, elapsed_s, pack_id, soc)
            if 0.3 <= soh <= 1.3:
                self.soh, self.capacity_kwh = soh, self._new_capacity_kwh * soh
            if is_plausible:
                self.temperature_c = temperature_c
            elif not math.isnan(temperature_c):
                self.doubt = "its temperature is out of range"
            if math.isnan(state + fault + power_kw + temperature_c) or True in self._never_given:
                self._check_given((state, fault, power_kw, temperature_c))
            if is_same and is_plausible and power_kw == 0 and soc == self.soc == self.previous_soc:
                is_in_doubt = self.alarm or self.doubt or self.is_pack_unconfirmed
                self.is_steady = not (is_in_doubt or self.soc_needs_power)
        else:
            self.ready_since_s, self._jump = math.inf, _NO_JUMP
            self._was_empty |= self.state == _EMPTY
            # Through a fault, or an SOC that drops out, a pack may keep its place in line.
            if self.state != _FAULT and not math.isnan(state):
                self.unready_s = self.fresh_s
        return True

    def _note_time(self, now_s: float, sample_time_s: float) -> None:
        self.fresh_s, self._sample_time_s, self._overtaken_s = now_s, sample_time_s, math.nan
        age_s = now_s - sample_time_s  # beyond these bounds, the device's clock is wrong
        self.reading_age_s = age_s if 0 < age_s < self._watchdog_s / 2 else 0.0

    def _is_overtaken(self, sample_time_s: float) -> bool:
        """An early time stamp is a late reading. If the next follows on, the clock was set back."""
        is_early = 0 < self._sample_time_s - sample_time_s < self._watchdog_s
        is_overtaken = is_early and not sample_time_s > self._overtaken_s
        self._overtaken_s = sample_time_s if is_overtaken else math.nan
        return is_overtaken

    def _inferred_state(self, pack_id: float, soc: float) -> BayState:
        """With no state to read, an empty bay is one whose pack id, or else whose SOC, is 0."""
        has_pack = soc > 0 or self.soc_needs_power if math.isnan(pack_id) else pack_id > 0
        return BayState.IDLE if has_pack else BayState.EMPTY

    def _read_alarm(self, state: float, fault: float) -> None:
        if fault and not math.isnan(fault):
            self.alarm = f"it reports a fault: {_FAULT_NAMES.get(fault, f'code {fault:g}')}"
        elif state in _STATES or math.isnan(state):
            self.alarm = "it reports a fault" if state == _FAULT else None
        else:
            self.alarm = f"it reports a state that is not known: {state:g}"

    def _check_given(self, values: tuple[float, ...]) -> None:
        """A signal that the device has given before must not go missing."""
        missing = tuple(map(math.isnan, values))
        if missing == self._never_given:
            return
        pairs = list(zip(missing, self._never_given, strict=True))
        for name, (is_missing, was_never_given) in zip(_VITAL_SIGNALS, pairs, strict=True):
            if is_missing and not was_never_given:
                self.doubt = f"its {name} is missing"
        self._never_given = tuple(map(all, pairs))

    def _read_limits(self, charge_kw: float, discharge_kw: float) -> None:
        # A limit that the device has given before and now withholds allows nothing.
        if math.isnan(charge_kw):
            charge_kw = 0.0 if self._has_charge_limit else self._charge_kw
        else:
            self._has_charge_limit = True
        if math.isnan(discharge_kw):
            discharge_kw = 0.0 if self._has_discharge_limit else self._discharge_kw
        else:
            self._has_discharge_limit = True
        # It takes two readings to lift a limit of zero.
        no_charge, no_discharge = self._was_barred
        no_discharge |= not self.can_discharge
        self.charge_limit_kw = 0.0 if no_charge else clamp(charge_kw, 0.0, self._charge_kw)
        self.discharge_limit_kw = (
            0.0 if no_discharge else clamp(discharge_kw, 0.0, self._discharge_kw)
        )
        can_run = self.has_pack and self.state != _PRECHARGE
        self._was_barred = (can_run and charge_kw <= 0, can_run and discharge_kw <= 0)

    def _read_pack(self, now_s: float, elapsed_s: float, pack_id: float, soc: float) -> None:
        wire_id = int(pack_id) if 0 < pack_id < math.inf else 0
        has_new_id = wire_id not in (0, self.pack_id)
        if self.soc_needs_power and self._awaits_soc(now_s, soc, has_new_id):
            return
        if not 0 <= soc <= 1:
            self.doubt = "its SOC is missing or out of range"
            return
        reach_soc = _SOC_SLACK + self._rated_kw * elapsed_s / HOUR_S / self.capacity_kwh
        is_far = abs(soc - self.soc) > reach_soc
        looks_swapped = not wire_id and self.soc - soc > max(reach_soc, _SWAP_DROP_SOC)
        if has_new_id or not self.knows_soc or (self._was_empty and is_far and not wire_id):
            self._take_new_pack(wire_id, soc)
            # A BMS that is starting up reads zero, and an SOC alone may be one odd sample.
            self.is_pack_unconfirmed = not (wire_id and soc)
        elif is_far and not self._has_jump_lasted(now_s, soc, reach_soc):
            self.is_pack_unconfirmed = looks_swapped and soc > 0
            self.doubt = None if self.is_pack_unconfirmed else "its SOC jumped"
            return
        elif looks_swapped:
            self._take_new_pack(wire_id, soc)
        else:
            self._check_soc_moves(elapsed_s, soc)
            self.previous_soc = soc if is_far else self.soc
        self.pack_id, self.soc, self.knows_soc = wire_id, soc, True
        self._jump, self._was_empty = _NO_JUMP, False
        self._note_soc_read(now_s)

    def _note_soc_read(self, now_s: float) -> None:
        self._soc_read_s = now_s
        if self.soc < self._ready_soc:
            self.unready_s, self.ready_since_s = now_s, math.inf
        elif now_s < self.ready_since_s:
            self.ready_since_s = now_s

    def _awaits_soc(self, now_s: float, soc: float, has_new_id: bool) -> bool:
        """At rest such a device has no SOC to give, so the last one stands for the same pack."""
        if abs(self.power_kw) <= self.power_noise_kw:
            self._at_rest_s = now_s
        if soc > 0 or now_s - self._at_rest_s > self._watchdog_s:
            return False
        if has_new_id or self._was_empty:
            self.knows_soc, self._soc_read_s, self.ready_since_s = False, -math.inf, math.inf
            self.pack_id = 0  # a trial charge is for whichever pack is there
        return True

    def _take_new_pack(self, wire_id: int, soc: float) -> None:
        self._was_swapped = soc < self.soc
        self.pack_key = wire_id or next(_local_pack_keys)
        self.previous_soc, self._unexplained_soc, self.ready_since_s = soc, 0.0, math.inf

    def _has_jump_lasted(self, now_s: float, soc: float, reach_soc: float) -> bool:
        """A jump is believed after a period, but never one to zero: that is how a BMS fails."""
        since_s, last_soc = self._jump
        since_s = since_s if abs(soc - last_soc) <= reach_soc else now_s
        self._jump = (since_s, soc) if soc else _NO_JUMP
        return soc > 0 and now_s - since_s >= 0.9 * self._period_s

    def _check_soc_moves(self, elapsed_s: float, soc: float) -> None:
        if soc != self.soc:
            self._unexplained_soc = 0.0
            return
        load_kw = abs(self.power_kw)
        if abs(self.active_setpoint_kw) < load_kw:  # it may be the power reading that is wrong
            load_kw = abs(self.active_setpoint_kw)
        if load_kw > self.power_noise_kw:
            self._unexplained_soc += load_kw * elapsed_s / HOUR_S / self.capacity_kwh
        if self._unexplained_soc > _SOC_SLACK:
            self.doubt = "its SOC stands still under load"


def queue_positions(views: Sequence[BayEstimate]) -> list[int]:
    """Each pack's place in line, from 1, or 0 if it is not ready.

    Where a device does not tell, packs first seen ready together share the earliest place that
    any of them could have, so the front buffer is never underestimated.
    """
    positions = []
    for view in views:
        if view.reported_position >= 0:
            positions.append(int(view.reported_position))
        elif view.ready_since_s < math.inf:
            positions.append(1 + sum(other.ready_since_s <= view.unready_s for other in views))
        else:
            positions.append(0)
    return positions
