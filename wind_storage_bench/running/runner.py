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

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from wind_storage_bench.running.study_folder import Origin, StudyFolder, agrees
from wind_storage_bench.running.tasks import Task, attempt, unpack
from wind_storage_bench.running.workers import Endings, in_processes, on_cluster
from wind_storage_env.support.checks import whole


class StudyError(RuntimeError):
    """Some of a study's tasks failed."""


@dataclass(frozen=True)
class TaskResults:
    """What became of a study's tasks, by key and in the tasks' order.

    :param results: that of each finished task
    :param failures: the reason for each failed one
    """

    results: dict[str, Any]
    failures: dict[str, str]

    def complete(self) -> dict[str, Any]:
        """The results, for a caller that needs them all.

        :return: `results`; any failure raises `StudyError`
        """
        for key, reason in self.failures.items():
            total = len(self.results) + len(self.failures)
            raise StudyError(f"{len(self.failures)} of {total} tasks failed. {key}: {reason}")
        return self.results


def run(
    tasks: Mapping[str, Task],
    *,
    study: Mapping[str, Any],
    origins: Mapping[str, Origin] | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> TaskResults:
    """Run the tasks that `out` does not hold yet. One that fails does not stop the others.

    :param tasks: the calls by their keys
    :param study: all that the results depend on, in plain values
    :param origins: by name, what may have changed unseen since the folder was last used. Some of
        their finished tasks are run again, and the folder is refused if a result differs.
    :param jobs: the number of processes on this machine; -1 for one on each core
    :param cluster: the address of a Dask scheduler, which then runs every task
    :param out: the folder that keeps the results
    :param progress: show a bar on standard error
    :return: the results and the failures
    """
    jobs = joblib.cpu_count() if jobs == -1 else whole("jobs (or -1 for every core)", jobs, 1)
    work = partial(_work, jobs=jobs, cluster=cluster, progress=progress)
    folder = None if out is None else StudyFolder(Path(out), study)
    results = folder.finished(tasks) if folder else {}
    if folder and origins:
        _replay(folder, origins, tasks, results, work)

    failures = {}
    waiting = {key: task for key, task in tasks.items() if key not in results}
    title = str(study.get("kind", "study")) + (f" ({len(results)} kept)" if results else "")
    with closing(work(waiting, title)) as endings:
        for key, ending in endings:
            if isinstance(ending, str):
                failures[key] = ending
            else:
                results[key] = unpack(ending)
                if folder:
                    folder.keep(key, ending)
    return TaskResults(
        results={key: results[key] for key in tasks if key in results},
        failures={key: failures[key] for key in tasks if key in failures},
    )


def _work(
    tasks: Mapping[str, Task], title: str, *, jobs: int, cluster: str | None, progress: bool
) -> Endings:
    """Each task's ending as it comes, under a progress bar with `title`."""
    if cluster is not None and tasks:
        endings = on_cluster(tasks, cluster)
    elif jobs > 1 and tasks:
        endings = in_processes(tasks, jobs)
    else:
        endings = (attempt(key, task) for key, task in tasks.items())
    bar = Progress(
        *Progress.get_default_columns()[:2],
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        disable=not progress,
        # What is printed meanwhile must still pass through the command's own streams.
        redirect_stdout=False,
        redirect_stderr=False,
    )
    with closing(endings), bar:
        line = bar.add_task(title, total=len(tasks))
        for ending in endings:
            yield ending
            bar.advance(line)


def _replay(
    folder: StudyFolder,
    origins: Mapping[str, Origin],
    tasks: Mapping[str, Task],
    finished: Mapping[str, Any],
    work: Callable[[Mapping[str, Task], str], Endings],
) -> None:
    """Refuse the folder unless the finished tasks that each origin picks give the same again."""
    kept = folder.signatures
    names = {
        key: name
        for name, origin in origins.items()
        for key in origin.to_replay(finished, kept.get(name))
    }
    if names:
        with closing(work({key: tasks[key] for key in names}, "checking kept work")) as endings:
            for key, ending in endings:
                if isinstance(ending, str):
                    change = f"now fails: {ending}"
                elif not agrees(finished[key], unpack(ending)):
                    change = "now gives other results"
                else:
                    continue
                raise ValueError(
                    f"{folder.folder} holds a different study ({names[key]} {change}). Its code or "
                    "its data has changed, or it draws random numbers with no seed. Use another "
                    "folder, or delete this one."
                )
    folder.sign({name: origin.signature for name, origin in origins.items()})
