"""The base class and value types of everything that users write in YAML."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

_UNIT_S = {"ms": 0.001, "s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION_PART = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(ms|min|s|m|h|d)")


class Settings(BaseModel):
    """A frozen block of keys that refuses unknown ones. A field's docstring documents its key."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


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


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return (folder / path.expanduser()).absolute()


Seconds = Annotated[float, BeforeValidator(parse_duration_s), Field(ge=0)]
PositiveSeconds = Annotated[float, BeforeValidator(parse_duration_s), Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
FilePath = Annotated[Path, AfterValidator(_beside_its_file)]
