"""How one point is stored in its registers: its bytes, its scale and its range."""

import numpy as np

from swaptwin.common.arrays import Words
from swaptwin.protocols.profiles.layout import PlacedPoint
from swaptwin.protocols.profiles.points import BIT_TABLES, Order
from swaptwin.protocols.profiles.units import conversion

LARGEST_EXPONENT = 10
# Whole numbers above this are not exact as floats, and the greatest would overflow.
LARGEST_COUNT = 2.0**63 - 1024


def byte_positions(size: int, order: Order) -> list[int]:
    """Where each byte of a value is among its registers, least significant first."""
    words = range(size) if order in ("CDAB", "DCBA") else reversed(range(size))
    low = 0 if order in ("BADC", "DCBA") else 1
    return [2 * word + half for word in words for half in (low, 1 - low)]


def decode_text(words: Words, order: Order) -> str:
    data = (words.byteswap() if order in ("BADC", "DCBA") else words).tobytes()
    text = data.partition(b"\0")[0].decode(errors="replace").strip()
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def encode_text(text: str, size: int, order: Order) -> Words:
    words = np.frombuffer(text.encode()[: 2 * size].ljust(2 * size, b"\0"), ">u2")
    return words.byteswap() if order in ("BADC", "DCBA") else words


def gain_and_offset(placed: PlacedPoint) -> tuple[float, float]:
    """Our value is the stored number times the gain, plus the offset."""
    point = placed.point
    factor, zero = conversion(placed.meaning, point.unit)
    sign = -1 if point.positive in ("discharge", "export") else 1
    return sign * point.scale * factor, sign * point.offset * factor + zero


def stored_limits(placed: PlacedPoint) -> tuple[float, float]:
    """The range that a value is clipped to, which leaves out a `not available` at its end."""
    point = placed.point
    if placed.span.table in BIT_TABLES:
        return 0, 1
    if not point.is_integer:
        largest = float(np.finfo("f4" if point.size == 2 else "f8").max)
        return -largest, largest
    low, high = point.limits
    if point.not_available is not None:
        low += (point.not_available - low) % (1 << point.width) == 0
        high -= (point.not_available - high) % (1 << point.width) == 0
    return max(low, -LARGEST_COUNT), min(high, LARGEST_COUNT)


def value_range(placed: PlacedPoint, exponent: int = 0) -> tuple[float, float]:
    """The least and the greatest of our values that the point can hold."""
    gain, offset = gain_and_offset(placed)
    ends = [count * gain * 10.0**exponent + offset for count in stored_limits(placed)]
    return min(ends), max(ends)


def integer_words(placed: PlacedPoint, count: int) -> bytes:
    """The registers of a whole integer point that stores this number. A larger one wraps."""
    size = placed.span.size
    is_low_word_first = placed.order in ("CDAB", "DCBA")
    data = (count % (1 << 16 * size)).to_bytes(2 * size, "little" if is_low_word_first else "big")
    if placed.order in ("ABCD", "DCBA"):
        return data
    return np.frombuffer(data, np.uint16).byteswap().tobytes()
