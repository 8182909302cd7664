"""The controller's clocks: the machine's own, or one that follows a twin's registers."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from typing import Protocol

from pydantic import Field, model_validator

from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.settings import Settings
from swaptwin.protocols.clock.modes import LONGEST_WAIT_FOR_NEWS_S, ClockMode
from swaptwin.protocols.clock.registers import (
    CLOCK_UNIT,
    READ_REQUEST,
    ClockReading,
    ClockStatus,
    handshake_request,
)
from swaptwin.protocols.modbus.framing import Frame, FramedConnection, TcpFraming, comm_params
from swaptwin.protocols.modbus.settings import Endpoint
from swaptwin.protocols.network.loop import monotonic_s

# A handshake is held while the twin works, which may include restarting a broker.
_HANDSHAKE_TIMEOUT_S = 300.0
_CONNECT_TIMEOUT_S = 30.0
_RESYNC_S = 0.25


class ClockSettings(Settings):
    """Which clock the controller follows, and where the twin serves it."""

    mode: ClockMode = "real"
    """`real` for hardware. A twin writes its own mode here."""
    offset_s: float = 0.0
    """Under `real`: station time minus this machine's Unix time."""
    host: str = "127.0.0.1"
    """Where a twin serves its clock. `real` does not use it."""
    port: int | None = Field(None, ge=1, le=65535)
    """The port of that clock."""

    @model_validator(mode="after")
    def _simulated_time_has_a_source(self) -> "ClockSettings":
        if self.mode != "real" and self.port is None:
            raise ValueError(f"the {self.mode} clock needs the port of the twin that keeps it")
        return self


class MessageCounter(Protocol):
    """What a clock needs to know of the controller's MQTT traffic."""

    news: asyncio.Event
    sent_serial: int

    async def catch_up(self, serial: int) -> None: ...


class Clock:
    """This machine's clock. It needs nothing from the station."""

    lockstep = False
    finished = False

    def __init__(self, settings: ClockSettings, mailbox: MessageCounter) -> None:
        self._mailbox = mailbox
        self._speed = 1.0
        self._anchor(time.time() + settings.offset_s)

    def now_s(self) -> float:
        if not self._speed:
            return self._anchor_s
        # Counted on the monotonic clock, so that a step of the system's cannot starve a watchdog.
        return self._anchor_s + (monotonic_s() - self._anchor_wall_s) * self._speed

    async def connect(self) -> None:
        """Learn the time."""

    async def wait_until(self, time_s: float) -> None:
        """Return at that time, or sooner if there is news."""
        await self._sleep(time_s - self.now_s())

    def watch_standstill(self, on_change: Callable[[bool], None]) -> None:
        """Say whether time stands still while we act: now, and whenever that changes."""

    def close(self) -> None:
        pass

    def _anchor(self, time_s: float) -> None:
        self._anchor_s, self._anchor_wall_s = time_s, monotonic_s()

    async def _sleep(self, wall_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(wall_s, 0.0)):
                await self._mailbox.news.wait()


class _ClockConnection(FramedConnection):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(comm_params(endpoint), TcpFraming())
        self._transaction = 0
        self._reply: asyncio.Future[bytes | None] | None = None

    async def ask(self, request: bytes) -> bytes | None:
        """The reply's PDU, or None if the twin has gone."""
        if not self.transport:
            return None
        self._transaction = self._transaction % 65535 + 1
        self._reply = self.loop.create_future()
        timer = self.loop.call_later(_HANDSHAKE_TIMEOUT_S, self._settle, None)
        self.send_frame(Frame(CLOCK_UNIT, self._transaction, request))
        try:
            return await self._reply
        finally:
            timer.cancel()

    def frame_received(self, frame: Frame) -> None:
        if frame.transaction == self._transaction:
            self._settle(frame.pdu)

    def callback_disconnected(self, exc: Exception | None) -> None:
        self._settle(None)

    def _settle(self, reply: bytes | None) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_result(reply)


class _TwinClock(Clock):
    def __init__(self, settings: ClockSettings, mailbox: MessageCounter) -> None:
        super().__init__(settings, mailbox)
        assert settings.port is not None
        self._address = f"{settings.host}:{settings.port}"
        self._connection = _ClockConnection(Endpoint("tcp", settings.host, settings.port, None))
        self._reading = ClockReading(0.0, ClockStatus.WAITING, 0, 0.0)

    async def connect(self) -> None:
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await self._connection.call_create()
        except OSError:
            raise InputError(
                f"no twin answers at {self._address}, which the site file's `clock` names. "
                "Start `swaptwin twin` first, and use the site file that it writes."
            ) from None
        await self._follow(READ_REQUEST)

    def close(self) -> None:
        self._connection.close()

    async def _declare_done(self, until_s: float) -> None:
        until_ms = math.ceil(until_s * 1000 - 0.01)
        await self._follow(handshake_request(until_ms, self._mailbox.sent_serial))

    async def _follow(self, request: bytes) -> None:
        reply = await self._connection.ask(request)
        if not (reading := reply and ClockReading.from_reply(reply)):
            raise BreakdownError(f"the twin's clock at {self._address} stopped answering")
        self._take(reading)

    def _take(self, reading: ClockReading) -> None:
        self._reading = reading
        self._speed = reading.speed if reading.status is ClockStatus.RUNNING else 0.0
        self._anchor(reading.time_s)
        self.finished = reading.status is ClockStatus.FINISHED


class LockstepClock(_TwinClock):
    """Time stands still until we say that we are done, unless a wire fault makes it run."""

    lockstep = True

    def __init__(self, settings: ClockSettings, mailbox: MessageCounter) -> None:
        super().__init__(settings, mailbox)
        self._watchers: list[Callable[[bool], None]] = []
        self._latest_s = -math.inf

    def now_s(self) -> float:
        # A pause can stop the twin's time while ours runs on, and ours must not go back.
        if (now_s := super().now_s()) > self._latest_s:
            self._latest_s = now_s
        return self._latest_s

    def watch_standstill(self, on_change: Callable[[bool], None]) -> None:
        self._watchers.append(on_change)
        on_change(not self._reading.speed)

    async def wait_until(self, time_s: float) -> None:
        before = self._reading
        has_unread_news = before.speed and self._mailbox.news.is_set()
        await self._declare_done(before.time_s if has_unread_news else time_s)
        if self._reading.speed != before.speed:
            for on_change in self._watchers:
                on_change(not self._reading.speed)
        if self._reading.station_serial != before.station_serial:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(
                    LONGEST_WAIT_FOR_NEWS_S if self._reading.speed else None
                ):
                    await self._mailbox.catch_up(self._reading.station_serial)


class PacedClock(_TwinClock):
    """Runs at the twin's speed, and asks it again often enough to notice a pause."""

    async def wait_until(self, time_s: float) -> None:
        while True:
            if self._reading.status is ClockStatus.WAITING:
                await self._declare_done(0.0)
            left_s = (time_s - self.now_s()) / self._speed if self._speed else _RESYNC_S
            await self._sleep(min(left_s, _RESYNC_S))
            await self._follow(READ_REQUEST)
            if self.finished or self.now_s() >= time_s or self._mailbox.news.is_set():
                return


def build_clock(settings: ClockSettings, mailbox: MessageCounter) -> Clock:
    kind = {"real": Clock, "lockstep": LockstepClock}.get(settings.mode, PacedClock)
    return kind(settings, mailbox)
