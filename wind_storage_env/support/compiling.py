"""The one way in which kernels are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from wind_storage_env.support.kernel_cache import NUMBA_SETTINGS, cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: Any = {"error_model": "numpy"}  # no check before each division


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(function, **OPTIONS, **options)
    if not NUMBA_SETTINGS.DISABLE_JIT:
        cache_on_disk(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """A kernel that is merged into its callers, for the innermost loops."""
    return _compile(function, inline="always")


def threaded(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile."""
    return _compile(function, nogil=True)


def compiled_as(form: Callable[..., Any]) -> Callable[[Function], Function]:
    """Leave a function as it is for Python, and let kernels call it too.

    :param form: what kernels run in its place
    :return: the decorator
    """

    def register(function: Function) -> Function:
        overload(function, jit_options=OPTIONS, strict=False)(lambda *args, **kwargs: form)
        vars(function)["compiled_form"] = form  # for the cache's digest
        return function

    return register


def formula(function: Function) -> Function:
    """Plain arithmetic: Python calls it on arrays of any kind, and kernels compile it in."""
    return compiled_as(function)(function)


def specialised(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """A kernel's machine code for one signature, which spares each call the look at its types.

    :param function: the kernel
    :param examples: arguments. Every call must pass the same types, which nothing checks.
    :return: a function that cannot be pickled
    """
    if NUMBA_SETTINGS.DISABLE_JIT:
        return function
    return cast(Any, function).compile(tuple(map(numba.typeof, examples)))


@contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Within the block, tell of the first kernel that this process does not find in the cache.

    :param announce: called at most once, before the compiling starts
    """

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
