import ast
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
MAY_IMPORT = {
    "battery": set(),
    "protocols": set(),
    "scenarios": {"protocols"},
    "twin": {"battery", "protocols", "scenarios"},
    "controller": {"battery", "protocols", "scenarios"},
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_loaded_by(code):
    script = f"import importlib, pkgutil, sys\n{code}\nprint(*sys.modules)"
    return subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_folder_imports_only_what_the_architecture_allows(folder):
    names = [name for path in (CHECKOUT / folder).rglob("*.py") for name in imported_names(path)]

    ours = {name.split(".")[1] for name in names if name.startswith("swaptwin.")}

    assert folder in ours
    assert ours - {folder} <= MAY_IMPORT[folder]


def test_the_controllers_process_loads_nothing_of_the_twin():
    loaded = modules_loaded_by(
        "import swaptwin.bench.cli, swaptwin.bench.control_host, swaptwin.controller as package\n"
        "swaptwin.bench.cli.build_app()\n"
        "for module in pkgutil.walk_packages(package.__path__, 'swaptwin.controller.'):\n"
        "    importlib.import_module(module.name)"
    )

    assert "swaptwin.controller.planning.fast" in loaded
    assert [name for name in loaded if name.startswith("swaptwin.twin")] == []


def test_help_and_the_twin_do_not_load_torch():
    loaded = modules_loaded_by(
        "import swaptwin.bench.cli, swaptwin.bench.twin_host\nswaptwin.bench.cli.build_app()"
    )

    assert "swaptwin.twin.plant.station" in loaded
    assert not {"torch", "casadi"} & set(loaded)
