"""How large a battery should be: the sweep over energy and power."""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import baselines
from baselines.uncertainty import MIN_PERIODS
from wind_storage_bench.results.appraisal import Costs, Sizing
from wind_storage_bench.results.result import REFERENCE
from wind_storage_bench.results.swept import Sweep, point_name
from wind_storage_bench.running.runner import StudyError
from wind_storage_bench.scoring.lineup import Entry, is_named, labelled, loaded
from wind_storage_bench.scoring.measuring import idle_steps
from wind_storage_bench.scoring.overlaps import week_steps
from wind_storage_bench.studies.conducting import command, execute, finish
from wind_storage_bench.studies.points import check_extent, listed
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.model.driver import Extras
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
    share of the capacity.

    :param scenario: a built-in name, a TOML file or a `Scenario`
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
    :param seed: that of the first episode
    :param jobs: the number of processes; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results, from which the same call resumes
    :param progress: show a bar on standard error
    :return: the worth of each size, and the best
    """
    costs = Costs(energy_cost, power_cost, running_cost, lifetime, interest_rate)
    scenario = load_scenario(scenario)
    ranges = _ranges(scenario, capacities, powers)
    base, count = _period(scenario.replace(discount=1.0, initial_level="empty", ramp=1.0), episodes)
    sizes = np.count_nonzero(ranges["capacity"]) * np.count_nonzero(ranges["power"])
    check_extent("sizing", int(sizes), count)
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
    (against,) = entries.values() if reference is None else [loaded(reference)]
    workloads = [
        Workload(each, entries, count, seed, against, ceiling=True, base=scenario)
        for each in scenarios
    ]
    if episodes is not None or count > 1:
        hours = base.steps * base.step_hours
        workloads[0].notes.append(f"The battery starts empty in each episode of {hours:,g} hours.")

    if Extras(base.driver).is_record and count * base.steps < 360 * base.day_steps:
        workloads[0].notes.append(
            "Less than a year of the record is played: other seasons may differ."
        )

    studies = {
        point_name(point): workload.study for point, workload in zip(points, workloads, strict=True)
    }
    study = {"kind": "sizing", "costs": dataclasses.asdict(costs), "ranges": ranges, "at": studies}
    done = execute(workloads, study, jobs, cluster, out, progress)
    options = {
        **dataclasses.asdict(costs),
        "capacities": ",".join(map(spell, ranges["capacity"])),
        "powers": ",".join(map(spell, ranges["power"])),
        **{"policy": policy, "reference": reference, "episodes": episodes, "seed": seed},
    }
    given = {f"--{k.replace('_', '-')}": spell(v) for k, v in options.items() if v is not None}
    named = all(is_named(entry) for entry in (policy, against))
    words = [word for pair in given.items() for word in pair] if named else None
    results = [workload.result(done) for workload in workloads]
    sizing = Sizing(Sweep(points, results, command("size", scenario, words, out)), costs, ranges)
    if not sizing.results or REFERENCE in results[0].failures:
        raise StudyError(f"No size has a gain. {next(iter(sizing.failures.values()))}")
    finish(sizing, scenario, out)
    return sizing


def _ranges(
    scenario: Scenario, capacities: Iterable[float] | None, powers: Iterable[float] | None
) -> dict[str, list[float]]:
    """The capacities and the powers to try: those given, or some around the scenario's own."""
    step = scenario.step_hours
    # A scenario with no battery is tried around four hours of its mean output.
    capacity = scenario.capacity or 4 * np.abs(scenario.statistics.mean[WIND]).mean() / step
    # The least of its own power, what its ramp allows, and what fills it in an hour.
    power = min(scenario.power, scenario.ramp * capacity / step, capacity)
    power = power or capacity / max(step, 2)
    ranges = {}
    for name, given, own, multiples in (
        ("capacity", capacities, capacity, CAPACITIES),
        ("power", powers, power, POWERS),
    ):
        values = [float(f"{own * k:.3g}") for k in multiples] if given is None else given
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        ranges[name] = sorted({number(f"Each {name}", value, 0) for value in listed(name, values)})
        if not any(ranges[name]):
            raise ValueError(f"The range of {name} is empty: give one or more values above 0.")
    return ranges


def _period(scenario: Scenario, episodes: int | None) -> tuple[Scenario, int]:
    """What to play. One long episode keeps the empty start and the end out of yearly figures."""
    if episodes is not None:
        return scenario, episodes
    several = max(STEPS // scenario.steps, 2)
    if length := Extras(scenario.driver).length(scenario):
        if scenario.episode_steps is None or length <= LONG_RECORD:
            return scenario.replace(episode_steps=None), 1
        return scenario, several
    if idle_steps(scenario):  # contract intervals, each of which starts empty
        return scenario, several
    shortest = MIN_PERIODS * week_steps(scenario.step_hours)  # the least that gives an interval
    return scenario.replace(episode_steps=max(STEPS, scenario.steps, shortest)), 1


def _sized(scenario: Scenario, capacity: float, power: float) -> Scenario:
    reserve = capacity * scenario.reserve / scenario.capacity if scenario.capacity else 0.0
    # Powers that fill the battery within a step are all alike, and so share their tasks.
    binds = power * scenario.step_hours * scenario.charge_efficiency < capacity
    return scenario.replace(capacity=capacity, power=power if binds else math.inf, reserve=reserve)
