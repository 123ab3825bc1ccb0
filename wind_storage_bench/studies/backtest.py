"""A backtest: a benchmark of one period of historical data, with an analyst's defaults."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.planning.cycle_limit import checked_cycles
from baselines.policies import schedule
from baselines.policies.steering import Steering
from baselines.supported_rules import unhandled
from wind_storage_bench.results.result import Result
from wind_storage_bench.selection.benchmark import Selection
from wind_storage_bench.selection.cycle_limit import ONLY_SCHEDULE, within_limit
from wind_storage_bench.selection.policies import Entries, Entry, is_named, labelled, loaded
from wind_storage_bench.studies.execution import command, execute, finish
from wind_storage_bench.studies.workload import Workload, summarise
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario, spell

REFERENCE_POLICY = "bid-forecast"


def backtest(
    site: ScenarioLike,
    policies: Entries | None = None,
    *,
    episodes: int | Episode | list[Episode] = 1,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    reference: Entry = REFERENCE_POLICY,
    ceiling: bool = False,
    bound: bool = False,
    max_cycles: float | None = None,
    **overrides: Any,
) -> Result:
    """Find what a site's battery would have earned over its historical data.

    This example simulates one week of Danish data, which are downloaded on first use.

    >>> import wind_storage_bench as bench
    >>> result = bench.backtest("dk1-2021", ["schedule"], capacity=50, end="2021-07-08")
    >>> print(f"{result.summary.loc['schedule', 'gain']:,.0f} EUR")
    4,849 EUR

    :param site: a site file, the name of a built-in scenario with historical data, or a `Scenario`
    :param policies: as for `benchmark`. By default `schedule`, and `steering` where the site has
        real-time prices and may trade at them.
    :param episodes: one `Episode` with dates, to simulate in place of the site's test period
    :param seed: for the policies that sample
    :param jobs: the number of processes, which has no effect on the figures; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the report, the workbook and the tables. The same call resumes from it.
    :param progress: show a bar on standard error
    :param reference: the policy that is simulated with no battery, to measure the gains from
    :param ceiling: also run the clairvoyant, which foresees the real-time prices too
    :param bound: as for `benchmark`
    :param max_cycles: the most that is taken out of the battery in a market day, in multiples of
        its capacity. It holds for `perfect_gain` too. Of the policies, only `schedule` can keep it.
    :param overrides: any of the site's settings, as for `load_scenario`
    :return: the gains, with `perfect_gain` as their yardstick, and by year, month, day and step
    """
    scenario = load_scenario(site, **overrides)
    _check_history(scenario, episodes, seed)
    max_cycles = checked_cycles(max_cycles)
    entries = labelled(_default_policies(scenario) if policies is None else policies)
    is_steering_left_out = bool(max_cycles and policies is None and entries.pop("steering", None))
    entries = entries or {"schedule": "schedule"}  # which then says why it cannot run here
    limited = {label: within_limit(each, scenario, max_cycles) for label, each in entries.items()}
    reference = loaded(reference)
    selection = Selection(scenario, limited, episodes, seed, reference, ceiling)
    if len(selection.episodes.items) > 1:
        raise ValueError(
            f"A backtest simulates one period, and was given {len(selection.episodes.items)} "
            "episodes. To compare policies over several, use benchmark."
        )
    workload = Workload(
        selection, bound=bound, progress=progress, perfect=True, max_cycles=max_cycles
    )
    done = execute([workload], workload.study | {"kind": "backtest"}, jobs, cluster, out, progress)

    words = None
    if not selection.episodes.are_given and all(map(is_named, [*entries.values(), reference])):
        words = [] if policies is None else ["--policies", ",".join(map(str, entries.values()))]
        words += ["--reference", str(reference)] * (reference != REFERENCE_POLICY)
        words += ["--max-cycles", spell(max_cycles)] * bool(max_cycles)
        words += ["--seed", str(seed)] * bool(seed)
    source = site if isinstance(site, str | Path) else None
    result = summarise(workload, done, command("backtest", scenario, words, out, source))
    if scenario.episode_steps is not None and not selection.episodes.are_given:
        stretch = (
            f"episode_steps limits this backtest to a stretch of {scenario.episode_steps:,} steps, "
            "which the seed picks. Without that setting the whole test period is simulated."
        )
        result = replace(result, warnings=[*result.warnings, stretch])
    if is_steering_left_out:
        left_out = f"steering is left out, since {ONLY_SCHEDULE}."
        result = replace(result, warnings=[*result.warnings, left_out])
    result = result.with_policy_warnings()
    finish(result, scenario, out, as_backtest=True)
    return result


def _check_history(scenario: Scenario, episodes: Any, seed: int) -> None:
    first = episodes[0] if isinstance(episodes, list | tuple) and episodes else episodes
    if isinstance(first, Episode):
        if first.start is None:
            raise ValueError("A backtest needs dates: give the Episode a start, or use benchmark.")
    elif scenario.sample(seed).start is None:
        raise ValueError(
            f"A backtest needs historical data, and {scenario.name} draws its output and prices "
            "from a stochastic model. Give a site file, which wind-storage inspect drafts, or a "
            "built-in site such as dk2-2024. To compare policies on a model, use benchmark."
        )


def _default_policies(scenario: Scenario) -> list[str]:
    """Day-ahead trading and steering, as far as the site allows them."""
    names = [] if schedule.why_not(scenario) else ["schedule"]
    can_steer = (
        scenario.capacity > 0
        and scenario.participation in ("both", "real-time")
        and Extras(scenario.driver).has_real_time_prices(scenario)
        and not unhandled(scenario, Steering.handles)
    )
    return [*names, "steering"] if can_steer else names or ["mpc"]
