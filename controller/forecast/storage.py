"""Named arrays in a file: versioned, replaced whole, and never pickled."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1


class UnusableStateError(Exception):
    """A stored file is damaged, or belongs to another format or forecaster."""


def write_arrays(path: Path, owner: str, arrays: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".partial")
    with draft.open("wb") as file:
        np.savez(file, allow_pickle=False, format=FORMAT, owner=owner, **arrays)
    draft.replace(path)


def read_arrays(path: Path, owner: str) -> dict[str, Any]:
    """What `write_arrays` stored for the same owner. Lone numbers come back as numbers."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
    except Exception as error:  # a damaged zip fails in a dozen ways
        raise UnusableStateError(f"{path} cannot be read") from error
    arrays = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    if (found := arrays.pop("format", None)) != FORMAT:
        raise UnusableStateError(f"{path} has format {found}, and this release reads {FORMAT}")
    if arrays.pop("owner", None) != owner:
        raise UnusableStateError(f"{path} was saved with other forecast settings")
    return arrays
