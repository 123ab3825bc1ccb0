"""Training for historical data: domain randomisation, and a held-out validation period.

A network that replays one year overfits it. So it trains on a stochastic model fitted to the data,
with prices and wind rescaled at random. The last weeks of the training period are held out of that
fit, for validation.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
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


def training_and_validation(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The scenarios to train and to validate on. Neither contains any of the test period."""
    period = scenario.for_training()
    if not isinstance(Extras(scenario.driver).model(scenario), Fitted):
        return period, period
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
