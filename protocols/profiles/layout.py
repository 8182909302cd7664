"""Puts a profile's points at their addresses on the wire, and holds the registers there."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swaptwin.protocols.profiles.points import Order, Point, Table
from swaptwin.protocols.profiles.schema import BaySection, Entry, Profile, Role, Section

ADDRESSES = 65536
_MODICON_TABLES: dict[int, Table] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}


class Span(NamedTuple):
    """Registers or bits in a row, by their addresses on the wire."""

    table: Table
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def overlaps(self, other: "Span") -> bool:
        return self.table == other.table and self.start < other.stop and other.start < self.stop


@dataclass(frozen=True, eq=False)
class Placed:
    """A point of one bay of one device. `slot` counts the bays of a unit from 0."""

    role: Role
    name: str
    point: Point
    order: Order
    span: Span
    factor: Span | None
    slot: int = 0

    @property
    def extent(self) -> Span:
        """The value and its scale factor, which must be read together."""
        return covering([self.span, self.factor]) if self.factor else self.span

    @property
    def is_written(self) -> bool:
        return self.role not in ("read", "identity")

    def moved(self, distance: int, slot: int) -> "Placed":
        def shifted(span: Span) -> Span:
            return Span(span.table, span.start + distance, span.stop + distance)

        factor = self.factor and shifted(self.factor)
        return Placed(
            self.role, self.name, self.point, self.order, shifted(self.span), factor, slot
        )


def covering(spans: Sequence[Span]) -> Span:
    return Span(spans[0].table, min(s.start for s in spans), max(s.stop for s in spans))


def wire_address(profile: Profile, written: int, table: Table | None) -> tuple[Table, int]:
    """Translate an address as the device's manual writes it. Raises ValueError."""
    address = written - (profile.addressing != "zero-based")
    if profile.addressing == "modicon":
        digit, number = divmod(written, 100_000 if written > 99_999 else 10_000)
        if digit not in _MODICON_TABLES or not number:
            raise ValueError(f"{written} is not a modicon address; they start at 30001 or 40001")
        if table not in (None, _MODICON_TABLES[digit]):
            raise ValueError(f"{written} is in the {_MODICON_TABLES[digit]} table, not {table}")
        table, address = _MODICON_TABLES[digit], number - 1
    if not 0 <= address < ADDRESSES:
        raise ValueError(f"{written} is not a {profile.addressing} address; check `addressing`")
    return table or "holding", address


def holes(profile: Profile) -> list[Span]:
    spans = []
    for hole in profile.requests.holes:
        table, start = wire_address(profile, hole.addresses[0], hole.table)
        spans.append(Span(table, start, wire_address(profile, hole.addresses[1], table)[1] + 1))
    return spans


def place_entry(profile: Profile, entry: Entry, models: Mapping[int, Span]) -> Placed:
    point = entry.point

    def span_at(written: int, size: int) -> Span:
        if point.model is None:
            table, start = wire_address(profile, written, point.table)
        else:
            table, start = "holding", models[point.model].start + written
        return Span(table, start, start + size)

    factor = None if point.scale_factor is None else span_at(point.scale_factor, 1)
    span = span_at(point.address, point.size)
    return Placed(entry.role, entry.name, point, point.order or profile.order, span, factor)


def stride_of(section: Section, placed: Placed) -> int:
    if not isinstance(section, BaySection) or placed.point.shared or placed.role == "identity":
        return 0
    return section.stride.get(placed.span.table, 0)


def place(profile: Profile, section: Section, models: Mapping[int, Span]) -> list[Placed]:
    """The first bay's points, less those that this device's SunSpec models do not hold."""
    found = []
    for entry in section.entries():
        model = entry.point.model
        if model is None or model in models:
            placed = place_entry(profile, entry, models)
            if model is None or placed.extent.stop <= models[model].stop:
                found.append(placed)
    return found


def repeat(section: Section, points: Sequence[Placed], slots: Iterable[int]) -> list[Placed]:
    """The same points for each of a unit's bays, bay after bay."""
    strides = [stride_of(section, placed) for placed in points]
    return [
        placed.moved(slot * stride, slot)
        for slot in slots
        for placed, stride in zip(points, strides, strict=True)
    ]


def most_slots(profile: Profile) -> int:
    """How many bays fit in one unit before they run into something else, or out of addresses."""
    if not profile.bay or not profile.bay.stride:
        return 1
    points = place(profile, profile.bay, {})
    walls = [p.extent for p in points if not stride_of(profile.bay, p)] + holes(profile)
    if profile.meter and not profile.meter.models:
        walls += [placed.extent for placed in place(profile, profile.meter, {})]
    counts = []
    for placed in points:
        if stride := stride_of(profile.bay, placed):
            table, _, stop = placed.extent
            above = [wall.start for wall in walls if wall.table == table and wall.start >= stop]
            counts.append((min(above, default=ADDRESSES) - stop) // stride + 1)
            counts += [bays_before_meeting(placed.span, other.span, stride) for other in points]
    return min(counts, default=1)


def bays_before_meeting(first: Span, second: Span, stride: int) -> int:
    """How many bays there can be before a later bay's `first` lies on the first bay's `second`."""
    steps = max((second.start - first.stop) // stride + 1, 1)
    moved = Span(first.table, first.start + steps * stride, first.stop + steps * stride)
    return steps if moved.overlaps(second) else ADDRESSES


class Image:
    """A device's tables, end to end in one array of words as on the wire. A bit takes a word."""

    def __init__(self, spans: Iterable[Span]) -> None:
        by_table: dict[Table, list[Span]] = {}
        for span in spans:
            by_table.setdefault(span.table, []).append(span)
        self.tables = {table: covering(inside) for table, inside in by_table.items()}
        self._origins: dict[Table, int] = {}
        # Word 0 stays zero: the codec pads short values with it.
        size = 1
        for table, span in self.tables.items():
            self._origins[table] = size - span.start
            size += span.size
        self.words: NDArray[np.uint16] = np.zeros(size, ">u2")

    def holds(self, span: Span) -> bool:
        whole = self.tables.get(span.table)
        return whole is not None and whole.start <= span.start and span.stop <= whole.stop

    def where(self, span: Span) -> slice:
        origin = self._origins[span.table]
        return slice(origin + span.start, origin + span.stop)

    def __getitem__(self, span: Span) -> NDArray[np.uint16]:
        return self.words[self.where(span)]

    def __setitem__(self, span: Span, words: NDArray[np.uint16] | Sequence[int] | int) -> None:
        self.words[self.where(span)] = words
