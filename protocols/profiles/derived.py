"""Signals that take several points: sums, magnitudes with a direction, and second places.

A client combines the points into one value. The twin, and a client that writes a setpoint, spread
one value over them. A profile holds no formula: these few rules are all there is.
"""

from collections.abc import Callable, Sequence

import numpy as np

from swaptwin.common.arrays import Floats
from swaptwin.protocols.profiles.layout import PlacedPoint
from swaptwin.protocols.profiles.stored import value_range
from swaptwin.protocols.profiles.units import FLOWING_KW, RELATIVE_UNITS, PowerMode

# Gives a point's values, which are in amperes or percent, in kW. It is shown the signals so far.
ToKw = Callable[[PlacedPoint, Floats, Floats], Floats]
_Place = list[tuple[int, PlacedPoint]]


def is_relative(placed: PlacedPoint) -> bool:
    return placed.meaning.endswith("_kw") and placed.point.unit in RELATIVE_UNITS


def _places(points: Sequence[PlacedPoint]) -> dict[tuple[str, str, int], _Place]:
    """The points that make up each value together, with their indices."""
    places: dict[tuple[str, str, int], _Place] = {}
    for index, placed in enumerate(points):
        places.setdefault((placed.role, placed.name, placed.choice), []).append((index, placed))
    return places


class SignalCombiner:
    """Turns the decoded points of one bay or meter, a row for each, into the signals in `names`."""

    def __init__(self, points: Sequence[PlacedPoint], names: Sequence[str]) -> None:
        self._names = names
        choices: dict[str, list[_Place]] = {}
        for (_, name, _), place in _places(points).items():
            choices.setdefault(name, []).append(place)
        plain = {
            name: first[0][0]
            for name, (first, *others) in choices.items()
            if not others and len(first) == 1 and not is_relative(first[0][1])
        }
        self._sources = np.array([plain.get(name, 0) for name in names], np.intp)
        self._one_or_nan = np.array([1.0 if name in plain else np.nan for name in names])
        # Powers last, since amperes need the voltage.
        derived = sorted((n for n in choices if n not in plain), key=lambda n: n.endswith("_kw"))
        self._derived = [(names.index(name), choices[name]) for name in derived]
        self._needing_power = [
            names.index(placed.name)
            for placed in points
            if getattr(placed.point, "only_under_power", False)
        ]

    def combine(self, decoded: Floats, to_kw: ToKw | None = None) -> Floats:
        if not decoded.size:
            return np.full((len(decoded), len(self._names)), np.nan)
        signals = decoded.take(self._sources, axis=1) * self._one_or_nan
        for column, choices in self._derived:
            for place in choices:
                is_missing = np.isnan(signals[:, column])
                if not is_missing.any():
                    break
                value = _value_at(place, decoded, signals, to_kw)
                np.copyto(signals[:, column], value, where=is_missing)
        for column in self._needing_power:
            is_flowing = np.abs(signals[:, self._names.index("power_kw")]) >= FLOWING_KW
            signals[~is_flowing, column] = np.nan
        return signals


def _value_at(place: _Place, decoded: Floats, signals: Floats, to_kw: ToKw | None) -> Floats:
    total: Floats | None = None
    for index, placed in place:
        value = decoded[:, index]
        if to_kw and is_relative(placed):
            value = to_kw(placed, value, signals)
        if total is None:
            total = value
        elif placed.part == "plus":
            total = total + value
        elif placed.part == "also":
            total = np.minimum(total, value)
        else:
            total = np.abs(total) * sign_of(value) + 0.0
    assert total is not None
    return total


def sign_of(mode: Floats) -> Floats:
    """1 to charge, -1 to discharge, 0 for idle, and NaN for a mode that is not known."""
    return np.where(mode == PowerMode.DISCHARGE, -1.0, mode)


def takes_magnitude(points: Sequence[PlacedPoint]) -> bool:
    """Whether a setpoint has no sign: there is a mode, and no register for each direction."""
    written = [placed for placed in points if placed.role == "write"]
    has_mode = any(placed.name == "mode" for placed in written)
    return has_mode and not any(p.point.positive in ("discharge", "export") for p in written)


def shares(points: Sequence[PlacedPoint]) -> tuple[Floats, Floats]:
    """What each point holds of its signal's value: if that is positive, and if it is negative.

    A sum is shared equally among those of its points that can hold the value's sign. So three
    signed registers take a third each, and of two unsigned ones, a charge goes to one alone.
    """
    positive, negative = np.ones((2, len(points)))
    for (role, name, _), place in _places(points).items():
        is_magnitude = any(placed.part == "direction" for _, placed in place)
        is_magnitude |= (role, name) == ("write", "power_kw") and takes_magnitude(points)
        ranges = {i: value_range(placed) for i, placed in place if placed.part in ("", "plus")}
        for sign, shared in ((1, positive), (-1, negative)):
            held = 1 if is_magnitude else sign
            able = [i for i, ends in ranges.items() if max(held * end for end in ends) > 0]
            for index in ranges:
                shared[index] = 1 / len(able or ranges) if index in (able or ranges) else 0.0
        if is_magnitude:
            negative[[index for index, _ in place]] *= -1
    return positive, negative


def setpoint_range(points: Sequence[PlacedPoint], exponents: Sequence[int]) -> tuple[float, float]:
    """The least and the greatest setpoint that a bay's written points hold without clipping."""
    low, high = -np.inf, np.inf
    for placed, exponent, up, down in zip(points, exponents, *shares(points), strict=True):
        if (placed.role, placed.name) == ("write", "power_kw"):
            least, most = value_range(placed, exponent)
            high = min(high, max(most, 0.0) / up) if up else high
            low = max(low, (min(least, 0.0) if down > 0 else most) / down) if down else low
    return float(low), float(high)
