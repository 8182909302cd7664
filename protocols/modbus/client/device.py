"""One Modbus unit as a client sees it: found, identified, and then read in blocks."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from swaptwin.common.arrays import Floats, Words
from swaptwin.protocols.modbus.client.connection import ModbusConnection
from swaptwin.protocols.modbus.client.discovery import (
    ProfileMismatchError,
    choose_profile,
    follow_chain,
)
from swaptwin.protocols.modbus.client.requests import (
    DeviceError,
    ExceptionResponseError,
    HungUpError,
    past_hang_ups,
    read_request,
    words_in,
    write_request,
)
from swaptwin.protocols.modbus.client.timing import Backoff
from swaptwin.protocols.modbus.settings import DeviceSettings
from swaptwin.protocols.profiles.blocks import read_blocks
from swaptwin.protocols.profiles.codec import Codec
from swaptwin.protocols.profiles.layout import (
    AddressSpan,
    PlacedPoint,
    RegisterImage,
    place,
    repeat,
)
from swaptwin.protocols.profiles.points import BIT_TABLES, IdentityPoint
from swaptwin.protocols.profiles.schema import Profile
from swaptwin.protocols.profiles.stored import decode_text

# A gateway can hide a restart with new firmware, so the identity is also checked by the clock.
_IDENTITY_LIFE_S = 3600.0


class PointGroup:
    """Some of a device's points for each of its bays, with their codec."""

    def __init__(self, device: "Device", points: Sequence[PlacedPoint]) -> None:
        self.first = list(points)
        self.names = [placed.name for placed in points]
        self.points = repeat(device.section, points, device.slots)
        self.codec = Codec(self.points, device.image)
        self.blocks = device.blocks_for(self.points)
        self.shape = (len(device.slots), len(points))

    def decode(self, words: Words) -> Floats:
        """Values by bay and point."""
        return self.codec.decode(words).reshape(self.shape)

    def of(self, row: int) -> list[PlacedPoint]:
        return self.points[row * len(self.first) : (row + 1) * len(self.first)]


class Device:
    """A Modbus unit that is read through the section `kind` of a profile."""

    kind: str

    def __init__(
        self,
        name: str,
        link: ModbusConnection,
        unit: int,
        profile: Profile,
        settings: DeviceSettings,
        now_s: Callable[[], float],
        slots: range = range(1),
    ) -> None:
        self.name, self.label = name, f"{name} (unit {unit} at {link.endpoint})"
        self.link, self.unit, self.slots, self.now_s = link, unit, slots, now_s
        # A SunSpec device may turn out to need another profile than the one that was given.
        self.profile = self._given_profile = profile
        self.section = profile.sections()[self.kind]
        self.identity: dict[str, str] = {}
        self.chain: list[tuple[int, AddressSpan]] = []  # its SunSpec models, in order
        self.models: dict[int, AddressSpan] = {}
        self.points: list[PlacedPoint] = []
        self.image = RegisterImage([])
        # Equal for devices whose images can be decoded together.
        self.layout_key = ""
        # What is read in every cycle.
        self.polled: list[AddressSpan] = []
        # What went wrong last, or None while all is well.
        self.trouble: DeviceError | None = None
        self.backoff = Backoff(now_s)
        self.last_wait_turn = 0
        self._expect, self.known_quirks = settings.expect, settings.known_quirks
        self._write_only: list[AddressSpan] = []
        self._identity_points = PointGroup(self, [])
        self._prepared_in = self._discovered_in = -1
        self._prepared_at_s = -math.inf
        link.units.add(unit)
        link.settle_s = max(link.settle_s, profile.requests.settle_s)

    def blocks_for(self, points: Iterable[PlacedPoint]) -> list[AddressSpan]:
        return read_blocks(self.profile, points, self._write_only)

    async def read_span(self, span: AddressSpan) -> Words:
        return await self.link.read(self.unit, span, self.profile.requests.pause_s)

    @property
    def takes_batches(self) -> bool:
        return self.link.takes_batches and not self.profile.requests.pause_s

    async def fetch(self, blocks: Sequence[AddressSpan]) -> None:
        if self.takes_batches and len(blocks) > 1:
            replies = await self.link.request_all([(self.unit, read_request(b)) for b in blocks])
            if self.store(blocks, replies):
                return
        for block in blocks:
            self.image[block] = await self.read_span(block)

    def store(self, blocks: Sequence[AddressSpan], replies: Sequence[bytes | None]) -> bool:
        """Put replies into the image, and say whether all had come."""
        for block, reply in zip(blocks, replies, strict=True):
            if reply is None:
                return False
            if block.table in BIT_TABLES:
                self.image[block] = words_in(reply, block)
            else:
                self.image.put(block, reply[2:])
        return True

    def write_request(self, span: AddressSpan, data: bytes) -> bytes:
        return write_request(span, data, self.profile.requests.write_function == 6)

    async def send(self, span: AddressSpan, data: bytes) -> None:
        """Write, but never to a device that has not been identified in this session."""
        if not self.is_prepared:
            raise HungUpError("the connection was lost between two requests")
        request = self.write_request(span, data)
        await self.link.request(self.unit, request, self.profile.requests.pause_s)

    @property
    def is_prepared(self) -> bool:
        return self._prepared_in == self.link.session and self.link.is_open

    @property
    def was_identified(self) -> bool:
        return self._prepared_at_s > -math.inf

    @property
    def is_ready(self) -> bool:
        """Whether `prepare` would have nothing to do."""
        return self.is_prepared and self.now_s() - self._prepared_at_s < _IDENTITY_LIFE_S

    def note_failure(self, error: DeviceError) -> None:
        """Unless it is only busy, the device may have restarted, or be another."""
        self.trouble = error
        reply = error if isinstance(error, ExceptionResponseError) else None
        if not (reply and reply.is_busy):
            self._prepared_in = -1
        if (reply and reply.is_rejection) or isinstance(error, ProfileMismatchError):
            self._discovered_in = -1

    async def prepare(self) -> None:
        if self.is_ready:
            return
        was_prepared = self.is_prepared
        await self.link.open()
        session, identity = self.link.session, self.identity
        # A chain of models takes a request for each, so it is followed only where it may be new.
        if is_known := self._discovered_in == session:
            await self._identify()
        if not is_known or identity != self.identity:
            remembers_chain = bool(self.chain)
            await self._locate_points()
            await self._identify()
            if remembers_chain and identity and identity != self.identity:
                self.chain = []  # New firmware may truly have fewer models.
                await self._locate_points()
                await self._identify()
            self._discovered_in = session
        await self.initialise(is_new=not was_prepared)
        self._prepared_in, self._prepared_at_s = session, self.now_s()

    async def _locate_points(self) -> None:
        profile = self._given_profile
        models: dict[int, AddressSpan] = {}
        if self.section.models:
            self.chain = await follow_chain(self.read_span, self.chain)
            profile, models = choose_profile(self.chain, profile, self.kind)
        if self.points and (profile.name, models) == (self.profile.name, self.models):
            return
        self.profile, self.section, self.models = profile, profile.sections()[self.kind], models
        self.points = place(profile, self.section, models)
        every = repeat(self.section, self.points, self.slots)
        self.image = RegisterImage(placed.extent for placed in every)
        self.layout_key = f"{id(self.section)} {models} {self.slots}"
        self._write_only = [placed.span for placed in every if placed.point.write_only]
        named = [placed for placed in self.points if placed.role == "identity"]
        self._identity_points = PointGroup(self, named)
        self.lay_out()

    def lay_out(self) -> None:
        """Build what depends on the points' addresses."""

    async def initialise(self, is_new: bool) -> None:
        """Read what is read only once a session."""

    async def refresh(self) -> None:
        """Read a cycle's registers into the image."""
        await self.prepare()
        await self.fetch(self.polled)

    def interpret(self, alike: Sequence["Device"]) -> None:
        """Turn the images of these devices, which have this one's layout, into their signals."""

    async def poll(self) -> None:
        await past_hang_ups(self.refresh)
        self.interpret([self])

    def readings(self, names: Sequence[str]) -> PointGroup:
        """Every point that the device has for these signals."""
        return PointGroup(self, [p for p in self.points if p.role == "read" and p.name in names])

    async def _identify(self) -> None:
        group = self._identity_points
        await self.fetch(group.blocks)
        numbers = group.decode(self.image.words)[0] if group.first else np.empty(0)
        self.identity = {
            p.name: decode_text(self.image[p.span], p.order) if p.point.length else f"{n:.15g}"
            for p, n in zip(group.first, numbers, strict=True)
        }
        pinned = {
            placed.name: str(placed.point.value)
            for placed in group.first
            if isinstance(placed.point, IdentityPoint) and placed.point.pinned
        }
        for name, wanted in {**pinned, **self._expect}.items():
            if self.identity.get(name) != wanted:
                raise ProfileMismatchError(
                    f"its {name} is {self.identity.get(name)!r}, not {wanted!r}, so it is not "
                    f"commanded; check the profile {self.profile.name} against its firmware"
                )
