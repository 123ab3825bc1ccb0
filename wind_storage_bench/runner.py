"""The one runner of every study: named tasks, run here or on a cluster, and kept as they end.

For the scores of policies call `benchmark` or `sweep`. For any other work::

    tasks = {f"capacity={c}": functools.partial(value_of, scenario, c) for c in (0, 50)}
    study = {"kind": "value", "scenario": identity.describe(scenario), "capacities": [0, 50]}
    values = run(tasks, study=study, jobs=2, out="results/value").complete()

A task is a call with no arguments that cloudpickle can send, and that needs no file of this
machine. It returns numbers, text, bytes, arrays or DataFrames, in any nest of lists and of dicts
with text keys (a tuple comes back as a list). Its key names it for good: a task whose key is in
`out` is not run again. So `study` must hold, in plain JSON values, everything that the results
depend on; a folder that was started with another `study` is refused.

A task runs on one thread, with the global generators of Python, numpy and torch seeded from its
key, so that its result is the same wherever it runs. What it prints goes to standard error.
"""

import os
import random
import sys
import threading
import time
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
from joblib.externals.loky.process_executor import TerminatedWorkerError
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import ThreadpoolController

from wind_storage_bench.store import Store, pack, unpack
from wind_storage_env.checks import whole

Task = Callable[[], Any]
Ending = tuple[str, bytes | str]  # a task's key, and its packed result or the reason that it failed
Endings = Generator[Ending, None, None]

CONNECT_SECONDS = 10
# The global generators belong to the process, so the threads of a Dask worker take turns.
_TURN = threading.RLock()


class StudyError(RuntimeError):
    """Some of a study's tasks failed."""


@dataclass(frozen=True)
class Outcome:
    """Each finished task's result and each failed one's reason, by key, in the tasks' order."""

    results: dict[str, Any]
    failures: dict[str, str]

    def complete(self) -> dict[str, Any]:
        """The results, for a caller that needs them all."""
        for key, reason in self.failures.items():
            total = len(self.results) + len(self.failures)
            raise StudyError(f"{len(self.failures)} of {total} tasks failed. {key}: {reason}")
        return self.results


def run(
    tasks: Mapping[str, Task],
    *,
    study: Mapping[str, Any],
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Outcome:
    """Run the tasks that `out` does not hold yet. One that fails does not stop the others.

    :param jobs: the number of processes on this machine; -1 for one on each core
    :param cluster: the address of a Dask scheduler, which then runs every task
    """
    jobs = joblib.cpu_count() if jobs == -1 else whole("jobs (or -1 for every core)", jobs, 1)
    store = None if out is None else Store(Path(out), study)
    results = store.finished(tasks) if store else {}
    waiting = {key: task for key, task in tasks.items() if key not in results}
    if cluster is not None and waiting:
        endings = _on_cluster(waiting, cluster)
    elif jobs > 1 and waiting:
        endings = _in_processes(waiting, jobs)
    else:
        endings = (_attempt(key, task) for key, task in waiting.items())

    failures = {}
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
    with closing(endings), bar:
        title = str(study.get("kind", "study")) + (f" ({len(results)} kept)" if results else "")
        line = bar.add_task(title, total=len(tasks), completed=len(results))
        for key, ending in endings:
            if isinstance(ending, str):
                failures[key] = ending
            else:
                results[key] = unpack(ending)
                if store:
                    store.keep(key, ending)
            bar.advance(line)
    return Outcome(*({k: part[k] for k in tasks if k in part} for part in (results, failures)))


def _reason(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def _attempt(key: str, task: Task | bytes) -> Ending:
    try:
        call = cloudpickle.loads(task) if isinstance(task, bytes) else task
        with _TURN, _repeatable(zlib.crc32(key.encode())), redirect_stdout(sys.stderr):
            return key, pack(call())
    except Exception as error:
        return key, _reason(error)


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


def _sendable(key: str, task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise ValueError(
            f"The task {key!r} cannot be sent to another process ({_reason(error)}). "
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


def _attempt_for(parent: int, key: str, task: bytes) -> Ending:
    _follow(parent)
    return _attempt(key, task)


def _in_processes(tasks: Mapping[str, Task], jobs: int) -> Endings:
    waiting, started = dict(tasks), []

    def pool(keys: list[str]) -> Endings:
        def calls() -> Iterator[Any]:
            for key in keys:
                started.append(key)
                yield joblib.delayed(_attempt_for)(os.getpid(), key, _sendable(key, tasks[key]))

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
            # A lost worker takes the whole pool with it. Each task that was under way gets a second
            # try alone, so that only one that kills its worker again is blamed.
            for key in [key for key in started if key in waiting]:
                try:
                    yield from pool([key])
                except TerminatedWorkerError:
                    del waiting[key]
                    yield key, "Its worker died twice: it crashed, or ran out of memory."


def _on_cluster(tasks: Mapping[str, Task], address: str) -> Endings:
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
            client.submit(_attempt, key, _sendable(key, task), pure=False): key
            for key, task in tasks.items()
        }
        for future in as_completed(list(keys), loop=client.loop):
            key = keys.pop(future)
            try:
                ending = future.result()
            except Exception as error:  # Dask has by now tried it on other workers
                ending = key, _reason(error)
            future.release()
            yield ending
