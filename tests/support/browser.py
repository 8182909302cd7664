"""Opens pages in a real Chromium, and notes every error and request that they cause."""

import contextlib
import shutil
from dataclasses import dataclass, field
from typing import Any

import pytest

LAPTOP_PX = 1280
PHONE_PX = 390
_NAMES = ("chromium", "chromium-browser", "google-chrome")


@dataclass
class Visit:
    page: Any
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@contextlib.contextmanager
def chromium():
    """Skips the test where there is no browser to drive."""
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright, in the dev extra")
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def visit(browser, url, width_px=LAPTOP_PX, **options):
    viewport = {"width": width_px, "height": 800}
    with contextlib.closing(browser.new_page(viewport=viewport, **options)) as page:
        seen = Visit(page)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and seen.errors.append(line.text))
        page.on("request", lambda request: seen.requests.append(request.url))
        page.goto(url)
        yield seen
