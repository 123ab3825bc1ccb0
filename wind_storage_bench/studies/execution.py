"""Executing a study, in one round or several: running its tasks, and saving its result."""

import copy
import shlex
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wind_storage_bench.reports.pages.report import check_free, save
from wind_storage_bench.running.runner import TaskResults, run
from wind_storage_bench.running.study_folder import Origin
from wind_storage_bench.selection.identity import fingerprint
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, scenario_flags


def execute(
    workloads: list[Workload],
    study: dict[str, Any],
    jobs: int,
    cluster: str | None,
    out: str | Path | None,
    progress: bool,
) -> TaskResults:
    """Run workloads as one study. A policy that suits none of them is the user's mistake.

    :param workloads: one for each point
    :param study: all that the results depend on
    :param jobs: the number of processes; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results, from which the same call resumes
    :param progress: show a bar on standard error
    :return: what became of the tasks
    """
    for label, error in workloads[0].refused.items():
        if all(label in workload.refused for workload in workloads):
            raise error
    if out is not None:
        check_free(Path(out))
    tasks = {key: task for workload in workloads for key, task in workload.tasks.items()}
    origins = _origins(workloads)
    return run(
        tasks, study=study, origins=origins, jobs=jobs, cluster=cluster, out=out, progress=progress
    )


def _origins(workloads: list[Workload]) -> dict[str, Origin]:
    """Each policy once, with its tasks at all the points."""
    found: dict[str, list[Origin]] = {}
    for workload in workloads:
        for name, origin in workload.origins.items():
            found.setdefault(name, []).append(origin)
    return {
        name: Origin(
            keys=list(dict.fromkeys(key for origin in origins for key in origin.keys)),
            signature=fingerprint([origin.signature for origin in origins]),
            sealed=all(origin.sealed for origin in origins),
        )
        for name, origins in found.items()
    }


def finish(
    result: Any, scenario: Scenario, out: str | Path | None, as_backtest: bool = False
) -> None:
    """Report a study's failures, and save it.

    :param result: a `Result`, a `Sweep` or a `Sizing`
    :param scenario: the study's own
    :param out: its folder, if it has one
    :param as_backtest: write an analyst's report of a `Result`, and its workbook
    """
    for label, reason in result.failures.items():
        warnings.warn(f"{label} failed, and has no results. {reason}", stacklevel=3)
    if out is not None:
        save(result, scenario, Path(out), as_backtest)


def command(
    name: str,
    scenario: Scenario,
    words: list[str] | None,
    out: str | Path | None,
    site: str | Path | None = None,
) -> str | None:
    """The command line that repeats a study.

    :param name: the subcommand
    :param scenario: the study's own
    :param words: its other options; None if it has objects that no command can name
    :param out: its folder, whose scenario.toml serves where no flags can
    :param site: the name or the file that the user gave, if that is known
    :return: None if there is no such line
    """
    source = scenario_flags(scenario, site)
    if source is None and out is not None and is_storable(scenario):
        source = ["--scenario", str(Path(out) / "scenario.toml")]
    if source is None or words is None:
        return None
    if name == "backtest":  # which takes its site as an argument
        source.remove("--scenario")
    return shlex.join(["wind-storage", name, *source, *words])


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
