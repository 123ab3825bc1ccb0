"""Bitar et al.'s contract interval: a known price, random penalties, and wind not yet seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from wind_storage_env.drivers.process import autoregression
from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import BUY, WIND, Episode, View, unchecked_episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, choice, number, numbers

PROBABILITIES = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Interval:
    """One contract interval, after some steps with no wind in which the contract is signed.

    Each penalty is drawn once an episode, uniform within `penalty_spread` of its mean (as a share)
    and independent of the wind. The buy price is the shortfall penalty, and the sell price is minus
    the surplus penalty.

    :param autocorrelation: of the Gaussian copula behind the wind, which is uniform on [0, 1]
    :param record: historical wind of consecutive slots, to use in place of the copula. Policies
        plan on its first half, and episodes are taken from the half named by `period`.
    """

    OVERRIDES = (
        "price",
        "shortfall_penalty",
        "surplus_penalty",
        "penalty_spread",
        "autocorrelation",
        "record",
        "period",
    )

    price: float
    shortfall_penalty: float
    surplus_penalty: float
    penalty_spread: float = 0.5
    autocorrelation: float = 0.0
    record: tuple[float, ...] | None = None
    period: str = "test"

    def __post_init__(self) -> None:
        for name in ("price", "shortfall_penalty", "surplus_penalty"):
            number(name, getattr(self, name), 0)
        number("penalty_spread", self.penalty_spread, 0, 1)
        number("autocorrelation", self.autocorrelation, -0.9999, 0.9999)
        choice("period", self.period, ("test", "train"))
        if self.record is not None:
            object.__setattr__(self, "record", numbers("record", np.asarray(self.record), 0))

    def for_training(self, scenario: Scenario) -> Scenario:
        """The scenario on the first half of the historical data, if there is one."""
        return scenario.replace(driver=replace(self, period="train")) if self.record else scenario

    @cached_property
    def _halves(self) -> dict[str, Array]:
        return dict(zip(("train", "test"), np.array_split(np.array(self.record), 2), strict=True))

    @cached_property
    def _model(self) -> tuple[Array, float]:
        """The wind's quantiles, and the correlation of its normal scores from slot to slot."""
        if self.record is None:
            return PROBABILITIES, self.autocorrelation
        wind = self._halves["train"]
        scores = self._scores(wind, quantiles := np.quantile(wind, PROBABILITIES))
        found = np.corrcoef(scores[1:], scores[:-1])[0, 1] if np.ptp(scores[1:-1]) else 0.0
        return quantiles, float(np.clip(found, -0.9999, 0.9999))

    @staticmethod
    def _scores(wind: Array, quantiles: Array) -> Array:
        sides = (np.interp(wind + side, quantiles, PROBABILITIES) for side in (-1e-6, 1e-6))
        return ndtri(np.clip(sum(sides) / 2, 1e-4, 1 - 1e-4))

    def _wind(self, scores: Array) -> Array:
        return np.interp(ndtr(scores), PROBABILITIES, self._model[0])

    def _prices(self) -> Array:
        return np.array([0.0, self.price, self.shortfall_penalty, -self.surplus_penalty])

    def statistics(self, scenario: Scenario) -> Statistics:
        """The mean and standard deviation of the wind and prices in each phase."""
        if self.record is not None and len(self.record) < 4 * scenario.steps:
            raise ValueError(
                f"record needs {4 * scenario.steps} slots or more, got {len(self.record)}."
            )
        mean = np.repeat(self._prices()[:, None], scenario.steps, axis=1)
        std = np.abs(mean) * self.penalty_spread / np.sqrt(3)
        std[:BUY] = 0.0
        wind = (self._model[0][1:] + self._model[0][:-1]) / 2
        first = scenario.gate + scenario.lead
        mean[WIND, first:] = wind.mean()
        std[WIND, first:] = wind.std()
        return Statistics(mean, std)

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """An episode of `scenario.steps` steps, drawn with `rng` alone."""
        table = np.empty((4, scenario.steps))
        first = scenario.gate + scenario.lead
        table[:] = self._prices()[:, None]
        table[BUY:] *= 1 + self.penalty_spread * rng.uniform(-1, 1, (2, 1))
        slots = max(scenario.steps - first, 0)
        if self.record is None:
            table[WIND, first:] = ndtr(
                autoregression(rng.standard_normal(slots), self.autocorrelation)
            )
        else:
            wind = self._halves[self.period]
            start = rng.integers(len(wind) - slots + 1)
            table[WIND, first:] = wind[start : start + slots]
        return unchecked_episode(table, price_forecast=table[1])

    def _expected(
        self, scenario: Scenario, view: View, horizon: int
    ) -> tuple[Array, Array, Array, Array]:
        """The prices, the mean and std of the wind's normal scores, and which steps have wind."""
        prices = np.tile(self._prices()[:, None], (len(view), 1, horizon))
        if view.phase and not np.isnan(view.last_prices).any():
            prices[:, BUY:] = view.last_prices[:, :, None]
        steps = np.arange(horizon)
        first = scenario.gate + scenario.lead
        quantiles, correlation = self._model
        kept = correlation**steps * (view.phase >= first)
        mean = self._scores(view.wind, quantiles)[:, None] * kept
        return prices, mean, np.sqrt(1 - kept**2), view.phase + steps >= first

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        mean, scores, deviation, windy = self._expected(scenario, view, horizon)
        normal = ndtri(PROBABILITIES).clip(-8, 8)
        quantiles = self._wind(scores[..., None] + deviation[:, None] * normal) * windy[:, None]
        cells = (quantiles[..., 1:] + quantiles[..., :-1]) / 2
        std = np.zeros_like(mean)
        mean[:, WIND] = cells.mean(-1)
        std[:, WIND] = cells.std(-1)
        return Outlook(mean, std, quantiles)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the wind and prices, given what `view` shows: see `Driver.future`."""
        prices, scores, _, windy = self._expected(scenario, view, noise.shape[-1])
        shocks = noise[:, WIND].copy()
        correlation = self._model[1]
        shocks[:, 0] *= not windy[0]  # a wind that is seen is no surprise
        fresh = np.array([autoregression(path, correlation) for path in shocks])
        paths = np.repeat(prices[:, None], len(noise), axis=1)
        paths[:, :, WIND] = self._wind(scores[:, None] + fresh) * windy
        return paths
