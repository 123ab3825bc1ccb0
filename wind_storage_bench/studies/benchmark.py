"""Benchmarks, and sweeps of them over a scenario's settings."""

import itertools
import shlex
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_bench.reports.saving import check_free, save
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.swept import Sweep, point_name
from wind_storage_bench.running.runner import TaskResults, run
from wind_storage_bench.scoring.entrants import Entries, Entry, default_entries, labelled
from wind_storage_bench.studies.workload import Episodes, Workload
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, is_storable, load_scenario
from wind_storage_env.scenarios.flags import scenario_flags, spell

Grid = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]


def benchmark(
    scenario: ScenarioLike = "pjm-blocks",
    policies: Entries | None = None,
    *,
    episodes: Episodes = 64,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    reference: Entry = "newsvendor",
    ceiling: bool = True,
    bound: bool = False,
) -> Result:
    """Play each policy on the same episodes, and measure its gain over having no battery.

    :param policies: names (`"stochastic-mpc:samples=100"`), paths of agents or of SB3 models,
        objects with `predict`, or a dict of label to any of these. By default, the quick
        baselines and the shipped agents that suit the scenario.
    :param episodes: how many to draw, the i-th being `scenario.sample(seed + i)`, or a list of them
    :param jobs: the number of processes, which has no effect on the scores; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results and the report. The same call resumes from it.
    :param reference: the policy that is played with no battery, to measure the gains from
    :param ceiling: also play the clairvoyant, for each policy's share of its gain
    :param bound: also find `baselines.optimal_bound`, which takes minutes the first time
    """
    scenario = load_scenario(scenario)
    entries = labelled(default_entries(scenario) if policies is None else policies)
    plan = Workload(scenario, entries, episodes, seed, reference, ceiling)
    if bound:
        plan.add_bound(progress)
    outcome = execute([plan], plan.study, jobs, cluster, out, progress)
    words = _words(plan, entries, reference, ["--bound"] * bound)
    result = plan.result(outcome, command("benchmark", scenario, words, out))
    finish(result, scenario, out)
    return result


def sweep(
    scenario: ScenarioLike,
    grid: Grid,
    policies: Entries | None = None,
    *,
    episodes: Episodes = 64,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    reference: Entry = "newsvendor",
    ceiling: bool = True,
    bound: bool = False,
) -> Sweep:
    """A `benchmark` at each point of a grid of overrides, on the same seeds.

    :param grid: the values of each setting, such as `{"capacity": [0, 50], "ramp": [0.5, 1]}`, of
        which every combination is played; or a list of points, each a dict of the same settings
    """
    scenario = load_scenario(scenario)
    points = _points(grid)
    scenarios = [scenario.replace(**point) for point in points]
    if policies is None:
        suited = [default_entries(each) for each in scenarios]
        policies = [name for name in suited[0] if all(name in names for names in suited)]
    entries = labelled(policies)
    plans = [Workload(each, entries, episodes, seed, reference, ceiling) for each in scenarios]
    studies = {point_name(point): plan.study for point, plan in zip(points, plans, strict=True)}
    study = {"kind": "sweep", "grid": sorted(studies), "at": studies}
    for plan in plans if bound else ():
        plan.add_bound(progress)
    outcome = execute(plans, study, jobs, cluster, out, progress)
    values = {key: dict.fromkeys(spell(point[key]) for point in points) for key in points[0]}
    swept = [word for key in values for word in ("--sweep", f"{key}={','.join(values[key])}")]
    whole_grid = np.prod([len(listed) for listed in values.values()]) == len(points)
    words = _words(plans[0], entries, reference, swept + ["--bound"] * bound)
    line = command("benchmark", scenario, words if whole_grid else None, out)
    result = Sweep(points, [plan.result(outcome) for plan in plans], line)
    finish(result, scenario, out)
    return result


def _points(grid: Grid) -> list[dict[str, Any]]:
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise ValueError(f"The sweep needs a list of values for {key}, got {values!r}.")
        grid = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    if not grid or not all(isinstance(p, Mapping) and p and set(p) == set(grid[0]) for p in grid):
        raise ValueError(
            "A sweep needs one or more values of the same settings, such as "
            f"{{'capacity': [0, 50]}}, got {grid!r:.80}."
        )
    points = [{k: v.item() if isinstance(v, np.generic) else v for k, v in p.items()} for p in grid]
    for index, point in enumerate(points):
        if point in points[:index]:
            raise ValueError(f"The sweep has the point {point_name(point)} twice: keep one.")
    return points


def execute(
    plans: list[Workload],
    study: dict[str, Any],
    jobs: int,
    cluster: str | None,
    out: str | Path | None,
    progress: bool,
) -> TaskResults:
    """Run plans as one study. A policy that suits none of them is the user's mistake."""
    for label, error in plans[0].refused.items():
        if all(label in plan.refused for plan in plans):
            raise error
    if out is not None:
        check_free(Path(out))
    tasks = {key: task for plan in plans for key, task in plan.tasks.items()}
    return run(tasks, study=study, jobs=jobs, cluster=cluster, out=out, progress=progress)


def finish(result: Any, scenario: Scenario, out: str | Path | None) -> None:
    """Report a study's failures, and save it."""
    for label, reason in result.failures.items():
        warnings.warn(f"{label} failed, and has no scores. {reason}", stacklevel=3)
    if out is not None:
        save(result, scenario, Path(out))


def _words(
    plan: Workload, entries: dict[str, Entry], reference: Entry, more: list[str]
) -> list[str] | None:
    """A benchmark's options, unless it has objects that no command can name."""
    if plan.study["given"] or not all(
        isinstance(entry, str | Path) for entry in (*entries.values(), reference)
    ):
        return None
    return [
        *("--policies", ",".join(map(str, entries.values()))),
        *("--episodes", str(plan.study["episodes"]), "--seed", str(plan.seed)),
        *(("--reference", str(reference)) if reference != "newsvendor" else ()),
        *more,
    ]


def command(
    name: str, scenario: Scenario, words: list[str] | None, out: str | Path | None
) -> str | None:
    """The command line that repeats a study, where there is one."""
    source = scenario_flags(scenario)
    if source is None and out is not None and is_storable(scenario):
        source = ["--scenario", str(Path(out) / "scenario.toml")]
    return shlex.join(["wind-storage", name, *source, *words]) if source and words else None
