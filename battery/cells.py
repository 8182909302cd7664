"""Finds and reads cell files."""

from pathlib import Path

import yaml

from swaptwin.battery.parameters import Cell

BUILT_IN = Path(__file__).parent / "data"


class CellFileError(ValueError):
    """A cell cannot be used. The text names the file, the place and the cure."""


def load_cell(name_or_path: str | Path) -> Cell:
    """Read `nmc`, `lfp`, a cell file or a BPX file. Raises CellFileError."""
    path = BUILT_IN / f"{name_or_path}.yaml" if name_or_path in ("nmc", "lfp") else name_or_path
    try:
        return Cell.model_validate(yaml.safe_load(Path(path).read_bytes()))
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise CellFileError(f"{path}: {error}") from error
