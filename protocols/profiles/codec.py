"""Turns registers into values and back, for many points at once. Both ends of the wire use it."""

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from swaptwin.common.arrays import Floats, Words
from swaptwin.common.kernels import zeroed
from swaptwin.protocols.profiles import codec_kernels
from swaptwin.protocols.profiles.codec_kernels import NumberFormat
from swaptwin.protocols.profiles.layout import PlacedPoint, RegisterImage
from swaptwin.protocols.profiles.points import Point
from swaptwin.protocols.profiles.stored import (
    byte_positions,
    decode_text,
    encode_text,
    gain_and_offset,
    stored_limits,
)
from swaptwin.protocols.profiles.units import ENUMERATIONS
from swaptwin.protocols.signals import BayFault, BayState

# What a state or a fault decodes to if the profile does not list its number.
UNLISTED = 255
# What a device shows for a state that it has no number for, in order of preference.
_STAND_INS = (BayState.IDLE, BayState.RUNNING)
# Rounding must not make a pack look ready, a limit look wider or a setpoint larger.
_ROUNDED_DOWN = ("soc", "charge_limit_", "discharge_limit_", "import_limit_", "export_limit_")
_WRAPPING = ("sample_time_s", "imported_kwh", "exported_kwh", "heartbeat")


class Codec:
    """Value `i` belongs to `points[i]`, and is in our units and signs. NaN is not available.

    Words and values may have a row for each of several devices that are laid out alike.
    """

    def __init__(self, points: Sequence[PlacedPoint], image: RegisterImage) -> None:
        _load_kernels()
        self.points = list(points)
        self._image = image
        # The bays of a unit share their points, so each is described only once.
        kinds = {id(placed.point): placed for placed in self.points}
        order = {key: index for index, key in enumerate(kinds)}
        kind_of = np.array([order[id(placed.point)] for placed in self.points], np.intp)
        formats = zeroed(NumberFormat, len(kinds))
        for form, placed in zip(formats, kinds.values(), strict=True):
            _describe(form, placed)
        formats = cast(Any, formats)[kind_of]
        starts = np.array([image.where(placed.span).start for placed in self.points], np.intp)
        formats["byte_at"] += 2 * starts[:, None]
        formats["factor_at"] = [2 * image.where(p.factor).start if p.factor else 0 for p in points]
        self._formats = formats
        self._texts = [i for i, placed in enumerate(points) if placed.point.type == "string"]
        self._named = [
            (np.flatnonzero(kind_of == kind), _Names(placed))
            for kind, placed in enumerate(kinds.values())
            if placed.point.values or placed.point.flags
        ]

    def decode(self, words: Words) -> Floats:
        values = np.empty((*words.shape[:-1], len(self.points)))
        if self.points:
            self._check_fit(words)
            codec_kernels.decode(self._formats, words.tobytes(), values.ravel())
        for indices, names in self._named:
            values[..., indices] = _each_of(names.meaning, values[..., indices])
        for index in self._texts:
            placed = self.points[index]
            texts = np.atleast_2d(words)[:, self._image.where(placed.span)]
            np.atleast_2d(values)[:, index] = [
                _number_for(decode_text(text, placed.order)) for text in texts
            ]
        return values

    def encode(self, values: Floats, words: Words) -> None:
        """Store every point's value. Scale factors must be in `words` already."""
        if not self.points:
            return
        self._check_fit(words)
        if values.shape != (*words.shape[:-1], len(self.points)):
            raise ValueError(f"{values.shape} values do not fit {len(self.points)} points")
        stored = values.astype(float, order="C")
        for indices, names in self._named:
            stored[..., indices] = _each_of(names.number, values[..., indices])
        codec_kernels.encode(self._formats, stored.ravel(), np.frombuffer(words, np.uint8))
        for index in self._texts:
            placed = self.points[index]
            np.atleast_2d(words)[:, self._image.where(placed.span)] = [
                encode_text(f"{number:.0f}" if number > 0 else "", placed.span.size, placed.order)
                for number in np.atleast_2d(values)[:, index]
            ]

    def _check_fit(self, words: Words) -> None:
        # The kernels do not check bounds.
        if words.shape[-1] != len(self._image.words):
            raise ValueError(f"{words.shape} words are not the image's {len(self._image.words)}")


@functools.cache
def _load_kernels() -> None:
    """Now, so that no request has to wait for the compiler."""
    formats, values = zeroed(NumberFormat, 1), np.zeros(1)
    codec_kernels.decode(formats, b"", values)
    codec_kernels.encode(formats, values, np.zeros(1, np.uint8))


def _describe(form: NumberFormat, placed: PlacedPoint) -> None:
    """Its bytes count from its first register. A text has none."""
    point = placed.point
    positions = [] if point.type == "string" else byte_positions(placed.span.size, placed.order)
    form.byte_count, form.byte_at[: len(positions)] = len(positions), positions
    form.shift = np.uint64(point.bits[0] if point.bits else 0)
    form.mask = np.uint64((1 << min(point.width, 64)) - 1)
    form.sign_bit = np.uint64(point.is_integer and -point.limits[0])
    form.float_bytes = {"float32": 4, "float64": 8}.get(point.type, 0)
    form.has_missing = point.not_available is not None
    form.missing = np.uint64(_missing_pattern(point))
    form.low, form.high = map(float, stored_limits(placed))
    form.wraps = placed.name in _WRAPPING and point.is_integer
    form.nudge = 1e-6 if _rounds_down(placed) else 0.5
    gain, form.offset = gain_and_offset(placed)
    # 9000 / 10000 is the float 0.9; 9000 × 0.0001 need not be.
    form.counts_per_unit = float(f"{1 / gain:.13g}")


def _each_of(translate: Callable[[float], float], numbers: Floats) -> Floats | float:
    flat = numbers.ravel().tolist()
    if flat.count(flat[0]) == len(flat):  # as with alarm words, nearly always
        return translate(flat[0])
    return np.array([translate(number) for number in flat]).reshape(numbers.shape)


def _rounds_down(placed: PlacedPoint) -> bool:
    is_setpoint = placed.role == "write" and placed.name == "power_kw"
    return is_setpoint or placed.name.startswith(_ROUNDED_DOWN)


def _missing_pattern(point: Point) -> int:
    if point.not_available is not None:
        return point.not_available % (1 << min(point.width, 64))
    return {"float32": 0x7FC0_0000, "float64": 0x7FF8 << 48}.get(point.type, 0)


def _number_for(text: str) -> float:
    """A pack's serial number as a pack id: itself if it is a number, else its CRC-32."""
    is_number = text.isascii() and text.isdecimal() and len(text) < 16
    return int(text) if is_number else zlib.crc32(text.encode())


class _Names:
    """An enumeration or an alarm word, between the device's numbers and ours."""

    def __init__(self, placed: PlacedPoint) -> None:
        point, ours = placed.point, ENUMERATIONS[placed.meaning]
        self._is_alarm_word = bool(point.flags)
        spare = [bit for bit in range(point.width) if bit not in point.flags]
        bits = point.flags | dict.fromkeys(spare[:1], "trip")
        named = point.values or {0: "none"} | {1 << bit: name for bit, name in bits.items()}
        self._meanings = {number: int(ours[name.upper()]) for number, name in named.items()}
        self._harmless = sum(1 << bit for bit, name in point.flags.items() if name == "none")
        self._unlisted = math.nan if placed.meaning == "mode" else UNLISTED
        free = (n for n in range(point.limits[1] + 1) if n not in (*named, point.not_available))
        self._unlisted_number = next(free, math.nan)
        listed = {meaning: number for number, meaning in reversed(self._meanings.items())}
        self._numbers: dict[int, float] = {**self._stand_ins(placed, listed), **listed}

    def _stand_ins(self, placed: PlacedPoint, listed: dict[int, int]) -> dict[int, float]:
        """What the twin shows for those of our states and faults that the device cannot name."""
        if placed.meaning == "state":
            shown = next((listed[state] for state in _STAND_INS if state in listed), math.nan)
            return {state: shown for state in BayState if state != BayState.FAULT}
        if placed.meaning != "fault":
            return {}
        # A fault is still a fault in the first alarm word. The others keep to their own.
        raised = [listed[fault] for fault in BayFault if fault and fault in listed]
        raised = [listed[BayFault.NONE]] if placed.part and BayFault.NONE in listed else raised
        return dict.fromkeys(list(BayFault)[1:], raised[0]) if raised else {}

    def meaning(self, number: float) -> float:
        if math.isnan(number):
            return number
        if not self._is_alarm_word:
            return self._meanings.get(int(number), self._unlisted)
        if not (bits := int(number) & ~self._harmless):
            return BayFault.NONE
        return next((fault for bit, fault in self._meanings.items() if bits & bit), BayFault.TRIP)

    def number(self, meaning: float) -> float:
        if math.isnan(meaning):
            return meaning
        return self._numbers.get(int(meaning), self._unlisted_number)
