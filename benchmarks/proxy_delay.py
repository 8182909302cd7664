"""Times `swaptwin proxy`: its idle overhead beside socat, and its delay beside what was asked.

python benchmarks/proxy_delay.py            # needs socat; takes about half a minute

Every route leads to one echo server on loopback. Routes take turns, so all see the same load.
The exit status is 1 if a delay misses its target.
"""

import contextlib
import shutil
import socket
import statistics
import subprocess
import sys
import threading
import time

import psutil

LOOPBACK = "127.0.0.1"
REQUEST = bytes.fromhex("000100000006010300000001")
DELAYS_MS = (0.5, 1, 2, 5, 20, 100)
IDLE_ROUNDS, DELAY_ROUNDS = 5000, 60
BULK_BYTES = 100_000_000


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


class Routes(contextlib.ExitStack):
    def launch(self, *command: str) -> None:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.terminate)

    def socat(self, target: str) -> int:
        port = free_port()
        self.launch("socat", f"TCP-LISTEN:{port},bind={LOOPBACK},fork,nodelay", target)
        return port

    def proxy(self, target_port: int, *flags: str) -> int:
        port = free_port()
        addresses = "--listen", str(port), "--target", str(target_port)
        self.launch(sys.executable, "-P", "-m", "swaptwin.bench", "proxy", *addresses, *flags)
        return port

    def dial(self, port: int) -> socket.socket:
        for _ in range(600):
            with contextlib.suppress(ConnectionRefusedError):
                sock = self.enter_context(socket.create_connection((LOOPBACK, port)))
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                round_trip_ms(sock)
                return sock
            time.sleep(0.1)
        sys.exit(f"nothing came to listen on port {port}")


def round_trip_ms(sock: socket.socket) -> float:
    started = time.perf_counter()
    sock.sendall(REQUEST)
    if sock.recv(len(REQUEST), socket.MSG_WAITALL) != REQUEST:
        sys.exit("the echo differs from what was sent")
    return (time.perf_counter() - started) * 1000


def take_turns(socks: list[socket.socket], rounds: int) -> list[list[float]]:
    turns = [[round_trip_ms(sock) for sock in socks] for _ in range(rounds)]
    return [list(times) for times in zip(*turns, strict=True)]


def megabytes_a_second(sock: socket.socket) -> float:
    started, left = time.perf_counter(), BULK_BYTES
    threading.Thread(target=sock.sendall, args=[bytes(BULK_BYTES)], daemon=True).start()
    while left:
        left -= len(sock.recv(1 << 18)) or sys.exit("the connection closed")
    return BULK_BYTES / 1e6 / (time.perf_counter() - started)


def percentile(times: list[float], percent: int) -> float:
    return statistics.quantiles(times, n=100, method="inclusive")[percent - 1]


def report_idle(socks: dict[str, socket.socket]) -> None:
    times = dict(zip(socks, take_turns(list(socks.values()), IDLE_ROUNDS), strict=True))
    direct_ms, socat_ms = (statistics.median(times[name]) for name in ("direct", "socat"))
    print(
        "| Route | Round trip, ms | 99th percentile | Added, ms | Against socat | MB/s each way |"
    )
    print("|---|---:|---:|---:|---:|---:|")
    for name, sock in socks.items():
        median_ms = statistics.median(times[name])
        print(
            f"| {name} | {median_ms:.3f} | {percentile(times[name], 99):.3f} "
            f"| {median_ms - direct_ms:.3f} | {median_ms / socat_ms:.2f} "
            f"| {megabytes_a_second(sock):.0f} |"
        )


def report_delays(direct: socket.socket, socks: list[socket.socket]) -> bool:
    """One way is half of what the proxy adds to a round trip, its own overhead included."""
    direct_ms, *delayed_ms = take_turns([direct, *socks], DELAY_ROUNDS)
    print("\n| Asked, ms | Median, ms | Error, ms | 95th percentile | Within 1 ms or 5% |")
    print("|---:|---:|---:|---:|---|")
    verdicts = []
    for asked_ms, times in zip(DELAYS_MS, delayed_ms, strict=True):
        one_way_ms = [(total - statistics.median(direct_ms)) / 2 for total in times]
        error_ms = statistics.median(one_way_ms) - asked_ms
        verdicts.append(abs(error_ms) <= max(1.0, 0.05 * asked_ms))
        print(
            f"| {asked_ms:g} | {asked_ms + error_ms:.3f} | {error_ms:+.3f} "
            f"| {percentile(one_way_ms, 95):.3f} | {'yes' if verdicts[-1] else 'NO'} |"
        )
    return all(verdicts)


def main() -> None:
    if not shutil.which("socat"):
        sys.exit("this benchmark needs socat, which apt or brew installs")
    with Routes() as routes:
        echo = routes.socat("EXEC:cat,nofork")
        ports = {
            "direct": echo,
            "socat": routes.socat(f"TCP:{LOOPBACK}:{echo},nodelay"),
            "swaptwin proxy": routes.proxy(echo),
        }
        delayed_ports = [routes.proxy(echo, "--delay", f"{asked}ms") for asked in DELAYS_MS]
        idle = {name: routes.dial(port) for name, port in ports.items()}
        delayed = [routes.dial(port) for port in delayed_ports]
        report_idle(idle)
        is_met = report_delays(idle["direct"], delayed)
    print(f"\n{psutil.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f}")
    sys.exit(0 if is_met else 1)


if __name__ == "__main__":
    main()
