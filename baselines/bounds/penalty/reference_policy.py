"""The reference policy: a small fitted policy, at whose decisions the penalty is linearised.

The effect of an innovation on the value of energy depends on a good policy's state of charge and
open contracts. One network gives each bid, and another a band of states of charge within which the
battery absorbs imbalances. Both are trained on the gradient of the profit. A poor reference policy
loosens the bound, but cannot make it wrong.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.penalty.features import Features, columns
from baselines.bounds.penalty.information import Decisions, MarketCalendar
from baselines.bounds.penalty.network import Activations, Perceptron, Trainer
from baselines.planning.problem import usable_energy
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import (
    clip,
    drawn_by,
    limited_move,
    move_by,
    penalised,
    retained,
    settled,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

WIDTH = 32
HALF_BAND = 0.3  # of the battery, before training
DIFFERENCE = 0.03  # of a decision's range: finite differences this wide smooth the kinks
LEVEL, DUE, FLOOR, CEILING = range(4)  # what a step's outcome depends on


@inlined
def _outcome(plant: Plant, path: Array, t: int, given: Array) -> tuple[float, float]:
    """The state of charge after a step, and the step's real-time profit, without curtailment."""
    wind = path[WIND, t]
    buy = path[BUY, t]
    sell = path[SELL, t]
    due = clip(given[DUE], plant.min_contract, plant.max_contract)
    kept = retained(plant, clip(given[LEVEL], plant.reserve, plant.capacity - plant.reserve))
    target = clip(kept + move_by(plant, wind - due), given[FLOOR], given[CEILING])
    move = limited_move(plant, kept, target, wind, due, 0.0)
    drawn = drawn_by(plant, move)
    imbalance = wind - drawn - due
    revenue, cost = settled(imbalance, buy, sell)
    cost += plant.imbalance_fee * abs(imbalance) + plant.cycle_cost * max(-drawn, 0.0)
    if plant.trade_limit < np.inf:
        cost += penalised(plant, imbalance, wind, buy, sell)[1]
    return kept + move, revenue - cost


@kernel
def _simulate(plants: Array, paths: Array, given: Array, start: float, profits: Array) -> None:
    """Fill in the `LEVEL` of `given`, which is by episode and step, and one step past the end."""
    for episode in range(len(paths)):
        given[episode, 0, LEVEL] = start
        for t in range(paths.shape[2]):
            level, profits[episode, t] = _outcome(plants[0], paths[episode], t, given[episode, t])
            given[episode, t + 1, LEVEL] = level


@kernel
def _slopes(plants: Array, paths: Array, given: Array, lows: Array, highs: Array) -> Array:
    """The gradient of the real-time profit from each step on, in each entry of `given`."""
    plant = plants[0]
    slopes = np.zeros_like(given)
    shifted = np.empty(4)
    for episode in range(len(paths)):
        path = paths[episode]
        for t in range(paths.shape[2] - 1, -1, -1):
            level_value = plant.discount * slopes[episode, t + 1, LEVEL]
            for entry in range(4):
                shifted[entry] = given[episode, t, entry]
            for entry in range(4):
                center = shifted[entry]
                step_size = DIFFERENCE * (highs[entry] - lows[entry])
                above = min(center + step_size, highs[entry])
                below = max(center - step_size, lows[entry])
                if above > below:
                    shifted[entry] = above
                    high_level, high_profit = _outcome(plant, path, t, shifted)
                    shifted[entry] = below
                    low_level, low_profit = _outcome(plant, path, t, shifted)
                    change = high_profit - low_profit + level_value * (high_level - low_level)
                    slopes[episode, t, entry] = change / (above - below)
                shifted[entry] = center
    return slopes


class ReferenceRun(NamedTuple):
    """What the reference policy did in some episodes.

    :param decisions: its decisions
    :param band: by episode, step and side: the band's ends less the next state of charge
    :param scores: by the simplified profit of `_outcome`
    """

    decisions: Decisions
    band: Array
    scores: Array


class PolicyInputs(NamedTuple):
    """The reference policy's inputs for some episodes, each array by episode and step.

    :param paths: `Features.paths`
    :param bid_inputs: `Features.at_gate`, scaled for the network of the contracts
    :param now: `Features.now`
    :param bids: the contracts before the network's correction
    :param exports: what the plant would export on the plan at the cleared prices
    :param levels: of that plan: the middle of the band before the network's correction
    """

    paths: Array
    bid_inputs: Array
    now: Array
    bids: Array
    exports: Array
    levels: Array


class ReferencePolicy:
    """The reference policy for one scenario.

    :param scenario: the battery and the market
    :param networks: with "bid" and "band". `add_networks` fills in a new set.
    """

    def __init__(self, scenario: Scenario, networks: dict[str, Perceptron]) -> None:
        self.scenario = scenario
        self.networks = networks
        self.market = MarketCalendar(scenario)
        low, high = scenario.contract_range
        self.bid_unit = (high - low) / 4
        top = scenario.capacity - scenario.reserve
        self.lows = np.array([scenario.reserve, low, scenario.reserve, scenario.reserve])
        self.highs = np.array([top, high, top, top])

    def add_networks(self, features: Features, rng: np.random.Generator) -> None:
        """Add untrained networks, whose inputs are scaled to a sample of `features`."""
        self.networks["bid"] = Perceptron.new(features.at_gate, WIDTH, 1, rng)
        prepared = self.prepare(features)
        noise = self.bid_unit * rng.standard_normal(features.shape)  # for corrections still to come
        inputs = self._band_inputs(prepared, prepared.bids + noise)
        self.networks["band"] = Perceptron.new(inputs, WIDTH, 2, rng)

    def prepare(self, features: Features) -> PolicyInputs:
        """Select and scale this policy's inputs from `features`."""
        delivered, stored = features.planned("cleared")
        return PolicyInputs(
            paths=features.paths,
            bid_inputs=self.networks["bid"].scaled(features.at_gate),
            now=features.now,
            bids=features.gate_estimate.wind + features.planned("expected")[0],
            exports=features.gate_estimate.wind + delivered,
            levels=self.scenario.reserve + stored,
        )

    def _band_inputs(self, prepared: PolicyInputs, due: Array) -> Array:
        coming = self.market.cleared.pool(prepared.exports - due)
        return columns([prepared.now, due, coming], due.shape)

    def _unclipped(self, prepared: PolicyInputs) -> tuple[Array, Activations]:
        """The decisions before any limit, in the layout of `_simulate`, and the activations."""
        episodes, steps = prepared.bids.shape
        bid = self.networks["bid"].activations(prepared.bid_inputs)
        due = prepared.bids + self.bid_unit * bid[-1].reshape(episodes, steps)
        due = self.market.block_means(due) * self.market.open

        network = self.networks["band"]
        inputs = self._band_inputs(prepared, due.clip(*self.scenario.contract_range))
        band = network.activations(network.scaled(inputs))
        offsets = band[-1].reshape(episodes, steps, 2) + np.array([-HALF_BAND, HALF_BAND])

        usable = usable_energy(self.scenario)
        unclipped = np.zeros((episodes, steps + 1, 4))
        unclipped[:, :-1, DUE] = due
        unclipped[:, :-1, FLOOR:] = prepared.levels[..., None] + usable * offsets
        return unclipped, {"bid": bid, "band": band}

    def _clip_and_simulate(self, prepared: PolicyInputs, unclipped: Array) -> tuple[Array, Array]:
        given = unclipped.clip(self.lows, self.highs)
        profits = np.empty(prepared.bids.shape)
        _simulate(self.scenario.plant, prepared.paths, given, self.scenario.start_level, profits)
        return given, profits

    def simulate(self, prepared: PolicyInputs) -> ReferenceRun:
        """Simulate this policy on the `prepared` episodes."""
        given, profits = self._clip_and_simulate(prepared, self._unclipped(prepared)[0])
        due = given[:, :-1, DUE]
        profits += due * self.market.premium * prepared.paths[:, FORWARD]
        decisions = Decisions(due, given[:, 1:, LEVEL] - self.scenario.reserve)
        band = given[:, :-1, FLOOR:] - given[:, 1:, LEVEL, None]
        return ReferenceRun(decisions, band, profits @ self.market.discounts)

    def learn(self, prepared: PolicyInputs, trainer: Trainer, weights: Array) -> None:
        """Take a gradient step up the profit of a `prepared` batch, with `weights` by step."""
        unclipped, activations = self._unclipped(prepared)
        given, _ = self._clip_and_simulate(prepared, unclipped)
        slopes = _slopes(self.scenario.plant, prepared.paths, given, self.lows, self.highs)
        by_contract = slopes[:, :-1, DUE] + self.market.premium * prepared.paths[:, FORWARD]
        slopes[:, :-1, DUE] = self.market.block_means(by_contract) * self.market.open
        # Projected gradient: a decision beyond its limit may only move back towards it.
        slopes[(unclipped - given) * slopes > 0] = 0.0
        losses = -slopes[:, :-1] * weights[:, None]
        trainer.step("bid", activations["bid"], losses[..., DUE])
        trainer.step("band", activations["band"], losses[..., FLOOR:])
