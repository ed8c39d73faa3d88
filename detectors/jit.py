"""How every kernel is compiled. Importing this loads numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, without the GIL, and cached on disk where a folder is writable."""

    def compiled(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            return cast(Function, numba.njit(nogil=True, **options)(function))

    return compiled


def on_compile(callback: Callable[[], None]) -> None:
    """Has `callback` called whenever a function starts to compile, as opposed to loading from the cache."""

    class Listener(event.Listener):
        def on_start(self, _event: Any) -> None:
            callback()

        def on_end(self, _event: Any) -> None:
            pass

    event.register("numba:compile", Listener())  # type: ignore[no-untyped-call]
