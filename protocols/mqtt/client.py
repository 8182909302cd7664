"""aiomqtt's client, with two faults of 2.5 mended. Both show when a broker fails.

This leans on private parts of aiomqtt and paho, so tests/protocols/test_mqtt_cuts.py guards it.
"""

from typing import Any, Self

import aiomqtt
from paho.mqtt.client import Client as PahoClient


class MqttClient(aiomqtt.Client):
    """Leaves no socket open, and no watch on a closed one."""

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            self._client._sock_close()  # else each retry at a frozen broker keeps its socket
            raise

    async def __aexit__(self, *failure: Any) -> None:
        try:
            await super().__aexit__(*failure)
        finally:
            self._client._sock_close()

    def _on_socket_register_write(self, client: PahoClient, userdata: Any, sock: Any) -> None:
        descriptor = sock.fileno()

        # paho may call from another thread, so the watch starts a turn later. By then the socket
        # can be closed, and its number can belong to another link.
        def watch() -> None:
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(descriptor, self._write)

        self._loop.call_soon_threadsafe(watch)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:  # whatever it is, the connection is over
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
