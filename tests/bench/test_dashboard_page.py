import asyncio
import contextlib
import threading

import pytest
import yaml

from support.browser import PHONE_PX, chromium, visit
from swaptwin.bench.dashboard.controller_server import ControllerDashboard
from swaptwin.bench.testing import Bench
from swaptwin.protocols.mqtt.messages import BayView, ControllerEvent, ControllerView
from swaptwin.scenarios.site import Site

MARKUP = "</script><img src=x onerror=alert(1)> {{ 7 * 7 }}"
OVERFLOWS = """[document.documentElement, ...document.querySelectorAll('button')]
    .filter((element) => element.scrollWidth > element.clientWidth)
    .map((element) => element.className || element.tagName)"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def bench(browser, tmp_path_factory):
    settings = {"days": 0.25, "description": MARKUP, "controller.forecast.training_days": 14}
    folder = tmp_path_factory.mktemp("bench")
    with Bench(folder=folder, controller="ar-gaussian", settings=settings) as started:
        started.advance("70min")
        yield started


def test_the_page_shows_the_true_state_and_needs_nothing_from_elsewhere(browser, bench):
    state = bench.state()
    with visit(browser, bench.dashboard_url) as seen:
        page = seen.page
        marks = "liveView.charts.map((chart) => chart.figure.marks.map((mark) => mark.name))"
        page.locator("figcaption", has_text="Ready packs").get_by_text("Plan").wait_for()

        socs = [f"{int(100 * bay['soc'] + 1e-6)}%" if bay["soc"] else "–" for bay in state.bays]
        assert page.locator(".bay .soc").all_inner_texts() == socs
        assert page.locator("#tiles .value").first.inner_text() == str(state.ready_packs)
        price, _, power, _ = page.evaluate(marks)
        assert {"95%", "80%", "Forecast", "Price"} <= set(price)
        assert {"Meter", "Plan"} <= set(power)
        assert MARKUP in page.inner_text("header")
        assert page.locator("img").count() == 0
    assert seen.errors == []
    assert all(url.startswith(bench.dashboard_url) for url in seen.requests)


def test_beliefs_reasons_a_trend_and_events_stand_beside_the_truth(browser, bench):
    fault = bench.inject("sensor-unavailable", bays=5)
    true_soc = bench.advance("3min").bay(5).soc
    with visit(browser, bench.dashboard_url) as seen:
        page = seen.page
        page.locator("#reasons", has_text="Bay 5 out of service: ").wait_for()
        page.click("[data-bay='5']")
        page.locator("#trend figcaption", has_text="Commanded").wait_for()

        assert page.inner_text("[data-bay='5'] .soc") == f"{int(100 * true_soc + 1e-6)}%"
        assert page.inner_text("[data-bay='5'] .belief").split() == ["out", "→", "0", "kW"]
        assert page.locator("#detail th").all_inner_texts() == ["", "True", "Controller"]
        assert "Out of service: " in page.inner_text("#reason")
        for words in ("sensor-unavailable starts in bay 5", "bay 5 out of service"):
            assert words in page.inner_text("#events")
    bench.clear(fault)
    bench.advance("3min")
    assert seen.errors == []


def test_a_lone_controllers_page_shows_measurements_and_commands_nothing(browser):
    bays = [
        BayView(bay=2, state="running", soc=0.5, power_kw=41, setpoint_kw=42, age_s=1),
        BayView(bay=3, reason=MARKUP),
    ]
    event = ControllerEvent(time_s=9, kind="trouble", text=MARKUP)
    view = ControllerView(time_s=10, status="degraded", bays=bays, events=[event])
    dashboard = ControllerDashboard(Site(mqtt={"url": "mqtt://127.0.0.1:1883"}), lambda: view)

    with served(dashboard) as url, visit(browser, url, PHONE_PX) as seen:
        page = seen.page
        page.locator("#trend figcaption", has_text="Measured").wait_for()

        assert page.inner_text("[data-bay='2']").split()[1:] == [
            "charging",
            "50%",
            "41",
            "kW",
            "set",
            "→",
            "42",
            "kW",
        ]
        assert "unknown" in page.inner_text("[data-bay='3']")
        assert MARKUP in page.inner_text("#reasons")
        assert MARKUP in page.inner_text("#events")
        assert page.evaluate(OVERFLOWS) == []
        assert page.request.post(f"{url}api/faults", data={}).status == 404
    assert seen.errors == []


@contextlib.contextmanager
def served(dashboard):
    """In a thread of its own, since the browser's driver holds this thread's event loop."""
    loop, stack = asyncio.new_event_loop(), contextlib.AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        serving = stack.enter_async_context(dashboard.serving("127.0.0.1", 0))
        yield asyncio.run_coroutine_threadsafe(serving, loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_a_user_steers_the_run_from_a_phone_to_its_end(browser, bench):
    before = bench.state()
    with visit(browser, bench.dashboard_url, PHONE_PX) as seen:
        page = seen.page
        page.get_by_text("Send a driver").click()
        page.get_by_text("1 on the way").wait_for()
        page.fill("[name=duration]", MARKUP)
        page.get_by_text("Inject").click()
        assert MARKUP in page.locator("#refusal:visible").inner_text()
        page.fill("[name=duration]", "")
        page.click("[data-bay='3']")
        page.get_by_text("Inject").click()
        page.get_by_text("starts when time moves").wait_for()

        page.select_option("#speed", "60")
        page.get_by_text("Resume").click()
        page.wait_for_selector(".bay.fault[data-bay='3']")
        assert page.evaluate(OVERFLOWS) == []
        page.get_by_role("button", name="Clear").click()
        page.wait_for_selector(".bay.fault", state="detached")
        page.get_by_role("button", name="Pause").click()
        page.get_by_text("paused in hour").wait_for()
        assert bench.state().clock["speed"] == 60
        assert bench.state().swaps_requested > before.swaps_requested

        with page.expect_download() as download:
            page.get_by_text("Download the replay").click()
        *_, driver, trip = yaml.safe_load(download.value.path().read_text())["faults"]
        assert (driver["kind"], trip["kind"], trip["bays"]) == ("extra-driver", "charger-trip", [3])
        assert trip["duration"] > 0

        page.select_option("#speed", "max")
        page.get_by_text("Resume").click()
        page.get_by_text("The run has finished").wait_for()
        assert page.is_disabled("#driver")
    # On a busy machine, the twin may have gone before the page has fetched its last plots.
    expected = ("400 (Bad Request)", "ERR_CONNECTION_REFUSED")
    assert [error for error in seen.errors if not any(one in error for one in expected)] == []
