"""The penalty's terms. In each, a network weighs some innovations to put prices on decisions.

A price must have mean 0, given all that is known when its decision is taken. That holds if each
innovation has mean 0, given both that information and the inputs of its weight.

- "step" has each step's innovations, and prices the state of charge and all open contracts.
- "clearing", "spread" and "wind" price one contract by the revision of its own step's forecast
  since its gate. The factors are independent, so each term may read those of the terms before it.
- "block" has no innovations, and may read anything. Its prices sum to 0 over each block, so they
  cost a flat contract nothing. They keep the inner problem's contracts nearly flat.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtr

from baselines.bounds.penalty.features import Features, columns, lagged
from baselines.bounds.penalty.information import Decisions, MarketCalendar
from baselines.bounds.penalty.inner_problem import Prices
from baselines.bounds.penalty.network import Activations, Perceptron, Trainer
from baselines.bounds.penalty.reference_policy import ReferenceRun
from wind_storage_env.drivers.kalman import Role
from wind_storage_env.model.episode import BUY, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

DEGREES: dict[Role, int] = {"market": 0, "wind": 5, "real-time": 3}  # of the polynomials
Parts = tuple[list[Array], list[Array]]  # a `PenaltyTerm`, before its arrays are put side by side
EDGE_NODES = np.linspace(-2.5, 2.5, 6)  # scores
SOFTNESS = 0.1  # scores

STEP_WIDTH = 64
WIDTH = 32  # of the other networks


class PenaltyTerm(NamedTuple):
    """A network's inputs and the innovations that it weighs, by episode, step and column."""

    inputs: Array
    innovations: Array


def price_unit(scenario: Scenario) -> float:
    """A typical change in the value of energy, to which the networks' outputs are scaled."""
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


def _innovations(features: Features, role: Role, since_gate: bool) -> list[list[Array]]:
    """For each factor of a role, functions of what it reveals in a step, or since its gate."""
    info = features.info
    degree = DEGREES[role] if info.latent.normal else 0
    found = []
    for factor in info.of_role(role).values():
        if since_gate:
            score, revealed = factor.surprise(info.steps, info.gates)
        else:
            score, revealed = factor.innovation(info.steps)
        found.append(_functions(score, revealed, degree))
    return found


def _shortfalls(features: Features, needs: list[Array]) -> list[Array]:
    """Whether the wind fell short of each of `needs`, less the probability of that at the gate.

    The indicator is smoothed, as a battery smooths it. Its mean is exact for any threshold, so the
    score at which the wind meets a need only has to be found roughly.
    """
    info = features.info
    ((name, factor),) = info.of_role("wind").items()
    surprise, revealed = factor.surprise(info.steps, info.gates)
    mean, deviation = factor.forecast(info.steps, info.gates)
    winds = [
        info.latent.wind(features.gate_scores | {name: mean + node * deviation}, info.steps)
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


def _real_time_innovations(features: Features, since_gate: bool) -> tuple[list[Array], list[Array]]:
    """The change in the two expected real-time prices, and further functions of their factor."""
    factors = _innovations(features, "real-time", since_gate)
    if not factors:
        return [], []
    changes = features.spreads_since_gate if since_gate else features.spreads_since_last
    # With a factor for each price, the prices say all that there is.
    return list(changes / price_unit(features.scenario)), factors[0] if len(factors) == 1 else []


def _market_scores(features: Features, since_gate: bool) -> list[Array]:
    return [score for each in _innovations(features, "market", since_gate) for score in each]


def _stored_before(features: Features, decisions: Decisions) -> Array:
    return lagged(decisions.stored, 1, features.scenario.start_level - features.scenario.reserve)


def _position(features: Features, decisions: Decisions) -> Array:
    """What the battery must deliver if the wind is as it was forecast at the gate."""
    return decisions.due - features.gate_estimate.wind


def _regret(features: Features, decisions: Decisions) -> Array:
    """How much more than that it would deliver at the prices that cleared."""
    return features.planned("cleared")[0] - _position(features, decisions)


def _step_term(features: Features, rollout: ReferenceRun) -> Parts:
    decisions = rollout.decisions
    # With a lead of 1 or more, a step's contract was signed before it.
    inputs = [features.before, _stored_before(features, decisions)]
    inputs.append(features.last_estimate.wind - decisions.due)
    inputs.append(features.market.signed.pool(_position(features, decisions)))
    inputs += [lagged(rollout.band[..., side], 1) for side in range(2)]
    if features.plans is not None:
        inputs.append(features.market.cleared.pool(_regret(features, decisions)))

    (wind,) = _innovations(features, "wind", since_gate=False)
    prices, further = _real_time_innovations(features, since_gate=False)
    # The wind decides which of the two prices applies.
    products = [function * price for function in wind[1:2] for price in prices]
    market = _market_scores(features, since_gate=False)
    return inputs, [*wind, *market, *prices, *further, *products]


def _wind_innovations(features: Features, decisions: Decisions) -> list[Array]:
    """Functions of each step's wind that have mean 0 at its gate, whatever the prices do."""
    scenario = features.scenario
    (functions,) = _innovations(features, "wind", since_gate=True)
    if not features.info.latent.normal:
        return functions
    needs = [decisions.due]
    if features.plans is not None:
        needs += [decisions.due - features.planned(plan)[0] for plan in ("cleared", "expected")]
    edges = [*_shortfalls(features, needs), *(function / 4 for function in functions[1:4])]
    # A shortfall adds the spread between the two prices to the value of energy.
    spread = features.spreads[0] - features.spreads[1] + 2 * scenario.imbalance_fee
    return [*functions, *(edge * spread / price_unit(scenario) for edge in edges)]


def _contract_terms(features: Features, decisions: Decisions) -> dict[str, Parts]:
    scenario = features.scenario
    gates = features.info.gates
    start = scenario.start_level - scenario.reserve
    stored_at_gate = np.where(gates < 0, start, decisions.stored[:, np.maximum(gates, 0)])
    position = _position(features, decisions)
    at_gate = [features.at_gate, decisions.due, position, stored_at_gate]
    at_gate.append(lagged(position, scenario.block))

    market = _market_scores(features, since_gate=True)
    cleared = [*at_gate, *market]
    if features.plans is not None:
        market = [*market, features.plans.innovations]
        regret = _regret(features, decisions)
        cleared += [features.plans.cleared, regret, lagged(regret, 1)]
    prices, further = _real_time_innovations(features, since_gate=True)
    return {
        "clearing": (at_gate, market),
        "spread": (cleared, [*prices, *further]),
        "wind": ([*cleared, *features.spreads], _wind_innovations(features, decisions)),
    }


def _block_term(features: Features, rollout: ReferenceRun) -> Parts:
    decisions = rollout.decisions
    before = _stored_before(features, decisions)
    spreads = features.gate_estimate.spreads
    inputs = [features.now, before, decisions.stored, decisions.stored - before, decisions.due]
    inputs += [rollout.band, features.paths[:, WIND] - decisions.due, *spreads]
    return inputs, [np.ones(features.shape), *spreads / price_unit(features.scenario)]


def terms(features: Features, rollout: ReferenceRun) -> dict[str, PenaltyTerm]:
    """The terms that a scenario needs, by name.

    :param features: of some episodes
    :param rollout: what the reference policy did in them
    :return: the inputs, not yet scaled, and the innovations
    """
    scenario = features.scenario
    parts = {"step": _step_term(features, rollout)}
    # With independent steps and known prices, nothing is revealed between gate and delivery.
    if not scenario.statistics.independent or scenario.timing == "real":
        parts |= _contract_terms(features, rollout.decisions)
    if scenario.block > 1:
        parts["block"] = _block_term(features, rollout)
    return {
        name: PenaltyTerm(columns(inputs, features.shape), columns(innovations, features.shape))
        for name, (inputs, innovations) in parts.items()
        if innovations
    }


class Pricing:
    """The penalty's networks, on one scenario.

    :param scenario: the market
    :param networks: by the name of their term. `add_networks` fills in a new set.
    """

    def __init__(self, scenario: Scenario, networks: dict[str, Perceptron]) -> None:
        self.networks = networks
        self.market = MarketCalendar(scenario)
        self.unit = price_unit(scenario)
        self.hats = self.market.signed

    def add_networks(self, terms: dict[str, PenaltyTerm], rng: np.random.Generator) -> None:
        """Add a network that sets no price for each of a sample's `terms`."""
        for name, (inputs, innovations) in terms.items():
            # A step's innovations price the state of charge and each hat of the open contracts.
            width, prices = (STEP_WIDTH, 1 + self.hats.count) if name == "step" else (WIDTH, 1)
            self.networks[name] = Perceptron.new(inputs, width, prices * innovations.shape[-1], rng)

    def scaled(self, terms: dict[str, PenaltyTerm]) -> dict[str, PenaltyTerm]:
        """`terms` with their inputs as the networks take them."""
        return {
            name: PenaltyTerm(self.networks[name].scaled(inputs), innovations)
            for name, (inputs, innovations) in terms.items()
        }

    def _within_blocks(self, values: Array) -> Array:
        return values - self.market.block_means(values)

    def prices(self, terms: dict[str, PenaltyTerm]) -> tuple[Prices, Activations]:
        """The prices for `scaled` terms, and the networks' activations."""
        activations = {}
        sums = {}
        for name, (inputs, innovations) in terms.items():
            activations[name] = self.networks[name].activations(inputs)
            episodes, steps, count = innovations.shape
            weights = activations[name][-1].reshape(episodes, steps, -1, count)
            sums[name] = self.unit * np.einsum("etpn,etn->etp", weights, innovations).astype(float)
        by_step = sums.pop("step")
        stored = np.zeros(by_step.shape[:2])
        stored[:, :-1] = by_step[:, 1:, 0]
        due = self.hats.spread(by_step[..., 1:])
        for name, values in sums.items():
            due += self._within_blocks(values[..., 0]) if name == "block" else values[..., 0]
        return Prices(due * self.market.open, stored), activations

    def learn(
        self,
        terms: dict[str, PenaltyTerm],
        activations: Activations,
        excess: Decisions,
        trainer: Trainer,
    ) -> None:
        """Take one step down the bound, whose slope in a price is the decision that it is paid on.

        :param terms: as they were given to `prices`
        :param activations: what that returned
        :param excess: the inner problem's decisions less the reference policy's, weighted by step
        :param trainer: of these networks
        """
        for name, (_, innovations) in terms.items():
            if name == "step":
                slopes = np.zeros((*excess.due.shape, 1 + self.hats.count))
                slopes[:, 1:, 0] = excess.stored[:, :-1]
                slopes[..., 1:] = self.hats.pool(excess.due)
            else:
                due = self._within_blocks(excess.due) if name == "block" else excess.due
                slopes = due[..., None]
            by_weight = np.einsum("etp,etn->etpn", slopes.astype(np.float32), innovations)
            trainer.step(name, activations[name], by_weight)
