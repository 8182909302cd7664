"""Decides from a device's state and alarm words whether its bay is in fault, and says why."""

import math
from collections.abc import Sequence

from swaptwin.common.arrays import Floats
from swaptwin.protocols.profiles.layout import PlacedPoint, RegisterImage
from swaptwin.protocols.profiles.stored import byte_positions
from swaptwin.protocols.signals import BayFault, BayState

_FAULTS, _STATES = frozenset(BayFault), frozenset(BayState)
_NO_FAULT = frozenset({0.0})
_HEALTHY_STATES = frozenset(map(float, _STATES - {BayState.FAULT}))


class AlarmWords:
    """The state and fault points of one device. Whatever they do not show to be fine is a fault.

    SunSpec lets a device leave a point out by always giving "not available". So one of its points,
    like any state, is ignored until it has given a value.
    """

    def __init__(self, points: Sequence[PlacedPoint], bay_count: int) -> None:
        self._faults = [column for column, p in enumerate(points) if p.name == "fault"]
        self._states = [column for column, p in enumerate(points) if p.name == "state"]
        self._healthy = [(column, _NO_FAULT) for column in self._faults]
        self._healthy += [(column, _HEALTHY_STATES) for column in self._states]
        optional = {column for column in self._faults if points[column].point.model is not None}
        optional.update(self._states)
        self.never_given = {row: set(optional) for row in range(bay_count) if optional}

    def unhealthy_rows(self, decoded: Floats) -> set[int]:
        """Those in which some point gives no value, or a bad one."""
        rows: set[int] = set()
        for column, healthy in self._healthy:
            if not healthy.issuperset(values := decoded[:, column].tolist()):
                rows.update(row for row, value in enumerate(values) if value not in healthy)
        return rows

    def judge(
        self,
        row: int,
        decoded: Sequence[float],
        points: Sequence[PlacedPoint],
        image: RegisterImage,
    ) -> tuple[BayFault, str]:
        """The bay's fault, if any, and its cause in words."""
        never_given = {c for c in self.never_given.pop(row, ()) if math.isnan(decoded[c])}
        if never_given:
            self.never_given[row] = never_given
        # Of a state's several places, the first that gives a value counts.
        states = [column for column in self._states if column not in never_given]
        states = [column for column in states if not math.isnan(decoded[column])] or states
        worst = BayFault.NONE, ""
        for column in [*(c for c in self._faults if c not in never_given), *states[:1]]:
            fault, words = _meaning(points[column], decoded[column])
            if fault and worst[0] in (BayFault.NONE, BayFault.UNKNOWN):
                placed = points[column]
                worst = fault, f"its {placed.label} reads {_stored(placed, image)}, {words}"
        return worst


def _meaning(placed: PlacedPoint, value: float) -> tuple[BayFault, str]:
    if math.isnan(value):
        return (
            BayFault.UNKNOWN,
            "which means not available; check the device's own sensors and links",
        )
    if value not in (_STATES if placed.name == "state" else _FAULTS):
        return (
            BayFault.UNKNOWN,
            "which the profile does not list; look it up, and add it to `values`",
        )
    if placed.name == "state":
        return (BayFault.TRIP if value == BayState.FAULT else BayFault.NONE), "which means a fault"
    if value == BayFault.LOCAL_CONTROL:
        return BayFault.LOCAL_CONTROL, "which means local control; switch the device to remote"
    return BayFault(int(value)), f"an alarm: {BayFault(int(value)).name.lower().replace('_', ' ')}"


def _stored(placed: PlacedPoint, image: RegisterImage) -> str:
    data, point = image[placed.span].tobytes(), placed.point
    number = int.from_bytes([data[at] for at in byte_positions(point.size, placed.order)], "little")
    number = number >> (point.bits[0] if point.bits else 0) & (1 << point.width) - 1
    return f"0x{number:0{point.width // 4}X}" if point.flags else str(number)
