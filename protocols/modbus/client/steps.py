"""What every writer of a device needs: fixed steps and fresh scale factors."""

import asyncio
import math
from collections.abc import Iterable

import numpy as np

from swaptwin.protocols.modbus.client.device import Device, PointGroup
from swaptwin.protocols.modbus.client.requests import DeviceError
from swaptwin.protocols.profiles.blocks import merge
from swaptwin.protocols.profiles.codec import Codec
from swaptwin.protocols.profiles.layout import AddressSpan, PlacedPoint, holes
from swaptwin.protocols.profiles.points import WriteStep
from swaptwin.protocols.profiles.stored import LARGEST_EXPONENT

# A register that is lost this often within this time clears itself, although it holds for a while.
_LAPSES, _LAPSE_MEMORY_S = 3, 600.0


async def fetch_factors(device: Device, points: Iterable[PlacedPoint]) -> None:
    """A scale factor may have changed since the last cycle, so read it just before writing."""
    scaled, requests = [placed for placed in points if placed.factor], device.profile.requests
    factors = [placed.factor for placed in scaled if placed.factor]
    await device.fetch(
        merge(factors, requests.most_read, requests.largest_gap, holes(device.profile))
    )
    check_factors(device, scaled)


def check_factors(device: Device, points: Iterable[PlacedPoint]) -> None:
    for placed in points:
        if abs(device.image.exponent(placed)) > LARGEST_EXPONENT:
            raise DeviceError(f"the scale factor of its {placed.label} is not available")


def encoded(device: Device, placed: PlacedPoint, value: float) -> bytes:
    words = device.image.words.copy()
    Codec([placed], device.image).encode(np.array([value], float), words)
    return words[device.image.where(placed.span)].tobytes()


def is_read_back(placed: PlacedPoint) -> bool:
    """Whether reading this step's register shows if the device still has it."""
    return step_of(placed).holds and not placed.point.write_only


def step_of(placed: PlacedPoint) -> WriteStep:
    assert isinstance(placed.point, WriteStep)
    return placed.point


class RegisterLosses:
    """Tells a register that does not hold from one that was lost once, as in a restart."""

    def __init__(self) -> None:
        self.not_held: list[PlacedPoint] = []
        self._lost: list[PlacedPoint] = []
        self._lapses_s: dict[PlacedPoint, list[float]] = {}

    def __bool__(self) -> bool:
        return bool(self._lapses_s)

    def note_reading(self, lost: list[PlacedPoint], now_s: float) -> None:
        """`lost` are the registers that do not hold what was last written to them."""
        if not (lost or self._lapses_s):
            return
        for placed in set(lost).difference(self._lost):
            self._lapses_s.setdefault(placed, []).append(now_s)
        for placed, times_s in list(self._lapses_s.items()):
            times_s[:] = [time_s for time_s in times_s if now_s - time_s < _LAPSE_MEMORY_S]
            if not times_s and placed not in lost:
                del self._lapses_s[placed]
        again = [placed for placed in lost if placed in self._lost]
        often = [p for p, times_s in self._lapses_s.items() if len(times_s) >= _LAPSES]
        self.not_held, self._lost = list(dict.fromkeys(again + often)), lost


class StepSequence:
    """The steps of one role, such as `enable` or `stop`, for each bay of a device."""

    def __init__(self, device: Device, role: str, watchdog_s: float) -> None:
        self._device, self._watchdog_s = device, watchdog_s
        self.steps = PointGroup(device, [p for p in device.points if p.role == role])
        self.has_pulses = not all(map(is_read_back, self.steps.first))
        # Steps whose registers say "not available": the device does not implement them.
        self.left_out: set[PlacedPoint] = set()
        self._held: dict[int, list[tuple[PlacedPoint, slice, bytes]]] = {}

    def __bool__(self) -> bool:
        return bool(self.steps.first)

    def find_unimplemented(self) -> None:
        """The steps' registers must have been read."""
        values = self.steps.codec.decode(self._device.image.words).tolist()
        self.left_out = {
            placed
            for placed, value in zip(self.steps.points, values, strict=True)
            if is_read_back(placed) and placed.point.not_available is not None and math.isnan(value)
        }

    def data_of(self, placed: PlacedPoint) -> bytes:
        return encoded(self._device, placed, step_of(placed).number(self._watchdog_s))

    async def run(self, row: int) -> None:
        steps = [placed for placed in self.steps.of(row) if placed not in self.left_out]
        self.forget(row)
        await fetch_factors(self._device, steps)
        last: dict[AddressSpan, tuple[PlacedPoint, bytes]] = {}
        for placed in steps:
            last[placed.span] = placed, await self.write(placed)
        where = self._device.image.where
        self._held[row] = [(p, where(p.span), data) for p, data in last.values() if is_read_back(p)]

    async def write(self, placed: PlacedPoint) -> bytes:
        device, step, data = self._device, step_of(placed), self.data_of(placed)
        can_skip = step.persistent and not step.write_only
        if not can_skip or (await device.read_span(placed.span)).tobytes() != data:
            await device.send(placed.span, data)
            await asyncio.sleep(step.wait_s)
        device.image.put(placed.span, data)
        return data

    def has_run(self, row: int) -> bool:
        return row in self._held

    def lost(self, row: int) -> list[PlacedPoint]:
        """The steps whose registers no longer held their values when they were last read."""
        words = self._device.image.words
        return [p for p, where, data in self._held.get(row, ()) if words[where].tobytes() != data]

    def forget(self, row: int) -> None:
        self._held.pop(row, None)
