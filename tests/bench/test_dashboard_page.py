import pytest
import yaml

from support.browser import PHONE_PX, chromium, visit
from swaptwin.bench.testing import Bench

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
        driver, trip = yaml.safe_load(download.value.path().read_text())["faults"]
        assert (driver["kind"], trip["kind"], trip["bays"]) == ("extra-driver", "charger-trip", [3])
        assert trip["duration"] > 0

        page.select_option("#speed", "max")
        page.get_by_text("Resume").click()
        page.get_by_text("The run has finished").wait_for()
        assert page.is_disabled("#driver")
    assert [error for error in seen.errors if "400 (Bad Request)" not in error] == []
