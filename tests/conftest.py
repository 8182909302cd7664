import asyncio
import os
from pathlib import Path

import pytest
from hypothesis import settings

for pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(pool, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files that start processes go first, so that no worker is left with one at the end."""
    slow = ("tests/test_doc", "tests/bench/", "tests/release/", "examples/", "tests/twin/test_")
    items.sort(key=lambda item: [*map(item.nodeid.startswith, slow), True].index(True))


def pytest_asyncio_loop_factories(config, item):
    loops = {"asyncio": asyncio.new_event_loop}
    if item.get_closest_marker("every_event_loop"):
        import uvloop

        loops["uvloop"] = uvloop.new_event_loop
    return loops


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs market data and reference traces that the project may not ship")
    return folder


@pytest.fixture(scope="module")
def saved_profile(tmp_path_factory):
    """Writes a current profile's text to one file, again and again, as property tests need."""
    path = tmp_path_factory.mktemp("profile") / "profile.csv"

    def save(text, encoding="utf-8"):
        path.write_text(text, encoding=encoding)
        return path

    return save
