"""Finds and reads cell files: the built-in ones, a user's own, and BPX."""

import difflib
import json
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from swaptwin.battery.model import build_model
from swaptwin.battery.parameters import Cell, Electrode, Sei

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "data").glob("*.yaml"))}
LARGEST_FILE_BYTES = 20_000_000
# PyYAML reads about a megabyte in five seconds.
LARGEST_YAML_CHARACTERS = 1_000_000

_KEYS = [*Cell.model_fields, *Electrode.model_fields, *Sei.model_fields]
_PROBLEMS_SHOWN = 4


class CellFileError(ValueError):
    """A cell cannot be used. The text names the file, the place and the cure."""


def load_cell(name_or_path: str | Path) -> Cell:
    """Read `nmc`, `lfp`, a cell file or a BPX file. Raises CellFileError."""
    path = BUILT_IN.get(str(name_or_path).lower(), Path(name_or_path))
    try:
        document = _parse(_read(path))
        if "Header" in document or "Parameterisation" in document:
            from swaptwin.battery.bpx_cells import cell_from_bpx  # Slow to import.

            cell = cell_from_bpx(document, str(path))
        else:
            cell = Cell.model_validate(document)
        build_model(cell)  # Only the whole model shows whether the electrodes fit the limits.
    except ValidationError as error:
        raise CellFileError(f"{path}: {_describe(error)}") from None
    except ValueError as error:
        raise CellFileError(f"{path}: {error}") from None
    return cell


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(
            f"{error.strerror}; name {', '.join(BUILT_IN)}, or the path of a cell file or BPX file"
        ) from None
    if len(content) > LARGEST_FILE_BYTES:
        raise ValueError(f"a cell file may have {LARGEST_FILE_BYTES / 1e6:g} MB; thin its tables")
    # Keys and numbers are ASCII, so a legacy code page can only garble a title or a comment.
    return content.decode(json.detect_encoding(content), errors="replace").removesuffix("\x1a")


def _parse(text: str) -> dict[Any, Any]:
    try:
        if text.lstrip().startswith("{"):
            document = json.loads(text, object_pairs_hook=_without_repeats)
        elif len(text) > LARGEST_YAML_CHARACTERS:
            raise ValueError("a cell file in YAML may have 1 MB; save it as JSON")
        else:
            document = yaml.load(text, _PlainLoader)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: {error.msg}; mend the JSON there") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line}: {error.problem}; mend the YAML there") from None
    except (yaml.YAMLError, RecursionError, TypeError):
        document = None
    if not isinstance(document, dict):
        raise ValueError(f"this is neither a cell file nor BPX; start from {BUILT_IN['nmc']}")
    return document


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"{key} is given twice in one block; keep one")
        mapping[key] = value
    return mapping


class _PlainLoader(yaml.SafeLoader):
    """Refuses a repeated key, which would hide a value, and aliases, which can grow without end."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return _without_repeats(self.construct_pairs(node, deep=True))

    def fetch_alias(self) -> None:
        raise ValueError(f"line {self.line + 1}: aliases are not read; write the value out")


def _describe(error: ValidationError) -> str:
    """One problem for each key. A value that fits no member of a union has one for each member."""
    problems: dict[str, str] = {}
    for problem in error.errors():
        parts = [str(part) for part in problem["loc"]]
        if problem["type"] != "extra_forbidden":
            parts = [part for part in parts if part in _KEYS]
        problems.setdefault(".".join(parts), _cure(problem))
    lines = [f"{place}: {cure}" if place else cure for place, cure in problems.items()]
    if len(lines) > _PROBLEMS_SHOWN:
        lines[_PROBLEMS_SHOWN:] = [f"and {len(lines) - _PROBLEMS_SHOWN} more"]
    return "\n  ".join(lines)


def _cure(problem: ErrorDetails) -> str:
    if problem["type"] == "missing":
        return "is missing; add it"
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(problem["loc"][-1]), _KEYS, n=1)
        return f"unknown key; did you mean {close[0]}?" if close else "unknown key; remove it"
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    return f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.40}"
