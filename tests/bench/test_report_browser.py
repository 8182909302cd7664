import contextlib

import pytest

from support.browser import LAPTOP_PX, PHONE_PX, chromium, visit
from support.records import START_S, write_run
from swaptwin.bench.report.figure import Axis, Band, Bars, Figure, Heat, Line, Points, Rule
from swaptwin.bench.report.page import Page, Section, write_page
from swaptwin.bench.report.rebuild import rebuild

MARKUP = '</script><img src="x"><b id="made">{{ 7 * 7 }}</b> & co'
COLOURED_PIXELS = """() => charts.map(({canvas}) => {
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += data[i + 3] > 99 && Math.abs(data[i] - data[i + 2]) > 60;
  }
  return count;
})"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rows = {"events": [(START_S + 12 * 3600, "out-of-service", MARKUP)]}
    return rebuild(write_run(tmp_path_factory.mktemp("run"), {"description": MARKUP}, rows), None)


@contextlib.contextmanager
def drawn(browser, path, width_px=LAPTOP_PX):
    """In a zone far from the data's, and with no network."""
    with visit(browser, path.as_uri(), width_px, timezone_id="Asia/Tokyo", offline=True) as seen:
        seen.page.wait_for_selector("canvas")
        yield seen.page
        assert seen.errors == []
        assert [url for url in seen.requests if not url.startswith("blob:")] == [path.as_uri()]


def chart_named(page, title):
    chart = page.locator(".chart", has=page.get_by_role("img", name=title, exact=True))
    chart.evaluate("element => element.scrollIntoView({block: 'center'})")
    return chart


def point_at(page, title, share, down_px=20):
    """Moves the mouse to this share of the plot's width, and returns what it reads."""
    chart = chart_named(page, title)
    box = chart.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + 46 + share * (box["width"] - 50), box["y"] + down_px)
    return chart.locator(".tip").inner_text()


def hours_shown(page):
    ranges = page.evaluate("() => charts.map(chart => chart.view.range)")
    return {tuple(round((time_s - START_S) / 3600) for time_s in ends) for ends in ranges}


@pytest.mark.parametrize("width_px", [LAPTOP_PX, PHONE_PX])
def test_every_plot_is_drawn_and_the_page_fits_the_screen(browser, report, width_px):
    with drawn(browser, report, width_px) as page:
        titles = page.locator(".chart h3").all_inner_texts()
        pixels = dict(zip(titles, page.evaluate(COLOURED_PIXELS), strict=True))

        assert [title for title, count in pixels.items() if count < 20] == ["Shortfalls"]
        assert len(titles) == 10
        assert page.evaluate("() => document.documentElement.scrollWidth") == width_px


def test_a_drag_zooms_every_plot_and_the_buttons_move_them(browser, report):
    with drawn(browser, report) as page:
        point_at(page, "Grid power", 0.25)
        page.mouse.down()
        point_at(page, "Grid power", 0.5)
        page.mouse.up()
        assert hours_shown(page) == {(6, 12)}

        page.get_by_role("button", name="Later").click()
        assert hours_shown(page) == {(9, 15)}
        page.get_by_role("button", name="All", exact=True).click()
        assert hours_shown(page) == {(0, 24)}


def test_times_are_in_the_data_zone_across_a_change_of_clocks(browser, report):
    with drawn(browser, report) as page:
        before, after = (point_at(page, "Price", hours / 24) for hours in (1.5, 2.5))

        assert (before[:15], before.splitlines()[1]) == ("30 Mar 2025, 01", "Price: 1")
        assert (after[:15], after.splitlines()[1]) == ("30 Mar 2025, 03", "Price: 2")


def test_users_text_stays_text(browser, report):
    with drawn(browser, report) as page:
        assert page.locator(".subtitle").inner_text().startswith(MARKUP)
        assert page.get_by_role("cell", name=MARKUP).count() == 1
        assert MARKUP in point_at(page, "Faults and findings", 0.5, down_px=30)
        assert page.locator("#made, img").count() == 0


def test_plain_figures_are_drawn_too(browser, tmp_path):
    x, y = [1, 10, 100], [2, None, 5]
    figures = [
        Figure("Line", [Line(MARKUP, x, y, dots=True), Rule("Edge", x=30)], Axis("s", log=True)),
        Figure("Band", [Band("Spread", x, [1, 2, 3], [4, 5, 6], opacity=0.8)]),
        Figure("Scatter", [Points("Run", x, y, low=[1, 1, 1], high=[6, 6, 6])]),
        Figure("Bars", [Bars("A", [0, 1], [3, -1])], Axis(categories=["one", "two"])),
        Figure("Heat", [Heat("Day", [0, 1, 2], ["Mon", "Tue"], [[1, 2], [3, None]])]),
        Figure("Nothing", [Line("Empty", [], [])]),
    ]
    write_page(Page("Figures", "", [Section("", figures)]), tmp_path / "page.html")

    with drawn(browser, tmp_path / "page.html") as page:
        assert [count > 20 for count in page.evaluate(COLOURED_PIXELS)] == [True] * 5 + [False]
        assert point_at(page, "Bars", 0.75) == "two\nA: −1"
        assert point_at(page, "Heat", 0.75).endswith("Day Mon: 2")
