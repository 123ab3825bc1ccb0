"""The inner problem: perfect foresight with a price on each decision, by backward recursion."""

from typing import NamedTuple

import numpy as np

from baselines.bounds.penalty.facts import lagged
from baselines.bounds.penalty.pipeline import Decisions, MarketCalendar
from baselines.planning import sweep
from wind_storage_env.model.conversions import retained_above_reserve
from wind_storage_env.model.episode import FORWARD
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel


@kernel
def _sums_ahead(values: Array, decay: float) -> Array:
    """For each row and step, the sum of the values from there on, each times `decay` a step."""
    sums = values.copy()
    for i in range(len(sums)):
        for t in range(sums.shape[1] - 2, -1, -1):
            sums[i, t] += decay * sums[i, t + 1]
    return sums


DUAL_ROUNDS = 40


class Prices(NamedTuple):
    """The payment for a MWh more than the reference policy's, by episode and step, undiscounted.

    :param due: in the step's contract
    :param stored: in the battery after the step
    """

    due: Array
    stored: Array


class InnerProblem:
    """A scenario's inner problem, relaxed so that contracts may vary within their blocks.

    :param scenario: the battery and the market
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.market = MarketCalendar(scenario)
        self.discounts = self.market.discounts
        self.start = scenario.start_level - scenario.reserve
        self.plant = scenario.plant.copy()
        # The prices go into the forward price, whose sign then cannot limit curtailment.
        self.plant["prices_hidden"] = 0

    def payments(self, prices: Prices, decisions: Decisions, reference: Decisions) -> Array:
        """The payment in each episode for the differences of `decisions` from the `reference`."""
        on_contracts = prices.due * (decisions.due - reference.due)
        on_stored = prices.stored * (decisions.stored - reference.stored)
        return (on_contracts + on_stored) @ self.discounts

    def solve(self, paths: Array, prices: Prices, reference: Decisions) -> tuple[Array, Decisions]:
        """The best score with those payments in each episode, and the decisions that reach it.

        :param paths: by episode, series and step
        :param prices: on the decisions
        :param reference: the decisions from which the payments are counted
        :return: the scores and the decisions
        """
        scenario = self.scenario
        premium = self.market.premium
        paths = paths.copy()
        paths[:, FORWARD] += prices.due / np.where(premium > 0, premium, np.inf)
        # The recursion pays per MWh discharged, which lowers every later state of charge.
        kept = scenario.discount * scenario.retention
        bonus = -_sums_ahead(np.ascontiguousarray(prices.stored, float), kept)
        nothing_due = np.zeros(scenario.steps)
        scores, levels, due = sweep.plans(
            self.plant, paths, nothing_due, premium, float(self.start), 0.0, bonus
        )
        before = lagged(reference.stored, 1, self.start)
        falls = retained_above_reserve(scenario, before) - reference.stored
        scores -= (prices.due * reference.due + bonus * falls) @ self.discounts
        return scores, Decisions(due, levels - scenario.reserve)

    def lowest(self, paths: Array, prices: Prices, reference: Decisions, unit: float) -> Array:
        """The scores of `solve`, lowered towards those with flat contracts.

        Prices that sum to 0 over each block cost a flat contract nothing, so any such prices give a
        bound. These are Lagrange multipliers, which subgradient descent adjusts to each episode.

        :param paths: by episode, series and step
        :param prices: on the decisions
        :param reference: the decisions from which the payments are counted
        :param unit: the size of a first change in a price
        :return: the least score that was found for each episode
        """
        best, decisions = self.solve(paths, prices, reference)
        due = prices.due.copy()
        drift = np.zeros_like(due)
        for round_ in range(DUAL_ROUNDS if self.scenario.block > 1 else 0):
            uneven = decisions.due - self.market.block_means(decisions.due)
            size = np.sqrt(self.market.block_means(uneven**2)) + 1e-12
            drift = 0.5 * drift + uneven / size * (size > 1e-9)
            due -= unit * 0.02 ** (round_ / DUAL_ROUNDS) * drift
            scores, decisions = self.solve(paths, prices._replace(due=due), reference)
            best = np.minimum(best, scores)
        return best
