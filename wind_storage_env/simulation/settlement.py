"""Holding back the payments that would reveal a price before it is published."""

from collections.abc import Sequence

import numpy as np

from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import LEDGER, OUTCOME_COLUMNS, Paid
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

REWARD = OUTCOME_COLUMNS.index("reward")
PROFIT = OUTCOME_COLUMNS.index("profit")
FORWARD_REVENUE = OUTCOME_COLUMNS.index("forward_revenue")
DUE = OUTCOME_COLUMNS.index("due")
# A part of the profit, as the kernel takes it. `slot` is its place in `owed`, or `AT_ONCE`.
PART = np.dtype([("column", np.int64), ("sign", np.float64), ("slot", np.int64)])
AT_ONCE = -1


def has_late_prices(scenario: Scenario) -> bool:
    """Whether an imbalance price covers several steps, and is published after the last of them."""
    return scenario.timing == "real" and scenario.statistics.late_prices


def pays_on_delivery(scenario: Scenario) -> bool:
    """Whether an env pays for a contract on delivery, since its gate would show a rejection."""
    return scenario.timing == "real" and scenario.limit_price is not None


class LateSettlement:
    """Holds back the payments that would reveal a price before it is published.

    The simulator's outcomes hold nothing back, and all scores are made of them. The envs pass them
    through `settle` on their way to the reward and `info`.

    :param scenario: one that `has_late_prices` or `pays_on_delivery`
    :param size: the number of envs
    :ivar settled: for each env, the number of steps that have been paid for
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.scenario = scenario
        parts = [part for part in LEDGER if part.name in scenario.info_keys]
        late = [part for part in parts if part.paid is Paid.ON_PUBLICATION]
        slots = {part: slot for slot, part in enumerate(late)}
        self._parts = np.array(
            [(OUTCOME_COLUMNS.index(p.name), p.sign, slots.get(p, AT_ONCE)) for p in parts], PART
        )
        self.settled = np.zeros(size, np.int64)
        # By step and env: how many steps have a published price once that step has ended.
        self._published = np.zeros((0, size), np.int64)
        self._owed = np.zeros((0, size, len(late)))  # by step of delivery, env and slot
        self._forward_prices = np.zeros((0, size))  # by step and env
        self._pays_on_delivery = pays_on_delivery(scenario)

    def load(self, envs: Array, episodes: Sequence[Episode]) -> None:
        """Start new episodes, with nothing owed.

        :param envs: the numbers of the envs
        :param episodes: one for each
        """
        missing = max(map(len, episodes)) - len(self._published)
        if missing > 0:
            self._published = np.pad(self._published, ((0, missing), (0, 0)))
            self._owed = np.pad(self._owed, ((0, missing), (0, 0), (0, 0)))
            self._forward_prices = np.pad(self._forward_prices, ((0, missing), (0, 0)))
        for env, episode in zip(envs, episodes, strict=True):
            published = np.arange(1, len(episode) + 1)
            if episode.price_lag is not None and has_late_prices(self.scenario):
                # The last step settles all that is left, since no decision follows it.
                published[:-1] -= episode.price_lag[:-1].astype(int)
            self._published[: len(episode), env] = published
            self._forward_prices[: len(episode), env] = episode.forward_price
        self.settled[envs] = 0

    def unpublished(self, envs: Array) -> Array:
        """How many steps will still wait for their imbalance price once the coming step has ended.

        :param envs: the simulator's, before that step
        :return: a count for each env
        """
        step = np.minimum(envs["step"], envs["length"] - 1)
        return step + 1 - np.maximum(self._published[step, np.arange(len(envs))], self.settled)

    def settle(self, envs: Array, outcomes: Array) -> Array:
        """What the envs are paid in the step that has just been simulated.

        :param envs: the simulator's, after that step
        :param outcomes: of that step, by delivery
        :return: a copy with the payments, the profit and the reward as they fall due
        """
        paid = outcomes.copy()
        scenario = self.scenario
        if self._pays_on_delivery:
            paid[:, FORWARD_REVENUE] = 0.0
        books = (self._parts, self._published, self._owed, self.settled)
        _settle(*books, envs, scenario.discount, scenario.reward_scale, paid)
        if self._pays_on_delivery:
            self._move_to_delivery(envs["step"] - 1, paid)
        return paid

    def _move_to_delivery(self, steps: Array, paid: Array) -> None:
        """Pay for the contracts that were just delivered, in place of those just signed."""
        scenario = self.scenario
        revenue = self._forward_prices[steps, np.arange(len(steps))] * paid[:, DUE]
        # This undoes the discounting of the wait, so the return is still the score.
        with_interest = revenue / scenario.discount ** scenario.timeline.paid_ahead(steps)
        paid[:, FORWARD_REVENUE] = revenue
        paid[:, PROFIT] += revenue
        paid[:, REWARD] += with_interest / scenario.reward_scale


@kernel
def _settle(
    parts: Array,
    published: Array,
    owed: Array,
    settled: Array,
    envs: Array,
    discount: float,
    reward_scale: float,
    outcomes: Array,
) -> None:
    """Move the late parts of `outcomes` into `owed`, and put those that fall due in their place."""
    for i in range(len(envs)):
        now = envs[i].step - 1
        first = settled[i]
        last = max(first, published[now, i])
        profit = interest = 0.0
        for k in range(len(parts)):
            part = parts[k]
            if part.slot != AT_ONCE:
                owed[now, i, part.slot] = outcomes[i, part.column]
                outcomes[i, part.column] = 0.0
                for delivery in range(first, last):
                    amount = owed[delivery, i, part.slot]
                    outcomes[i, part.column] += amount
                    # This undoes the discounting of the wait, so the return is still the score.
                    interest += part.sign * amount * (discount ** (delivery - now) - 1)
            profit += part.sign * outcomes[i, part.column]
        settled[i] = last
        outcomes[i, PROFIT] = profit
        outcomes[i, REWARD] = (profit + interest) / reward_scale
