"""Starts real swaptwin processes and brokers for a test, and always ends them."""

import contextlib
import json
import shutil
import socket
import sqlite3
import subprocess
import sys
import time

import pytest
import yaml

SWAPTWIN = (sys.executable, "-P", "-m", "swaptwin.bench")
# Generous, because the first start compiles.
PATIENCE_S = 400


def swaptwin(*arguments, cwd=None):
    command = [*SWAPTWIN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, cwd=cwd)


def run_summary(out, *arguments, status=0):
    result = swaptwin("run", *arguments, "--out", out)
    assert result.returncode == status, result.stdout + result.stderr
    return summary_in(out)


def summary_in(out):
    return json.loads((out / "summary.json").read_text())


def query(out, sql):
    with contextlib.closing(sqlite3.connect(out / "run.sqlite")) as database:
        return database.execute(sql).fetchall()


def wait_for(condition, what, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


@contextlib.contextmanager
def running(*command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes | options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.communicate(timeout=60)
            except subprocess.TimeoutExpired:
                process.kill()


@contextlib.contextmanager
def running_twin(site_path, *arguments):
    """Yields the process and its site file's contents."""
    with running(*SWAPTWIN, "twin", "--site-out", site_path, *arguments) as twin:
        wait_for(lambda: site_path.exists() or twin.poll() is not None, "the site file")
        assert twin.poll() is None, twin.stderr.read()
        yield twin, yaml.safe_load(site_path.read_text())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def tool(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    return path or pytest.skip(f"needs {name}, which apt or brew installs")


@contextlib.contextmanager
def mosquitto(folder, *settings, port=None):
    """Yields the port of a Mosquitto on loopback, which lets anyone in unless told otherwise."""
    port = port or free_port()
    config = folder / "mosquitto.conf"
    lines = [f"listener {port} 127.0.0.1", "set_tcp_nodelay true", "log_dest none"]
    config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
    with running(tool("mosquitto"), "-c", config):
        wait_for(lambda: is_listening(port), "Mosquitto", 30)
        yield port
