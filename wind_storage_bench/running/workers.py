"""Running tasks elsewhere: in this machine's processes, or on a Dask cluster."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

from wind_storage_bench.running import compile_notice
from wind_storage_bench.running.tasks import Ending, Task, attempt, reason

Endings = Generator[Ending, None, None]

CONNECT_SECONDS = 10
IDLE_SECONDS = 300  # after which a Dask worker's process for tasks ends, and frees its memory
DIED = "Its worker died twice: it crashed, or ran out of memory."
_OWN = threading.local()


def _sendable(key: str, task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise ValueError(
            f"The task {key!r} cannot be sent to another process ({reason(error)}). "
            "Make its policy and driver picklable, or run with one job and no cluster."
        ) from None


@cache
def _follow(parent: int) -> None:
    """End this worker when its parent is killed, which would leave it working for nobody."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _attempt_for(parent: int, key: str, task: bytes, mark: Path | None = None) -> Ending:
    _follow(parent)
    with compile_notice.listening(mark):
        return attempt(key, task)


def in_processes(tasks: Mapping[str, Task], jobs: int) -> Endings:
    """Run tasks in processes of this machine.

    :param tasks: the calls by their keys
    :param jobs: the most processes to start
    :return: each task's ending, as it comes
    """
    waiting = dict(tasks)
    started: list[str] = []
    mark = compile_notice.MARK.get()  # joblib asks for later calls from a thread of its own

    def pool(keys: list[str]) -> Endings:
        def calls() -> Iterator[Any]:
            for key in keys:
                started.append(key)
                task = _sendable(key, tasks[key])
                yield joblib.delayed(_attempt_for)(os.getpid(), key, task, mark)

        workers = max(min(jobs, len(tasks)), 2)  # with one, joblib would work in this process
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        with closing(parallel(calls())) as endings:
            for ending in endings:
                del waiting[ending[0]]
                yield ending

    while waiting:
        started.clear()
        try:
            yield from pool(list(waiting))
        except TerminatedWorkerError:
            # A lost worker takes the whole pool with it. Each task that was under way gets two
            # tries alone, so that only one that keeps killing its worker is blamed.
            for key in [key for key in started if key in waiting]:
                for _ in range(2):
                    with suppress(TerminatedWorkerError):
                        yield from pool([key])
                        break
                else:
                    del waiting[key]
                    yield key, DIED


def _attempt_apart(key: str, task: bytes) -> Ending:
    """Run a task for a Dask worker, in a process that each of its threads keeps for that.

    In the worker's own process Dask's threads draw on the global generators too, at any moment, so
    seeding them there would not make a task repeatable.
    """
    # A daemon may have no children, lest they outlive it. `_follow` sees to that.
    multiprocessing.current_process().daemon = False
    for _ in range(2):
        if getattr(_OWN, "process", None) is None:
            _OWN.process = ProcessPoolExecutor(1, timeout=IDLE_SECONDS)
        try:
            future = _OWN.process.submit(_attempt_for, os.getpid(), key, task)
            # If that call had to restart the process, loky may not be watching it yet, and would
            # wait forever after a crash. Any further call makes it look at its processes again.
            _OWN.process.submit(int)
            ending: Ending = future.result()
        except TerminatedWorkerError:
            _OWN.process = None
        else:
            return ending
    return key, DIED


def on_cluster(tasks: Mapping[str, Task], address: str) -> Endings:
    """Run tasks on a Dask cluster.

    :param tasks: the calls by their keys
    :param address: that of the scheduler
    :return: each task's ending, as it comes
    """
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError('A cluster needs Dask: pip install "wind-storage-env[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet: waiting.", file=sys.stderr)
        keys = {
            client.submit(_attempt_apart, key, _sendable(key, task), pure=False): key
            for key, task in tasks.items()
        }
        for future in as_completed(list(keys), loop=client.loop):
            key = keys.pop(future)
            try:
                ending = future.result()
            except Exception as error:  # Dask has by now tried it on other workers
                ending = key, reason(error)
            future.release()
            yield ending
