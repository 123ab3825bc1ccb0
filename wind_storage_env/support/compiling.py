"""Compiling kernels with numba, and caching them under a digest of all that went into each.

numba's own cache looks only at the file that defines a kernel. It misses a change in a function or
a constant from another file, and would then run the old rules. The digest here follows every name
that a kernel uses. It holds no path and no date, so checkouts can share one `NUMBA_CACHE_DIR`.

numba has no public way to replace a kernel's cache, so this module extends private parts of it, and
no other module does. Where they are missing or have changed, kernels are compiled in each process.
"""

import hashlib
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, overload

from wind_storage_env.support.folders import write_atomically

NUMBA_SETTINGS: Any = numba.config  # filled at run time, so a type checker sees none of them
SUFFIX = ".kernel"
KEPT_PER_KERNEL = 16  # room for a few signatures, Pythons and releases side by side
KEPT_SECONDS = 90 * 24 * 3600  # since the last use: this clears out kernels that no longer exist
# What numba compiles for these libraries' functions is fixed by the versions in the digest.
LIBRARIES = ("numba", "numpy", "math")

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: Any = {"error_model": "numpy"}  # no check before each division


def cache_on_disk(kernel: Any) -> None:
    """Keep a kernel's machine code on disk, if numba allows it and some folder is writable.

    :param kernel: a function from `numba.njit`, with numba's own cache left off
    """
    with _or_no_cache():
        _replace(kernel, "_cache", _KernelCache(kernel))


@contextmanager
def _or_no_cache() -> Iterator[None]:
    """Go on without the cache if numba's private parts are not as this module expects them."""
    try:
        yield
    except RuntimeError:  # no folder is writable
        pass
    except (ImportError, AttributeError, TypeError):
        warnings.warn(
            f"Compiled kernels cannot be cached with numba {numba.__version__}, so each process "
            "compiles them again, which can take a minute. Results are not affected. To avoid the "
            "wait, upgrade wind-storage-env or install an older numba.",
            stacklevel=1,  # from one place, so that Python shows it once
        )


def _replace(owner: Any, name: str, value: Any) -> None:
    """Set a private attribute, or raise `AttributeError` if numba no longer has it."""
    getattr(owner, name)
    setattr(owner, name, value)


class _KernelCache:
    """numba's cache of one kernel, with `_Entries` in place of its index file.

    :raises RuntimeError: if there is no folder that can be written to
    """

    def __init__(self, kernel: Any) -> None:
        from numba.core.caching import FunctionCache

        self._cache = FunctionCache(kernel.py_func)
        folder = Path(self._cache.cache_path)
        shared = NUMBA_SETTINGS.CACHE_DIR
        if shared and folder.is_relative_to(shared):  # numba names its subfolder after the checkout
            folder = Path(shared, "wind-storage-env")
        self._entries = _Entries(kernel, folder)
        _replace(self._cache, "_cache_file", self._entries)

    def __getattr__(self, name: str) -> Any:
        """The rest of what numba's dispatcher asks of a cache, such as `flush`."""
        return getattr(vars(self).get("_cache"), name)

    def load_overload(self, *arguments: Any) -> Any:
        """The compiled kernel, or None. One that numba found by its own index may be stale."""
        with _or_no_cache():
            reads = self._entries.reads
            compiled = self._cache.load_overload(*arguments)
            if self._entries.reads == reads:
                raise AttributeError("numba no longer reads its cache through `_cache_file`.")
            return compiled
        return None

    def save_overload(self, *arguments: Any) -> None:
        """Keep a compiled kernel."""
        with _or_no_cache():
            self._cache.save_overload(*arguments)


class _Entries:
    """A file for each version and signature. With no index, processes cannot mix theirs up."""

    def __init__(self, kernel: Any, folder: Path) -> None:
        self.reads = 0
        self.kernel = kernel
        self.folder = folder
        self.name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"

    def _path(self, key: Any) -> Path:
        """`key` is numba's own: the signature and the processor."""
        versions = (sys.implementation.cache_tag, numba.__version__, np.__version__)
        checks_bounds = NUMBA_SETTINGS.BOUNDSCHECK
        ingredients = [versions, checks_bounds, key, *_ingredients(self.kernel, set())]
        digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()
        return self.folder / f"{self.name}-{digest[:24]}{SUFFIX}"

    def load(self, key: Any) -> Any:
        """The compiled code for `key`, or None if it is missing or damaged."""
        self.reads += 1
        path = self._path(key)
        try:
            compiled = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        with suppress(OSError):
            path.touch()  # marks it as in use
        return compiled

    def save(self, key: Any, compiled: Any) -> None:
        """Keep the compiled code for `key`, and drop what has gone stale."""
        from numba.core.serialize import dumps

        with suppress(OSError):  # a full disk costs the next run its time, and nothing else
            write_atomically(self._path(key), dumps(compiled))
            self._prune()

    def flush(self) -> None:
        """Drop every version of this kernel."""
        for path in self._own():
            path.unlink(missing_ok=True)

    def _own(self) -> Iterator[Path]:
        return self.folder.glob(f"{self.name}-*{SUFFIX}")

    def _prune(self) -> None:
        last_used = {path: path.stat().st_mtime for path in self.folder.glob(f"*{SUFFIX}")}
        newest_first = sorted(self._own(), key=lambda path: -last_used.get(path, time.time()))
        forgotten = [path for path, used in last_used.items() if time.time() - used > KEPT_SECONDS]
        for path in newest_first[KEPT_PER_KERNEL:] + forgotten:
            path.unlink(missing_ok=True)


def _ingredients(value: Any, seen: set[int]) -> Iterator[Any]:
    """All that decides what `value` compiles to, as things whose `repr` is the same in every run.

    :param value: a kernel, or anything that one refers to
    :param seen: the ids of the functions that are covered already
    """
    if is_jitted(value):
        yield sorted(value.targetoptions.items())
        yield from _ingredients(value.py_func, seen)
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if id(value) not in seen and value.__module__.partition(".")[0] not in LIBRARIES:
            seen.add(id(value))
            yield from _instructions(value.__code__, value.__doc__)
            yield from _ingredients(list(_referred_to(value)), seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        yield type(value).__name__, len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, type):
        yield value, getattr(value, "_fields", None)  # a named tuple's fields are compiled in
    elif callable(value):
        yield getattr(value, "__name__", value)  # a built-in, whose repr may hold an address
    else:
        yield value


def _instructions(code: CodeType, docstring: str | None = None) -> Iterator[Any]:
    """The code without its file, line numbers and docstring."""
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            yield None if constant is docstring else constant


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _referred_to(function: FunctionType) -> Iterator[Any]:
    """The function's defaults, its closure, and the globals that it names, through modules too."""
    yield function.__defaults__
    yield vars(function).get("compiled_form")
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names = list(_names(function.__code__))
    scopes = [function.__globals__]
    for scope in scopes:  # grows as modules are met
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, ModuleType):
                yield value
                continue
            yield value.__name__
            is_new = all(vars(value) is not known for known in scopes)
            if is_new and value.__name__.partition(".")[0] not in LIBRARIES:
                scopes.append(vars(value))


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
