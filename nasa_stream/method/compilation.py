"""How hot code is compiled: one set of options, so that every run gives the same bits."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, nogil: bool = False) -> F:
    """Compile on first call, without fastmath, and cache on disk where that is possible.

    numba caches beside the source or, in a read-only install, in the user's cache folder
    (`NUMBA_CACHE_DIR` overrides both). With neither writable, each process compiles afresh.
    """
    # numba notices a change to a function's own file, but not to the code that it calls. So the
    # name under which it is cached stands for the whole library's source.
    function.__qualname__ += f"_{_source_checksum():08x}"
    jit = functools.partial(
        numba.njit, function, nogil=nogil, forceinline=True, error_model="numpy"
    )
    try:
        return cast(F, jit(cache=True))
    except RuntimeError:
        return cast(F, jit())


def compiled_loop(function: F) -> F:
    """`compiled`, for a call that is long enough to let other threads run meanwhile."""
    return compiled(function, nogil=True)


@functools.cache
def _source_checksum() -> int:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return zlib.crc32(b"".join(file.read_bytes() for file in files))
