"""The planning problem behind perfect foresight, MPC, `schedule` and the building's programs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from baselines.planning.stage import stage_limits
from wind_storage_env.model.episode import BUY, DOWN, FORWARD, SELL, UP, WIND, Episode
from wind_storage_env.model.reserve_prices import episode_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.simulation.simulator import plant_offers
from wind_storage_env.support.checks import Array


@dataclass(frozen=True, eq=False)
class CapacityMarket:
    """The offers that a plan may make, and the capacity that it must hold already.

    :param offer: for each step, the number of the offer that covers it, or -1
    :param pay: shape (2, offers): what a MW of each earns, discounted to step 0
    :param most: shape (2, offers): the largest of each, in MW
    :param sold: shape (2, steps): the MW that were sold before, for steps that no offer covers
    :param firm: whether charging makes upward headroom only as far as it raises the state of
        charge. Otherwise a lossy battery can make some by charging and discharging at once, which
        the env does not allow.
    """

    offer: Array
    pay: Array
    most: Array
    sold: Array
    firm: bool

    @classmethod
    def of_steps(
        cls,
        scenario: Scenario,
        prices: Array,
        signing: Array,
        place: Array,
        sold: Array | None = None,
        assured: Array | None = None,
    ) -> "CapacityMarket":
        """Gather a horizon's steps into offers.

        :param scenario: one with an ancillary market
        :param prices: shape (2, steps), per MW and hour; 0 for a direction that is not sold
        :param signing: `Problem.signing`
        :param place: the steps from the first delivery of each step's gate to that step
        :param sold: shape (2, steps); by default nothing
        :param assured: shape (2, steps): the most that a policy may offer. With it the plan
            is firm. Without it the plan is a bound, and may do whatever the rules allow.
        :return: the market
        """
        is_open = signing >= 0
        starts = is_open & (place % (scenario.ancillary_block * scenario.block) == 0)
        offer = np.where(is_open, np.cumsum(starts) - 1, -1)
        paid = (prices * scenario.step_hours * scenario.discount**signing)[:, is_open]
        firsts = np.flatnonzero(starts[is_open])
        pay = np.add.reduceat(paid, firsts, axis=1)
        most = np.where(pay > 0, scenario.ancillary_limit, 0.0)
        if assured is not None:
            most = np.minimum(most, np.minimum.reduceat(assured[:, is_open], firsts, axis=1))
        elif np.isfinite(scenario.export_limit) and prices[UP].any():
            # An offer that is paid nothing still lets wind be curtailed, which may pay.
            most[UP] = scenario.ancillary_limit
        sold = np.zeros_like(prices) if sold is None else sold
        return cls(offer, pay, most, sold, firm=assured is not None)

    def by_step(self, amounts: Array) -> Array:
        """Spread amounts over the steps that their offers cover.

        :param amounts: one for each offer, along the last axis
        :return: one for each step, and 0 where no offer covers it
        """
        nothing = np.zeros((*amounts.shape[:-1], 1), amounts.dtype)
        return np.concatenate([amounts, nothing], axis=-1)[..., self.offer]


def sales(scenario: Scenario) -> dict[int, tuple[int, ...]]:
    """The reserve products: one symmetric product, or an upward and a downward one.

    :param scenario: one with an ancillary market
    :return: for the row of each kind of offer, the directions in which it must be held
    """
    return {UP: (UP, DOWN)} if scenario.ancillary_symmetric else {UP: (UP,), DOWN: (DOWN,)}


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


class DischargeLimit(NamedTuple):
    """The most that a plan may take out of the battery in each day.

    :param day: for each step, the number of its day
    :param most: for each step, the MWh that are left for all the plan's steps of that day
    """

    day: Array
    most: Array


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
    :param due: the bids that are already made
    :param signing: for each step, the step at which its contract can still be signed, or -1
    :param shared: for each step, the number of its contract among those that all paths share and
        that are flat over their steps, or -1. A path chooses any other contract for itself.
    :param first_shared: whether all paths have the same first step, and must end it at one state
        of charge
    :param end_price: the worth of a MWh that is left above the lower margin after the last step
    :param tail: a cost on what the plan leaves behind, if any
    :param ancillary: the reserve market, if the scenario has one. There is then only one path.
    :param plant_offers: for each step, the part of its bid that a limit price may reject. By
        default it is the path's own output.
    :param discharge_limit: a cycle limit, if any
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
    plant_offers: Array | None = None
    discharge_limit: DischargeLimit | None = None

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
        offers = None if scenario.limit_price is None else plant_offers(scenario, episode)
        start = (scenario, episode.table[None], scenario.start_level, due, signing, shared)
        return cls(*start, ancillary=ancillary, plant_offers=offers)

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

    @property
    def is_rejected(self) -> Array:
        """Whether the day-ahead price is below the limit price, by path and step."""
        return self.forward < self.scenario.plant[0].limit_price

    @cached_property
    def rejected_offers(self) -> Array:
        """The plant's offer where the limit price rejects it, and otherwise 0, by path and step."""
        offers = self.wind.clip(0) if self.plant_offers is None else self.plant_offers
        return offers * self.is_rejected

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
    def early_pay(self) -> Array:
        """What a payment at each step's gate is worth in money of its delivery; 0 with no gate."""
        is_open = self.signing >= 0
        if self.scenario.discount == 1:
            return is_open.astype(float)
        early = np.where(is_open, np.arange(len(is_open)) - self.signing, 0)
        return is_open * (self.scenario.discount ** -np.arange(early.max() + 1.0))[early]

    @property
    def premium(self) -> Array:
        """What a path's own contract earns per unit of day-ahead price, in money of its delivery.

        0 marks a step with no choice. It has nothing to do with the setting `premium`.
        """
        return self.early_pay * (self.shared < 0)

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
