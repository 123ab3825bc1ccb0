"""Benchmarks, and sweeps of them over a scenario's settings."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from baselines.bounds.information_relaxation import require_bound
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sweep import Sweep, point_name
from wind_storage_bench.selection.benchmark import Selection
from wind_storage_bench.selection.episodes import Episodes
from wind_storage_bench.selection.policies import Entries, Entry, is_named, labelled, loaded
from wind_storage_bench.selection.policy_loading import default_entries
from wind_storage_bench.studies.execution import command, execute, finish
from wind_storage_bench.studies.workload import Workload, summarise
from wind_storage_env.model.episode import Episode
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario, spell

Grid = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]


MAX_POINTS = 1_000
MAX_SIMULATIONS = 10_000_000  # points times episodes


def listed(name: str, values: Iterable[Any]) -> list[Any]:
    """A user's values as a list, without reading an endless series to its end.

    :param name: what they are values of
    :param values: any series
    :return: at most `MAX_POINTS`; more are an error
    """
    found = list(itertools.islice(values, MAX_POINTS + 1))
    if len(found) > MAX_POINTS:
        raise ValueError(f"A study takes at most {MAX_POINTS:,} values of {name}: give fewer.")
    return found


def check_extent(kind: str, points: int, episodes: Any) -> None:
    """Refuse a grid that is too large, before any of it is built.

    :param kind: what to call the study
    :param points: how many it has
    :param episodes: those at each point, as they were given
    """
    if points > MAX_POINTS:
        raise ValueError(
            f"This {kind} has {points:,} points, and the limit is {MAX_POINTS:,}: give fewer "
            "values, and then look closer around the best."
        )
    count = len(episodes) if isinstance(episodes, list | tuple) else episodes
    if isinstance(count, Real) and points * float(count) > MAX_SIMULATIONS:
        raise ValueError(
            f"This {kind} has {points:,} points of {count:,} episodes, and the limit is "
            f"{MAX_SIMULATIONS:,} episodes in all: give fewer of either."
        )


def points_of(grid: Grid, episodes: Any) -> list[dict[str, Any]]:
    """Each point of a sweep.

    :param grid: the values of each setting, or the points themselves
    :param episodes: those at each point, as they were given
    :return: the overrides at each point, in plain values
    """
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise ValueError(f"The sweep needs a list of values for {key}, got {values!r}.")
        axes = [listed(key, values) for key, values in grid.items()]
        check_extent("sweep", math.prod(map(len, axes)), episodes)
        grid = [dict(zip(grid, each, strict=True)) for each in itertools.product(*axes)]
    elif isinstance(grid, Iterable):
        grid = listed("the sweep's points", grid)
        check_extent("sweep", len(grid), episodes)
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

    >>> import wind_storage_bench as bench
    >>> result = bench.benchmark("pjm-blocks", ["small-battery", "mpc"], episodes=4)
    >>> result.summary["gain"].round(-3).to_dict()
    {'small-battery': 96000.0, 'mpc': 130000.0}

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
    selection = Selection(scenario, entries, episodes, seed, reference, ceiling)
    workload = _workload(selection, bound, progress)
    done = execute([workload], workload.study, jobs, cluster, out, progress)
    words = _words(workload, entries, reference, ["--bound"] * bound)
    line = command("benchmark", scenario, words, out)
    result = summarise(workload, done, line).with_policy_warnings()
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
    """Run a `benchmark` for each combination of some settings, on the same seeds.

    >>> import wind_storage_bench as bench
    >>> sweep = bench.sweep("pjm-blocks", {"capacity": [50, 100]}, ["small-battery"], episodes=2)
    >>> [round(result.gains["small-battery"].mean()) for result in sweep.results]
    [55280, 82701]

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
    selections = [
        Selection(each, entries, episodes, seed, reference, ceiling, base=scenario)
        for each in scenarios
    ]
    workloads = [_workload(each, bound, progress) for each in selections]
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
    result = Sweep(points, [summarise(workload, done) for workload in workloads], line)
    result = result.with_policy_warnings()
    finish(result, scenario, out)
    return result


def _workload(selection: Selection, bound: bool, progress: bool) -> Workload:
    """A benchmark's tasks. One that is a backtest also plans perfect day-ahead trading."""
    first, *others = selection.episodes.items[:2]
    episode = first if isinstance(first, Episode) else selection.scenario.sample(first)
    is_backtest = not others and episode.start is not None
    return Workload(selection, bound=bound, progress=progress, perfect=is_backtest)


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
        *("--episodes", str(workload.study["episodes"]), "--seed", str(workload.selection.seed)),
        *(("--reference", str(reference)) if reference != "newsvendor" else ()),
        *more,
    ]
