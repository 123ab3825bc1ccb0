"""The reserve market's part of a planning problem. Arrays have the rows `UP` and `DOWN`."""

from dataclasses import dataclass

import numpy as np

from wind_storage_env.model.episode import DOWN, UP
from wind_storage_env.model.scenario import Scenario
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
