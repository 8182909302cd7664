import ast
import collections
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
MAY_IMPORT = {
    "common": set(),
    "battery": {"common"},
    "datafiles": {"common"},
    "protocols": {"common"},
    "scenarios": {"common", "datafiles", "protocols"},
    "twin": {"common", "battery", "datafiles", "protocols", "scenarios"},
    "controller": {"common", "battery", "datafiles", "protocols", "scenarios"},
}
SOCKETS = ["asyncio", "socket", "aiomqtt", "pymodbus"]
MUST_NOT_IMPORT = {
    "protocols/modbus/client": ["swaptwin.protocols.modbus.server"],
    "protocols/modbus/server": ["swaptwin.protocols.modbus.client"],
    "twin/plant": [*SOCKETS, "swaptwin.twin.simulation", "swaptwin.twin.runtime"],
    "twin/simulation": [*SOCKETS, "swaptwin.twin.runtime"],
    "controller/forecast": [*SOCKETS, "swaptwin.controller.runtime"],
    "controller/planning": [*SOCKETS, "swaptwin.controller.runtime"],
    "controller/dispatch": [*SOCKETS, "swaptwin.controller.runtime"],
    "controller/state": [*SOCKETS, "swaptwin.controller.runtime"],
}
LOOSE_FILES = {
    "bench": {"__main__", "cli", "pytest_plugin", "testing"},
    "controller": set(),
    "twin": set(),
    "protocols": {"errors", "links", "signals"},
}


def nodes_in(folder):
    paths = sorted((CHECKOUT / folder).rglob("*.py"))
    assert paths, f"{folder} holds no source"
    return [(path, node) for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def imported_names(folder):
    for path, node in nodes_in(folder):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_loaded_by(code):
    script = f"import importlib, pkgutil, sys\n{code}\nprint(*sys.modules)"
    return subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()


@pytest.fixture(scope="module")
def public_classes():
    nodes = [node for folder in [*MAY_IMPORT, "bench"] for _, node in nodes_in(folder)]
    return [node for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_"]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_folder_imports_only_what_the_architecture_allows(folder):
    ours = {name.split(".")[1] for name in imported_names(folder) if name.startswith("swaptwin.")}

    assert folder in ours
    assert ours - {folder} <= MAY_IMPORT[folder]


@pytest.mark.parametrize("folder", MUST_NOT_IMPORT)
def test_logic_stays_apart_from_sockets_and_client_from_server(folder):
    barred = tuple(f"{package}." for package in MUST_NOT_IMPORT[folder])

    assert [name for name in imported_names(folder) if f"{name}.".startswith(barred)] == []


@pytest.mark.parametrize("folder", LOOSE_FILES)
def test_modules_live_in_the_subfolder_of_their_job(folder):
    loose = {path.stem for path in (CHECKOUT / folder).glob("*.py")}

    assert loose - {"__init__"} == LOOSE_FILES[folder]


def test_no_two_public_classes_share_a_name(public_classes):
    counts = collections.Counter(node.name for node in public_classes)

    assert [name for name, count in counts.items() if count > 1] == []


def test_every_public_class_says_what_it_is(public_classes):
    assert [node.name for node in public_classes if not ast.get_docstring(node)] == []


def test_the_controllers_process_loads_nothing_of_the_twin():
    loaded = modules_loaded_by(
        "import swaptwin.bench.cli, swaptwin.bench.run.control_host\n"
        "import swaptwin.controller as package\n"
        "swaptwin.bench.cli.build_app()\n"
        "for module in pkgutil.walk_packages(package.__path__, 'swaptwin.controller.'):\n"
        "    importlib.import_module(module.name)"
    )

    assert "swaptwin.controller.planning.fast" in loaded
    assert [name for name in loaded if name.startswith("swaptwin.twin")] == []


def test_help_and_the_twin_do_not_load_the_planners_libraries():
    loaded = modules_loaded_by(
        "import swaptwin.bench.cli, swaptwin.bench.run.twin_host\nswaptwin.bench.cli.build_app()"
    )

    assert "swaptwin.twin.plant.station" in loaded
    assert not {"casadi", "highspy"} & set(loaded)
