"""An event loop with a simulated clock and network, for twin and controller in one process.

Its time stands still while any callback is ready, and then jumps to the next timer. TCP servers and
clients meet in memory, by port, and no socket of the machine is used. So a timeout costs no wall
time, and callbacks run in the same order in every run.

looptime simulates only the clock. async-solipsism has both, but allows no threads or signals, and
is under the GPL.
"""

import asyncio
import concurrent.futures
import contextvars
import errno
import itertools
import os
import selectors
import time
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from swaptwin.protocols.network.memory import HostPort, MemorySocket, MemoryTransport

T = TypeVar("T")

_LOOPBACK = "127.0.0.1"
_FIRST_FREE_PORT = 10_000
_FIRST_CLIENT_PORT, _CLIENT_PORTS = 32_768, 32_768
_PULSE_S = 0.2
# Real timers fire a little late, and code that sleeps until a limit relies on having passed it.
_TIMER_LATENESS_S = 1e-6


@dataclass
class SimulatedHost:
    """The tasks that stand for one process. Set `HOST` in a task, and its children belong too."""

    is_dead: bool = False
    transports: dict[MemoryTransport, None] = field(default_factory=dict)

    def kill(self) -> None:
        """As the kernel does after SIGKILL: its connections close, and it opens no more."""
        self.is_dead = True
        for transport in list(self.transports):
            transport.close()


HOST: contextvars.ContextVar[SimulatedHost | None] = contextvars.ContextVar("host", default=None)


class _ListeningSocket(NamedTuple):
    address: HostPort

    def getsockname(self) -> HostPort:
        return self.address


class SimulatedServer:
    """A listening port of the simulated network, with the face of `asyncio.Server`."""

    def __init__(self, factory: Callable[[], asyncio.BaseProtocol], address: HostPort) -> None:
        self.factory, self.address = factory, address
        self.context = contextvars.copy_context()
        self.sockets = [_ListeningSocket(address)]
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    async def wait_closed(self) -> None:
        pass


class _IdleSelector(selectors.SelectSelector):
    """The loop asks it to wait when nothing is ready. It watches only the loop's wake-up pipe."""

    def __init__(self, wait: Callable[[float | None], bool]) -> None:
        super().__init__()
        self._wait = wait

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        return super().select(0) if self._wait(timeout) else []


class SimulatedLoop(asyncio.SelectorEventLoop):
    """`on_pulse` is called five times a wall second, for whoever watches the run from outside."""

    def __init__(self) -> None:
        self.on_pulse: Callable[[], object] | None = None
        self._now_s = self._pulse_wall_s = 0.0
        self._servers: dict[int, SimulatedServer] = {}
        self._client_numbers = itertools.count()
        self._descriptors = itertools.count()
        self._sockets = weakref.WeakValueDictionary[int, MemorySocket]()
        self._threads: deque[tuple[concurrent.futures.Future[Any], asyncio.Future[None]]] = deque()
        super().__init__(_IdleSelector(self._wait))

    def time(self) -> float:
        return self._now_s

    def skip(self, seconds: float) -> None:
        """Let time pass in one step. The timers that fall due fire together."""
        self._now_s += seconds

    def listen(self, factory: Callable[[], asyncio.BaseProtocol], port: int) -> SimulatedServer:
        port = port or next(n for n in itertools.count(_FIRST_FREE_PORT) if n not in self._servers)
        if port in self._servers and self._servers[port].is_open:
            raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
        self._servers[port] = SimulatedServer(factory, (_LOOPBACK, port))
        return self._servers[port]

    def connect(self, protocol: asyncio.BaseProtocol, port: int) -> MemoryTransport:
        server, host = self._servers.get(port), HOST.get()
        if not (server and server.is_open) or (host and host.is_dead):
            raise ConnectionRefusedError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
        own = _LOOPBACK, _FIRST_CLIENT_PORT + next(self._client_numbers) % _CLIENT_PORTS
        client = MemoryTransport(protocol, own, server.address)
        if host:
            host.transports[client] = None
            client.on_closed = host.transports.pop
        accepted = server.context.copy().run(server.factory)
        MemoryTransport(accepted, server.address, own, server.context).join(client)
        return client

    def connect_socket(self, port: int) -> MemorySocket:
        """Only these can be watched with `add_reader` and `add_writer`."""
        sock = MemorySocket(next(self._descriptors))
        self.connect(sock, port)
        self._sockets[sock.fileno()] = sock
        return sock

    def add_reader(self, descriptor: Any, callback: Any) -> None:  # type: ignore[override]
        self._watch(descriptor, "read", callback)

    def add_writer(self, descriptor: Any, callback: Any) -> None:  # type: ignore[override]
        self._watch(descriptor, "write", callback)

    def remove_reader(self, descriptor: Any) -> bool:
        return self._watch(descriptor, "read", None)

    def remove_writer(self, descriptor: Any) -> bool:
        return self._watch(descriptor, "write", None)

    def _watch(self, descriptor: int, event: str, callback: Callable[[], object] | None) -> bool:
        if sock := self._sockets.get(descriptor):
            sock.watch(event, callback)
        return sock is not None

    async def create_server(  # type: ignore[override]
        self, factory: Callable[[], asyncio.BaseProtocol], host: Any = None, port: int = 0, **_: Any
    ) -> SimulatedServer:
        return self.listen(factory, port)

    async def create_connection(  # type: ignore[override]
        self, factory: Callable[[], asyncio.BaseProtocol], host: Any = None, port: int = 0, **_: Any
    ) -> tuple[MemoryTransport, asyncio.BaseProtocol]:
        protocol = factory()
        return self.connect(protocol, port), protocol

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, function: Callable[..., T], *arguments: Any
    ) -> asyncio.Future[T]:
        """At once and on this thread, because a pool's timing would differ from run to run."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    async def wait_for_thread(self, future: concurrent.futures.Future[T]) -> T:
        """The thread's work takes no time, and ends when nothing else is ready."""
        ended = self.create_future()
        self._threads.append((future, ended))
        await ended
        return future.result()

    def _wait(self, timeout_s: float | None) -> bool:
        """Return whether to look for signals."""
        if timeout_s != 0:
            self._idle(timeout_s)
        if time.monotonic() < self._pulse_wall_s:
            return False
        self._pulse_wall_s = time.monotonic() + _PULSE_S
        if self.on_pulse:
            self.call_soon(self.on_pulse)
        return True

    def _idle(self, timeout_s: float | None) -> None:
        if self._threads:
            future, ended = self._threads[0]
            if ended.cancelled():
                self._threads.popleft()
            elif concurrent.futures.wait([future], _PULSE_S).done:
                self._threads.popleft()
                ended.set_result(None)
        elif timeout_s is None:
            time.sleep(_PULSE_S / 20)  # only a signal or another thread can wake us
        else:
            self._now_s += timeout_s + _TIMER_LATENESS_S


def simulated_loop() -> SimulatedLoop | None:
    """The running loop, if it is simulated."""
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        return None
    return loop if isinstance(loop, SimulatedLoop) else None


def monotonic_s() -> float:
    """`time.monotonic()`, or the simulated loop's time. uvloop's own counts whole milliseconds."""
    loop = simulated_loop()
    return loop.time() if loop else time.monotonic()


async def wait_for_thread(future: concurrent.futures.Future[T]) -> T:
    """`asyncio.wrap_future`, during which a simulated loop lets no time pass."""
    loop = simulated_loop()
    return await (loop.wait_for_thread(future) if loop else asyncio.wrap_future(future))
