"""The policy that the penalty follows: a small fitted rule that cannot see the future.

What a surprise does to the worth of energy depends on how full a good policy's battery is, and on
what it has sold. One network gives each contract, and another a band within which the battery
balances. Both learn by the gradient of the profit. A poor guide loosens the bound, and no more.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.penalty.facts import Facts, columns
from baselines.bounds.penalty.perceptron import Activations, Descent, Perceptron
from baselines.bounds.penalty.pipeline import Course, Market
from baselines.planning.problem import usable_energy
from wind_storage_env.model.conversions import drawn_by, move_by, retained, settled
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.plant import Plant
from wind_storage_env.model.rules import clip, limited_move, penalised
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

WIDTH = 32
HALF_BAND = 0.3  # of the battery, before training
NUDGE = 0.03  # of a decision's range. Differences this wide smooth the profit's kinks.
LEVEL, DUE, FLOOR, CEILING = range(4)  # what a step's outcome depends on


@inlined
def _outcome(plant: Plant, path: Array, t: int, given: Array) -> tuple[float, float]:
    """The level after a step, and the step's real-time profit. Nothing is spilled."""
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
def _play(plants: Array, paths: Array, given: Array, start: float, profits: Array) -> None:
    """Fill in the `LEVEL` of `given`, which is by episode and step, and one step past the end."""
    for episode in range(len(paths)):
        given[episode, 0, LEVEL] = start
        for t in range(paths.shape[2]):
            level, profits[episode, t] = _outcome(plants[0], paths[episode], t, given[episode, t])
            given[episode, t + 1, LEVEL] = level


@kernel
def _slopes(plants: Array, paths: Array, given: Array, lows: Array, highs: Array) -> Array:
    """The slope of all the real-time profit from a step on, in each thing that it is `given`."""
    plant = plants[0]
    slopes = np.zeros_like(given)
    nudged = np.empty(4)
    for episode in range(len(paths)):
        path = paths[episode]
        for t in range(paths.shape[2] - 1, -1, -1):
            worth = plant.discount * slopes[episode, t + 1, LEVEL]
            for entry in range(4):
                nudged[entry] = given[episode, t, entry]
            for entry in range(4):
                center = nudged[entry]
                nudge = NUDGE * (highs[entry] - lows[entry])
                above = min(center + nudge, highs[entry])
                below = max(center - nudge, lows[entry])
                if above > below:
                    nudged[entry] = above
                    high_level, high_profit = _outcome(plant, path, t, nudged)
                    nudged[entry] = below
                    low_level, low_profit = _outcome(plant, path, t, nudged)
                    change = high_profit - low_profit + worth * (high_level - low_level)
                    slopes[episode, t, entry] = change / (above - below)
                nudged[entry] = center
    return slopes


class Guidance(NamedTuple):
    """What the guide did in some episodes.

    :param course: its decisions
    :param band: by episode, step and side: the band's ends less the level after the step
    :param scores: by its own simple account of the profit
    """

    course: Course
    band: Array
    scores: Array


class Lesson(NamedTuple):
    """What the guide needs of some episodes, each array by episode and step.

    :param paths: `Facts.paths`
    :param bid_inputs: `Facts.at_gate`, scaled for the network of the contracts
    :param now: `Facts.now`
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


class Guide:
    """The rule, on one scenario.

    :param scenario: the battery and the market
    :param networks: with "bid" and "band". `add_networks` fills in a new set.
    """

    def __init__(self, scenario: Scenario, networks: dict[str, Perceptron]) -> None:
        self.scenario = scenario
        self.networks = networks
        self.market = Market(scenario)
        low, high = scenario.contract_range
        self.bid_unit = (high - low) / 4
        top = scenario.capacity - scenario.reserve
        self.lows = np.array([scenario.reserve, low, scenario.reserve, scenario.reserve])
        self.highs = np.array([top, high, top, top])

    def add_networks(self, facts: Facts, rng: np.random.Generator) -> None:
        """Add networks that correct nothing, scaled to a sample of `facts`."""
        self.networks["bid"] = Perceptron.new(facts.at_gate, WIDTH, 1, rng)
        lesson = self.lesson(facts)
        noise = self.bid_unit * rng.standard_normal(facts.shape)  # for corrections still to come
        inputs = self._band_inputs(lesson, lesson.bids + noise)
        self.networks["band"] = Perceptron.new(inputs, WIDTH, 2, rng)

    def lesson(self, facts: Facts) -> Lesson:
        """What the guide needs of `facts`."""
        delivered, stored = facts.planned("cleared")
        return Lesson(
            paths=facts.paths,
            bid_inputs=self.networks["bid"].scaled(facts.at_gate),
            now=facts.now,
            bids=facts.gate_estimate.wind + facts.planned("expected")[0],
            exports=facts.gate_estimate.wind + delivered,
            levels=self.scenario.reserve + stored,
        )

    def _band_inputs(self, lesson: Lesson, due: Array) -> Array:
        coming = self.market.cleared.pool(lesson.exports - due)
        return columns([lesson.now, due, coming], due.shape)

    def _wishes(self, lesson: Lesson) -> tuple[Array, Activations]:
        """The decisions before any limit, in the layout of `_play`, and the activations."""
        episodes, steps = lesson.bids.shape
        bid = self.networks["bid"].activations(lesson.bid_inputs)
        due = lesson.bids + self.bid_unit * bid[-1].reshape(episodes, steps)
        due = self.market.block_means(due) * self.market.open

        network = self.networks["band"]
        inputs = self._band_inputs(lesson, due.clip(*self.scenario.contract_range))
        band = network.activations(network.scaled(inputs))
        offsets = band[-1].reshape(episodes, steps, 2) + np.array([-HALF_BAND, HALF_BAND])

        wishes = np.zeros((episodes, steps + 1, 4))
        wishes[:, :-1, DUE] = due
        wishes[:, :-1, FLOOR:] = lesson.levels[..., None] + usable_energy(self.scenario) * offsets
        return wishes, {"bid": bid, "band": band}

    def _played(self, lesson: Lesson, wishes: Array) -> tuple[Array, Array]:
        given = wishes.clip(self.lows, self.highs)
        profits = np.empty(lesson.bids.shape)
        _play(self.scenario.plant, lesson.paths, given, self.scenario.start_level, profits)
        return given, profits

    def play(self, lesson: Lesson) -> Guidance:
        """What the guide does in the episodes of a `lesson`."""
        given, profits = self._played(lesson, self._wishes(lesson)[0])
        due = given[:, :-1, DUE]
        profits += due * self.market.premium * lesson.paths[:, FORWARD]
        course = Course(due, given[:, 1:, LEVEL] - self.scenario.reserve)
        band = given[:, :-1, FLOOR:] - given[:, 1:, LEVEL, None]
        return Guidance(course, band, profits @ self.market.discounts)

    def learn(self, lesson: Lesson, descent: Descent, weights: Array) -> None:
        """Take one step up the profit.

        :param lesson: of one batch of episodes
        :param descent: of the guide's networks
        :param weights: by which each step's decisions count
        """
        wishes, activations = self._wishes(lesson)
        given, _ = self._played(lesson, wishes)
        slopes = _slopes(self.scenario.plant, lesson.paths, given, self.lows, self.highs)
        by_contract = slopes[:, :-1, DUE] + self.market.premium * lesson.paths[:, FORWARD]
        slopes[:, :-1, DUE] = self.market.block_means(by_contract) * self.market.open
        # A wish beyond its limit may come back, but gains nothing by going further out.
        slopes[(wishes - given) * slopes > 0] = 0.0
        losses = -slopes[:, :-1] * weights[:, None]
        descent.step("bid", activations["bid"], losses[..., DUE])
        descent.step("band", activations["band"], losses[..., FLOOR:])
