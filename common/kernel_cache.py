"""Keeps compiled kernels on disk, under a digest of all the source that they can reach.

numba's own cache misses an edit to a function or constant that comes from another file.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

log = logging.getLogger(__name__)

_IMPORT = re.compile(rb"^(?:from (\S+) import (\([^)]*\)|.*)|import (\S+))", re.MULTILINE)
_KEEP_OUTDATED_S = 86400.0

on_first_compile: list[Callable[[], object]] = []


@functools.cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    imported = []
    for package, names, whole in _IMPORT.findall(source):
        imported += [package or whole, *(package + b"." + n for n in re.findall(rb"\w+", names))]
    ours = module.partition(".")[0] + "."
    return source, [name for name in map(bytes.decode, imported) if name.startswith(ours)]


@functools.cache
def _source_digest(module: str) -> bytes:
    """Of a module, and of every module of its package that it imports, however indirectly."""
    reached = [module]
    for name in reached:
        reached += [each for each in _source_and_imports(name)[1] if each not in reached]
    return hashlib.sha256(b"".join(_source_and_imports(name)[0] for name in reached)).digest()


@functools.cache
def _say_once(level: int, message: str) -> None:
    log.log(level, message)


class KernelCache:
    """Stands in for numba's cache of one function. Trouble with the disk only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # Taken at import: by the first call, the files may no longer be the code that runs.
        self._digest = _source_digest(function.__module__)
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        beside = Path(function.__code__.co_filename).with_name("__pycache__")
        self._folders = [Path(chosen)] if chosen else [beside, Path(user_cache_dir("swaptwin"))]
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All that loading needs. numba's `refresh` takes 0.3 s.
        for path in self._paths(signature, context.codegen()):
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return compiler.CompileResult._rebuild(context, *pickle.loads(path.read_bytes()))
        _say_once(logging.INFO, "compiling kernels for this machine, once: up to 20 s")
        while on_first_compile:
            on_first_compile.pop()()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for path in self._paths(signature, compiled.codegen):
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                for other in path.parent.glob(f"{self._name}-*"):
                    if other.stat().st_mtime < time.time() - _KEEP_OUTDATED_S:
                        other.unlink()
                draft = path.with_suffix(f".{os.getpid()}")
                draft.write_bytes(serialize.dumps(compiled._reduce()))
                draft.replace(path)
                return
        _say_once(
            logging.WARNING,
            f"warning: {self._folders[-1]} cannot be written, so every start compiles again; "
            "set NUMBA_CACHE_DIR to a folder that can",
        )

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        target = (signature, codegen.magic_tuple(), numba.__version__, sys.version_info[:2])
        key = hashlib.sha256(self._digest + repr(target).encode()).hexdigest()[:24]
        return [folder / f"{self._name}-{key}.kernel" for folder in self._folders]
