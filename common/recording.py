"""Where the twin and the controller hand what they did, without knowing how it is stored."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from swaptwin.common.arrays import Floats


class Recorder(Protocol):
    """Takes rows for the record's tables, and facts about the run."""

    def add(self, table: str, **columns: object) -> None:
        """Add one row. Lists and dicts are stored as JSON."""

    def add_rows(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        """Add whole rows of plain values, in the order of the table's columns."""

    def add_block(self, table: str, rows: Floats) -> None:
        """The same for many rows of numbers. NaN is NULL. The array is the recorder's to keep."""

    def note(self, key: str, value: object) -> None:
        """Set a fact about the whole run."""

    def flush(self) -> None:
        """Store all that was added, so that a SIGKILL loses none of it."""
