"""The twin's end of MQTT, and the embedded broker behind it if there is one."""

import asyncio
import contextlib
from collections.abc import Callable

from swaptwin.common.errors import BreakdownError
from swaptwin.protocols.mqtt.broker import EmbeddedBroker
from swaptwin.protocols.mqtt.endpoint import MqttEndpoint
from swaptwin.protocols.mqtt.messages import (
    ControllerStatus,
    ControllerView,
    MqttMessage,
    Setpoints,
    SolverFault,
    StationStatus,
)
from swaptwin.protocols.mqtt.settings import BrokerSettings
from swaptwin.protocols.mqtt.telemetry import decode_setpoints, encode_telemetry
from swaptwin.scenarios.settings.faults import BrokerRestart
from swaptwin.scenarios.settings.feed_faults import BrokerHidesRetained
from swaptwin.scenarios.settings.links import LinkSettings
from swaptwin.twin.simulation.message_faults import faulty_payload
from swaptwin.twin.simulation.simulation import Simulation

_WAIT_S = 20.0


class Publisher:
    """Sends the station's MQTT messages, and receives the controller's."""

    def __init__(
        self,
        simulation: Simulation,
        links: LinkSettings,
        broker_settings: BrokerSettings,
        embedded: EmbeddedBroker | None,
        source: str,
    ) -> None:
        self.serial = 0
        self.controller_view: ControllerView | None = None
        self._simulation = simulation
        self._embedded = embedded
        self._source = source
        self._carries_bays = links.transport == "mqtt"
        self._broker_is_up = True
        self._controller_online = self._controller_uses_mqtt = False
        self._setpoints_serial = self._awaited_serial = 0
        self._heard = asyncio.Event()
        self._controller_name = ""
        wanted: list[type[MqttMessage]] = [ControllerStatus, ControllerView]
        wanted += [Setpoints] * self._carries_bays
        if embedded:
            broker_settings = broker_settings.model_copy(update={"url": embedded.inner_url})
        self._endpoint = MqttEndpoint(
            broker_settings, wanted, self._on_message, self._status(False)
        )

    async def start(self) -> None:
        await self._endpoint.start()
        self._endpoint.publish(self._status(True))
        self.announce_solver_fault(False)
        await self._endpoint.flush()

    async def close(self) -> None:
        await self._endpoint.close()

    async def flush(self) -> None:
        if self._broker_is_up:
            await self._endpoint.flush()

    def publish_arrived(self) -> None:
        if self._embedded:
            if self._embedded.has_died:
                raise BreakdownError("the embedded MQTT broker died")
            self._embedded.front.hides_retained_from_wildcards = self._has_fault(
                BrokerHidesRetained
            )
        for message in self._simulation.feed.take_arrived(self._simulation.now_s):
            self._publish(message.model_copy())

    def publish_telemetry(self) -> None:
        if self._carries_bays and self._broker_is_up:
            self._publish(encode_telemetry(self._simulation.telemetry(), self._simulation.now_s))

    def announce_solver_fault(self, hanging: bool) -> None:
        self._publish(SolverFault(time_s=self._simulation.now_s, hanging=hanging))

    async def await_setpoints(self, serial: int) -> None:
        """In lockstep: let no time pass before the controller's setpoints have come."""
        is_new, self._awaited_serial = serial != self._awaited_serial, serial
        if is_new and serial and self._broker_is_up:
            await self._until(lambda: self._setpoints_serial == serial)

    async def stop_broker(self) -> None:
        """Kill it for `broker-restart`. For any other outage, it runs on and refuses us."""
        if not self._embedded:
            return
        await self.flush()
        self._broker_is_up = False
        if self._has_fault(BrokerRestart):
            await self._embedded.stop()
        else:
            self._embedded.front.refuses_subscriptions = True
            await self._embedded.front.hang_up()

    async def restart_broker(self, await_controller: bool) -> None:
        """In lockstep, no time may pass while the controller reconnects."""
        if not self._embedded:
            return
        self._controller_online = False
        if self._embedded.front.refuses_subscriptions:
            self._embedded.front.refuses_subscriptions = False
        else:
            await self._embedded.start()
        self._broker_is_up = True
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._endpoint.connected.wait(), _WAIT_S)
        if self._controller_uses_mqtt and await_controller:
            await self._until(lambda: self._controller_online)

    async def _until(self, holds: Callable[[], bool]) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_S):
                while not holds():
                    self._heard.clear()
                    await self._heard.wait()

    def _publish(self, message: MqttMessage) -> None:
        is_forged = isinstance(message, ControllerStatus)
        message.source = self._controller_name if is_forged else self._source
        payload = faulty_payload(message, self._simulation.feed.faults)
        if is_forged or payload is not None:
            # The controller may not be able to read a number in it. In lockstep it has to wait
            # for it all the same, so a sound message follows.
            self._endpoint.publish(message, payload)
            message = self._status(True)
        if self._broker_is_up:
            self.serial = message.serial = self.serial + 1
        self._endpoint.publish(message)

    def _has_fault(self, kind: type) -> bool:
        return any(isinstance(fault, kind) for fault in self._simulation.feed.faults)

    def _status(self, online: bool) -> StationStatus:
        return StationStatus(time_s=self._simulation.now_s, source=self._source, online=online)

    def _on_message(self, message: MqttMessage) -> None:
        if isinstance(message, ControllerStatus):
            self._controller_online, self._controller_uses_mqtt = message.online, True
            self._controller_name = message.source
        elif isinstance(message, ControllerView):
            self.controller_view = message
        elif isinstance(message, Setpoints):
            self._setpoints_serial = message.serial
            bay_count = self._simulation.station.settings.bays
            self._simulation.command(decode_setpoints(message, bay_count))
        self._heard.set()
