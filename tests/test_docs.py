"""The docs are true: their generated pages are current and their commands work."""

import json
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

from support.processes import free_port, mosquitto, running_twin, tool, wait_for

CHECKOUT = Path(__file__).parents[1]
DOCS = CHECKOUT / "docs"
PAGES = [CHECKOUT / "README.md", *sorted(DOCS.glob("*.md"))]


def commands_in(page, program, port):
    """The page's lines that run this program, aimed at another port."""
    lines = re.findall(rf"^{program} (.*)$", (DOCS / page).read_text(), re.MULTILINE)
    return [[tool(program), *shlex.split(re.sub(r"-p \d+", f"-p {port}", line))] for line in lines]


def polled(command):
    output = subprocess.check_output(command, text=True, timeout=30)
    return int(re.search(r"\]:\s+(\d+)", output)[1])


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(DOCS / "generate.py"))["pages"]().items():
        assert (DOCS / name).read_text() == text, "run python docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())

    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_mbpoll_reads_a_bay_and_starts_a_charge(tmp_path):
    with running_twin(tmp_path / "site.yaml") as (_, site):
        port = site["devices"]["chargers"][0]["port"]
        read_soc, charge, read_power = commands_in("registers.md", "mbpoll", port)
        soc_before = polled(read_soc)
        assert 500 < soc_before < 5000
        assert polled(read_power) == 0

        subprocess.run(charge, check=True, timeout=30, capture_output=True)

        wait_for(lambda: polled(read_power) == 300, "30 kW", 60)
        wait_for(lambda: polled(read_soc) > soc_before, "the SOC to rise", 60)


def test_mosquitto_sub_sees_a_swap(tmp_path):
    port = free_port()
    [watch_swaps] = commands_in("topics.md", "mosquitto_sub", port)
    arguments = ("--mqtt-port", port, "--clock", "x600", "--start", "2025-03-03T12:00")
    with running_twin(tmp_path / "site.yaml", *arguments):
        swap = json.loads(subprocess.check_output([*watch_swaps, "-C", "1", "-W", "120"]))

    assert swap["outcome"] == "served"
    assert 1 <= swap["bay"] <= 21


def test_a_killed_twin_leaves_its_last_will(tmp_path):
    with mosquitto(tmp_path) as port:
        [watch_swaps] = commands_in("topics.md", "mosquitto_sub", port)
        watch = [*watch_swaps[:-1], "swaptwin/station/status", "-C", "1", "-W", "30"]

        def is_online():
            return json.loads(subprocess.check_output(watch))["online"]

        with running_twin(tmp_path / "site.yaml", "--mqtt", f"127.0.0.1:{port}") as (twin, _):
            assert is_online()
            twin.kill()
            wait_for(lambda: not is_online(), "the last will", 30)
