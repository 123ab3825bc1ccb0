"""The benchmarks of a sizing: each size when new, when faded, and under perfect foresight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wind_storage_bench.results.appraisal import Size
from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.investment import YEAR_HOURS, Cycles
from wind_storage_bench.results.labels import CEILING, REFERENCE
from wind_storage_bench.results.operation import Operation, episodes_a_year
from wind_storage_bench.results.result import Result
from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.scoring.lineup import Entry
from wind_storage_bench.scoring.usage import usage
from wind_storage_bench.studies.chosen_episodes import Episodes
from wind_storage_bench.studies.rounds import Rounds
from wind_storage_bench.studies.size_grid import sized
from wind_storage_bench.studies.workload import Workload
from wind_storage_env.model.scenario import Scenario


@dataclass(frozen=True)
class Trials:
    """What every size plays, and against what.

    :param own: the user's scenario
    :param base: the same as it is played, but for the battery
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first
    :param label: the policy's
    :param policy: what runs the battery
    :param reference: what is played with no battery
    """

    own: Scenario
    base: Scenario
    episodes: Episodes
    seed: int
    label: str
    policy: Entry
    reference: Entry

    def workload(self, size: Size, wear_price: float = 0.0, ceiling: bool = False) -> Workload:
        """The policy's benchmark with one battery.

        :param size: MWh and MW
        :param wear_price: what the policy takes each MWh discharged to cost
        :param ceiling: also play the clairvoyant
        :return: the work
        """
        return self._workload(size, {self.label: self.policy}, self.reference, ceiling, wear_price)

    def foresight(self, size: Size) -> Workload:
        """The clairvoyant with one battery against itself with none. It shares the ceiling's tasks.

        :param size: MWh and MW
        :return: the work
        """
        return self._workload(size, {}, "clairvoyant", ceiling=True, wear_price=0.0)

    def _workload(
        self,
        size: Size,
        entries: dict[str, Entry],
        reference: Entry,
        ceiling: bool,
        wear_price: float,
    ) -> Workload:
        scenario = sized(self.base, self.own, size)
        return Workload(
            scenario,
            entries,
            self.episodes,
            self.seed,
            reference,
            ceiling,
            base=self.own,
            wear_price=wear_price,
            measure=usage,
        )


class PlayedSize(NamedTuple):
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


def play_sizes(
    trials: Trials, wear_prices: dict[Size, float], costs: Costs, rounds: Rounds
) -> dict[Size, PlayedSize]:
    """Play sizes on the scored period.

    :param trials: what they play
    :param wear_prices: the sizes, each with the wear price to plan with
    :param costs: with a cycle life, each size is played at the end of its life too
    :param rounds: what runs the work
    :return: by size
    """
    new = {size: trials.workload(size, price, ceiling=True) for size, price in wear_prices.items()}
    foresight = {size: trials.foresight(size) for size in wear_prices}
    worn = {}
    if costs.cycle_life is not None and costs.end_of_life < 1:
        worn = {
            size: trials.workload(faded(size, costs), price) for size, price in wear_prices.items()
        }
    workloads = [*new.values(), *worn.values(), *foresight.values()]
    if all(trials.label in workload.refused for workload in new.values()):
        workloads = list(new.values())  # the others would hide that the policy suits no size
    rounds.play(workloads, "Playing the sizes")

    done = rounds.done
    played = {}
    for size, workload in new.items():
        result = workload.result(done)
        perfect = foresight[size].result(done)
        scale = episodes_a_year(result)
        operation = Operation(
            wear_price=wear_prices[size],
            foresight_gain=perfect.difference(CEILING)[0] * scale,
            cycles=yearly_cycles(workload, done, trials.label, YEAR_HOURS / scale),
            faded=worn[size].result(done) if worn else None,
        )
        played[size] = PlayedSize(result, operation, _at_limit(workload, done, trials.label))
    return played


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
