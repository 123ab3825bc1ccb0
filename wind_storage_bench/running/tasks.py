"""One task of a study, run so that its result is the same in any process."""

import random
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from wind_storage_bench.running.packing import pack

Task = Callable[[], Any]
Ending = tuple[str, bytes | str]  # a task's key, and its packed result or the reason that it failed

# The global generators belong to the process, so studies in several of its threads take turns.
_TURN = threading.RLock()


def reason(error: BaseException) -> str:
    """An error in one line.

    :param error: what was raised
    :return: its type and its message
    """
    return " ".join(f"{type(error).__name__}: {error}".split())


def attempt(key: str, task: Task | bytes) -> Ending:
    """Run one task, so that its failure stops no other.

    :param key: the task's name, which seeds the global generators
    :param task: the call, or its pickle
    :return: the key, with the packed result or the reason for the failure
    """
    try:
        call = cloudpickle.loads(task) if isinstance(task, bytes) else task
        with _TURN, _repeatable(zlib.crc32(key.encode())), redirect_stdout(sys.stderr):
            return key, pack(call())
    except Exception as error:
        return key, reason(error)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seed the global generators, which a user's policy may draw on, and put them back after."""
    with ExitStack() as stack:
        # The order of a sum, and so its last bit, depends on the number of threads.
        stack.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.default_generator.manual_seed(seed)
            torch.set_num_threads(1)
        yield
