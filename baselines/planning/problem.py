"""The one planning problem behind perfect foresight, MPC and the building's stochastic programs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from baselines.planning.capacity_market import CapacityMarket
from baselines.planning.stage import stage_limits
from wind_storage_env.model.ancillary_prices import episode_prices
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array


class SolverError(RuntimeError):
    """A solver did not reach the optimum."""


def usable_energy(scenario: Scenario) -> float:
    """The MWh between the margins at either end of the battery, in which planners count.

    :param scenario: the battery, the market and the driver
    :return: the capacity less both state-of-charge margins
    """
    return scenario.capacity - 2 * scenario.reserve


def stored_energy(scenario: Scenario, levels: Array) -> Array:
    """The energy above the lower margin, with an observation's rounding cut off.

    :param scenario: the battery, the market and the driver
    :param levels: in MWh
    :return: in MWh, in the shape of `levels`
    """
    return np.minimum(np.maximum(levels - scenario.reserve, 0.0), usable_energy(scenario))


class Limits(NamedTuple):
    """What the battery and the grid connection allow, in MWh, by path and step."""

    curtailable: Array
    least_export: Array
    most_rise: Array  # of the state of charge
    most_fall: Array


@dataclass(frozen=True, eq=False)
class Tail:
    """A quadratic cost x'Px + 2q'x on the state of charge and open contracts after a plan.

    :param quadratic: P
    :param linear: q
    :param pay: shape (paths, pipeline): what a contract for each step after the horizon earns,
        discounted to step 0
    :param signable: which of those contracts can be signed within the horizon
    """

    quadratic: Array
    linear: Array
    pay: Array
    signable: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the mean discounted profit over equally likely paths, each known in full.

    :param scenario: the battery, the market and the driver
    :param paths: shape (paths, 4, steps)
    :param level: before the first step
    :param due: the contracts that are already signed
    :param signing: for each step, the step at which its contract can still be signed, or -1
    :param shared: for each step, the number of its contract among those that all paths share and
        that are flat over their steps, or -1. A path chooses any other contract for itself.
    :param first_shared: whether all paths have the same first step, and must end it at one state
        of charge
    :param end_price: the worth of a MWh that is left above the lower margin after the last step
    :param tail: a cost on what the plan leaves behind, if any
    :param ancillary: the reserve market, if the scenario has one. There is then only one path.
    """

    scenario: Scenario
    paths: Array
    level: float
    due: Array
    signing: Array
    shared: Array
    first_shared: bool = False
    end_price: float = 0.0
    tail: Tail | None = None
    ancillary: CapacityMarket | None = None

    @classmethod
    def of_episode(cls, scenario: Scenario, episode: Episode) -> "Problem":
        """The problem under perfect foresight.

        :param scenario: the battery and the market
        :param episode: the one path
        :return: a problem in which every contract is still open
        """
        scenario.check_length(len(episode))
        signing, shared = _open_market(scenario.timeline, len(episode))
        due = np.zeros(len(episode))
        ancillary = None
        if scenario.ancillary_limit:
            place = scenario.timeline.paid_ahead(np.arange(len(episode))) - scenario.lead
            prices = episode_prices(scenario, episode)
            ancillary = CapacityMarket.of_steps(scenario, prices, signing, place)
        paths = episode.table[None]
        return cls(scenario, paths, scenario.start_level, due, signing, shared, ancillary=ancillary)

    @property
    def wind(self) -> Array:
        """The plant's output in MWh, by path and step."""
        return self.paths[:, WIND]

    @property
    def forward(self) -> Array:
        """The day-ahead price, by path and step."""
        return self.paths[:, FORWARD]

    @property
    def buy(self) -> Array:
        """The price of a shortfall, by path and step."""
        return self.paths[:, BUY]

    @property
    def sell(self) -> Array:
        """The price of a surplus, by path and step."""
        # An observation's rounding can lift it above the buy price, which makes an LP unbounded.
        return np.minimum(self.paths[:, SELL], self.buy)

    @cached_property
    def limits(self) -> Limits:
        """The limits of each step, which depend on its output and its day-ahead price."""
        return Limits(*stage_limits(self.scenario.plant, self.wind.copy(), self.forward.copy()))

    @property
    def count(self) -> int:
        """The number of shared contracts."""
        return int(self.shared.max()) + 1

    @property
    def stored(self) -> float:
        """The energy above the lower margin at the start."""
        return min(max(self.level - self.scenario.reserve, 0.0), usable_energy(self.scenario))

    @property
    def premium(self) -> Array:
        """What a path's own contract earns per unit of day-ahead price, in money of its delivery.

        It is paid when signed, which discounting makes worth more. 0 marks a step with no choice.
        """
        free = (self.signing >= 0) & (self.shared < 0)
        if self.scenario.discount == 1:
            return free.astype(float)
        early = np.where(free, np.arange(len(free)) - self.signing, 0)
        return free * (self.scenario.discount ** -np.arange(early.max() + 1.0))[early]

    @property
    def shared_pay(self) -> Array:
        """What a unit of each shared contract earns, discounted to step 0."""
        steps = self.shared >= 0
        pay = self.paths[:, FORWARD, steps].mean(0) * self.scenario.discount ** self.signing[steps]
        return np.bincount(self.shared[steps], pay)


@lru_cache(maxsize=4)  # episodes of one length come in hundreds, and this takes as long as a solve
def _open_market(timeline: Timeline, length: int) -> tuple[Array, Array]:
    """`Problem.signing` and `Problem.shared` for a whole episode. Callers must not change them."""
    steps = np.arange(length)
    open_steps = timeline.contractable(steps, length)
    signing = np.where(open_steps, timeline.signing_step(steps), -1)
    return signing, number_blocks(timeline, open_steps & (timeline.block > 1))


def number_blocks(market: Scenario | Timeline, steps: Array) -> Array:
    """`Problem.shared` for the marked steps, which must be whole blocks.

    :param market: for the length of a block
    :param steps: true for each step whose contract is shared
    :return: each marked step's block, counted from 0, and -1 for the rest
    """
    if not steps.any():
        return np.full(len(steps), -1)
    return np.where(steps, (np.cumsum(steps) - 1) // market.block, -1)


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution. `levels` (after each step) and `contracts` (by delivery) have a row per path.

    :param value: the mean discounted profit
    :param levels: in MWh
    :param contracts: in MWh
    :param offers: in a reserve market, shape (2, steps): the MW offered upward and downward
    """

    value: float
    levels: Array
    contracts: Array
    offers: Array | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """The part of a solution that all paths share.

    :param value: the mean discounted profit
    :param contracts: the shared ones, in MWh
    :param level: after the first step
    :param offers: `Plan.offers`
    """

    value: float
    contracts: Array
    level: float
    offers: Array | None = None

    @classmethod
    def of_plan(cls, problem: Problem, plan: Plan) -> "Decision":
        """The shared part of a plan.

        :param problem: the one that was solved
        :param plan: its solution
        :return: the value, the shared contracts, the first state of charge and the offers
        """
        firsts = [np.argmax(problem.shared == k) for k in range(problem.count)]
        return cls(plan.value, plan.contracts[0, firsts], plan.levels[0, 0], plan.offers)
