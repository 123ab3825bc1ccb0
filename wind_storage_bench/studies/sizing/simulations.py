"""The benchmarks of a sizing: each size when new and when faded, and its yardsticks."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wind_storage_bench.measuring.metrics import usage
from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.investment import YEAR_HOURS, Cycles, Investment
from wind_storage_bench.results.operation import Operation, episodes_a_year
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sizing import Size, Sizing
from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.selection.benchmark import Selection
from wind_storage_bench.selection.episodes import Episodes
from wind_storage_bench.selection.policies import CEILING, REFERENCE, Entry
from wind_storage_bench.studies.execution import Rounds
from wind_storage_bench.studies.sizing.grid import sized
from wind_storage_bench.studies.workload import Workload, summarise
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario


@dataclass(frozen=True)
class Trials:
    """The scenario, episodes and policies that every size is simulated with.

    :param own: the user's scenario
    :param base: the same as it is simulated, but for the battery
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first
    :param label: the policy's
    :param policy: what runs the battery
    :param reference: what is run with no battery
    :param max_cycles: the limit on full cycles in a day that the policy keeps, if any
    """

    own: Scenario
    base: Scenario
    episodes: Episodes
    seed: int
    label: str
    policy: Entry
    reference: Entry
    max_cycles: float | None = None

    def workload(
        self, size: Size, degradation: float = 0.0, ceiling: bool = False, perfect: bool = False
    ) -> Workload:
        """The policy's benchmark with one battery.

        :param size: MWh and MW
        :param degradation: the cost of each MWh discharged that the policy plans with
        :param ceiling: also simulate perfect foresight
        :param perfect: also plan perfect day-ahead trading
        :return: the work
        """
        entries = {self.label: self.policy}
        return self._workload(size, entries, self.reference, ceiling, degradation, perfect)

    def foresight(self, size: Size) -> Workload:
        """Perfect foresight with one battery, against that with none. It shares tasks.

        :param size: MWh and MW
        :return: the work
        """
        return self._workload(size, {}, "clairvoyant", ceiling=True, degradation=0.0)

    def _workload(
        self,
        size: Size,
        entries: dict[str, Entry],
        reference: Entry,
        ceiling: bool,
        degradation: float,
        perfect: bool = False,
    ) -> Workload:
        scenario = sized(self.base, self.own, size)
        selection = Selection(
            scenario,
            entries,
            self.episodes,
            self.seed,
            reference,
            ceiling,
            base=self.own,
            degradation=degradation,
        )
        return Workload(selection, measure=usage, perfect=perfect, max_cycles=self.max_cycles)


class SimulatedSize(NamedTuple):
    """All that is known of one size.

    :param result: its benchmark when new
    :param operation: how it was run
    :param at_limit: by label, the share of the steps whose contract is at one of its limits
    """

    result: Result
    operation: Operation
    at_limit: dict[str, float]


def faded(size: Size, costs: Costs) -> Size:
    """A battery at the end of its life: it has lost capacity, and no power.

    :param size: MWh and MW when new
    :param costs: they say how much is left
    :return: MWh and MW
    """
    return size[0] * costs.end_of_life, size[1]


def simulate_sizes(
    trials: Trials, degradation: dict[Size, float], costs: Costs, rounds: Rounds
) -> dict[Size, SimulatedSize]:
    """Simulate sizes on the scored period.

    :param trials: the scenario, episodes and policies
    :param degradation: the sizes, each with the degradation cost to plan with
    :param costs: with a cycle life, each size is simulated at the end of its life too
    :param rounds: what runs the work
    :return: by size
    """
    new = {size: trials.workload(size, cost, ceiling=True) for size, cost in degradation.items()}
    foresight = {size: trials.foresight(size) for size in degradation}
    aged = {}
    if costs.cycle_life is not None and costs.end_of_life < 1:
        aged = {
            size: trials.workload(faded(size, costs), cost) for size, cost in degradation.items()
        }
    workloads = [*new.values(), *aged.values(), *foresight.values()]
    if all(trials.label in workload.refused for workload in new.values()):
        workloads = list(new.values())  # the others would hide that the policy suits no size
    rounds.run(workloads, "Simulating the sizes")

    done = rounds.done
    simulated = {}
    for size, workload in new.items():
        result = summarise(workload, done)
        perfect = summarise(foresight[size], done)
        scale = episodes_a_year(result)
        operation = Operation(
            wear_price=degradation[size],
            foresight_gain=perfect.difference(CEILING)[0] * scale,
            cycles=yearly_cycles(workload, done, trials.label, YEAR_HOURS / scale),
            faded=summarise(aged[size], done) if aged else None,
        )
        simulated[size] = SimulatedSize(result, operation, _at_limit(workload, done, trials.label))
    return simulated


def contenders(sizing: Sizing) -> list[Size]:
    """The sizes whose gain at mid-life is still interpolated, and could change the answer.

    :param sizing: the sizes so far
    :return: the featured size, or once that is done, those that could yet beat the best
    """
    interpolated = [size for size in sizing.results if len(sizing.operations[size].aged) == 1]
    if sizing.featured in interpolated:
        return [sizing.featured]
    best = max(0.0, *(each.npv for each in sizing.investments.values()))
    return [size for size in interpolated if _highest_npv(sizing.investments[size]) > best]


def _highest_npv(investment: Investment) -> float:
    """The value if the gain at mid-life is as high as a rising, concave curve allows."""
    end = investment.costs.end_of_life
    middle = (1 + end) / 2
    shares, gains = zip((0.0, 0.0), *sorted(investment.gains.items()), strict=True)
    highest = min(gains[-1], float(np.interp(end, shares, gains)) * middle / end)
    return replace(investment, gains={**investment.gains, middle: highest}).npv


def simulate_mid_life(
    trials: Trials, simulated: dict[Size, SimulatedSize], costs: Costs, rounds: Rounds
) -> dict[Size, SimulatedSize]:
    """Simulate sizes at a third capacity, halfway between new and end of life.

    The gain is not linear in the capacity. A battery that is larger than its reserve needs, for
    example, loses little until it has faded to that need.

    :param trials: the scenario, episodes and policies
    :param simulated: the sizes, from `simulate_sizes`
    :param costs: they say how far the cells fade
    :param rounds: what runs the work
    :return: the same sizes, each with that benchmark added
    """
    middle = (1 + costs.end_of_life) / 2
    workloads = {
        size: trials.workload((size[0] * middle, size[1]), each.operation.wear_price)
        for size, each in simulated.items()
    }
    rounds.run(list(workloads.values()), "Simulating the leading sizes at mid-life")
    return {
        size: each._replace(
            operation=replace(
                each.operation, partly_faded=(summarise(workloads[size], rounds.done),)
            )
        )
        for size, each in simulated.items()
    }


def plan_perfect_trading(
    trials: Trials, sizing: Sizing, simulated: dict[Size, SimulatedSize], rounds: Rounds
) -> dict[Size, SimulatedSize]:
    """Add the yardstick, perfect day-ahead trading, once the search has ended.

    :param trials: the scenario, episodes and policies
    :param sizing: the sizes that were simulated
    :param simulated: the same, from `simulate_sizes`
    :param rounds: what runs the work
    :return: the sizes that now have it
    """
    base = trials.base
    if not Extras(base.driver).is_record and base.count == 1:
        return {}  # a rolling market has no day-ahead auction to measure a battery against
    # With reserve capacity each plan is a large linear program, which takes half as long as a run.
    sizes = sizing.leading if base.ancillary_limit else list(sizing.results)
    workloads = {
        size: trials.workload(
            size, simulated[size].operation.wear_price, ceiling=True, perfect=True
        )
        for size in sizes
    }
    rounds.run(list(workloads.values()), "Planning perfect day-ahead trading")
    return {
        size: simulated[size]._replace(result=summarise(workload, rounds.done))
        for size, workload in workloads.items()
    }


def simulate_steering(
    trials: Trials, size: Size, simulated: SimulatedSize, rounds: Rounds
) -> SimulatedSize:
    """Simulate what `steering` would make of a size that `schedule` ran.

    :param trials: the scenario, episodes and policies
    :param size: MWh and MW
    :param simulated: that size, whose degradation cost is kept
    :param rounds: what runs the work
    :return: the same with that benchmark added, unless `steering` has no meaning here
    """
    base = trials.base
    if trials.policy != "schedule" or not Extras(base.driver).has_real_time_prices(base):
        return simulated
    steering = replace(trials, label="steering", policy="steering")
    workload = steering.workload(size, simulated.operation.wear_price)
    if workload.refused:
        return simulated
    rounds.run([workload], "Simulating steering at the best size")
    result = summarise(workload, rounds.done)
    steered = result if result.policies else None
    return simulated._replace(operation=replace(simulated.operation, steered=steered))


def yearly_cycles(workload: Workload, done: TaskResults, label: str, hours: float) -> Cycles | None:
    """A policy's rainflow cycles, scaled to a year.

    :param workload: one of `Trials`
    :param done: the results of its tasks
    :param label: the policy's
    :param hours: those that an episode stands for
    :return: None if they were not counted
    """
    chunks = workload.measured(done, label)
    if not chunks:
        return None
    all_depths = np.concatenate([chunk["depths"] for chunk in chunks])
    depths, places = np.unique(all_depths, return_inverse=True)
    counts = np.bincount(places, np.concatenate([chunk["counts"] for chunk in chunks]))
    training_seeds = workload.study.get("training_seeds", {}).get(label, 1)
    years = hours * workload.study["episodes"] * training_seeds / YEAR_HOURS
    return Cycles(depths.tolist(), (counts / years).tolist())


def _at_limit(workload: Workload, done: TaskResults, label: str) -> dict[str, float]:
    return {
        name: sum(chunk["at_limit"] for chunk in chunks) / sum(chunk["steps"] for chunk in chunks)
        for name in (label, REFERENCE)
        if (chunks := workload.measured(done, name))
    }
