"""Tells the result files that swaptwin wrote from a user's own files of the same name."""

import codecs
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from swaptwin.common.errors import InputError

OUTPUT_LOG_HEADING = "# swaptwin: what the controller printed\n"
ASIDE = ".replaced-"  # before the name of an old result, while the new one is made
_HEAD_BYTES = 1 << 20
# By suffix, bytes that every such file of every release holds near its start.
_MARKS = {
    ".sqlite": (b"CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT)",),
    ".json": (b'"format"', b'"controller"', b'"passed"'),
    ".xml": (b'<testsuite name="swaptwin ', b'name="the run finishes"'),
    ".html": (" · swaptwin</title>".encode(),),
    ".log": (OUTPUT_LOG_HEADING.rstrip().encode(),),
}
# By name, how each such file of every release begins.
_BEGINNINGS = {
    "margin.csv": ("value,passed,",),
    "scores.csv": ("series,model,",),
    "scores.txt": ("prices: ", "demand: "),
    "results.csv": ("controller,seed,",),
    "comparison.csv": ("part,settings,controller,",),
}


def refuse_foreign(*paths: Path, is_ours: Callable[[Path], bool] | None = None) -> None:
    """Raise InputError if writing one of these would destroy a file that is not ours."""
    for path in paths:
        try:
            is_free = not path.exists() or (
                path.is_file() and (not path.stat().st_size or (is_ours or _is_ours)(path))
            )
        except OSError as error:
            raise InputError(
                f"cannot read {path}: {error.strerror}; choose another --out"
            ) from None
        if not is_free:
            raise InputError(
                f"{path} was not written by swaptwin, and would be lost; "
                "move it, or choose another --out"
            )


@contextlib.contextmanager
def replacing(*paths: Path) -> Iterator[None]:
    """Take old results away while new ones are made. An InputError puts them back."""
    refuse_foreign(*paths)
    aside = {path: path.with_name(f"{ASIDE}{path.name}") for path in paths if path.exists()}
    try:
        for path, hidden in aside.items():
            path.replace(hidden)
    except OSError as error:
        reason = f"cannot write {error.filename}: {error.strerror}; choose another --out"
        raise InputError(reason) from None
    try:
        yield
    except InputError:
        for path, hidden in aside.items():
            hidden.replace(path)
        raise
    finally:
        for hidden in aside.values():
            hidden.unlink(missing_ok=True)


def begins_with(path: Path, *texts: str) -> bool:
    """Also if a spreadsheet has saved it again with a byte order mark."""
    return _head(path).removeprefix(codecs.BOM_UTF8).startswith(tuple(map(str.encode, texts)))


def _is_ours(path: Path) -> bool:
    if path.name in _BEGINNINGS:
        return begins_with(path, *_BEGINNINGS[path.name])
    if path.name == "comparison.md":  # free text, so it is known by what a study writes beside it
        table = path.with_name("comparison.csv")
        return path.with_name("study.json").is_file() or (table.is_file() and _is_ours(table))
    head = _head(path)
    if path.suffix == ".sqlite" and head.startswith(b"SQLite format 3"):
        # A run that was killed may have left its tables in the log, or made none yet.
        log = path.with_name(f"{path.name}-wal")
        head += _head(log) if log.is_file() else b""
        if b"CREATE " not in head.upper():
            return True
    return all(mark in head for mark in _MARKS[path.suffix])


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
