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

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from wind_storage_bench.running.packing import unpack
from wind_storage_bench.running.study_folder import StudyFolder
from wind_storage_bench.running.tasks import Task, attempt
from wind_storage_bench.running.workers import in_processes, on_cluster
from wind_storage_env.support.checks import whole


class StudyError(RuntimeError):
    """Some of a study's tasks failed."""


@dataclass(frozen=True)
class TaskResults:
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
) -> TaskResults:
    """Run the tasks that `out` does not hold yet. One that fails does not stop the others.

    :param jobs: the number of processes on this machine; -1 for one on each core
    :param cluster: the address of a Dask scheduler, which then runs every task
    """
    jobs = joblib.cpu_count() if jobs == -1 else whole("jobs (or -1 for every core)", jobs, 1)
    store = None if out is None else StudyFolder(Path(out), study)
    results = store.finished(tasks) if store else {}
    waiting = {key: task for key, task in tasks.items() if key not in results}
    if cluster is not None and waiting:
        endings = on_cluster(waiting, cluster)
    elif jobs > 1 and waiting:
        endings = in_processes(waiting, jobs)
    else:
        endings = (attempt(key, task) for key, task in waiting.items())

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
    return TaskResults(*({k: part[k] for k in tasks if k in part} for part in (results, failures)))
