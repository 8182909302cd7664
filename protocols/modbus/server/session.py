"""The twin's end of one client's connection: its limits, its rights and its requests in order."""

import asyncio
import ipaddress
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pymodbus.constants import ExcCodes
from pymodbus.transport import CommParams

from swaptwin.protocols.modbus.framing import Frame, FramedConnection, RtuFraming, TcpFraming
from swaptwin.protocols.modbus.server.context import ServerContext
from swaptwin.protocols.modbus.server.quirks import ActiveUpset, Upset
from swaptwin.protocols.modbus.server.register_bank import RequestRefusedError
from swaptwin.protocols.modbus.server.responder import WRITES, exception_reply, respond
from swaptwin.protocols.modbus.server.unit import UnitGroup
from swaptwin.protocols.modbus.trace import Trace, trace_line
from swaptwin.protocols.network.loop import monotonic_s

_log = logging.getLogger(__name__)
MOST_CONNECTIONS = 128
MOST_HELD_REQUESTS = 16
# Half a frame that is older than this is not joined to the bytes that follow.
FRAME_TIMEOUT_S = 5.0
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class ExtraUnit(Protocol):
    """A unit beside the station's, such as the twin's clock. No quirk or fault touches it."""

    id: int

    async def respond(self, pdu: bytes) -> bytes:
        """The reply's PDU. Raises RequestRefusedError."""


@dataclass
class SessionPool:
    """What all the connections of a server share."""

    station: ServerContext
    # By unit id: its group, and its place there.
    units: dict[int, tuple[UnitGroup, int]]
    extra_units: dict[int, ExtraUnit]
    is_rtu: bool
    upsets: Callable[[], Sequence[ActiveUpset]]
    writers: Sequence[Network] | None
    trace: Trace | None
    peers: list["ClientSession"] = field(default_factory=list)
    busy_replies: dict[int, int] = field(default_factory=dict)
    # These outlive their connection: a client that hangs up must not cut an action short.
    held: set[asyncio.Task[None]] = field(default_factory=set)


class ClientSession(FramedConnection):
    """One client's connection to the twin's Modbus server."""

    is_client = False

    def __init__(self, params: CommParams, service: SessionPool) -> None:
        known = service.units.keys() | service.extra_units.keys()
        super().__init__(params, RtuFraming(True, known) if service.is_rtu else TcpFraming())
        self._service = service
        self._name = params.host
        self._may_write = True
        self._held = 0
        self._connected_at = self.heard_at = monotonic_s()
        self._answered_at = -float("inf")
        self.has_asked = self.uses_station = False
        self._upsets: Sequence[ActiveUpset] = ()
        # While a TCP segment is worked through, its replies wait here and then leave together.
        self._outbox: list[bytes] | None = None
        self._is_hanging_up = False

    def callback_connected(self) -> None:
        service = self._service
        if address := self.transport.get_extra_info("peername"):
            self._name = f"{address[0]}:{address[1]}"
            peer = ipaddress.ip_address(address[0])
            peer = getattr(peer, "ipv4_mapped", None) or peer
            self._may_write = service.writers is None or any(peer in n for n in service.writers)
        service.peers.append(self)
        if len(service.peers) > MOST_CONNECTIONS:
            # Connections that never asked anything go first, so they cannot lock out a controller.
            next(peer for peer in service.peers if not peer.has_asked).connection_lost(None)

    def callback_disconnected(self, exc: Exception | None) -> None:
        if self in self._service.peers:
            self._service.peers.remove(self)

    def pause_writing(self) -> None:
        """A client that does not read its replies is not read from either."""
        if self.transport:
            self.transport.pause_reading()  # type: ignore[attr-defined]

    def resume_writing(self) -> None:
        if self.transport:
            self.transport.resume_reading()  # type: ignore[attr-defined]

    def data_received(self, data: bytes) -> None:
        now = monotonic_s()
        if self.framing.pending and now - self.heard_at > FRAME_TIMEOUT_S:
            self.framing.pending = b""
        self.heard_at, service = now, self._service
        if service.is_rtu and not self.has_asked and self._is_tcp_to_an_extra_unit(data):
            self.framing = TcpFraming()
        if service.station.quirks.local_echo and isinstance(self.framing, RtuFraming):
            self.send_bytes(data)
        self._upsets, self._outbox = service.upsets(), []
        try:
            super().data_received(data)
        finally:
            service.station.deliver()
            replies, self._outbox = b"".join(self._outbox), None
        if replies:
            self.send_bytes(replies)
        if self._is_hanging_up:
            self.connection_lost(None)

    def _is_tcp_to_an_extra_unit(self, data: bytes) -> bool:
        """The twin's clock speaks Modbus TCP on the same port, whatever the devices speak."""
        is_tcp = data[2:4] == b"\0\0" and int.from_bytes(data[4:6]) >= 6 and len(data) >= 12
        return is_tcp and data[6] in self._service.extra_units

    def frame_received(self, frame: Frame) -> None:
        self.has_asked = True
        if self._is_hanging_up:
            return
        try:
            if not self._may_write and frame.pdu[0] in WRITES:
                raise RequestRefusedError(ExcCodes.ILLEGAL_FUNCTION)
            if frame.unit in self._service.extra_units:
                self._hold(frame)
            elif self._is_listening(frame):
                self._serve(frame)
        except RequestRefusedError as refused:
            self._answer(frame, exception_reply(frame.pdu, refused.code), self.heard_at)

    def _is_listening(self, frame: Frame) -> bool:
        quirks = self._service.station.quirks
        if not self.uses_station and quirks.most_connections:
            users = sum(peer.uses_station for peer in self._service.peers)
            if users >= quirks.most_connections:
                self.connection_lost(None)
                return False
        self.uses_station = True
        if quirks.ignores_function_8 and frame.pdu[0] == 8:
            return False
        return self.heard_at - self._connected_at >= quirks.settle_s

    def _serve(self, frame: Frame) -> None:
        if not (served := self._service.units.get(frame.unit)):
            raise RequestRefusedError(ExcCodes.GATEWAY_NO_RESPONSE)
        group, index = served
        if not self._upsets:
            self._answer(frame, self._respond(group, index, frame.pdu), self.heard_at)
            return
        bays = group.bays[index]
        own = [upset for upset in self._upsets if not upset.bays or not upset.bays.isdisjoint(bays)]
        if losing := [upset for upset in own if upset.kind is Upset.LOST_FRAME and upset.number]:
            losing[0].number -= 1
            return
        upsets = {upset.kind: upset for upset in own}
        self._is_hanging_up = Upset.HANG_UP in upsets
        if (busy := upsets.get(Upset.BUSY)) and self._busy_replies_of(frame.unit) < busy.number:
            reply = exception_reply(frame.pdu, ExcCodes.DEVICE_BUSY)
        else:
            self._service.busy_replies.pop(frame.unit, None)
            reply = self._respond(group, index, frame.pdu, Upset.ENABLE_READS_ZERO in upsets)
        if wrong := upsets.get(Upset.WRONG_UNIT):
            frame = frame._replace(unit=wrong.number)
        self._answer(frame, reply, self.heard_at)

    def _busy_replies_of(self, unit: int) -> int:
        """How many the unit has given in a row before this request."""
        counts = self._service.busy_replies
        counts[unit] = counts.get(unit, -1) + 1
        return counts[unit]

    def _respond(
        self, group: UnitGroup, index: int, pdu: bytes, hides_enable: bool = False
    ) -> bytes:
        station = self._service.station
        if pause_s := station.quirks.least_pause_s:
            if self.heard_at - self._answered_at < pause_s:
                return exception_reply(pdu, ExcCodes.DEVICE_BUSY)
            self._answered_at = self.heard_at
        try:
            return respond(group, index, pdu, hides_enable)
        except RequestRefusedError as refused:
            if pdu[0] in WRITES and refused.code <= ExcCodes.ILLEGAL_VALUE:
                station.backend.refuse_write(refused.bay, refused.power_kw, refused.reason)
            return exception_reply(pdu, refused.code)
        except Exception:
            _log.exception("a request with function %d failed", pdu[0])
            return exception_reply(pdu, ExcCodes.DEVICE_FAILURE)

    def _hold(self, frame: Frame) -> None:
        """An extra device may take its time, and holds up nothing else meanwhile."""
        if self._held >= MOST_HELD_REQUESTS:
            raise RequestRefusedError(ExcCodes.DEVICE_BUSY)
        task = self.loop.create_task(self._ask_extra(frame, self.heard_at))
        self._held += 1
        self._service.held.add(task)

    async def _ask_extra(self, frame: Frame, asked_at: float) -> None:
        try:
            reply = await self._service.extra_units[frame.unit].respond(frame.pdu)
        except RequestRefusedError as refused:
            reply = exception_reply(frame.pdu, refused.code)
        except Exception:
            _log.exception("a request to unit %d failed", frame.unit)
            reply = exception_reply(frame.pdu, ExcCodes.DEVICE_FAILURE)
        finally:
            self._held -= 1
            self._service.held.discard(asyncio.current_task(self.loop))
        self._answer(frame, reply, asked_at)

    def _answer(self, frame: Frame, reply: bytes, asked_at: float) -> None:
        data = self.framing.build(reply, frame.unit, frame.transaction)
        if self._outbox is None:
            self.send_bytes(data)
        else:
            self._outbox.append(data)
        if trace := self._service.trace:
            elapsed_s = monotonic_s() - asked_at
            trace(trace_line(f"from {self._name}", frame.unit, frame.pdu, reply, elapsed_s))
