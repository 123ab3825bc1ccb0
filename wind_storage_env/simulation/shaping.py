"""The arithmetic of `ShapedReward` and `BalanceAction`, for every env of a simulator."""

from typing import Any, NamedTuple

import numpy as np

from wind_storage_env.model.actions import Actions
from wind_storage_env.model.episode import FORWARD, WIND
from wind_storage_env.model.kernel_arrays import DUE, REJECTED_OFFER
from wind_storage_env.model.rules import balancing_level
from wind_storage_env.model.terms import imbalance_when_rejected, rejected_energy
from wind_storage_env.simulation.settlement import pays_on_delivery
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.support.checks import Array, number


def balancing_share(simulator: Simulator) -> Array:
    """The share of the capacity at which each env's battery takes up all the imbalance it can."""
    scenario = simulator.scenario
    # An env that has ended has no step to read, and its action is ignored.
    steps = np.where(simulator.ended, 0, simulator.envs["step"])
    now = simulator.table[steps, :, np.arange(simulator.size)]
    imbalance = now[:, WIND] - now[:, DUE]
    if scenario.limit_price is not None:
        due = now[:, DUE] - rejected_energy(scenario.plant[0], now[:, DUE], now[:, REJECTED_OFFER])
        is_rejected = now[:, FORWARD] < scenario.limit_price
        imbalance = np.where(is_rejected, imbalance_when_rejected(now[:, WIND], due), imbalance)
    level = balancing_level(scenario, simulator.envs["level"], imbalance)
    return (level / (scenario.capacity or 1.0)).clip(0, 1)


def offset_actions(layout: Actions, actions: Any, balancing: Array) -> Array:
    """The envs' own actions for those whose target is an offset from balancing.

    :param layout: the scenario's
    :param actions: a row for each env
    :param balancing: the `balancing_share` of each env
    :return: a new array
    """
    actions = checked_action(actions, (len(balancing), layout.size)).copy()
    if np.isfinite(actions).all():  # otherwise clipping would hide what the env must refuse
        share = balancing + actions[:, layout.level].clip(-1, 1)
        actions[:, layout.level] = 2 * share.clip(0, 1) - 1
    return actions


def balanced_actions(simulator: Simulator, actions: Any) -> Array:
    """The actions of a simulator's envs for those of `BalanceAction`."""
    return offset_actions(simulator.scenario.actions, actions, balancing_share(simulator))


def checked_price(price: float | str | None) -> float | str | None:
    """`price`, if `ShapedReward` takes it."""
    return price if price in (None, "forward") else number('price (or "forward")', price)


class _Worth(NamedTuple):
    """What things are worth at one step of each env, in units of reward. After the end, nothing.

    :param wind: all of that step's
    :param per_level: a stored MWh
    :param prices: a MWh delivered in that step and in each later one of the pipeline
    :param owed: all the open contracts, discounted
    """

    wind: Array
    per_level: Array
    prices: Array
    owed: Array


class Shaping:
    """The terms of the shaped reward, in units of reward.

    :param simulator: whose envs they are of
    :param price: as for `ShapedReward`
    """

    def __init__(self, simulator: Simulator, price: float | str | None = None) -> None:
        self.simulator = simulator
        scenario = simulator.scenario
        statistics = scenario.statistics
        self.prices: Array | None = None  # by phase; None for the episode's own forward prices
        if price is None and (statistics.independent or scenario.timeline.period == 1):
            self.prices = statistics.mean[FORWARD]
        elif price not in (None, "forward"):
            self.prices = np.array([checked_price(price)])
        self.ahead = np.arange(scenario.timeline.window - 1)
        self.discounts = scenario.discount**self.ahead
        self.env_numbers = np.arange(simulator.size)[:, None]

    def _worth(self, step: Array) -> _Worth:
        table = self.simulator.table
        steps = step[:, None] + self.ahead
        inside = steps < self.simulator.envs["length"][:, None]
        steps = steps * inside  # past the end any step will do, since its price is made 0
        if self.prices is None:
            forward = table[steps, FORWARD, self.env_numbers]
        else:
            forward = self.prices[steps % len(self.prices)]
        prices = inside * forward / self.simulator.scenario.reward_scale
        if self.prices is None:  # holding energy is then paid each rise of the price as it comes
            per_level = prices[:, 0]
        else:
            per_level = prices.sum(1) / np.maximum(inside.sum(1), 1)
        wind = prices[:, 0] * table[steps[:, 0], WIND, self.env_numbers[:, 0]]
        if self.simulator.settlement is not None and pays_on_delivery(self.simulator.scenario):
            prices = np.zeros_like(prices)  # no contract is paid for in advance, so none is owed
        owed = (prices * table[steps, DUE, self.env_numbers]) @ self.discounts
        return _Worth(wind, per_level, prices, owed)

    def terms(self) -> tuple[Array, Array]:
        """The worth of this step's wind, and the potential. Both are 0 once an episode ends."""
        envs = self.simulator.envs
        worth = self._worth(envs["step"])
        return worth.wind, envs["level"] * worth.per_level - worth.owed

    def bonus(self, wind: Array, potential: Array) -> Array:
        """What to add to the rewards of the step that was just taken, given `terms` before it."""
        _, next_potential = self.terms()
        return self.simulator.scenario.discount * next_potential - potential - wind

    def bonus_weights(self) -> Array:
        """The coming step's `bonus`, as weights of 1, the next state of charge and each contract.

        This form is for a vector env, which may have reset an env by the time its step returns.
        """
        scenario = self.simulator.scenario
        wind, potential = self.terms()
        after = self._worth(self.simulator.envs["step"] + 1)
        # Seen from the next step, the new contracts begin `lead - 1` steps ahead.
        deliveries = (after.prices * self.discounts)[:, scenario.lead - 1 :]
        per_contract = deliveries.reshape(-1, scenario.count, scenario.block).sum(2)
        weights = scenario.discount * np.column_stack([-after.owed, after.per_level, -per_contract])
        weights[:, 0] -= potential + wind
        return weights
