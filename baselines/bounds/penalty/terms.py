"""The penalty's terms: each a network's weights on some news, which make prices on decisions.

A price on a decision must have mean 0, given all that is known when that decision is taken. It has
if every piece of news has mean 0, given both that and the inputs from which its weight is computed.

- "step" has the news of each step, and prices the level before it and every open contract.
- "clearing", "spread" and "wind" price one contract by what has changed for its own step since its
  gate. The factors are independent, so each may also read the factors of the terms before it.
- "block" has no news, and may read anything. Its prices sum to 0 over each block, so they cost a
  flat contract nothing. They keep the clairvoyant, whose contracts need not be flat, near to that.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtr

from baselines.bounds.penalty.facts import Facts, columns, lagged
from baselines.bounds.penalty.guide import Guidance
from baselines.bounds.penalty.pipeline import Course
from wind_storage_env.drivers.innovations import Role
from wind_storage_env.model.episode import BUY, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

DEGREES: dict[Role, int] = {"market": 0, "wind": 5, "real-time": 3}  # of the polynomials
Parts = tuple[list[Array], list[Array]]  # a `PenaltyTerm`, before its arrays are put side by side
EDGE_NODES = np.linspace(-2.5, 2.5, 6)  # scores
SOFTNESS = 0.1  # scores


class PenaltyTerm(NamedTuple):
    """A network's inputs and the news that it weighs, each by episode, step and column."""

    inputs: Array
    news: Array


def price_unit(scenario: Scenario) -> float:
    """The size of a surprise in the worth of energy, to which the networks' outputs are scaled."""
    statistics = scenario.statistics
    spread = (statistics.mean[BUY] - statistics.mean[SELL]).mean() + 2 * scenario.imbalance_fee
    return float(spread + statistics.std[BUY].mean()) / 8 or 1.0


def _functions(score: Array, revealed: Array, degree: int) -> list[Array]:
    """A standard normal score, and Legendre polynomials of its probability, each of variance 1."""
    uniform = erf(score / np.sqrt(2))
    polynomials = [np.ones_like(score), uniform]
    for n in range(1, degree):
        polynomials.append(
            ((2 * n + 1) * uniform * polynomials[n] - n * polynomials[n - 1]) / (n + 1)
        )
    return [
        score,
        *(polynomials[n] * ((2 * n + 1) ** 0.5 * revealed) for n in range(1, degree + 1)),
    ]


def _news(facts: Facts, role: Role, since_gate: bool) -> list[list[Array]]:
    """For each factor of a role, functions of what it reveals in a step, or since its gate."""
    knowledge = facts.knowledge
    degree = DEGREES[role] if knowledge.latent.normal else 0
    found = []
    for factor in knowledge.of_role(role).values():
        if since_gate:
            score, revealed = factor.surprise(knowledge.steps, knowledge.gates)
        else:
            score, revealed = factor.news(knowledge.steps)
        found.append(_functions(score, revealed, degree))
    return found


def _shortfalls(facts: Facts, needs: list[Array]) -> list[Array]:
    """Whether the wind fell short of each of `needs`, less the chance of that at the gate.

    The edge is softened, as a battery softens it. Any edge has an exact mean, so it does not matter
    that the score at which the wind meets a need is only found roughly.
    """
    knowledge = facts.knowledge
    ((name, factor),) = knowledge.of_role("wind").items()
    surprise, revealed = factor.surprise(knowledge.steps, knowledge.gates)
    mean, deviation = factor.forecast(knowledge.steps, knowledge.gates)
    winds = [
        knowledge.latent.wind(facts.gate_scores | {name: mean + node * deviation}, knowledge.steps)
        for node in EDGE_NODES
    ]
    found = []
    for need in needs:
        cells = sum(
            ((need - low) / (high - low + 1e-9)).clip(0, 1) for low, high in pairwise(winds)
        )
        edge = EDGE_NODES[0] + cells * (EDGE_NODES[1] - EDGE_NODES[0])
        short = ndtr((edge - surprise) / SOFTNESS) - ndtr(edge / np.hypot(1, SOFTNESS))
        found.append(short * revealed)
    return found


def _real_time_news(facts: Facts, since_gate: bool) -> tuple[list[Array], list[Array]]:
    """The change in the two expected real-time prices, and further functions of their factor."""
    factors = _news(facts, "real-time", since_gate)
    if not factors:
        return [], []
    changes = facts.spreads_since_gate if since_gate else facts.spreads_since_last
    # With a factor for each price, the prices say all that there is.
    return list(changes / price_unit(facts.scenario)), factors[0] if len(factors) == 1 else []


def _market_news(facts: Facts, since_gate: bool) -> list[Array]:
    return [score for functions in _news(facts, "market", since_gate) for score in functions]


def _stored_before(facts: Facts, course: Course) -> Array:
    return lagged(course.stored, 1, facts.scenario.start_level - facts.scenario.reserve)


def _position(facts: Facts, course: Course) -> Array:
    """What the battery must deliver if the wind is as it was forecast at the gate."""
    return course.due - facts.gate_estimate.wind


def _regret(facts: Facts, course: Course) -> Array:
    """How much more than that it would deliver at the prices that cleared."""
    return facts.planned("cleared")[0] - _position(facts, course)


def _step_term(facts: Facts, guidance: Guidance) -> Parts:
    course = guidance.course
    # With a lead of 1 or more, a step's contract was signed before it.
    inputs = [facts.before, _stored_before(facts, course), facts.last_estimate.wind - course.due]
    inputs.append(facts.market.signed.pool(_position(facts, course)))
    inputs += [lagged(guidance.band[..., side], 1) for side in range(2)]
    if facts.plans is not None:
        inputs.append(facts.market.cleared.pool(_regret(facts, course)))

    (wind,) = _news(facts, "wind", since_gate=False)
    prices, further = _real_time_news(facts, since_gate=False)
    # The wind decides which of the two prices applies.
    products = [function * price for function in wind[1:2] for price in prices]
    return inputs, [*wind, *_market_news(facts, since_gate=False), *prices, *further, *products]


def _wind_news(facts: Facts, course: Course) -> list[Array]:
    """Functions of each step's wind that have mean 0 at its gate, whatever the prices do."""
    scenario = facts.scenario
    (functions,) = _news(facts, "wind", since_gate=True)
    if not facts.knowledge.latent.normal:
        return functions
    needs = [course.due]
    if facts.plans is not None:
        needs += [course.due - facts.planned(plan)[0] for plan in ("cleared", "expected")]
    edges = [*_shortfalls(facts, needs), *(function / 4 for function in functions[1:4])]
    # A shortfall adds the gap between the two prices to the worth of energy.
    gap = facts.spreads[0] - facts.spreads[1] + 2 * scenario.imbalance_fee
    return [*functions, *(edge * gap / price_unit(scenario) for edge in edges)]


def _contract_terms(facts: Facts, course: Course) -> dict[str, Parts]:
    scenario = facts.scenario
    gates = facts.knowledge.gates
    start = scenario.start_level - scenario.reserve
    stored_at_gate = np.where(gates < 0, start, course.stored[:, np.maximum(gates, 0)])
    position = _position(facts, course)
    at_gate = [facts.at_gate, course.due, position, stored_at_gate]
    at_gate.append(lagged(position, scenario.block))

    market = _market_news(facts, since_gate=True)
    cleared = [*at_gate, *market]
    if facts.plans is not None:
        market = [*market, facts.plans.news]
        regret = _regret(facts, course)
        cleared += [facts.plans.cleared, regret, lagged(regret, 1)]
    prices, further = _real_time_news(facts, since_gate=True)
    return {
        "clearing": (at_gate, market),
        "spread": (cleared, [*prices, *further]),
        "wind": ([*cleared, *facts.spreads], _wind_news(facts, course)),
    }


def _block_term(facts: Facts, guidance: Guidance) -> Parts:
    course = guidance.course
    before = _stored_before(facts, course)
    spreads = facts.gate_estimate.spreads
    inputs = [facts.now, before, course.stored, course.stored - before, course.due]
    inputs += [guidance.band, facts.paths[:, WIND] - course.due, *spreads]
    return inputs, [np.ones(facts.shape), *spreads / price_unit(facts.scenario)]


def terms(facts: Facts, guidance: Guidance) -> dict[str, PenaltyTerm]:
    """The terms that a scenario needs, by name.

    :param facts: of some episodes
    :param guidance: what the guide did in them
    :return: the inputs, not yet scaled, and the news
    """
    scenario = facts.scenario
    parts = {"step": _step_term(facts, guidance)}
    # With independent steps and known prices, a step's own news is all that is new since its gate.
    if not scenario.statistics.independent or scenario.timing == "real":
        parts |= _contract_terms(facts, guidance.course)
    if scenario.block > 1:
        parts["block"] = _block_term(facts, guidance)
    return {
        name: PenaltyTerm(columns(inputs, facts.shape), columns(news, facts.shape))
        for name, (inputs, news) in parts.items()
        if news
    }
