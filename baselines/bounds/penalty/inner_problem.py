"""The inner problem: the best perfect-foresight plan when every decision has a penalty price.

Any prices give a valid bound, so they are fitted with those rules off. The cvxpy program then
solves each scored episode under every rule.

Profit is linear in those prices, so the expected revenue of an offer is that at the price which was
expected at the gate. The perfect-foresight planner is paid that price.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.penalty.features import lagged
from baselines.bounds.penalty.information import Decisions, Information, MarketCalendar
from baselines.planning.problem import Problem, usable_energy
from baselines.planning.program import Program
from baselines.planning.solvers import backward_recursion
from baselines.supported_rules import ANCILLARY, IMPACT
from wind_storage_env.model.episode import ANCILLARY_PRICES, FORWARD, unchecked_episode
from wind_storage_env.model.reserve import stored_for
from wind_storage_env.model.reserve_prices import episode_prices, priced_directions
from wind_storage_env.model.rules import retained_above_reserve
from wind_storage_env.model.scenario import RULES, Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# Neither tells a policy anything of the wind or prices, and profit stays linear in their prices.
BY_PROGRAM = ANCILLARY | IMPACT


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
        scores, levels, due = backward_recursion.plans(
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


def without_program_rules(scenario: Scenario) -> Scenario:
    """`scenario` without the rules that only the program handles."""
    return scenario.replace(**{rule: RULES[rule] for rule in scenario.rules & BY_PROGRAM})


def solve_by_program(
    scenario: Scenario, path: Array, capacity_prices: Array, prices: Prices, reference: Decisions
) -> float:
    """As `InnerProblem.solve`, for one episode and with flat contracts.

    :param scenario: with all its rules
    :param path: the wind and prices of the inner problem
    :param capacity_prices: its reserve capacity prices, by direction and step
    :param prices: on the decisions, by step
    :param reference: the decisions from which the payments are counted
    :return: the best score with the payments
    """
    episode = unchecked_episode(path, **dict(zip(ANCILLARY_PRICES, capacity_prices, strict=True)))
    problem = Problem.of_episode(scenario, episode)
    program = Program(problem)
    program.profit += (prices.due * program.discounts) @ (program.contracts[0] - reference.due)
    program.profit += (prices.stored * program.discounts) @ (program.stored[0] - reference.stored)
    return program.plan(problem).value


class ReservePenalty:
    """The penalty on some episodes. It is 0 with no reserve market, and for a custom driver.

    :param scenario: with all its rules
    :param info: of the episodes
    :ivar expected: by episode, direction and step: `episode_prices`, as expected at the gate
    :ivar controls: a control variate by episode: what a constant offer earns beyond its mean at
        those prices. High prices persist for weeks, so subtracting this removes most of the scores'
        variance.
    """

    def __init__(self, scenario: Scenario, info: Information) -> None:
        market = MarketCalendar(scenario)
        self._paid_hours = scenario.step_hours * market.premium * market.discounts
        self._cleared = np.array([episode_prices(scenario, each) for each in info.episodes])
        self.expected = self._cleared.copy()
        usual = self._cleared.copy()
        for direction in priced_directions(scenario):
            name = ANCILLARY_PRICES[direction]
            if factor := info.factors.get(name):
                mean, deviation = factor.forecast(info.steps, info.gates)
                self.expected[:, direction] = info.latent.capacity_price(name, mean, deviation)
                blind = np.zeros((1, scenario.steps)), np.ones(scenario.steps)
                usual[:, direction] = info.latent.capacity_price(name, *blind)
        self.controls = _steady_offer(scenario) * (self.expected - usual).sum(1) @ self._paid_hours

    def charges(self, sold: Array) -> Array:
        """What a policy pays in each episode.

        :param sold: by episode, direction and step: its MW
        :return: amounts whose mean is 0, unless it sees the prices before they clear
        """
        surprise = (sold * (self._cleared - self.expected)).sum(1) @ self._paid_hours
        return surprise + self.controls


def _steady_offer(scenario: Scenario) -> float:
    """Roughly the MW that the battery can always hold. The bound is valid for any value."""
    (plant,) = scenario.plant
    by_energy = usable_energy(scenario) / stored_for(scenario, 1.0)
    return float(min(scenario.ancillary_limit, plant["power"] / scenario.step_hours, by_energy))
