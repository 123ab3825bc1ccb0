"""A study in rounds, where what is simulated next depends on what came before."""

import copy
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.studies.conducting import execute
from wind_storage_bench.studies.workload import Workload


@dataclass
class Rounds:
    """Runs workloads a round at a time, and no task twice.

    All rounds keep their tasks in one folder. The same call finds them there, comes to the same
    choices, and so resumes wherever it stopped.

    :param study: all that the results depend on
    :param jobs: the number of processes; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: the folder
    :param progress: show each round on standard error
    """

    study: dict[str, Any]
    jobs: int
    cluster: str | None
    out: str | Path | None
    progress: bool
    done: TaskResults = field(default_factory=lambda: TaskResults({}, {}), init=False)
    _count: int = field(default=0, init=False)

    def run(self, workloads: list[Workload], purpose: str) -> None:
        """Run the tasks that no earlier round had, and add their results to `done`.

        :param workloads: those of this round
        :param purpose: what to tell the user that it is for
        """
        if self.progress:
            print(f"{purpose}:", file=sys.stderr)
        remaining = [self._remaining(workload) for workload in workloads]
        found = execute(remaining, self.study, self.jobs, self.cluster, self.out, self.progress)
        self.done.results.update(found.results)
        self.done.failures.update(found.failures)
        self._count += 1

    def _remaining(self, workload: Workload) -> Workload:
        part = copy.copy(workload)
        ended = self.done.results.keys() | self.done.failures.keys()
        part.tasks = {key: task for key, task in workload.tasks.items() if key not in ended}
        if self._count:
            # Only a policy that suits nothing in the first round is the user's mistake.
            part.refused = {}
            # The folder keeps one signature for each name, and each round has its own.
            part.origins = {
                f"{name} in round {self._count + 1}": origin
                for name, origin in workload.origins.items()
            }
        return part
