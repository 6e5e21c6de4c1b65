"""How hot code is compiled: one set of options, so that every run gives the same bits."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first call, without fastmath, and cache on disk where that is possible.

    numba caches beside the source or, in a read-only install, in the user's cache folder
    (`NUMBA_CACHE_DIR` overrides both). With neither writable, each process compiles afresh.
    """
    try:
        return cast(F, numba.njit(cache=True, forceinline=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(F, numba.njit(forceinline=True, error_model="numpy")(function))
