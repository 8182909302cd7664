"""The registers of one unit that the twin serves, and who may touch which."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pymodbus.constants import ExcCodes

from swaptwin.common.arrays import Words
from swaptwin.common.errors import InputError
from swaptwin.protocols.profiles import chain
from swaptwin.protocols.profiles.blocks import most_written, read_blocks
from swaptwin.protocols.profiles.codec import Codec
from swaptwin.protocols.profiles.layout import AddressSpan, PlacedPoint, RegisterImage, holes
from swaptwin.protocols.profiles.points import IdentityPoint
from swaptwin.protocols.profiles.schema import Profile, ProfileSection
from swaptwin.protocols.profiles.stored import (
    LARGEST_EXPONENT,
    encode_text,
    gain_and_offset,
    stored_limits,
)

_FINEST_EXPONENT = -4


class RequestRefusedError(Exception):
    """The request gets an exception reply, and has changed nothing."""

    def __init__(
        self, code: ExcCodes, reason: str = "", bay: int | None = None, power_kw: float = math.nan
    ) -> None:
        self.code, self.bay, self.power_kw = code, bay, power_kw
        self.reason = reason or code.name.lower().replace("_", " ")


class RegisterBank:
    """A served unit's registers and coils, and which of them may be read or written."""

    def __init__(
        self, profile: Profile, section: ProfileSection, points: Sequence[PlacedPoint]
    ) -> None:
        self._profile = profile
        self.takes_single_writes_only = profile.requests.write_function == 6
        spans = read_blocks(profile, points)
        if section.models:
            spans.append(chain.whole_chain(section))
        self.image = RegisterImage(spans)
        if section.models:
            chain.lay_chain(section, self.image)
        readable, writable, starts = np.zeros((3, self.image.words.size + 1), np.uint8)
        for table, whole in self.image.tables.items():
            # Whatever mix of points a client merges, it may cross gaps as the profile says.
            ordered = sorted(span for span in spans if span.table == table)
            for span, following in zip(ordered, [*ordered[1:], ordered[-1]], strict=True):
                is_near = following.start - span.stop <= profile.requests.largest_gap
                stop = max(span.stop, following.start) if is_near else span.stop
                readable[self.image.where(AddressSpan(table, span.start, stop))] = 1
            for hole in holes(profile):
                if hole.overlaps(whole):
                    inside = AddressSpan(
                        table, max(hole.start, whole.start), min(hole.stop, whole.stop)
                    )
                    readable[self.image.where(inside)] = 0
        starts[:] = 1
        for placed in points:
            if placed.is_written:
                where = self.image.where(placed.span)
                writable[where], starts[where.start + 1 : where.stop] = 1, 0
                readable[where] &= not placed.point.write_only
        # Searching bytes is far quicker than any numpy call on so few.
        self._readable, self._writable, self._starts = map(bytes, (readable, writable, starts))

    def locate_read(self, span: AddressSpan) -> slice:
        if span.size > self._profile.requests.most_read and span.table in ("holding", "input"):
            raise RequestRefusedError(ExcCodes.ILLEGAL_VALUE)
        return self._locate(span, self._readable)

    def locate_write(self, span: AddressSpan) -> slice:
        """A write must cover only writable values, and each of them whole."""
        if span.size > most_written(self._profile):
            raise RequestRefusedError(ExcCodes.ILLEGAL_VALUE)
        where = self._locate(span, self._writable)
        if not (self._starts[where.start] and self._starts[where.stop]):
            raise RequestRefusedError(ExcCodes.ILLEGAL_ADDRESS)
        return where

    def _locate(self, span: AddressSpan, allowed: bytes) -> slice:
        if not self.image.holds(span) or 0 in allowed[where := self.image.where(span)]:
            raise RequestRefusedError(ExcCodes.ILLEGAL_ADDRESS)
        return where

    def store(self, placed: PlacedPoint, value: float | str) -> None:
        if placed.point.type == "string":
            self.image[placed.span] = encode_text(str(value), placed.span.size, placed.order)
        else:
            Codec([placed], self.image).encode(np.array([float(value)]), self.image.words)

    def store_identity(self, points: Sequence[PlacedPoint], instead: Mapping[str, str]) -> None:
        for placed in points:
            if isinstance(point := placed.point, IdentityPoint):
                value = instead.get(placed.name, point.value)
                try:
                    self.store(placed, ("" if point.length else 0) if value is None else value)
                except ValueError:
                    raise InputError(f"the quirk firmware.{placed.name} must be a number") from None

    def choose_factors(
        self, points: Sequence[PlacedPoint], largest: Sequence[float], words: Words
    ) -> None:
        """Give each scale factor the finest power of ten at which all its values fit."""
        exponents: dict[AddressSpan, int] = {}
        for placed, value in zip(points, largest, strict=True):
            if placed.factor:
                counts = abs(value / gain_and_offset(placed)[0]) / stored_limits(placed)[1]
                needed = math.ceil(math.log10(counts)) if 0 < counts < math.inf else -math.inf
                finest = exponents.get(placed.factor, _FINEST_EXPONENT)
                exponents[placed.factor] = int(min(max(needed, finest), LARGEST_EXPONENT))
        for factor, exponent in exponents.items():
            words[self.image.where(factor)] = exponent & 0xFFFF
