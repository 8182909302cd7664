"""What `swaptwin study` compares when its flags do not say."""

from typing import Annotated, Any

from pydantic import Field

from swaptwin.protocols.settings import Settings
from swaptwin.scenarios.settings.controller import ControllerName

MOST_RUNS = 10_000


class StudyPart(Settings):
    name: str = Field(pattern=r"^\w[\w-]*$", max_length=60)
    """Its name in the report and for `--part`. Entries with one name make one part."""
    controllers: tuple[ControllerName, ...] = ()
    """The controllers to compare. With none, the scenario's own."""
    seeds: int = Field(1, ge=1, le=MOST_RUNS)
    """How many seeds, counted up from the scenario's `seed`."""
    sweep: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """Dotted keys, each with a list of values. Every combination is run."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys that have another value in this part, such as `days: 30`."""


class StudySettings(Settings):
    parts: tuple[StudyPart, ...] = Field((), max_length=100)
    """Each is controllers × seeds × swept values. A run that two parts need is made once."""
