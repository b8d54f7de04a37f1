"""Compiling kernels on first use, and keeping them on disk where that is safe and possible.

Numba's own cache numbers its files in a shared index, so two processes that save at once can file
one processor's or one signature's code under another's name. Here a file's name says all that
its code depends on, and any trouble with the cache only costs a compilation. The cache
builds on Numba's internals, so these are touched only where a failure falls back to compiling.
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
    folder = None
    # With nowhere to write, or a Numba whose cache has changed, each process compiles anew.
    with suppress(Exception):
        on_disk = _KernelCache(function, dispatcher._cache)
        dispatcher._cache, folder = on_disk, on_disk.folder
    with suppress(AttributeError):
        dispatcher._compiler.compile = _announced(dispatcher._compiler.compile, folder)
    return dispatcher  # type: ignore[no-any-return]


def _announced(compile_now: Callable[..., Any], folder: Path | None) -> Callable[..., Any]:
    def compile_aloud(*arguments: Any, **options: Any) -> Any:
        _announce(folder)
        # The compiler makes millions of objects, and scanning them takes a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_now(*arguments, **options)
        finally:
            if collecting:
                gc.enable()

    return compile_aloud


class _KernelCache:
    """One checksummed file per kernel and signature, in a folder per processor model.

    Whatever else Numba asks of a cache is left to ``no_cache``, its own that keeps nothing.
    """

    def __init__(self, function: Callable[..., Any], no_cache: Any) -> None:
        from numba.core.caching import FunctionCache

        self._no_cache = no_cache
        numbas_own = FunctionCache(function)
        self.cache_path, self._converter = numbas_own.cache_path, numbas_own._impl
        self.folder = Path(self.cache_path, _build_name())
        self._kernel = function.__name__

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with suppress(Exception):
            signature, context = arguments
            context.refresh()
            stored = self._path(signature).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return self._converter.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            if self._converter.check_cachable(result):
                self._write(self._path(signature), dumps(self._converter.reduce(result)))

    def _write(self, path: Path, code: bytes) -> None:
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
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
    from numba.core.registry import cpu_target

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
