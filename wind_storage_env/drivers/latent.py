"""Each stochastic model as independent latent factors, with the step at which each is revealed.

The information-relaxation bound needs this. It assumes that policies see the factors' normal
scores, which tell them at least as much as any observation or reward.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from wind_storage_env.drivers.innovations import Factor
from wind_storage_env.drivers.periodic import DEVIATIONS
from wind_storage_env.drivers.process import autoregression
from wind_storage_env.model.episode import ANCILLARY_PRICES, BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

ScoresByFactor = dict[str, Array]


class Latent(ABC):
    """A stochastic model's factors. Scores have steps along their last axes, and may broadcast.

    :param scenario: the market, which says when things are shown, and the driver
    """

    factors: dict[str, Factor]
    normal = True  # otherwise the scores are known to have mean 0 and variance 1, and no more

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.driver: Any = scenario.driver
        timeline = scenario.timeline
        # For each step: when its wind is seen, its forecasts, its day-ahead price, and the others
        self.steps = np.arange(scenario.steps)
        self.gates = timeline.signing_step(self.steps)
        self.cleared = self.gates
        self.settled = self.steps
        if scenario.timing == "real":
            self.cleared = self.gates + 1  # whatever `clearing` is: the gate's reward tells of them
            self.settled = self.steps + 1
        elif scenario.timing == "known-prices":
            reach = max(timeline.window, scenario.day_steps)
            self.cleared = timeline.block_start(self.steps) - (reach - 1)
            self.settled = self.steps - (scenario.day_steps - 1)

    @abstractmethod
    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        """The scores behind `episode`, given an `rng` in the state that it was sampled from."""

    @abstractmethod
    def wind(self, scores: ScoresByFactor, steps: Array) -> Array:
        """The wind of `steps` at these scores."""

    @abstractmethod
    def forward(self, scores: ScoresByFactor, steps: Array) -> Array:
        """The day-ahead price of `steps` at these scores, at least where a new price begins."""

    @abstractmethod
    def real_time(
        self, scores: ScoresByFactor, deviation: Array, forward: Array, steps: Array
    ) -> Array:
        """The expected buy and sell price, where the real-time factors are not known exactly.

        :param scores: by episode and step; of the real-time factors, their means
        :param deviation: of the real-time factors' scores, by step
        :param forward: the day-ahead price, by episode and step
        :param steps: one axis
        :return: by price, episode and step
        """

    def capacity_price(self, name: str, means: Array, deviation: Array) -> Array:
        """The expected price of reserve capacity, for a model that has a factor for it.

        :param name: the price's, and its factor's
        :param means: of the factor's scores, by episode and step
        :param deviation: of those scores, by step
        :return: by episode and step
        """
        raise NotImplementedError

    def check(self, scores: ScoresByFactor, episode: Episode) -> None:
        """Raise unless the `scores` from `draw` reproduce `episode`, as a valid bound requires."""
        by_step = {name: scores[name][None, each.draw_of] for name, each in self.factors.items()}
        forward = episode.forward_price[None]
        made = [self.wind(by_step, self.steps), self.forward(by_step, self.steps)]
        if any(factor.role == "real-time" for factor in self.factors.values()):
            made += list(self.real_time(by_step, 0.0 * self.steps, forward, self.steps))
        hold = getattr(self.driver, "price_steps", 1)
        pairs = list(zip(made, episode.table, strict=False))
        for name in self.factors.keys() & ANCILLARY_PRICES:
            price = self.capacity_price(name, by_step[name], 0.0 * self.steps)
            pairs.append((price, getattr(episode, name)))
        for series, sampled in pairs:
            if np.abs(series - sampled)[..., ::hold].max() > 1e-3 * np.abs(sampled).max() + 1e-9:
                raise RuntimeError(
                    f"{type(self).__name__} no longer draws what the driver of "
                    f"{self.scenario.name} does, so it cannot give a bound."
                )


class LatentIndependent(Latent):
    """Any driver with independent steps, by its statistics alone."""

    normal = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.factors = {
            "wind": Factor.by_step("wind", self.steps),
            # Its episodes may bring a price forecast, which is shown at the gate.
            "forward": Factor.by_step("market", np.minimum(self.gates, self.cleared)),
        }

    def _moments(self, row: int, steps: Array) -> tuple[Array, Array]:
        statistics = self.scenario.statistics
        phases = steps % statistics.cycle
        return statistics.mean[row, phases], np.maximum(statistics.std[row, phases], 1e-9)

    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        scores = {}
        for name, row in (("wind", WIND), ("forward", FORWARD)):
            mean, std = self._moments(row, self.steps)
            scores[name] = (episode.table[row] - mean) / std
        return scores

    def wind(self, scores: ScoresByFactor, steps: Array) -> Array:
        mean, std = self._moments(WIND, steps)
        return mean + std * scores["wind"]

    def forward(self, scores: ScoresByFactor, steps: Array) -> Array:
        mean, std = self._moments(FORWARD, steps)
        return mean + std * scores["forward"]

    def real_time(
        self, scores: ScoresByFactor, deviation: Array, forward: Array, steps: Array
    ) -> Array:
        return np.array([self._moments(row, steps)[0] + 0 * forward for row in (BUY, SELL)])


class LatentPeriodic(Latent):
    """`Periodic`, with a factor for each series."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.factors = {
            "wind": Factor.by_step("wind", self.steps),
            "forward": Factor.by_step("market", self.cleared),
            "buy": Factor.by_step("real-time", self.settled),
            "sell": Factor.by_step("real-time", self.settled),
        }

    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        leading = rng.random((len(self.steps), 2)).T
        uniforms = np.vstack([leading, leading * 2.0**26 % 1])  # as `periodic._draw` splits them
        return dict(zip(self.factors, ndtri(uniforms.clip(1e-12, 1 - 1e-12)), strict=True))

    def _terms(self, row: int, steps: Array) -> Array:
        """A series' base and spread in each of `steps`."""
        return self.driver._coefficients[:, row].take(steps, axis=1, mode="wrap")

    def wind(self, scores: ScoresByFactor, steps: Array) -> Array:
        low, width = self._terms(WIND, steps)
        return low + width * ndtr(scores["wind"])

    def forward(self, scores: ScoresByFactor, steps: Array) -> Array:
        mean, std = self._terms(FORWARD, steps)
        return mean + std * scores["forward"].clip(-DEVIATIONS, DEVIATIONS)

    def real_time(
        self, scores: ScoresByFactor, deviation: Array, forward: Array, steps: Array
    ) -> Array:
        buy_mean, buy_std = self._terms(BUY, steps)
        sell_mean, sell_std = self._terms(SELL, steps)
        buy = buy_mean + buy_std * scores["buy"].clip(-DEVIATIONS, DEVIATIONS)
        sell = sell_mean + sell_std * scores["sell"].clip(-DEVIATIONS, DEVIATIONS)
        # The sell price is lowered to the buy price: by the mean of a normal's positive part.
        spread = np.maximum(deviation * np.hypot(buy_std, sell_std), 1e-12)
        excess = (sell - buy) / spread
        density = np.exp(-np.minimum(excess**2, 100) / 2) / np.sqrt(2 * np.pi)
        return np.array([buy, sell - spread * (excess * ndtr(excess) + density)])


class LatentInterval(Latent):
    """`Interval`: the wind of the slots, and one draw for each penalty."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.first = scenario.gate + scenario.lead
        slots = np.arange(self.first, max(scenario.steps, self.first + 1))
        slot_of = np.maximum(self.steps - self.first, 0)
        penalty = Factor("real-time", np.zeros_like(self.steps), self.settled[:1])
        self.factors = {
            "wind": Factor("wind", slot_of, slots, (1.0, self.driver.autocorrelation, 0.0)),
            "buy": penalty,
            "sell": penalty,
        }

    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        buy, sell = ndtri((rng.uniform(-1, 1, (2, 1)) + 1) / 2)
        noise = rng.standard_normal(len(self.factors["wind"].revealed))
        wind = autoregression(noise, self.driver.autocorrelation)
        return {"wind": wind, "buy": buy, "sell": sell}

    def wind(self, scores: ScoresByFactor, steps: Array) -> Array:
        return ndtr(scores["wind"]) * (steps >= self.first)

    def forward(self, scores: ScoresByFactor, steps: Array) -> Array:
        return np.full(scores["wind"].shape, float(self.driver.price))

    def real_time(
        self, scores: ScoresByFactor, deviation: Array, forward: Array, steps: Array
    ) -> Array:
        # A penalty is either known, or has the score 0, at which it is its mean.
        spread = self.driver.penalty_spread
        buy, sell = (1 + spread * (2 * ndtr(scores[name]) - 1) for name in ("buy", "sell"))
        return np.array([self.driver.shortfall_penalty * buy, -self.driver.surplus_penalty * sell])
