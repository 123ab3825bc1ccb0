"""Benchmarks, and sweeps of them over a scenario's settings."""

from functools import partial
from pathlib import Path

import numpy as np

from baselines.bounds.penalised import require_bound
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.swept import Sweep, point_name
from wind_storage_bench.scoring.entrants import default_entries
from wind_storage_bench.scoring.lineup import Entries, Entry, is_named, labelled, loaded
from wind_storage_bench.studies.chosen_episodes import Episodes
from wind_storage_bench.studies.conducting import command, execute, finish
from wind_storage_bench.studies.points import Grid, points_of
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.scenarios.flags import spell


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
    """Run each policy on the same episodes, and measure its gain over having no battery.

    :param scenario: a built-in name, a TOML file or a `Scenario`
    :param policies: names (`"stochastic-mpc:samples=100"`), paths of agents or of SB3 models,
        objects with `predict`, functions, `Wrapped` policies, `"FILE.py:NAME"`, or a dict of label
        to any of these. A list in place of one is an agent's training seeds, and makes one row.
        By default, the quick baselines and the shipped agents that suit the scenario; on historical
        data, only the few that an analyst would use.
    :param episodes: how many to draw, the i-th being `scenario.sample(seed + i)`, or a list of them
    :param seed: that of the first episode, and of the baselines that sample
    :param jobs: the number of processes, which has no effect on the scores; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results and the report. The same call resumes from it.
    :param progress: show a bar on standard error
    :param reference: the policy that is simulated with no battery, to measure the gains from
    :param ceiling: also run the clairvoyant, for each policy's share of its gain
    :param bound: also find `baselines.optimal_bound`, and each policy's gap to it. For a scenario
        that is not built in, that takes minutes the first time.
    :return: the scores, the gains and their intervals
    """
    scenario = load_scenario(scenario)
    entries = labelled(default_entries(scenario) if policies is None else policies)
    reference = loaded(reference)
    workload = Workload(
        scenario, entries, episodes, seed, reference, ceiling, bound=bound, progress=progress
    )
    done = execute([workload], workload.study, jobs, cluster, out, progress)
    words = _words(workload, entries, reference, ["--bound"] * bound)
    result = workload.result(
        done, command("benchmark", scenario, words, out)
    ).with_policy_warnings()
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

    :param scenario: what the overrides are applied to
    :param grid: the values of each setting, such as `{"capacity": [0, 50], "ramp": [0.5, 1]}`, of
        which every combination is run; or a list of points, each a dict of the same settings.
        The limit is 1,000 points.
    :param policies: as for `benchmark`. An object is rebuilt for each point by its `for_scenario`.
        Without one, it is refused where the units are not those that it was built for.
    :param episodes: how many to draw at each point, or a list of them
    :param seed: that of the first episode
    :param jobs: the number of processes; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results, from which the same call resumes
    :param progress: show a bar on standard error
    :param reference: the policy that is simulated with no battery
    :param ceiling: also run the clairvoyant
    :param bound: also find the certified bound at each point
    :return: the benchmarks, with their tables stacked
    """
    points = points_of(grid, episodes)
    scenario = load_scenario(scenario)
    scenarios = [scenario.replace(**point) for point in points]
    if policies is None:
        suited = [default_entries(each) for each in scenarios]
        policies = [name for name in suited[0] if all(name in names for names in suited)]
    entries = labelled(policies)
    reference = loaded(reference)
    for each in scenarios if bound else ():
        require_bound(each)  # at the last point too, before the first takes its minutes
    workload_at = partial(Workload, base=scenario, bound=bound, progress=progress)
    workloads = [
        workload_at(each, entries, episodes, seed, reference, ceiling) for each in scenarios
    ]
    studies = {
        point_name(point): workload.study for point, workload in zip(points, workloads, strict=True)
    }
    study = {"kind": "sweep", "grid": sorted(studies), "at": studies}
    done = execute(workloads, study, jobs, cluster, out, progress)
    values = {key: dict.fromkeys(spell(point[key]) for point in points) for key in points[0]}
    swept = [word for key in values for word in ("--sweep", f"{key}={','.join(values[key])}")]
    whole_grid = np.prod([len(listed) for listed in values.values()]) == len(points)
    words = _words(workloads[0], entries, reference, swept + ["--bound"] * bound)
    line = command("benchmark", scenario, words if whole_grid else None, out)
    result = Sweep(points, [workload.result(done) for workload in workloads], line)
    result = result.with_policy_warnings()
    finish(result, scenario, out)
    return result


def _words(
    workload: Workload, entries: dict[str, Entry], reference: Entry, more: list[str]
) -> list[str] | None:
    """A benchmark's options, unless it has objects that no command can name."""
    if workload.study["given"] or not all(
        is_named(entry) for entry in (*entries.values(), reference)
    ):
        return None
    return [
        *("--policies", ",".join(map(str, entries.values()))),
        *("--episodes", str(workload.study["episodes"]), "--seed", str(workload.seed)),
        *(("--reference", str(reference)) if reference != "newsvendor" else ()),
        *more,
    ]
