"""One connection to a device or gateway. A request that may have been carried out is not resent."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swaptwin.common.arrays import Words
from swaptwin.protocols.modbus.client import requests
from swaptwin.protocols.modbus.client.exchange import Exchange
from swaptwin.protocols.modbus.client.requests import (
    DeviceError,
    ExceptionResponseError,
    HungUpError,
    MismatchedReplyError,
    NoResponseError,
)
from swaptwin.protocols.modbus.client.timing import Backoff, Timeouts
from swaptwin.protocols.modbus.framing import (
    Frame,
    FramedConnection,
    FramingError,
    RtuFraming,
    TcpFraming,
    comm_params,
)
from swaptwin.protocols.modbus.settings import Endpoint
from swaptwin.protocols.modbus.trace import Trace, trace_line
from swaptwin.protocols.network.loop import monotonic_s
from swaptwin.protocols.profiles.layout import AddressSpan

# An RTU reply is no longer expected after this long.
LATEST_RTU_REPLY_S = 30.0
# The waits before a busy device is asked again.
_BUSY_WAITS_S = (0.0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
# A device that closes two connections in a row, each younger than this, has not restarted.
_HABITUAL_LIFE_S = 900.0
_SILENT_REQUESTS_BEFORE_CLOSING = 3
_ONE_CONNECTION = (
    "many gateways take one connection only, so stop any other client "
    "or lower devices.connections_per_host"
)


@dataclass
class ConnectionHealth:
    """A connection's state and request counts, for health checks and metrics."""

    name: str
    connected: bool = False
    round_trip_s: float = np.nan
    timeout_s: float = np.nan
    requests: int = 0
    failures: int = 0
    late_replies: int = 0
    connections: int = 0
    busy_replies: int = 0
    hang_ups: int = 0
    echoes: bool = False


@dataclass
class _Wait:
    exchange: Exchange
    ended: asyncio.Future[NoResponseError | None]
    sent_at: float
    timer: asyncio.TimerHandle


class _ClientProtocol(FramedConnection):
    buffer_bytes = 65536

    def __init__(self, link: "ModbusConnection", opened_s: float) -> None:
        framing = TcpFraming() if link.is_tcp else RtuFraming(False, link.units)
        super().__init__(comm_params(link.endpoint), framing)
        self._link, self.opened_s = link, opened_s
        self.has_answered = False
        self.heard_at = 0.0

    def data_received(self, data: bytes) -> None:
        self.heard_at = monotonic_s()
        self._link.take_bytes(data)
        super().data_received(data)

    def frame_received(self, frame: Frame) -> None:
        self.has_answered = True
        self._link.take_reply(frame)

    def callback_disconnected(self, exc: Exception | None) -> None:
        if isinstance(exc, FramingError):
            self._link.drop("the reply is not Modbus TCP; check the port and the transport")
        elif self.has_answered:
            self._link.take_hang_up(self.opened_s)
        else:
            self._link.drop(f"the device closed the connection before any reply; {_ONE_CONNECTION}")


class ModbusConnection:
    """A client's TCP or serial connection, which opens again when it is needed.

    `session` changes whenever a connection may lead to another device than the last one did.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        timeouts: Timeouts,
        now_s: Callable[[], float],
        trace: Trace | None,
    ) -> None:
        self.endpoint, self.is_tcp = endpoint, endpoint.transport == "tcp"
        self.timeouts = timeouts
        self.health = ConnectionHealth(str(endpoint))
        self.units: set[int] = set()
        self.settle_s = 0.0
        # Connects a protocol by another way, such as through a wire proxy.
        self.dial: Callable[[asyncio.BaseProtocol], Awaitable[None]] | None = None
        self.session = 0
        # Whether the server is known to take a request before it has answered the last.
        self.takes_batches = False
        self._now_s, self._trace = now_s, trace
        self._backoff = Backoff(now_s)
        self._why_down = ""
        self._lock = asyncio.Lock()
        self._connection: _ClientProtocol | None = None
        self._wait: _Wait | None = None
        self._transaction = 0
        self._quiet_since = 0.0
        # When each request that timed out was sent: by transaction, or in RTU by unit.
        self._overdue: dict[int, float] = {}
        # For each RTU unit, the reads that it may yet answer, and since when.
        self._owed: dict[int, dict[bytes, float]] = {}
        self._silent_requests = 0
        self._silent_since = 0.0
        self._hang_ups_in_a_row = 0

    @property
    def hangs_up(self) -> bool:
        """Whether the device closes connections as a habit: after a reply, or when they idle."""
        return self._hang_ups_in_a_row >= 2

    @property
    def is_open(self) -> bool:
        """Whether the session goes on, if need be over a new connection."""
        return self._connection is not None or self._hang_ups_in_a_row >= 2

    async def open(self) -> None:
        async with self._lock:
            try:
                await self._ensure_open()
            except NoResponseError:
                self.health.failures += 1
                raise

    async def read(self, unit: int, span: AddressSpan, pause_s: float = 0.0) -> Words:
        reply = await self.request(unit, requests.read_request(span), pause_s)
        return requests.words_in(reply, span)

    async def request(self, unit: int, request: bytes, pause_s: float = 0.0) -> bytes:
        """The reply's PDU. A busy device has not carried the request out, and is asked again."""
        async with self._lock:
            try:
                for wait_s in _BUSY_WAITS_S:
                    await self._keep_quiet(wait_s)
                    started = monotonic_s()
                    reply = await self._ask(unit, request, pause_s)
                    if not reply[0] & 0x80:
                        return reply
                    if reply[1] not in requests.BUSY_CODES:
                        break
                    self.health.busy_replies += 1
                raise ExceptionResponseError(reply[1], request, monotonic_s() - started)
            except DeviceError:
                self.health.failures += 1
                raise

    async def request_all(self, batch: Sequence[tuple[int, bytes]]) -> list[bytes | None]:
        """Send requests to several units at once. None stands for any failure: ask again singly."""
        async with self._lock:
            if not self._connection or not batch:
                return [None] * len(batch)
            exchange, _ = await self._exchange(batch)
        return [reply if reply and not reply[0] & 0x80 else None for reply in exchange.replies]

    async def _ask(self, unit: int, request: bytes, pause_s: float) -> bytes:
        # A new session may lead to another device, so only a read opens one.
        if requests.is_read(request) or self.hangs_up:
            await self._ensure_open()
        if unit in self._owed and requests.is_read(request):
            await self._flush_late_replies(unit, request, pause_s)
        try:
            return await self._ask_once(unit, request, pause_s)
        except HungUpError:
            if not self.hangs_up:
                raise
        # It had closed the connection after its last reply, before this request could arrive.
        await self._ensure_open()
        return await self._ask_once(unit, request, pause_s)

    async def _ask_once(self, unit: int, request: bytes, pause_s: float) -> bytes:
        if line := self.endpoint.serial:
            # RTU frames are parted by three and a half characters of silence.
            pause_s = max(pause_s, 3.5 * 11 / line.baud, 0.00175)
        await self._keep_quiet(pause_s)
        if not self._connection:
            raise (HungUpError if self._hang_ups_in_a_row else NoResponseError)(self._why_down)
        exchange, failure = await self._exchange([(unit, request)])
        if (reply := exchange.replies[0]) is None:
            raise failure or MismatchedReplyError(exchange.mismatch)
        return reply

    async def _flush_late_replies(self, unit: int, request: bytes, pause_s: float) -> None:
        """RTU replies carry no number, but keep their order. So ask for a length that no late reply
        can have: whatever follows its answer is fresh.
        """
        oldest_s = monotonic_s() - LATEST_RTU_REPLY_S
        owed = self._owed[unit] = {r: t for r, t in self._owed[unit].items() if t > oldest_s}
        if alike := [read for read in owed if read[0] == request[0]]:
            marker = requests.read_of_other_length(request, set(map(requests.data_bytes, alike)))
            try:
                await self._ask_once(unit, marker, pause_s)
            except NoResponseError:
                # Else a device that ignores such a read would never be asked for anything else.
                owed[marker] = min(owed.values())
                raise
            owed.clear()
            self._overdue.pop(unit, None)
        if not owed:
            del self._owed[unit]

    async def _ensure_open(self) -> None:
        self._drop_if_cut_short()
        if self._connection:
            return
        if not self._backoff.is_due():
            self._hang_ups_in_a_row = 0
            raise NoResponseError(self._why_down)
        connection = _ClientProtocol(self, self._now_s())
        try:
            async with asyncio.timeout(self.timeouts.connect_s):
                if self.dial:
                    await self.dial(connection)
                else:
                    connection.transport, _ = await connection.call_create()
        except Exception as error:  # pyserial and termios have error types of their own
            self.drop(_explain(error, self.endpoint))
            raise NoResponseError(self._why_down, waited=isinstance(error, TimeoutError)) from None
        finally:
            # Only a reply shows that it has worked.
            self._backoff.fail()
        self._connection, self._silent_requests = connection, 0
        self.session += not self.hangs_up
        self.health.connected = True
        self.health.connections += 1
        self._quiet_since = monotonic_s() + self.settle_s

    async def _keep_quiet(self, pause_s: float) -> None:
        if (wait_s := self._quiet_since + pause_s - monotonic_s()) > 0:
            await asyncio.sleep(wait_s)

    async def _exchange(
        self, batch: Sequence[tuple[int, bytes]]
    ) -> tuple[Exchange, NoResponseError | None]:
        assert self._connection
        frames, build = [], self._connection.framing.build
        for unit, request in batch:
            self._transaction = self._transaction % 65535 + 1 if self.is_tcp else 0
            frames.append(Frame(unit, self._transaction, request))
        data = b"".join([build(pdu, unit, transaction) for unit, transaction, pdu in frames])
        loop, exchange = self._connection.loop, Exchange(frames, data, self.health.echoes)
        timeout_s = self.timeouts.reply_s + self._seconds_on_the_line(frames[0].pdu)
        timer = loop.call_later(timeout_s, self._time_out, timeout_s)
        wait = self._wait = _Wait(exchange, loop.create_future(), monotonic_s(), timer)
        failure: NoResponseError | None = None
        self.health.requests += len(frames)
        self._connection.send_bytes(data)
        try:
            failure = await wait.ended
            return exchange, failure
        finally:
            wait.timer.cancel()
            self._wait = None
            self._account(exchange, failure, wait.sent_at)

    def _seconds_on_the_line(self, request: bytes) -> float:
        if not (line := self.endpoint.serial):
            return 0.0
        size = requests.data_bytes(request) if requests.is_read(request) else len(request)
        return (20 + size) * 11 / line.baud

    def _account(self, exchange: Exchange, failure: Exception | None, sent_at: float) -> None:
        self._quiet_since = monotonic_s()
        elapsed_s = self._quiet_since - sent_at
        if self._trace:
            for frame, reply in zip(exchange.frames, exchange.replies, strict=True):
                outcome = reply or str(failure or exchange.mismatch or "given up")
                self._trace(trace_line(self.health.name, frame.unit, frame.pdu, outcome, elapsed_s))
        if len(exchange.waiting) < len(exchange.frames):
            self._backoff.reset()
            self._measure(elapsed_s)
            if not self.is_tcp and (was_echoed := exchange.was_echoed) is not None:
                self.health.echoes = was_echoed
        for index in exchange.waiting.values():
            self._note_overdue(exchange.frames[index], sent_at)
        if exchange.waiting and self._connection:
            self._note_silence(sent_at)
            if self._connection and self.is_tcp and not requests.is_read(exchange.frames[0].pdu):
                # If it was cut short, the server would take our next request for the value's end.
                self.drop("a write went unanswered")

    def _note_overdue(self, frame: Frame, sent_at: float) -> None:
        if not self.is_tcp and requests.is_read(frame.pdu):
            self._owed.setdefault(frame.unit, {})[frame.pdu] = self._quiet_since
        self._overdue[frame.transaction or frame.unit] = sent_at
        if len(self._overdue) > 256:
            del self._overdue[next(iter(self._overdue))]

    def _note_silence(self, sent_at: float) -> None:
        if not self._silent_requests:
            self._silent_since = sent_at
        self._silent_requests += 1
        if (
            self._silent_requests >= _SILENT_REQUESTS_BEFORE_CLOSING
            and self._quiet_since - self._silent_since >= self.timeouts.patience_s
        ):
            self.timeouts.lengthen()
            self._backoff.fail()
            self.drop("the connection went silent")

    def _measure(self, round_trip_s: float) -> None:
        self._silent_requests = 0
        self.timeouts.measure(round_trip_s)
        self.health.round_trip_s = self.timeouts.round_trip_s
        self.health.timeout_s = self.timeouts.reply_s

    def _time_out(self, timeout_s: float) -> None:
        if not (wait := self._wait):
            return
        if (more_s := self._time_to_finish(wait, timeout_s)) > 0:
            wait.timer = asyncio.get_running_loop().call_later(more_s, self._time_out, timeout_s)
            return
        if came := wait.exchange.what_came():
            self._end_wait(MismatchedReplyError(came, waited=True))
        else:
            hint = ""
            if wait.exchange.was_echoed:
                hint = ", only the adapter's echo; check the unit id and the wiring"
            elif self._connection and not self._connection.has_answered:
                hint = "; check the unit id, the transport and the profile's requests.settle_s"
            self._end_wait(NoResponseError(f"no reply within {timeout_s:.3g} s{hint}", waited=True))
        self._drop_if_cut_short()

    def _time_to_finish(self, wait: _Wait, timeout_s: float) -> float:
        """On a narrow link a reply trickles in, so its timeout counts from its latest byte."""
        connection = self._connection
        if not (connection and connection.framing.pending and self.is_tcp):
            return 0.0
        latest_s = wait.sent_at + self.timeouts.most_s
        return min(connection.heard_at + timeout_s, latest_s) - monotonic_s()

    def _drop_if_cut_short(self) -> None:
        """The next reply's first bytes would be taken for the rest of the last."""
        connection = self._connection
        if connection and connection.framing.pending and self.is_tcp:
            self.drop("a reply was cut short")

    def _end_wait(self, failure: NoResponseError | None) -> None:
        if self._wait and not self._wait.ended.done():
            self._wait.ended.set_result(failure)

    def take_bytes(self, data: bytes) -> None:
        if self._wait and not self.is_tcp:
            self._wait.exchange.hear(data)

    def take_reply(self, frame: Frame) -> None:
        exchange = self._wait.exchange if self._wait and not self._wait.ended.done() else None
        if exchange and exchange.take(frame):
            if not exchange.waiting:
                self._end_wait(None)
            return
        self.health.late_replies += 1
        if (sent_at := self._overdue.pop(frame.transaction or frame.unit, None)) is not None:
            # Useless as an answer, but it tells how slow the link has become.
            self._measure(monotonic_s() - sent_at)
        elif exchange:
            exchange.note_stranger(frame)

    def take_hang_up(self, opened_s: float) -> None:
        in_a_row = self._hang_ups_in_a_row if self._now_s() - opened_s < _HABITUAL_LIFE_S else 0
        self._end_wait(HungUpError("the device closed the connection"))
        self.drop("the device closed the connection")
        self._hang_ups_in_a_row = in_a_row + 1
        self.health.hang_ups += 1
        self.health.connected = self.hangs_up

    def drop(self, why: str) -> None:
        if self._connection:
            self._connection.close()
        self._overdue.clear()
        self._connection, self._why_down, self.health.connected = None, why, False
        self._hang_ups_in_a_row = 0
        self._end_wait(NoResponseError(why))


def _explain(error: Exception, endpoint: Endpoint) -> str:
    if isinstance(error, TimeoutError):
        return "no answer to a connection; check the host and the network"
    if isinstance(error, ConnectionRefusedError):
        return f"the connection was refused; check the port, and note that {_ONE_CONNECTION}"
    number = getattr(error, "errno", None) or 0
    reason = os.strerror(number) if number > 0 else str(error)
    hint = "; check the path, the line's settings and that nothing else has it open"
    return f"cannot connect: {reason}{hint if endpoint.serial else ''}"
