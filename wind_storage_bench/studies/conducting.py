"""What every study does with its workloads: run them, report, save, and name its command."""

import shlex
import warnings
from pathlib import Path
from typing import Any

from wind_storage_bench.reports.saving import check_free, save
from wind_storage_bench.running.replaying import Origin
from wind_storage_bench.running.runner import TaskResults, run
from wind_storage_bench.scoring.identity import fingerprint
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.scenarios.flags import scenario_flags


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


def finish(result: Any, scenario: Scenario, out: str | Path | None) -> None:
    """Report a study's failures, and save it.

    :param result: a `Result`, a `Sweep` or a `Sizing`
    :param scenario: the study's own
    :param out: its folder, if it has one
    """
    for label, reason in result.failures.items():
        warnings.warn(f"{label} failed, and has no scores. {reason}", stacklevel=3)
    if out is not None:
        save(result, scenario, Path(out))


def command(
    name: str, scenario: Scenario, words: list[str] | None, out: str | Path | None
) -> str | None:
    """The command line that repeats a study.

    :param name: the subcommand
    :param scenario: the study's own
    :param words: its other options; None if it has objects that no command can name
    :param out: its folder, whose scenario.toml serves where no flags can
    :return: None if there is no such line
    """
    source = scenario_flags(scenario)
    if source is None and out is not None and is_storable(scenario):
        source = ["--scenario", str(Path(out) / "scenario.toml")]
    return shlex.join(["wind-storage", name, *source, *words]) if source and words else None
