"""One task of a study, and its result as an .npz file that holds no pickle."""

import io
import json
import random
import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from wind_storage_env.support.checks import Array, check_format

Task = Callable[[], Any]
Ending = tuple[str, bytes | str]  # a task's key, and its packed result or the reason that it failed

# The global generators belong to the process, so studies in several of its threads take turns.
_TURN = threading.RLock()


def pack(value: Any) -> bytes:
    """A task's result as an .npz file: its arrays, and a JSON outline of what holds them.

    :param value: numbers, text, bytes, arrays or DataFrames, in any nest of lists and dicts
    :return: the file's content
    """
    arrays: list[Array] = []

    def outline(item: Any) -> Any:
        if isinstance(item, pd.DataFrame):
            plain = item.index.names == [None] and item.index.equals(pd.RangeIndex(len(item)))
            flat = item if plain else item.reset_index()
            columns = [[name, flat[name]] for name in flat]
            return {"frame": outline([columns, [] if plain else list(item.index.names)])}
        if isinstance(item, pd.Series) and isinstance(item.dtype, pd.DatetimeTZDtype):
            return {"times": outline([item.dt.tz_convert(None).to_numpy(), str(item.dt.tz)])}
        if isinstance(item, bytes):
            return {"bytes": outline(np.frombuffer(item, np.uint8))}
        if isinstance(item, np.ndarray | pd.Series):
            if np.asarray(item).dtype == object:
                return outline(item.tolist())
            arrays.append(np.asarray(item))
            return {"array": len(arrays) - 1}
        if isinstance(item, Mapping):
            return {"dict": outline(list(item.items()))}
        if isinstance(item, list | tuple):
            return [outline(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps({"format": 1, "value": outline(value)})
    file = io.BytesIO()
    np.savez(file, *arrays, outline=np.frombuffer(text.encode(), np.uint8))
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`.

    :param packed: the file's content
    :return: the value, with a list for each tuple
    """

    def filled(item: dict[str, Any]) -> Any:
        match item:
            case {"array": index}:
                return arrays[f"arr_{index}"]
            case {"bytes": array}:
                return array.tobytes()
            case {"times": [times, zone]}:
                return pd.DatetimeIndex(times, tz="UTC").tz_convert(zone)
            case {"dict": pairs}:
                return dict(pairs)
            case {"frame": [columns, index]}:
                frame = pd.DataFrame(dict(columns))
                keys = list(frame.columns[: len(index)])
                return frame.set_index(keys).rename_axis(index) if index else frame
        check_format("A task's result", item["format"])
        return item["value"]

    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return json.loads(arrays["outline"].tobytes(), object_hook=filled)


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
