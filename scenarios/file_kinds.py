"""The YAML files that users write: a commented start and a JSON Schema for each."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from swaptwin.protocols.profiles.schema import Profile
from swaptwin.scenarios.settings.scenario import Scenario
from swaptwin.scenarios.site import Site

MODELS: dict[str, type[BaseModel]] = {"scenario": Scenario, "site": Site, "profile": Profile}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def template(kind: str) -> str:
    return (Path(__file__).parent / "templates" / f"{kind}.yaml").read_text(encoding="utf-8")


def json_schema(kind: str) -> dict[str, Any]:
    schema = MODELS[kind].model_json_schema(schema_generator=_AsUsersWrite)
    return {"$schema": _AsUsersWrite.schema_dialect, **_with_standard_bounds(schema)}


class _AsUsersWrite(GenerateJsonSchema):
    """Admits the short forms that the loader does, so that an editor flags no good file."""

    def function_before_schema(
        self, schema: core_schema.BeforeValidatorFunctionSchema
    ) -> JsonSchemaValue:
        full = super().function_before_schema(schema)
        short = [{"type": name} for name in ("string", "number") if name != full.get("type")]
        if full.get("type") == "object":
            return full
        return {"anyOf": [full, *short]}

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        full = super().default_schema(schema)
        if "$ref" in full or full.get("type") in ("array", "object"):
            # A block whose keys are all commented out reads as null.
            full.pop("default", None)
            return {"anyOf": [full, {"type": "null"}]}
        return full

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _with_standard_bounds(schema: Any) -> Any:
    """pydantic leaves its own names on the bounds of a value that has a validator."""
    if isinstance(schema, list):
        return [_with_standard_bounds(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    return {_BOUNDS.get(key, key): _with_standard_bounds(value) for key, value in schema.items()}
