"""How large a battery should be: the sweep over energy and power."""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import baselines
from wind_storage_bench.results.appraisal import Costs, Sizing
from wind_storage_bench.results.result import REFERENCE
from wind_storage_bench.results.swept import Sweep, point_name
from wind_storage_bench.running.runner import StudyError
from wind_storage_bench.scoring.entrants import Entry, labelled
from wind_storage_bench.studies.benchmark import command, execute, finish
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.scenarios.flags import spell
from wind_storage_env.support.checks import number

# Half the usual samples take about half the time, and give up about 1% of the gain.
PREFERRED = "stochastic-mpc:samples=20", "mpc", "threshold", "small-battery"
# The default sizes, as multiples of the scenario's own battery.
CAPACITIES = (0.25, 0.5, 1, 2)
POWERS = (0.25, 0.5, 1)
STEPS = 2184  # the default for each size: 13 weeks of hours, or 78 of six-hour steps
LONG_RECORD = 8784  # steps: a leap year of hours


def size(
    scenario: ScenarioLike = "pjm-blocks",
    *,
    energy_cost: float,
    power_cost: float,
    running_cost: float,
    lifetime: float = 15,
    interest_rate: float = 0.07,
    capacities: Iterable[float] | None = None,
    powers: Iterable[float] | None = None,
    policy: Entry | None = None,
    reference: Entry | None = None,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Sizing:
    """Find the yearly gain and the net present value of each size of battery, and the best size.

    The scenario is played with no discount, no ramp and an empty start, and its reserve keeps its
    share of the capacity. The arguments that are not listed here are those of `benchmark`.

    :param energy_cost: the capital cost of each MWh, in the scenario's currency
    :param power_cost: the capital cost of each MW
    :param running_cost: the yearly running cost, as a share of the capital cost
    :param lifetime: in years
    :param interest_rate: a share for each year
    :param capacities: in MWh; by default from a quarter of the scenario's to twice it
    :param powers: in MW; by default from a quarter of the scenario's to all of it
    :param policy: what runs the battery; by default the best quick policy for the scenario
    :param reference: what is played with no battery; by default the same policy, so that the gain
        is the battery's alone
    :param episodes: so many of the scenario's own episodes, in place of one long one
    """
    costs = Costs(energy_cost, power_cost, running_cost, lifetime, interest_rate)
    scenario = load_scenario(scenario)
    ranges = _ranges(scenario, capacities, powers)
    base, count = _period(scenario.replace(discount=1.0, initial_level="empty", ramp=1.0), episodes)
    points = [
        {"capacity": capacity, "power": power}
        for capacity in ranges["capacity"]
        for power in ranges["power"]
        if capacity and power
    ]
    scenarios = [_sized(base, **point) for point in points]
    if policy is None:
        suited = baselines.default_policies(scenarios[0])
        policy = next((name for name in PREFERRED if name.split(":")[0] in suited), "mpc")
    if str(policy).split(":")[0] == "clairvoyant":
        raise ValueError("Size with a policy that cannot see the future: the clairvoyant is shown.")
    entries = labelled([policy])
    against = policy if reference is None else reference
    plans = [Workload(each, entries, count, seed, against, ceiling=True) for each in scenarios]
    if episodes is not None or count > 1:
        hours = base.steps * base.step_hours
        plans[0].notes.append(f"The battery starts empty in each episode of {hours:,g} hours.")

    if hasattr(base.driver, "length") and count * base.steps < 360 * base.day_steps:
        plans[0].notes.append("Less than a year of the record is played: other seasons may differ.")

    studies = {point_name(point): plan.study for point, plan in zip(points, plans, strict=True)}
    study = {"kind": "sizing", "costs": dataclasses.asdict(costs), "ranges": ranges, "at": studies}
    outcome = execute(plans, study, jobs, cluster, out, progress)
    options = {
        **dataclasses.asdict(costs),
        "capacities": ",".join(map(spell, ranges["capacity"])),
        "powers": ",".join(map(spell, ranges["power"])),
        **{"policy": policy, "reference": reference, "episodes": episodes, "seed": seed},
    }
    given = {f"--{k.replace('_', '-')}": spell(v) for k, v in options.items() if v is not None}
    named = all(isinstance(entry, str | Path) for entry in (policy, against))
    words = [word for pair in given.items() for word in pair] if named else None
    results = [plan.result(outcome) for plan in plans]
    sizing = Sizing(Sweep(points, results, command("size", scenario, words, out)), costs, ranges)
    if not sizing.results or REFERENCE in results[0].failures:
        raise StudyError(f"No size has a gain. {next(iter(sizing.failures.values()))}")
    finish(sizing, scenario, out)
    return sizing


def _ranges(
    scenario: Scenario, capacities: Iterable[float] | None, powers: Iterable[float] | None
) -> dict[str, list[float]]:
    step = scenario.step_hours
    capacity = scenario.capacity or 4 * np.abs(scenario.statistics.mean[WIND]).mean() / step
    power = min(scenario.power, scenario.ramp * capacity / step, capacity) or capacity / max(
        step, 2
    )
    ranges = {}
    for name, given, own, multiples in (
        ("capacity", capacities, capacity, CAPACITIES),
        ("power", powers, power, POWERS),
    ):
        values = [float(f"{own * k:.3g}") for k in multiples] if given is None else given
        listed = (
            values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        )
        ranges[name] = sorted({number(f"Each {name}", value, 0) for value in listed})
        if not any(ranges[name]):
            raise ValueError(f"The range of {name} is empty: give one or more values above 0.")
    return ranges


def _period(scenario: Scenario, episodes: int | None) -> tuple[Scenario, int]:
    """What to play. One long episode keeps the empty start and the end out of yearly figures."""
    if episodes is not None:
        return scenario, episodes
    length = getattr(scenario.driver, "length", None)
    if length and (scenario.episode_steps is None or length(scenario) <= LONG_RECORD):
        return scenario.replace(episode_steps=None), 1
    if length or scenario.steps == scenario.timeline.first_round:
        return scenario, max(STEPS // scenario.steps, 2)
    fortnight = 14 * scenario.day_steps  # the least that gives an interval
    return scenario.replace(episode_steps=max(STEPS, scenario.steps, fortnight)), 1


def _sized(scenario: Scenario, capacity: float, power: float) -> Scenario:
    reserve = capacity * scenario.reserve / scenario.capacity if scenario.capacity else 0.0
    # Powers that fill the battery within a step are all alike, and so share their tasks.
    binds = power * scenario.step_hours * scenario.charge_efficiency < capacity
    return scenario.replace(capacity=capacity, power=power if binds else math.inf, reserve=reserve)
