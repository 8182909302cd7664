from typing import Annotated, Literal

from typer import Argument

FileKind = Literal["scenario", "site", "profile"]


def command(kind: Annotated[FileKind, Argument(help="The kind of file.")] = "scenario") -> None:
    """Print the JSON Schema of a kind of file, for editors."""
    import json

    from swaptwin.scenarios.file_kinds import json_schema

    print(json.dumps(json_schema(kind), indent=1))
