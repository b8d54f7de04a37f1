"""Compiling kernels on first use, and keeping them on disk where that is safe and possible.

Numba's own cache numbers its files in a shared index, so two processes that save at once can file
one processor's or one signature's code under another's name. Here a file's name says all that
its code depends on, and any trouble with the cache only costs a compilation.
"""

import gc
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.registry import cpu_target

from brainggm._utils._messages import notify

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_CHECKSUM_BYTES = 32
# Workers that start together share one notice. Any longer, and a rerun after a kill gets none.
_NOTICE_SECONDS = 30

# For a function that only other kernels call. It is stored as part of them.
internal = numba.njit(no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload, call-arg]
# For one that takes or returns a tile, which must stay in registers.
inlined = numba.njit(inline="always")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, to run without the GIL."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # With nowhere to write, or a Numba whose cache has changed, each process compiles anew.
    with suppress(Exception):
        dispatcher._cache = _KernelCache(function)
    compile_now = dispatcher._compiler.compile

    def compile_aloud(*arguments: Any) -> Any:
        _announce(getattr(dispatcher._cache, "folder", None))
        # The compiler makes millions of objects, and scanning them takes a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_now(*arguments)
        finally:
            if collecting:
                gc.enable()

    dispatcher._compiler.compile = compile_aloud
    return dispatcher  # type: ignore[no-any-return]


class _KernelCache(caching.FunctionCache):
    """One checksummed file per kernel and signature, in a folder per processor model."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.folder = Path(self.cache_path, _build_name())
        self._kernel = function.__name__

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() != checksum:
                return None
            return self._impl.rebuild(context, pickle.loads(code))
        except Exception:
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            if self._impl.check_cachable(result):
                code = serialize.dumps(self._impl.reduce(result))
                self.folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(partial, path)
        except OSError as error:
            _report_unwritable(self.cache_path, error.strerror)
            with suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any) -> Path:
        return self.folder / f"{self._kernel}-{_digest(signature)}.nbc"


@cache
def _build_name() -> str:
    """Name the processor model, and stand for its features, the compiler and every kernel."""
    target = cpu_target.target_context.codegen().magic_tuple()
    versions = [sys.version_info[:2], *(tool.__version__ for tool in (numba, llvmlite, np))]
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return f"{target[1] or 'generic'}-{_digest((target, versions, sources))}"


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _announce(folder: Path | None) -> None:
    if folder is not None:
        mark = folder / "compiling"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if mark.exists() and time.time() - mark.stat().st_mtime > _NOTICE_SECONDS:
                mark.unlink()
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                return
    notify("compiling kernels for this processor, which takes some seconds.")


@cache
def _report_unwritable(folder: str, cause: str) -> None:
    notify(
        f"the kernels cannot be kept in {folder} ({cause}), so the next run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder with room."
    )
