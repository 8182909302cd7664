"""Turns the plan, or the fallback rule, into setpoints, and enforces every limit on them."""

import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from swaptwin.common.arrays import clamp
from swaptwin.controller.dispatch.allocation import PowerRequest, allocate
from swaptwin.controller.dispatch.bay_control import UNCONFIRMED, BayControl
from swaptwin.controller.dispatch.bay_estimate import queue_positions
from swaptwin.controller.dispatch.goals import (
    ActivePlan,
    ControllablePack,
    SocGoal,
    fallback_goals,
    policy_goals,
)
from swaptwin.controller.dispatch.pacing import PowerPacer
from swaptwin.controller.dispatch.station_limits import EXPORT, IMPORT, StationLimits
from swaptwin.controller.dispatch.supervisor import SupervisorState
from swaptwin.controller.planning.interface import PackState, StationSnapshot
from swaptwin.protocols.clock.modes import HOUR_S
from swaptwin.protocols.signals import BayCapabilities, BayState, Setpoint, Telemetry
from swaptwin.scenarios.settings.station import StationSpec
from swaptwin.scenarios.tariffs.tariff import DemandCharge

_FIRST_FOLLOW_UP_S = 4.0
_SHORTEST_WAIT_S = 0.5
_WORTH_A_FOLLOW_UP_KW = 10.0  # or half of a small charger's rating
_FEW_READY_PACKS = 1
_TRIAL_CHARGE = 0.1  # of the rating
_CHECKING = SupervisorState.CHECKING
HOW_TO_CLEAR = "it stays stopped until `swaptwin clear` is run"


class Dispatcher:
    """In `shadow`, nothing is sent, so no bay is expected to confirm anything.

    Without `has_meter`, a meter is missed only once it has been heard from. The peaks of
    `demand_charges` are held at the caps that plans give.
    """

    def __init__(
        self,
        station: StationSpec,
        period_s: float,
        watchdog_s: float,
        now_s: float,
        shadow: bool = False,
        has_meter: bool = False,
        demand_charges: Sequence[DemandCharge] = (),
    ) -> None:
        self._bays = [
            BayControl(station, period_s, watchdog_s, now_s, shadow) for _ in range(station.bays)
        ]
        self.views = [bay.view for bay in self._bays]
        self.out_of_service: dict[int, str] = {}
        self.next_cycle_s = now_s
        self._station = station
        self._period_s, self._watchdog_s = period_s, watchdog_s
        self._shadow = shadow
        self._pacer = PowerPacer(station, period_s)
        self.limits = StationLimits(
            station, self._bays, watchdog_s, now_s, has_meter, demand_charges
        )
        self._positions = [0] * station.bays
        self._active = list(enumerate(self._bays))  # those that are not resting
        self._undecided: set[int] = set()
        self._follow_up_s = _FIRST_FOLLOW_UP_S

    @property
    def has_rival(self) -> bool:
        """Whether some charger has taken a command that is newer than any of ours."""
        return any(bay.commands.has_rival for _, bay in self._active)

    @property
    def ready_packs(self) -> int:
        return len(self._positions) - self._positions.count(0)

    @property
    def grid_limits_kw(self) -> tuple[float, float]:
        return self.limits.meter.limits_kw

    @property
    def bay_states(self) -> list[str]:
        return [bay.supervisor.state.value for bay in self._bays]

    @property
    def bay_reasons(self) -> list[str | None]:
        """Why each bay is not simply in service."""
        bays = enumerate(self._bays)
        return [self.out_of_service.get(index, bay.supervisor.reason) for index, bay in bays]

    @property
    def troubles(self) -> dict[str, str]:
        """Lasting troubles other than `out_of_service`, as subjects and their likely causes."""
        return self.limits.meter.troubles | {
            f"bay {index + 1}": trouble for index, bay in self._active if (trouble := bay.trouble)
        }

    def saved_state(self) -> dict[str, Any]:
        """What must outlive the process: the latched stops, by bay number, and the billed peaks."""
        latched = {
            str(index + 1): self._bays[index].supervisor.reason
            for index in self.out_of_service
            if self._bays[index].supervisor.state is SupervisorState.LATCHED
        }
        peaks = self.limits.peaks
        return {"latched": latched} | ({"demand": peaks.saved_state()} if peaks else {})

    def restore_state(self, state: Mapping[str, Any]) -> None:
        for index, bay in enumerate(self._bays):
            if reason := state.get("latched", {}).get(str(index + 1)):
                bay.latch(reason)
        self._list_stopped_bays()
        if self.limits.peaks and "demand" in state:
            self.limits.peaks.restore_state(state["demand"])

    def clear_latches(self, bays: Collection[int]) -> None:
        """An operator's word that these bays are mended. One that is not will latch again."""
        for index, bay in enumerate(self._bays):
            if index in bays:
                bay.clear_latch()
        self._list_stopped_bays()

    def set_capabilities(self, capabilities: Sequence[BayCapabilities]) -> None:
        """What each bay's devices can do. That may change as they are found."""
        for bay, can in zip(self._bays, capabilities, strict=True):
            bay.set_capabilities(can)
        self._active = list(enumerate(self._bays))

    def observe(self, now_s: float, telemetry: Telemetry) -> None:
        for bay, row in zip(self._bays, telemetry.bays.tolist(), strict=True):
            bay.observe(now_s, row)
        self._list_stopped_bays()
        self._positions = queue_positions(self.views)
        self.limits.observe(now_s, telemetry.meter.tolist(), self._shadow)

    def situation(self, remaining_s: float, waiting_drivers: int, hour: int = 0) -> StationSnapshot:
        limits = self.limits
        import_kw, export_kw = (max(limits.room_kw(side), 0.0) for side in (IMPORT, EXPORT))
        moving = [
            bay
            for bay, view in enumerate(self.views)
            if not (view.has_pack and view.knows_soc) and bay not in self.out_of_service
        ]
        return StationSnapshot(
            packs=tuple(self._pack_state(pack) for pack in self._controllable_packs()),
            import_limit_kw=import_kw,
            export_limit_kw=export_kw,
            remaining_s=remaining_s,
            waiting_drivers=waiting_drivers,
            incoming_packs=len(moving),
            period_s=self._period_s,
            # The way out is taken to be as slow as the way back.
            delay_s=2 * statistics.median(view.reading_age_s for view in self.views),
            hour=hour,
            other_load_kw=limits.meter.other_load_kw,
            peaks=limits.peaks.peaks(hour * HOUR_S) if limits.peaks else (),
        )

    def decide(
        self, now_s: float, plan: ActivePlan | None, waiting_drivers: int = 0
    ) -> list[Setpoint]:
        """One setpoint for every bay. The caller must send them, or at least try to."""
        packs = self._controllable_packs()
        budget_kw, change_s = self.limits.peak_budget(now_s, plan.plan.peak_caps_kw if plan else {})
        if plan is None:
            goals = fallback_goals(packs, self._station)
        elif policy := plan.plan.policy:
            states = [self._pack_state(pack) for pack in packs]
            import_kw = min(self.limits.room_kw(IMPORT), budget_kw)
            into_hour_s, load_kw = now_s - plan.end_s + HOUR_S, self.limits.meter.other_load_kw
            moves = policy.moves(into_hour_s, states, waiting_drivers, import_kw, load_kw)
            change_s = min(change_s, plan.end_s - HOUR_S + policy.next_price_s(into_hour_s))
            goals = policy_goals(moves, packs, self._station)
        else:
            short = max(waiting_drivers - self.ready_packs, 0)
            goals = plan.goals(now_s, packs, self._station, short)
        trials = self._trial_charges(now_s)
        charge, discharge = (
            [self._request(now_s, goal, side) for goal in side_goals if goal.bay not in trials]
            for side, side_goals in enumerate(goals)
        )
        charge = [*trials.values(), *charge]
        powers_kw = [0.0] * len(self._bays)
        withheld_kw = self._grant(charge, IMPORT, powers_kw, budget_kw)
        withheld_kw += self._grant(discharge, EXPORT, powers_kw)
        for index, bay in self._active:
            is_limited = bay.effect.shortfall and not bay.supervisor.is_stopped
            if is_limited and all(request.bay != index for request in charge + discharge):
                bay.effect.forget_shortfall()
        precharging = BayState.PRECHARGE in [self.views[one.bay].state for one in charge]
        is_withheld = withheld_kw > self._worth_a_follow_up_kw(plan)
        for goal in goals.charge:
            if goal.is_watched and (power_kw := powers_kw[goal.bay]) > 0:
                bay = self._bays[goal.bay]
                to_go_s = self._pacer.finish_in_s(
                    goal, bay.view, self._unseen_s(now_s, bay), power_kw
                )
                change_s = min(change_s, now_s + to_go_s)
        self._schedule(now_s, is_withheld or precharging or bool(trials), change_s)
        return self._send(now_s, powers_kw)

    def stop_all(self, now_s: float) -> list[Setpoint]:
        return self._send(now_s, [0.0] * len(self._bays))

    def _list_stopped_bays(self) -> None:
        self.out_of_service = {}
        self._active = [(index, bay) for index, bay in enumerate(self._bays) if not bay.is_resting]
        for index, bay in self._active:
            if (supervisor := bay.supervisor).is_stopped:
                cure = f"; {HOW_TO_CLEAR}" if supervisor.state is SupervisorState.LATCHED else ""
                self.out_of_service[index] = f"{supervisor.reason}{cure}"

    def _controllable_packs(self) -> list[ControllablePack]:
        return [
            ControllablePack(
                index,
                bay.view.pack_key,
                bay.view.soc,
                self._positions[index],
                bay.commands.sent_kw > 0,
                bay.effect.is_stalled,
                bay.effect.shortfall is not None,
            )
            for index, bay in enumerate(self._bays)
            if bay.view.has_pack and bay.view.knows_soc and not bay.supervisor.is_stopped
        ]

    def _pack_state(self, pack: ControllablePack) -> PackState:
        bay, charger = self._bays[pack.bay], self._station.charger
        view, usable_kw = bay.view, bay.effect.usable_kw
        starting = view.state == BayState.PRECHARGE  # its limits read zero for a few seconds
        up_kw = charger.charge_kw if starting else min(view.charge_limit_kw, usable_kw)
        down_kw = (
            charger.discharge_kw if starting and view.can_discharge else view.discharge_limit_kw
        )
        return PackState(
            pack_id=pack.pack_key,
            soc=pack.soc,
            soh=view.soh,
            temperature_c=view.temperature_c,
            charge_limit_kw=min(up_kw, self.limits.cabinet_kw(pack.bay, IMPORT)),
            discharge_limit_kw=min(down_kw, self.limits.cabinet_kw(pack.bay, EXPORT)),
            queue_position=pack.position,
            cabinet=self.limits.cabinet_of(pack.bay),
        )

    def _trial_charges(self, now_s: float) -> dict[int, PowerRequest]:
        """A little power for each bay that tells its SOC only while power flows."""
        requests = {}
        for index, bay in self._active:
            if bay.view.needs_trial_charge(now_s) and index not in self.out_of_service:
                power_kw = max(
                    _TRIAL_CHARGE * self._station.charger.charge_kw, self._pacer.least_kw
                )
                power_kw = min(power_kw, bay.view.charge_limit_kw)
                requests[index] = PowerRequest(index, power_kw, power_kw)
        return requests

    def _request(self, now_s: float, goal: SocGoal, side: int) -> PowerRequest:
        bay = self._bays[goal.bay]
        view, age_s = bay.view, now_s - bay.view.fresh_s
        pace = self._pacer.charge if side == IMPORT else self._pacer.discharge
        needed_kw, wanted_kw = pace(now_s, goal, view, self._unseen_s(now_s, bay))
        most_kw = clamp(goal.most_kw, self._pacer.least_kw, math.inf)
        if view.is_pack_unconfirmed:
            most_kw = 0.0
        elif age_s > 1.5 * self._period_s or bay.supervisor.state is _CHECKING:
            # Such readings carry a bay on, but no further.
            most_kw = min(most_kw, self._sent_kw(goal.bay, side))
            if side == IMPORT:  # A BMS that was tapering will have gone on doing so.
                most_kw = min(most_kw, max(view.charge_limit_kw - view.taper_kw_per_s * age_s, 0.0))
        if wanted_kw > most_kw:
            needed_kw, wanted_kw = min(needed_kw, most_kw), most_kw
        return PowerRequest(goal.bay, needed_kw, wanted_kw, bay.effect.usable_kw)

    def _unseen_s(self, now_s: float, bay: BayControl) -> float:
        """The time between the bay's reading and the arrival of our answer to it."""
        lag_s = 0.0 if self._shadow else clamp(bay.commands.lag_s(now_s), 0.0, self._watchdog_s)
        return max(now_s - bay.view.fresh_s, lag_s)

    def _sent_kw(self, index: int, side: int) -> float:
        sent_kw = self._bays[index].commands.sent_kw
        return clamp(sent_kw if side == IMPORT else -sent_kw, 0.0, math.inf)

    def _grant(
        self,
        requests: list[PowerRequest],
        side: int,
        powers_kw: list[float],
        budget_kw: float = math.inf,
    ) -> float:
        """Fill in the powers of one direction, and return what had to be withheld for now."""
        if not requests:
            return 0.0
        # Others give way to a bay whose power is in doubt: turning it down would hide its fault.
        doubted = [one for one in requests if self._bays[one.bay].effect.is_odd]
        if doubted:
            first = [one._replace(needed_kw=one.wanted_kw) for one in doubted]
            requests = first + [one for one in requests if one not in doubted]
        allocation = allocate(
            requests,
            limits=self.limits.shared(side),
            held_kw=[bay.held_kw[side] for bay in self._bays],
            sent_kw={request.bay: self._sent_kw(request.bay, side) for request in requests},
            minimum_kw=self._station.charger.minimum_kw,
            budget_kw=budget_kw,
        )
        for bay, power_kw in allocation.granted_kw.items():
            powers_kw[bay] = power_kw if side == IMPORT else 0.0 - power_kw  # never -0.0
        return allocation.withheld_kw

    def _worth_a_follow_up_kw(self, plan: ActivePlan | None) -> float:
        rated_kw = self._station.charger.charge_kw
        # In a cheap interval the limit binds, and some power moves between bays in every cycle.
        if plan and plan.plan.has_interval_prices and self.ready_packs > _FEW_READY_PACKS:
            return 2 * rated_kw
        return min(_WORTH_A_FOLLOW_UP_KW, rated_kw / 2)

    def _schedule(self, now_s: float, is_waiting: bool, change_s: float) -> None:
        """Look again soon if we wait on the station, but ever less soon if that does not help.

        At `change_s` a price or a budget changes, or a charge ends.
        """
        undecided = {index for index, bay in self._active if bay.is_undecided}
        if undecided - self._undecided:
            self._follow_up_s = _FIRST_FOLLOW_UP_S
        self._undecided = undecided
        is_waiting |= bool(undecided) or self.limits.meter.wants_another_look
        is_waiting |= UNCONFIRMED in self.out_of_service.values()
        wait_s = min(self._follow_up_s, self._period_s) if is_waiting else self._period_s
        self._follow_up_s = 2 * wait_s if is_waiting else _FIRST_FOLLOW_UP_S
        settled_s = [t for _, bay in self._active if (t := bay.view.jump_settled_s) > now_s]
        self.next_cycle_s = min(now_s + wait_s, max(change_s, now_s + _SHORTEST_WAIT_S), *settled_s)

    def _send(self, now_s: float, powers_kw: list[float]) -> list[Setpoint]:
        setpoints = []
        for index, (bay, power_kw) in enumerate(zip(self._bays, powers_kw, strict=True)):
            sequence = bay.commands.send(now_s, power_kw, bay.view)
            # A stop names no pack: it is right for whichever is there.
            pack_id = bay.view.pack_id if power_kw else 0
            setpoints.append(Setpoint(index, power_kw, pack_id, sequence))
        return setpoints
