"""The factors of the fitted model."""

import numpy as np

from wind_storage_env.drivers.innovations import Factor, Role
from wind_storage_env.drivers.latent import Latent, ScoresByFactor
from wind_storage_env.drivers.process import SCORES, Process, autoregression
from wind_storage_env.model.episode import ANCILLARY_PRICES, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# The trapezoid rule for a normal mean. A table's kinks leave an error of 1e-4 of its range or less.
GRID = np.linspace(-5, 5, 81)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@kernel
def _expected_spreads(
    means: Array, deviations: Array, pulls: Array, own: float, shapes: Array, tables: Array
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
                score = min(max(pulls[episode, t] + own * score, -limit), limit)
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
            **dict.fromkeys(ANCILLARY_PRICES, ("capacity", self.cleared, driver.ancillary_steps)),
        }
        self.factors = {
            name: Factor.by_step(role, revealed, process.memory, hold)
            for name, (role, revealed, hold) in parts.items()
            if (process := getattr(driver, name)) is not None
        }

    def draw(self, rng: np.random.Generator, episode: Episode) -> ScoresByFactor:
        scores = {}
        for name, factor in self.factors.items():
            # As `Process.draw`, but not yet clipped to the table, and so exactly normal
            share, fast, slow = getattr(self.driver, name).memory
            noise = rng.standard_normal((2, len(self.steps)))
            path = share**0.5 * autoregression(noise[0], fast)
            path += (1 - share) ** 0.5 * autoregression(noise[1], slow)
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
        pulls = np.ascontiguousarray(pulls)
        expected = _expected_spreads(means, deviation, pulls, own, shapes, tables)
        return forward + driver.spread_size(forward) * expected

    def capacity_price(self, name: str, means: Array, deviation: Array) -> Array:
        set_at = self.steps - self.steps % self.driver.ancillary_steps
        prices = [self._value(name, {name: means + node * deviation}, set_at) for node in GRID]
        return np.tensordot(GRID_WEIGHTS, prices, 1)
