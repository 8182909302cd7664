"""The base class and value types of everything that users write in YAML."""

import ast
import functools
import inspect
import itertools
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ValidationInfo,
)
from pydantic_core import CoreSchema

_UNIT_S = {"ms": 0.001, "s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION_PART = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(ms|min|s|m|h|d)")


class Settings(BaseModel):
    """A frozen block of keys that refuses unknown ones. A field's docstring documents its key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, text in key_descriptions(cls).items():
            if (key := cls.model_fields[name].alias or name) in properties:
                properties[key]["description"] = text
        return schema


def key_descriptions(model: type[BaseModel]) -> dict[str, str]:
    """The docstrings of its fields. pydantic would read them at import, which slows every start."""
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        for field, following in itertools.pairwise([*_body_of(base), None]):
            if isinstance(field, ast.AnnAssign) and isinstance(field.target, ast.Name):
                text = getattr(getattr(following, "value", None), "value", None)
                is_doc = isinstance(following, ast.Expr) and isinstance(text, str)
                found[field.target.id] = inspect.cleandoc(str(text)) if is_doc else ""
    return {name: text for name, text in found.items() if text and name in model.model_fields}


def _body_of(kind: type) -> list[ast.stmt]:
    """Empty for a class that was made without source."""
    return _class_bodies(kind.__module__).get(kind.__name__, [])


@functools.cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node.body for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}


class KeyedValueError(ValueError):
    """Lets a validator blame a key or list index below the block that it checks."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class CommandLineText(str):
    """Text that came from an override, not from the file."""


def parse_duration_s(value: object) -> object:
    """Turn `250ms`, `2h` or `1h30m` into seconds. A bare number is seconds already."""
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        parts = _DURATION_PART.findall(value)
    if not parts or _DURATION_PART.sub("", value).strip():
        raise ValueError(f"{value!r} is not a duration; write seconds, or 250ms, 5min, 2h or 1d")
    return sum(float(number) * _UNIT_S[unit] for number, unit in parts)


def resolve_path(written: str | Path, info: ValidationInfo) -> Path:
    """A path in a file is relative to that file; one on the command line, to the working folder."""
    in_file = info.context and not isinstance(written, CommandLineText)
    folder: Path = (info.context or {}).get("folder", Path.cwd()) if in_file else Path.cwd()
    try:
        return (folder / Path(written).expanduser()).absolute()
    except RuntimeError:  # ~name is nobody's home, so it is a file's name
        return (folder / written).absolute()


def _beside_its_file(value: object, info: ValidationInfo) -> object:
    if value == "":
        raise ValueError("is empty; give a file's path")
    return resolve_path(value, info) if isinstance(value, str | Path) else value


Seconds = Annotated[float, BeforeValidator(parse_duration_s), Field(ge=0)]
PositiveSeconds = Annotated[float, BeforeValidator(parse_duration_s), Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
FilePath = Annotated[Path, BeforeValidator(_beside_its_file)]
