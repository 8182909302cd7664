"""The codec's inner loops: numbers out of registers' bytes, and into them.

Each kernel takes several devices that are laid out alike, end to end in `data` and in `values`.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from swaptwin.common.arrays import Counts, Floats
from swaptwin.common.kernels import Struct, StructArray, kernel_with
from swaptwin.protocols.profiles.stored import LARGEST_COUNT, LARGEST_EXPONENT

_kernel = kernel_with(error_model="numpy", _nrt=False)
_POWERS_OF_TEN = 10.0 ** np.arange(-LARGEST_EXPONENT, LARGEST_EXPONENT + 1.0)


class NumberFormat(Struct):
    """Where and how one point holds its number."""

    byte_count: int
    byte_at: Annotated[Counts, 8]  # least significant first
    factor_at: int  # the first byte of its scale factor, or 0 if it has none
    shift: np.uint64
    mask: np.uint64
    sign_bit: np.uint64
    float_bytes: int  # 0 for an integer
    has_missing: bool
    missing: np.uint64  # the bits that mean "not available"
    low: float
    high: float
    wraps: bool
    nudge: float  # added before a count is cut to a whole number
    counts_per_unit: float
    offset: float


NumberFormats = StructArray[NumberFormat]


@_kernel
def decode(formats: NumberFormats, data: bytes, values: Floats) -> None:
    devices = len(values) // len(formats)
    for device in range(devices):
        first = device * (len(data) // devices)
        for index in range(len(formats)):
            form, bits = formats[index], np.uint64(0)
            for place in range(form.byte_count):
                bits |= np.uint64(data[first + form.byte_at[place]]) << np.uint64(8 * place)
            count = _count_of(form, bits >> form.shift & form.mask)
            if form.factor_at:
                at = first + form.factor_at
                count *= _power_of_ten(data[at], data[at + 1])
            values[device * len(formats) + index] = count / form.counts_per_unit + form.offset


@_kernel
def encode(formats: NumberFormats, values: Floats, data: NDArray[np.uint8]) -> None:
    devices = len(values) // len(formats)
    for device in range(devices):
        first = device * (len(data) // devices)
        for index in range(len(formats)):  # all of them first, since bit fields share bytes
            for place in range(formats[index].byte_count):
                data[first + formats[index].byte_at[place]] = 0
        for index in range(len(formats)):
            form = formats[index]
            count = (values[device * len(formats) + index] - form.offset) * form.counts_per_unit
            if form.factor_at:
                at = first + form.factor_at
                # Zero is zero even without its scale factor, and a stop must not wait for one.
                count = count / _power_of_ten(data[at], data[at + 1]) if count else 0.0
            bits = (_bits_of(form, count) & form.mask) << form.shift
            for place in range(form.byte_count):
                data[first + form.byte_at[place]] |= np.uint8(bits >> np.uint64(8 * place))


@_kernel
def _count_of(form: NumberFormat, bits: np.uint64) -> float:
    if form.has_missing and bits == form.missing:
        return math.nan
    if form.float_bytes == 4:
        count = float(np.uint32(bits).view(np.float32))
    elif form.float_bytes == 8:
        count = float(np.uint64(bits).view(np.float64))
    elif form.sign_bit:
        count = float(np.int64((bits ^ form.sign_bit) - form.sign_bit))
    else:
        count = float(bits)
    return count if abs(count) < 1e200 else math.nan


@_kernel
def _bits_of(form: NumberFormat, count: float) -> np.uint64:
    if math.isnan(count):
        return form.missing
    if not form.float_bytes:
        count = min(max(count, -LARGEST_COUNT), LARGEST_COUNT)
        count = np.trunc(count + math.copysign(form.nudge, count))
        if form.wraps:
            count %= form.high + 1
    count = min(max(count, form.low), form.high)
    if form.float_bytes == 4:
        return np.uint64(np.float32(count).view(np.uint32))
    if form.float_bytes == 8:
        return np.float64(count).view(np.uint64)
    return np.uint64(np.int64(count))


@_kernel
def _power_of_ten(high_byte: int, low_byte: int) -> float:
    exponent = ((256 * np.int64(high_byte) + np.int64(low_byte)) ^ 0x8000) - 0x8000
    if abs(exponent) > LARGEST_EXPONENT:
        return math.nan
    return _POWERS_OF_TEN[exponent + LARGEST_EXPONENT]
