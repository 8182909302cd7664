"""Finds the mistakes in a profile that no single key shows, and names the key to blame."""

import difflib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations

from swaptwin.common.settings import KeyedValueError
from swaptwin.protocols.profiles.blocks import most_written, write_blocks
from swaptwin.protocols.profiles.chain import served_models
from swaptwin.protocols.profiles.layout import (
    ADDRESSES,
    PlacedPoint,
    bays_before_meeting,
    holes,
    place_entry,
    stride_of,
)
from swaptwin.protocols.profiles.points import BIT_TABLES, Heartbeat, ReadPoint, WriteStep
from swaptwin.protocols.profiles.schema import BaySection, Profile, ProfileSection
from swaptwin.protocols.profiles.stored import gain_and_offset, stored_limits, value_range
from swaptwin.protocols.profiles.units import (
    BAY_READINGS,
    BMS_READINGS,
    ENUMERATIONS,
    FORWARDED,
    METER_SIGNALS,
    POWER_LIMITS,
    RELATIVE_UNITS,
    SIGNED,
    SOURCE_VALUES,
    units_of,
)

Keys = tuple[str | int, ...]
_NAMES = {
    ("bay", "read"): BAY_READINGS,
    ("bay", "forward"): tuple(FORWARDED),
    ("bms", "read"): BMS_READINGS,
    ("meter", "read"): METER_SIGNALS,
    ("source", "write"): (*SOURCE_VALUES, "heartbeat"),
}
_PACK_VALUES = ("soc", "soh", "temperature_c", "cell_max_v", "cell_min_v", "current_a")
# Steps of these roles may write to one register.
_SWITCHES = ({"enable", "disable"}, {"start", "stop"})


def check_profile(profile: Profile) -> None:
    if not profile.sections():
        raise ValueError("describes no device; add a bay, bms, meter or source section")
    with _blaming("requests", "holes"):
        holes(profile)
    placed = {name: _check_section(profile, name, s) for name, s in profile.sections().items()}
    if profile.source and "voltage_v" not in profile.source.write:
        raise KeyedValueError("a source needs voltage_v; add it", "source", "write")
    if profile.bms:
        with _blaming("bms"):
            _check_bms(list(placed["bms"].values()))
    if profile.bay:
        with _blaming("bay"):
            _check_bay(profile, profile.bay, list(placed["bay"].values()))
        if profile.bay.stride:
            # The meter is then in the same unit.
            _check_overlaps(placed["bay"] | placed.get("meter", {}))
            _check_strides(profile.bay, placed["bay"])


@contextmanager
def _blaming(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise KeyedValueError(str(error), *keys, *getattr(error, "keys", ())) from None


def _check_section(profile: Profile, kind: str, section: ProfileSection) -> dict[Keys, PlacedPoint]:
    models = served_models(section)
    points: dict[Keys, PlacedPoint] = {}
    for number, model in section.models.items():
        for offset in model.fixed.keys() - range(2, model.length + 2):
            message = f"this model has the offsets 2-{model.length + 1}"
            raise KeyedValueError(message, kind, "models", number, "fixed", offset)
    for entry in section.entries():
        with _blaming(kind, *entry.keys):
            _check_known(entry.name, _NAMES.get((kind, entry.role), (entry.name,)))
            if entry.point.model is not None and entry.point.model not in models:
                raise KeyedValueError("is not listed under `models`", "model")
            placed = place_entry(profile, entry, models)
            end = ADDRESSES if entry.point.model is None else models[entry.point.model].stop
            if placed.extent.stop > end:
                raise ValueError("runs past the last address of its table or model")
            _check_access(profile, placed)
            _check_parts(placed)
            _check_meaning(kind, placed)
        points[kind, *entry.keys] = placed
    _check_overlaps(points)
    return points


def _check_known(name: str, known: Sequence[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        cure = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
        raise ValueError(f"{name!r} is not known here; {cure}")


def _check_access(profile: Profile, placed: PlacedPoint) -> None:
    point, table = placed.point, placed.span.table
    if table in BIT_TABLES and (point.type != "uint16" or point.bits or placed.factor):
        raise ValueError(f"a {table} is one bit; remove its type, bits and scale_factor")
    if (
        point.shared
        and placed.role not in ("read", "identity", "enable")
        and placed.name != "heartbeat"
    ):
        raise KeyedValueError("each bay needs a setpoint of its own", "shared")
    if placed.factor and placed.factor.table != table:
        raise KeyedValueError("must be in the same table as its value", "scale_factor")
    if any(placed.extent.overlaps(hole) for hole in holes(profile)):
        raise ValueError("lies in one of requests.holes, or is parted from its scale factor by one")
    if not placed.is_written:
        if point.write_only:
            raise KeyedValueError("this point is only read; remove this key", "write_only")
        if placed.extent.size > profile.requests.most_read:
            raise ValueError(
                f"needs {placed.extent.size} registers in one read, with any scale factor, "
                f"but requests.most_read is {profile.requests.most_read}"
            )
    elif table not in ("holding", "coil"):
        raise ValueError(f"the {table} table cannot be written; use holding or coil")
    elif (
        (point.bits and placed.name not in ("power_kw", "mode"))
        or point.flags
        or point.type == "string"
    ):
        raise ValueError("only whole numeric registers can be written; give the whole word's value")
    elif placed.span.size > most_written(profile):
        raise ValueError(
            f"a {point.type} would be written in pieces; check write_function and most_written"
        )


def _check_parts(placed: PlacedPoint) -> None:
    point, name = placed.point, placed.name
    is_setpoint = placed.role == "write"
    if placed.part == "plus" and not (units_of(name) and name != "sample_time_s"):
        raise ValueError(f"{name} cannot be a sum; remove `plus`, or use `also` for alarm words")
    if placed.part == "also" and not (is_setpoint or name in ("fault", *POWER_LIMITS)):
        raise ValueError("`also` is for fault, a bay's limits and a setpoint; try `otherwise`")
    if placed.part == "direction":
        if name not in SIGNED:
            raise ValueError(f"{name} has no direction; remove this key")
        if not {"charge", "discharge"} <= set(point.values.values()):
            raise ValueError("needs values for charge and discharge, as {1: charge, 0: discharge}")
    if (
        isinstance(point, ReadPoint)
        and point.direction
        and point.positive in ("discharge", "export")
    ):
        raise KeyedValueError("a magnitude has no sign; swap the direction's values", "positive")
    if isinstance(point, ReadPoint) and point.only_under_power and name not in _PACK_VALUES:
        cure = f"it is for a bay's {', '.join(_PACK_VALUES)}"
        raise KeyedValueError(f"{name} is needed at all times; {cure}", "only_under_power")


def _check_meaning(kind: str, placed: PlacedPoint) -> None:
    point, name = placed.point, placed.meaning
    units = units_of(name) if placed.role in ("read", "write", "forward") else []
    is_rating = name.startswith("rated_") or placed.role == "forward"
    if kind in ("bay", "bms") and name.endswith("_kw") and not is_rating:
        units += RELATIVE_UNITS if kind == "bay" else ("A",)
    if point.unit is not None and point.unit not in units:
        cure = f"choose from {', '.join(units)}" if units else "it has none; use scale"
        raise KeyedValueError(f"{point.unit!r} is not a unit of {name}; {cure}", "unit")
    if point.type == "string" and placed.role == "read" and name != "pack_id":
        raise KeyedValueError("only pack_id and identities can be strings", "type")
    if point.positive in ("discharge", "export") and name not in SIGNED:
        cure = "remove this key, or give a negative scale"
        raise KeyedValueError(f"{name} has no direction; {cure}", "positive")
    if name.endswith("_limit_kw") and value_range(placed)[1] <= 0:
        raise KeyedValueError(
            "would always be negative; a negative scale needs type int16", "scale"
        )
    if point.flags and name != "fault":
        raise KeyedValueError("only fault can be an alarm word", "flags")
    if point.values and name not in ENUMERATIONS:
        raise KeyedValueError(f"only {', '.join(ENUMERATIONS)} are enumerations", "values")
    if (point.values or point.flags) and (gain_and_offset(placed) != (1, 0) or placed.factor):
        raise ValueError("an enumeration has no scale or offset")
    for key in ("values", "flags"):
        for number, meaning in getattr(point, key).items():
            with _blaming(key, number):
                _check_known(meaning, [member.name.lower() for member in ENUMERATIONS[name]])
    if isinstance(point, WriteStep | Heartbeat) and point.value != "watchdog" and not placed.factor:
        low, high = stored_limits(placed)
        if not low <= (point.value - point.offset) / point.scale <= high:
            raise KeyedValueError(f"does not fit; this point holds {low:g} to {high:g}", "value")


def _check_overlaps(points: dict[Keys, PlacedPoint]) -> None:
    for (first_keys, first), (keys, second) in combinations(points.items(), 2):
        hits_factor = any(
            one.factor and one.factor.overlaps(other.span)
            for one, other in ((first, second), (second, first), (second, second))
        )
        if hits_factor or (first.span.overlaps(second.span) and not _may_share(first, second)):
            other = ".".join(map(str, first_keys))
            what = "a scale factor and a value overlap here and in" if hits_factor else "overlaps"
            raise KeyedValueError(
                f"{what} {other}, a {first.point.type} at {first.point.address}; "
                "check both addresses and types",
                *keys,
            )


def _may_share(first: PlacedPoint, second: PlacedPoint) -> bool:
    if first.span != second.span:
        return False
    if first.point.bits and second.point.bits:
        (low, high), (other_low, other_high) = first.point.bits, second.point.bits
        return high < other_low or other_high < low
    names = {(placed.role, placed.name) for placed in (first, second)}
    is_read_back = names == {("read", "active_setpoint_kw"), ("write", "power_kw")}
    is_timer = ("read", "watchdog_s") in names and second.role in ("enable", "always")
    return is_read_back or is_timer or any({first.role, second.role} <= pair for pair in _SWITCHES)


def _check_strides(bay: BaySection, points: dict[Keys, PlacedPoint]) -> None:
    repeated = {
        keys: placed
        for keys, placed in points.items()
        if placed.role != "identity" and not placed.point.shared
    }
    for keys, placed in repeated.items():
        if stride_of(bay, placed) < placed.span.size:
            raise KeyedValueError(
                f"needs a bay.stride for {placed.span.table} that holds it", *keys
            )
    for (first_keys, first), (keys, second) in combinations(repeated.items(), 2):
        lower, upper = sorted((first.span, second.span))
        if bays_before_meeting(lower, upper, stride_of(bay, first)) == 1:
            other = ".".join(map(str, first_keys))
            raise KeyedValueError(f"overlaps the next bay's {other}; check bay.stride", *keys)


def _check_bay(profile: Profile, bay: BaySection, points: list[PlacedPoint]) -> None:
    if bay.stride and any(section.models for section in profile.sections().values()):
        raise KeyedValueError("SunSpec has one bay to a unit; remove stride or models", "stride")
    if "power_kw" not in bay.read:
        raise KeyedValueError("a bay cannot be run without power_kw; add it", "read")
    units = {placed.point.unit for placed in points if placed.name.endswith("_kw")}
    if "%" in units and not bay.rated_kw and "rated_kw" not in bay.read:
        raise ValueError("a power in percent needs rated_kw; declare it, or read it")
    for key in ("forward", "start", "stop"):
        if getattr(bay, key) and not bay.write:
            raise KeyedValueError("goes with a setpoint; add write.power_kw", key)
    for key in ("start", "stop"):
        for index, step in enumerate(getattr(bay, key)):
            if step.value == "watchdog":
                message = "a timer is set under `enable` or `always`; move this step there"
                raise KeyedValueError(message, key, index, "value")
    if bay.start and not bay.stop:
        raise KeyedValueError("a charger that is started must be stopped; add `stop`", "start")
    timers = [step for step in (*bay.always, *bay.enable) if step.value == "watchdog"]
    if bay.watchdog_s == math.inf and (timers or "watchdog_s" in bay.read):
        raise KeyedValueError("is `none`, but a register holds one; remove either", "watchdog_s")
    if bay.write:
        _check_writes(profile, bay, [placed for placed in points if placed.role == "write"])


def _check_bms(points: list[PlacedPoint]) -> None:
    if "soc" not in (names := {placed.name for placed in points}):
        raise KeyedValueError("a BMS must give soc; add it", "read")
    for placed in points:
        if placed.name.endswith("_kw") and placed.point.unit == "A" and "voltage_v" not in names:
            raise KeyedValueError("a limit in amperes needs voltage_v; add it", "read")
        if getattr(placed.point, "only_under_power", False):
            raise KeyedValueError("a BMS does not know the power; remove only_under_power", "read")


def _check_writes(profile: Profile, bay: BaySection, points: list[PlacedPoint]) -> None:
    assert bay.write
    power, mode, heartbeat = bay.write.power_kw, bay.write.mode, bay.write.heartbeat
    if mode and not {"charge", "discharge"} <= set(mode.values.values()):
        raise KeyedValueError("needs values for charge and discharge", "write", "mode")
    if mode and power.positive in ("discharge", "export"):
        raise KeyedValueError("a magnitude has no sign", "write", "power_kw", "positive")
    if power.persistent and bay.write.sequence:
        raise KeyedValueError("would wear the flash: it changes every cycle", "write", "sequence")
    parts = [placed for placed in points if placed.name == "power_kw"]
    if len({placed.point.unit in RELATIVE_UNITS and placed.point.unit for placed in parts}) > 1:
        raise KeyedValueError("give all its parts the same unit", "write", "power_kw")
    if power.write_only and (power.persistent or power.read_back):
        message = "a persistent or read-back setpoint must be readable; remove one of the keys"
        raise KeyedValueError(message, "write", "power_kw", "write_only")
    if power.not_available in (0, power.stop_value or 0) and not power.offset:
        message = "means `leave the bay as it is`, so it cannot be what stops the bay; remove it"
        raise KeyedValueError(message, "write", "power_kw", "not_available")
    if power.stop_value is not None:
        low, high = power.limits if power.is_integer else (0, -1)
        if len(parts) > 1 or power.bits or not low <= power.stop_value <= high:
            message = "must fit the setpoint, which must be one whole integer; else use `stop`"
            raise KeyedValueError(message, "write", "power_kw", "stop_value")
    elif any(not value_range(part)[0] <= 0 <= value_range(part)[1] for part in parts):
        message = "cannot hold zero, so the bay could not be stopped; check offset and type"
        raise KeyedValueError(message, "write", "power_kw")
    has_watchdog = (bay.watchdog_s or math.inf) < math.inf or "watchdog_s" in bay.read
    if power.persistent and has_watchdog and not (heartbeat and heartbeat.feeds_watchdog):
        raise KeyedValueError(
            "a persistent setpoint cannot feed a watchdog; add a heartbeat", "write"
        )
    setpoint = [placed for placed in points if placed.name in ("power_kw", "pack_id", "sequence")]
    if len(setpoint) > len(parts) and len(write_blocks(profile, setpoint)) > 1:
        raise KeyedValueError("power_kw, pack_id and sequence must fit in one request", "write")
