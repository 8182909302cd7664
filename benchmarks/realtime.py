"""The twin under the real clock: whether it keeps time, and how fast it answers.

    python benchmarks/realtime.py [--seconds 300] [--short-seconds 30]

The exit status is 1 if 21 bays overrun, or if a read takes over 1.5 times a bare server's.
"""

import argparse
import asyncio
import contextlib
import json
import multiprocessing
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

import psutil
import uvloop
import yaml
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

LOOPBACK = "127.0.0.1"
SWAPTWIN = (sys.executable, "-P", "-m", "swaptwin.bench")
# Seven bays of the `plc` map, which is the largest read that our controller makes.
FIRST, WORDS = 100, 119
REQUEST = struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, FIRST, WORDS)
REPLY_BYTES = 9 + 2 * WORDS
CLIENTS = 50


class Station:
    """A twin and our controller, at a period of 0.1 s."""

    def __init__(self, stack: contextlib.ExitStack, bays: int) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = self._folder / "site.yaml"
        keys = {
            "station.bays": bays,
            "station.grid.import_kw": 550 * bays / 21,
            "data.swaps_per_day": 72 * bays / 21,
            "controller.period": 0.1,
            "station.watchdog": 5,
            "record.period": 1,
        }
        sets = [f"--set={key}={value}" for key, value in keys.items()]
        flags = ["--start", "2025-03-03T09:00", "--days", "1", "--out", self._folder]
        self.twin = stack.enter_context(running("twin", "--site-out", site, *flags, *sets))
        while not site.exists():
            time.sleep(0.1)
        self.port = yaml.safe_load(site.read_text())["devices"]["chargers"][0]["port"]
        self.controller = stack.enter_context(running("control", site, "--metrics-port", "0"))
        assert self.controller.stdout
        self._url = self.controller.stdout.readline().split()[1].replace("health", "metrics")
        while not self.metric("plan_in_force"):
            time.sleep(0.5)

    def metric(self, name: str) -> float:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        lines = opener.open(self._url).read().decode().splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith(f"swaptwin_{name} "))

    @contextlib.contextmanager
    def measured(self, label: str, rows: list[dict[str, float | str]]) -> Iterator[None]:
        """The clock's figures cover the twin's whole life, the controller's start included."""
        twin = psutil.Process(self.twin.pid)
        twin.cpu_percent()
        cycles, started_s = self.metric("cycles_total"), time.monotonic()
        yield
        rate_hz = (self.metric("cycles_total") - cycles) / (time.monotonic() - started_s)
        row = {"case": label, "cycles_hz": round(rate_hz, 2), "twin_cpu_%": twin.cpu_percent()}
        for process in (self.controller, self.twin):
            process.terminate()
            process.wait()
        summary = json.loads((self._folder / "summary.json").read_text())
        rows.append(row | {k: v for k, v in summary.items() if k.startswith(("clock_", "step_"))})


@contextlib.contextmanager
def running(*arguments: object) -> Iterator[subprocess.Popen[str]]:
    command = [*SWAPTWIN, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def serve_bare(ports: "multiprocessing.Queue[int]") -> None:
    """pymodbus's own server and datastore, on the same event loop as the twin."""

    async def serve() -> None:
        device = SimDevice(1, [SimData(0, count=FIRST + WORDS, datatype=DataType.REGISTERS)])
        server = ModbusTcpServer(device, address=(LOOPBACK, 0))
        await server.serve_forever(background=True)
        ports.put(server.transport.sockets[0].getsockname()[1])
        await asyncio.Event().wait()

    uvloop.run(serve())


def median_reads_ms(ports: list[int], seconds: float, pause_s: float) -> list[float]:
    """The servers take turns, so all see the same load."""
    times_ms: list[list[float]] = [[] for _ in ports]
    with contextlib.ExitStack() as stack:
        socks = [stack.enter_context(socket.create_connection((LOOPBACK, port))) for port in ports]
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            for sock, times in zip(socks, times_ms, strict=True):
                time.sleep(pause_s)
                started_s = time.perf_counter()
                sock.sendall(REQUEST)
                reply = sock.recv(REPLY_BYTES, socket.MSG_WAITALL)
                times.append(1000 * (time.perf_counter() - started_s))
                assert reply[7:9] == bytes([4, 2 * WORDS])
    return [statistics.median(times) for times in times_ms]


async def poll(port: int, seconds: float, period_s: float) -> int:
    reader, writer = await asyncio.open_connection(LOOPBACK, port)
    reads, started_s = 0, time.monotonic()
    while time.monotonic() < started_s + seconds:
        writer.write(REQUEST)
        await reader.readexactly(REPLY_BYTES)
        reads += 1
        await asyncio.sleep(max(started_s + reads * period_s - time.monotonic(), 0))
    writer.close()
    return reads


async def crowd_hz(port: int, seconds: float, period_s: float) -> float:
    """The rate that the worst served of the clients gets."""
    reads = await asyncio.gather(*(poll(port, seconds, period_s) for _ in range(CLIENTS)))
    return min(reads) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300, help="for 21 bays")
    parser.add_argument("--short-seconds", type=float, default=30, help="for each other case")
    options, rows = parser.parse_args(), []
    ports: multiprocessing.Queue[int] = multiprocessing.Queue()
    multiprocessing.Process(target=serve_bare, args=[ports], daemon=True).start()
    bare_port, short_s = ports.get(), options.short_seconds

    with contextlib.ExitStack() as stack:
        station = Station(stack, 21)
        with station.measured("21 bays", rows):
            twin_ms, bare_ms = median_reads_ms([station.port, bare_port], options.seconds, 0.005)
    print(f"median read: twin {twin_ms:.3f} ms, bare {bare_ms:.3f} ms: {twin_ms / bare_ms:.2f}x")
    with contextlib.ExitStack() as stack, Station(stack, 210).measured("210 bays", rows):
        time.sleep(short_s)
    with contextlib.ExitStack() as stack:
        station = Station(stack, 21)
        with station.measured(f"21 bays, {CLIENTS} more clients", rows):
            paced_hz = uvloop.run(crowd_hz(station.port, short_s / 2, 0.1))
            twin_hz = uvloop.run(crowd_hz(station.port, short_s / 2, 0))
    bare_hz = uvloop.run(crowd_hz(bare_port, short_s / 4, 0))
    print(f"the slowest of {CLIENTS} clients, asking 10 Hz: {paced_hz:.1f} Hz")
    print(f"flat out: twin {twin_hz:.0f} Hz, bare {bare_hz:.0f} Hz: {twin_hz / bare_hz:.2f}x")
    for row in rows:
        print(*(f"{key}={value}" for key, value in row.items()))
    sys.exit(1 if rows[0]["clock_overruns"] or twin_ms > 1.5 * bare_ms else 0)


if __name__ == "__main__":
    main()
