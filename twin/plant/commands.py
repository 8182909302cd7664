"""What a charger does with a command."""

import math
from enum import IntEnum

from swaptwin.common.arrays import Counts, Floats
from swaptwin.protocols import signals
from swaptwin.protocols.signals import BayState
from swaptwin.twin.plant.records import Bays, Cores, kernel


class SetpointRefusal(IntEnum):
    """Why a charger did not take a setpoint."""

    OLD_SEQUENCE = 1
    WRONG_PACK = 2
    BAY_NOT_READY = 3
    NOT_A_NUMBER = 4
    IGNORED = 5  # by a charger with the fault `ignore-writes`


ACCEPTED = 0

_is_newer = kernel(signals.is_newer)


@kernel
def feed_watchdog(core: Cores, bays: Bays, index: int) -> None:
    rules, site, bay = core[0].rules, core[0].site, bays[index]
    if not bay.rebooting:
        bay.watchdog_ms, bay.commanded = site.now_ms + rules.watchdog_ms, True


@kernel
def receive_all(core: Cores, bays: Bays, orders: Floats, outcomes: Counts) -> bool:
    """`orders` has the four fields of each `Setpoint`. False, and nothing done, for a wrong bay."""
    for number in range(len(outcomes)):
        if not 0 <= orders[4 * number] < len(bays):
            return False
    for number in range(len(outcomes)):
        at = 4 * number
        index, pack_id, sequence = int(orders[at]), int(orders[at + 2]), int(orders[at + 3])
        outcomes[number] = _receive(core, bays, index, orders[at + 1], pack_id, sequence)
    return True


@kernel
def _receive(
    core: Cores, bays: Bays, index: int, power_kw: float, pack_id: int, sequence: int
) -> int:
    """Returns ACCEPTED or a SetpointRefusal."""
    rules, site, bay = core[0].rules, core[0].site, bays[index]
    if bay.rebooting:
        return SetpointRefusal.BAY_NOT_READY.value
    if not math.isfinite(power_kw):
        return SetpointRefusal.NOT_A_NUMBER.value
    if sequence:
        # The last number lapses, so that a controller that starts again from 1 can take over.
        if site.now_ms < bay.sequence_holds_ms and not _is_newer(sequence, bay.last_sequence):
            return SetpointRefusal.OLD_SEQUENCE.value
        bay.last_sequence, bay.sequence_holds_ms = sequence, site.now_ms + rules.grace_ms
    feed_watchdog(core, bays, index)

    if pack_id and pack_id != bay.pack_id:
        return SetpointRefusal.WRONG_PACK.value
    if bay.claimed or bay.state == BayState.FAULT:
        return SetpointRefusal.BAY_NOT_READY.value
    if bay.ignores_writes:
        return SetpointRefusal.IGNORED.value
    if power_kw < 0.0 <= bay.setpoint_kw:
        # The front buffer's grace is for stopping a discharge, not for starting another.
        bay.buffer_grace_ms = min(bay.buffer_grace_ms, site.now_ms)
    if power_kw != bay.setpoint_kw:
        bay.setpoint_kw, bay.needs_review = power_kw, True
    return ACCEPTED
