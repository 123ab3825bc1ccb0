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
from wind_storage_env.drivers.innovations import Role
from wind_storage_env.model.episode import BUY, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

DEGREES: dict[Role, int] = {"market": 0, "wind": 5, "real-time": 3}
EDGE_NODES = np.linspace(-2.5, 2.5, 6)  # scores
SOFTNESS = 0.1  # scores


class Term(NamedTuple):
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


def _step_news(facts: Facts) -> list[Array]:
    (wind,) = _news(facts, "wind", since_gate=False)
    market = [score for functions in _news(facts, "market", False) for score in functions]
    real_time = _news(facts, "real-time", since_gate=False)
    spreads = list(facts.spreads_since_last / price_unit(facts.scenario)) if real_time else []
    # With two real-time factors, the two prices say all that there is.
    further = real_time[0] if len(real_time) == 1 else []
    # The wind decides which of the two prices applies.
    products = [function * spread for function in wind[1:2] for spread in spreads]
    return [*wind, *market, *spreads, *further, *products]


def terms(facts: Facts, guidance: Guidance) -> dict[str, Term]:
    """The terms that a scenario needs, by name.

    :param facts: of some episodes
    :param guidance: what the guide did in them
    :return: the inputs, not yet scaled, and the news
    """
    scenario = facts.scenario
    course = guidance.course
    start = scenario.start_level - scenario.reserve
    stored_before = lagged(course.stored, 1, start)
    # What the battery must deliver if the wind is as forecast, and how far a new plan is from that
    position = course.due - facts.gate_estimate.wind
    regret = facts.planned("cleared")[0] - position
    # With a lead of 1 or more, a step's contract was signed before it.
    before = [facts.before, stored_before, facts.last_estimate.wind - course.due]
    before.append(facts.market.signed.pool(position))
    before += [lagged(guidance.band[..., side], 1) for side in range(2)]
    if facts.plans is not None:
        before.append(facts.market.cleared.pool(regret))
    parts = {"step": (before, _step_news(facts))}

    # With independent steps and known prices, a step's own news is all that is new since its gate.
    if not scenario.statistics.independent or scenario.timing == "real":
        stored_at_gate = course.stored[:, np.maximum(facts.knowledge.gates, 0)]
        stored_at_gate = np.where(facts.knowledge.gates < 0, start, stored_at_gate)
        known = [facts.at_gate, course.due, position, stored_at_gate]
        known.append(lagged(position, scenario.block))
        news = [score for functions in _news(facts, "market", True) for score in functions]
        if facts.plans is not None:
            news.append(facts.plans.news)
        parts["clearing"] = (known, news)

        known = [*known, *news[: len(news) - (facts.plans is not None)]]
        if facts.plans is not None:
            known += [facts.plans.cleared, regret, lagged(regret, 1)]
        real_time = _news(facts, "real-time", since_gate=True)
        spreads = list(facts.spreads_since_gate / price_unit(scenario)) if real_time else []
        parts["spread"] = (known, [*spreads, *(real_time[0] if len(real_time) == 1 else [])])
        (news,) = _news(facts, "wind", since_gate=True)
        if facts.knowledge.latent.normal:
            # A shortfall adds the gap between the two prices to the worth of energy.
            gap = facts.spreads[0] - facts.spreads[1] + 2 * scenario.imbalance_fee
            needs = [course.due]
            if facts.plans is not None:
                needs += [course.due - facts.planned(plan)[0] for plan in ("cleared", "expected")]
            edges = [*_shortfalls(facts, needs), *(function / 4 for function in news[1:4])]
            news = [*news, *(edge * gap / price_unit(scenario) for edge in edges)]
        parts["wind"] = ([*known, *facts.spreads], news)

    if scenario.block > 1:
        seen = [facts.now, stored_before, course.stored, course.stored - stored_before, course.due]
        seen += [guidance.band, facts.paths[:, WIND] - course.due, *facts.gate_estimate.spreads]
        spreads = list(facts.gate_estimate.spreads / price_unit(scenario))
        parts["block"] = (seen, [np.ones(facts.shape), *spreads])

    found = {}
    for name, (inputs, news) in parts.items():
        if news:
            found[name] = Term(columns(inputs, facts.shape), columns(news, facts.shape))
    return found
