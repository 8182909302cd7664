"""One line for each request and its reply, on either end of the wire."""

import logging
import time
from collections.abc import Callable

Trace = Callable[[str], None]

_log = logging.getLogger("swaptwin.trace")


def enable_trace() -> None:
    """Log the traffic of every client and server that is made from now on."""
    _log.setLevel(logging.DEBUG)


def is_tracing() -> bool:
    return _log.level == logging.DEBUG


def chosen_trace(hook: Trace | None) -> Trace | None:
    return hook or (_log.debug if is_tracing() else None)


def trace_line(peer: str, unit: int, request: bytes, reply: bytes | str, elapsed_s: float) -> str:
    """`reply` is the PDU that came back, or words that say why none did."""
    if isinstance(reply, bytes):
        # A read's data follow a count of bytes.
        data = reply[2:] if reply[0] <= 4 or reply[0] == 23 else reply[1:]
        reply = f"exception {reply[1]}" if reply[0] & 0x80 else data.hex(" ", -2)
    now = time.time()
    stamp = time.strftime("%H:%M:%S", time.localtime(now)) + f".{int(now % 1 * 1000):03}"
    asked = f"function {request[0]}"
    if len(request) >= 5:
        asked += f" address {int.from_bytes(request[1:3])} data {request[3:].hex(' ', 2)}"
    return f"{stamp} {peer} unit {unit} {asked} -> {reply} in {elapsed_s * 1000:.2f} ms"
