"""Each stochastic model as independent latent factors, with the step at which each is revealed.

The information-relaxation bound needs this. It assumes that policies see the factors' normal
scores, which tell them at least as much as any observation or reward.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from wind_storage_env.drivers.kalman import Factor, Role
from wind_storage_env.drivers.periodic import DEVIATIONS
from wind_storage_env.drivers.process import SCORES, Process, autoregression
from wind_storage_env.model.episode import ANCILLARY_PRICES, BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

ScoresByFactor = dict[str, Array]

# The trapezoid rule for a normal mean. A table's kinks leave an error of 1e-4 of its range or less.
GRID = np.linspace(-5, 5, 81)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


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

    def price_effects(self, forward: Array) -> ScoresByFactor:
        """What other steps' day-ahead prices add to the scores that `real_time` reads.

        A forecast must leave these out, since it would learn of prices that had not yet cleared.

        :param forward: the true day-ahead prices, by episode and step
        :return: by episode and step, each known in its own step
        """
        return {}

    def check(self, scores: ScoresByFactor, episode: Episode) -> None:
        """Raise unless the `scores` from `draw` reproduce `episode`, as a valid bound requires."""
        by_step = {name: scores[name][None, each.draw_of] for name, each in self.factors.items()}
        forward = episode.forward_price[None]
        made = [self.wind(by_step, self.steps), self.forward(by_step, self.steps)]
        if any(factor.role == "real-time" for factor in self.factors.values()):
            by_step |= self.price_effects(forward)
            made += list(self.real_time(by_step, 0.0 * self.steps, forward, self.steps))
        hold = getattr(self.driver, "price_steps", 1)
        pairs = list(zip(made, episode.table, strict=False))
        pairs[FORWARD] = made[FORWARD][..., ::hold], episode.forward_price[::hold]
        for name in self.factors.keys() & ANCILLARY_PRICES:
            price = self.capacity_price(name, by_step[name], 0.0 * self.steps)
            pairs.append((price, getattr(episode, name)))
        for series, sampled in pairs:
            if np.abs(series - sampled).max() > 1e-3 * np.abs(sampled).max() + 1e-9:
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


@kernel
def _expected_spreads(
    means: Array, deviations: Array, pulls: Array, own: Array, shapes: Array, tables: Array
) -> Array:
    """The mean of both spreads of `Fitted.sample` over a normal score, by episode and step.

    `shapes` is by spread, then mean or deviation, then step. `tables` has each spread's quantiles.
    """
    out = np.zeros((2, *means.shape))
    limit = SCORES[-1]
    per_score = 1 / (SCORES[1] - SCORES[0])
    for episode in range(means.shape[0]):
        for t in range(means.shape[1]):
            nodes = len(GRID) if deviations[t] > 0 else 1
            buy_total = sell_total = 0.0
            for node in range(nodes):
                score = min(max(means[episode, t] + deviations[t] * GRID[node], -limit), limit)
                score = min(max(pulls[episode, t] + own[episode, t] * score, -limit), limit)
                position = (score + limit) * per_score
                cell = np.uint64(min(int(position), len(SCORES) - 2))
                above = cell + np.uint64(1)
                share = position - cell
                buy = tables[0, cell] + share * (tables[0, above] - tables[0, cell])
                sell = tables[1, cell] + share * (tables[1, above] - tables[1, cell])
                buy = shapes[0, 0, t] + shapes[0, 1, t] * buy
                sell = shapes[1, 0, t] + shapes[1, 1, t] * sell
                weight = GRID_WEIGHTS[node] if nodes > 1 else 1.0
                buy_total += weight * buy
                sell_total += weight * min(sell, buy)
            out[0, episode, t] = buy_total
            out[1, episode, t] = sell_total
    return out


class LatentFitted(Latent):
    """`Fitted`, with a factor for each process. A price reveals whatever enters it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        driver = self.driver
        has_forecast = driver.wind_error is not None
        # What is hidden in a real-time price is granted by the start of its step: the volatility,
        # and the day-ahead price of an hour later.
        beforehand = np.minimum(self.steps, self.settled)
        if driver.spread_per_ramp is not None:
            self.cleared = np.minimum(self.cleared, beforehand - len(driver.spread_per_ramp))
        priced = self.cleared
        if driver.price_error is not None:  # then there is a price forecast
            priced = np.minimum(self.gates, self.cleared)
        wind_seen = self.gates if has_forecast else self.steps
        if driver.price_per_wind:
            wind_seen = np.minimum(wind_seen, priced)
        if driver.spread_per_wind:
            wind_seen = np.minimum(wind_seen, self.settled)
        error_seen = self.cleared if driver.price_per_surprise else self.steps
        # In the order in which `Fitted.sample` draws them
        parts: dict[str, tuple[Role, Array, int]] = {
            "wind": ("market" if has_forecast else "wind", wind_seen, 1),
            "price": ("market", priced, driver.price_steps),
            "wind_error": ("wind", error_seen, 1),
            "price_error": ("market", self.cleared, driver.price_steps),
            "buy_spread": ("real-time", self.settled, 1),
            "spread_volatility": ("market", beforehand, driver.volatility_steps),
            **dict.fromkeys(ANCILLARY_PRICES, ("capacity", self.cleared, driver.ancillary_steps)),
        }
        self.factors = {
            name: Factor.by_step(role, revealed, process.memory, hold)
            for name, (role, revealed, hold) in parts.items()
            if (process := getattr(driver, name)) is not None
        }
        self.factors["buy_spread"] = replace(self.factors["buy_spread"], tilt=driver.tilt())

    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        scores = {}
        for name, factor in self.factors.items():
            path = getattr(self.driver, name).normal_scores(rng, len(self.steps), factor.tilt)
            scores[name] = path[np.unique(factor.draw_of, return_index=True)[1]]
        return scores

    def _value(self, name: str, scores: ScoresByFactor, steps: Array) -> Array:
        process: Process = getattr(self.driver, name)
        return process.value(scores[name].clip(SCORES[0], SCORES[-1]), self.driver._day(steps))

    def _forecast(self, scores: ScoresByFactor, steps: Array) -> Array:
        return self.driver._bounded(self._value("wind", scores, steps))

    def wind(self, scores: ScoresByFactor, steps: Array) -> Array:
        forecast = self._forecast(scores, steps)
        if self.driver.wind_error is None:
            return forecast
        mean, std = self.driver._given_forecast(forecast)
        return self.driver._bounded(mean + std * self._value("wind_error", scores, steps))

    def forward(self, scores: ScoresByFactor, steps: Array) -> Array:
        driver = self.driver
        held = steps - steps % driver.price_steps
        forecast = self._forecast(scores, steps)
        price = self._value("price", scores, held) + driver.price_per_wind * forecast
        if driver.price_error is not None:
            price = price + self._value("price_error", scores, held)
        if driver.price_per_surprise and driver.wind_error is not None:
            price = price + driver._surprise_effect(self.wind(scores, steps), forecast)
        return driver._as_recorded(price)

    def price_effects(self, forward: Array) -> ScoresByFactor:
        return {"ramp": self.driver._ramp_effect(forward, self.steps)}

    def real_time(
        self, scores: ScoresByFactor, deviation: Array, forward: Array, steps: Array
    ) -> Array:
        driver = self.driver
        day = driver._day(steps)
        pulls, own = driver._pull(self._forecast(scores, steps), day)
        spreads = (driver.buy_spread, driver.sell_spread)
        shapes = np.array([spread._shape(day) for spread in spreads])
        tables = np.array([spread.quantiles for spread in spreads])
        means = np.ascontiguousarray(scores["buy_spread"])
        pulls = np.ascontiguousarray(pulls + own * scores.get("ramp", 0.0))
        weights = np.full(means.shape, own)
        if driver.spread_volatility is not None:
            set_at = steps - steps % driver.volatility_steps
            weights *= self._value("spread_volatility", scores, set_at)
        expected = _expected_spreads(means, deviation, pulls, weights, shapes, tables)
        return forward + driver.spread_size(forward) * expected

    def capacity_price(self, name: str, means: Array, deviation: Array) -> Array:
        set_at = self.steps - self.steps % self.driver.ancillary_steps
        prices = [self._value(name, {name: means + node * deviation}, set_at) for node in GRID]
        return np.tensordot(GRID_WEIGHTS, prices, 1)
