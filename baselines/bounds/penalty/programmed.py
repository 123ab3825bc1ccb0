"""The inner problem under rules that the backward recursion cannot handle.

Any prices give a valid bound, so they are fitted with those rules off. The cvxpy program then
solves each scored episode under every rule.
"""

from baselines.bounds.penalty.pipeline import Decisions
from baselines.bounds.penalty.relaxed import Prices
from baselines.handling import ANCILLARY, IMPACT
from baselines.planning.problem import Problem
from baselines.planning.program import Program
from wind_storage_env.model.episode import ANCILLARY_PRICES, unchecked_episode
from wind_storage_env.model.scenario import RULES, Scenario
from wind_storage_env.support.checks import Array

# Neither tells a policy anything of the wind or prices, and profit stays linear in their prices.
BY_PROGRAM = ANCILLARY | IMPACT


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
