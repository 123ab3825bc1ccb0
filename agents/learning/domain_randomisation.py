"""Training for historical data: domain randomisation, and a held-out validation period.

A network that replays one year overfits it. So it trains on a stochastic model fitted to the data,
with prices and wind rescaled at random. The last weeks of the training period are held out of that
fit, for validation. A battery that only trades imbalances learns from the data themselves, cut up
and recombined, since it lives on details of the imbalance price that no model keeps.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.encoding.real_time import trades_in_real_time_only
from wind_storage_env.drivers.fitted import Fitted, price_ramps
from wind_storage_env.drivers.planning_models import NoisyForesight
from wind_storage_env.model.driver import Extras, Statistics
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

# Each episode draws a factor between 1 / x and x, evenly in its logarithm.
PRICE_LEVEL = 2.0  # fuel prices have halved and doubled a market's yearly mean
PRICE_SWING = 1.5  # of the forward price about the episode's mean
SPREADS = 1.25  # of the real-time prices from the forward price
CAPACITY_PRICE = 2.0  # beside the energy price: such markets are small, and soon filled
WIND = 1.4  # a calm season against a windy one

CAPACITY_PRICES = [
    f"ancillary_{way}_{kind}" for way in ("up", "down") for kind in ("price", "forecast")
]

VALIDATION_SHARE = 0.2  # of the training period
SHORTEST_PERIOD = 10  # days: a shorter training period has none to spare

# For `Recombined`
HELD_WEEKS = 5  # one in so many is held back
RECENT_DAYS = 42  # whose spreads are taken to have the size of those to come
SPREAD_SIZE = 1.5  # the range around that size, as above
SWAPPED = 0.8  # the share of the episodes whose day-ahead prices are from other days
MIRRORED = 0.3  # the share that is turned upside down


@dataclass(frozen=True, eq=False)
class DomainRandomised:
    """A training driver: a fitted model's episodes, with randomly rescaled prices and wind.

    :param model: the fitted stochastic model
    :param own: the statistics of the historical data, which set the observations' scaling
    """

    model: Fitted
    own: Statistics

    def statistics(self, scenario: Scenario) -> Statistics:
        """:return: the statistics of the historical data, whatever the `scenario`"""
        return self.own

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """Draw an episode of `scenario.steps` steps with `rng`, and rescale it at random."""
        episode = self.model.sample(scenario, rng)
        ranges = np.array([PRICE_LEVEL, PRICE_SWING, SPREADS, CAPACITY_PRICE, WIND])
        level, swing, spreads, capacity, wind = ranges ** rng.uniform(-1, 1, len(ranges))
        mean_price = episode.forward_price.mean()

        def forward(prices: Array) -> Array:
            return level * (mean_price + swing * (prices - mean_price))

        # In the model a spread grows with the forward price, and so it follows the swing.
        swung = forward(episode.forward_price)
        size = self.model.spread_size
        growth = size(swung / level) / size(episode.forward_price)

        def real_time(prices: Array) -> Array:
            return swung + level * spreads * growth * (prices - episode.forward_price)

        def output(values: Array) -> Array:
            return (wind * values).clip(*self.model.wind_bounds)

        rescaling: dict[str, Any] = {
            "wind": output,
            "wind_forecast": output,
            "forward_price": forward,
            "price_forecast": forward,
            "buy_price": real_time,
            "sell_price": real_time,
        }
        for name in CAPACITY_PRICES:
            rescaling[name] = lambda prices: level * capacity * prices
        series = {name: getattr(episode, name) for name in rescaling}
        changes = {name: rescaling[name](x) for name, x in series.items() if x is not None}
        randomised = replace(episode, **changes)
        if self.own.signals and not self.own.optional_signals:
            # These are the paper's forecasts, which are made from the episode itself.
            signals = NoisyForesight(self.model).signals(scenario, randomised, rng)
            return replace(randomised, signals=signals)
        return randomised

    def describe(self, *_: Any) -> Any:
        """:raises ValueError: always, since no planner is to rely on it"""
        raise ValueError("A randomised model is only for training: plan on the original scenario.")

    future = describe


@dataclass(frozen=True, eq=False)
class ChosenDays:
    """A driver whose episodes are stretches of some days of a training period, as they were.

    :param period: the historical scenario, on its training period
    :param whole: all of that period
    :param chosen: for each of its days, whether episodes may cover it
    """

    period: Scenario
    whole: Episode
    chosen: Array

    def statistics(self, scenario: Scenario) -> Statistics:
        """:return: the statistics of the historical data, whatever the `scenario`"""
        return self.period.statistics

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """Draw `scenario.steps` steps with `rng`, from the start of a day."""
        return self.whole[self._stretch(scenario, rng)]

    def _stretch(self, scenario: Scenario, rng: np.random.Generator) -> slice:
        days = -(-scenario.steps // scenario.day_steps)
        starts = np.flatnonzero(np.convolve(self.chosen, np.ones(days), "valid") == days)
        first = starts[rng.integers(len(starts))] * scenario.day_steps
        return slice(first, first + scenario.steps)

    def describe(self, scenario: Scenario, *arguments: Any) -> Any:
        """:return: what the historical driver expects"""
        return self.period.driver.describe(self.period, *arguments)

    def future(self, scenario: Scenario, *arguments: Any) -> Any:
        """:return: the historical driver's paths"""
        return self.period.driver.future(self.period, *arguments)


@dataclass(frozen=True, eq=False)
class Recombined(ChosenDays):
    """A training driver that puts the spreads of some days on the day-ahead prices of others.

    A spread depends on the day-ahead price's ramp, so that effect is taken out of it and put in
    again for the new prices. Its size is drawn around that of the last weeks, since imbalance
    prices change with a market's rules. Some episodes are mirrored, so that the network does not
    count on the side that spikes have been on.
    """

    def _ramps(self, forward: Array) -> Array:
        return price_ramps(forward, self._hour, self._ramp_scale)

    @cached_property
    def _ramp_scale(self) -> float:
        hourly = self.whole.forward_price[self._used][:: self._hour]
        return float(2 * np.abs(np.diff(hourly)).mean()) or 1.0

    @property
    def _hour(self) -> int:
        return max(self.period.day_steps // 24, 1)

    @cached_property
    def _used(self) -> Array:
        return self.chosen.repeat(self.period.day_steps)

    @cached_property
    def _spreads(self) -> Array:
        return self.whole.buy_price - self.whole.forward_price

    @cached_property
    def _recent_size(self) -> float:
        recent = self._spreads[self._used][-RECENT_DAYS * self.period.day_steps :]
        return float(np.abs(recent).mean())

    @cached_property
    def _per_ramp(self) -> Array:
        """For each step of an hour, the spread's slope on the ramp, in units of its mean size."""
        ramps = self._ramps(self.whole.forward_price[self._used])
        spreads = self._spreads[self._used]
        ramps, spreads = (x.reshape(-1, self._hour) for x in (ramps, spreads))
        return (ramps * spreads).sum(0) / ((ramps**2).sum(0) + 1) / (np.abs(spreads).mean() or 1)

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """Draw an episode of `scenario.steps` steps with `rng`."""
        ranges = np.array([PRICE_LEVEL, PRICE_SWING, SPREAD_SIZE])
        level, swing, size = ranges ** rng.uniform(-1, 1, len(ranges))
        own = self._stretch(scenario, rng)
        prices = self.whole.forward_price
        forward = prices[self._stretch(scenario, rng) if rng.random() < SWAPPED else own]
        swings = level * swing * (forward - forward.mean())
        spread = self._spreads[own] / (np.abs(self._spreads[own]).mean() or 1.0)
        new_ramps = self._ramps(swings) - self._ramps(prices[own])
        spread = spread + np.resize(self._per_ramp, len(spread)) * new_ramps
        sign = -1 if rng.random() < MIRRORED else 1
        forward = level * forward.mean() + sign * swings
        price = forward + sign * size * self._recent_size * spread
        lag = None if self.whole.price_lag is None else self.whole.price_lag[own]
        return Episode(0 * price, forward, price, price, price_forecast=forward, price_lag=lag)


def _by_weeks(period: Scenario) -> tuple[Scenario, Scenario] | None:
    """`Recombined` and the weeks that are held back from it, if those suit a training period.

    The weeks are spread over the period, since its end is what the market is most like now.
    """
    record: Any = period.driver
    whole = record.whole(period, "train")
    weeks_ago = np.arange(len(whole) // period.day_steps)[::-1] // 7
    statistics = period.statistics
    needs_signals = statistics.signals and not statistics.optional_signals
    if weeks_ago[0] < HELD_WEEKS or needs_signals or (whole.buy_price > whole.sell_price).any():
        return None
    held = weeks_ago % HELD_WEEKS == 2
    week = period.replace(episode_steps=min(period.steps, 7 * period.day_steps))
    training = week.replace(driver=Recombined(period, whole, ~held))
    return training, week.replace(driver=ChosenDays(period, whole, held))


def training_and_validation(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The scenarios to train and to validate on. Neither contains any of the test period."""
    period = scenario.for_training()
    if not isinstance(Extras(scenario.driver).model(scenario), Fitted):
        return period, period
    if trades_in_real_time_only(scenario) and (both := _by_weeks(period)):
        return both
    validation = _last_weeks(period)
    model: Any = Extras(validation.driver).model(validation)
    return period.replace(driver=DomainRandomised(model, validation.statistics)), validation


def _last_weeks(period: Scenario) -> Scenario:
    """The scenario whose test period is the end of the training period of `period`."""
    record: Any = period.driver
    starts = record.whole(period, "train").step_starts(period.step_hours)
    # Each day is dated by its noon, since in summer it may start before midnight of standard time.
    to_noon = np.timedelta64(Extras(record).utc_offset(period) + 12 * 3600, "s")
    days = (starts[:: period.day_steps] + to_noon).astype("datetime64[D]")
    if len(days) < SHORTEST_PERIOD:
        warnings.warn(
            f"{period.name} has {len(days)} days to learn from, too few to hold any back. The "
            "validation gain is on the days that the model was fitted to, and is too optimistic.",
            stacklevel=2,
        )
        return period
    held = max(round(VALIDATION_SHARE * len(days)), 3)
    if held > 7:
        held -= held % 7  # whole weeks have as many working days as a year does
    cut = period.replace(period="test", train_until=str(days[-held]), end=str(days[-1] + 1))
    return cut.replace(episode_steps=min(period.steps, Extras(cut.driver).length(cut) or 0))
