"""Recorded wind and prices: a built-in data set, or a site's own files."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.noisy_foresight import NoisyForesight
from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.sites.forecasts import plain_price_forecast, plain_wind_forecast
from wind_storage_env.sites.source import GAP_RULES, Source
from wind_storage_env.support.checks import Array, choice, number

if TYPE_CHECKING:
    from wind_storage_env.sites.joining import Joined

ROLES = (
    "wind",
    "load",
    "wind_forecast",
    "forward_price",
    "price_forecast",
    "buy_price",
    "sell_price",
    "real_time_price",
)
SHORTEST_STEP = 1 / 60  # hours. A year of minutes is half the longest episode.
TRAINING_DAYS = 30  # the length of a training episode, where a backtest would be the whole period


@dataclass(frozen=True)
class Record:
    """Episodes are stretches of the record that start at midnight. docs/own-data.md has the keys.

    Policies plan with a `Fitted` model of the training period, whichever period is played.
    """

    OVERRIDES = ("period", "forecasts", "rule", "gaps", "train_until", "start", "end")

    timezone: str
    data_set: str | None = None
    period: str = "test"
    train_until: str | None = None
    start: str | None = None
    end: str | None = None
    forecasts: str = "recorded"
    rule: str | None = None
    gaps: str = "error"
    nameplate: float | None = None
    clip_sell_price: bool = False
    wind: Source | None = None
    load: Source | None = None
    wind_forecast: Source | None = None
    forward_price: Source | None = None
    price_forecast: Source | None = None
    buy_price: Source | None = None
    sell_price: Source | None = None
    real_time_price: Source | None = None
    # What was read and fitted. It is pickled along, so that a worker needs no file.
    _loaded: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        choice("period", self.period, ("test", "train", "all"))
        choice("forecasts", self.forecasts, ("recorded", "none", "paper"))
        choice("rule for gaps", self.gaps, GAP_RULES)
        if self.rule is not None:
            choice("rule", self.rule, ("one-price", "two-price", "double-half"))
        if self.nameplate is not None:
            number("nameplate", self.nameplate, 0, above=True)
        for name in ("train_until", "start", "end"):
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, date.fromisoformat(str(value)).isoformat())
                except ValueError:
                    raise ValueError(
                        f"{name} must be a date, as 2021-07-01; got {value!r}."
                    ) from None
        if self.data_set is not None:
            choice("data_set", self.data_set, ("pjm-2004", "dk1-2021", "caiso-2015"))
            if self.sources:
                raise ValueError("[driver] takes a data_set or series of its own, not both.")
        elif not ((self.wind or self.load) and self.forward_price):
            raise ValueError(
                "A record needs [driver.wind] or [driver.load], and [driver.forward_price]."
            )
        if self.load and self.wind_forecast:
            raise ValueError(
                "A wind_forecast cannot be used with a load: it would not cover the load."
            )

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The fields from a file's `[driver]`, with each series built from its table."""
        return {k: Source.from_table(v, k, folder) if k in ROLES else v for k, v in table.items()}

    @property
    def sources(self) -> dict[str, Source]:
        """The series that are given, by their role."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    def _joined(self, scenario: Scenario) -> "Joined":
        if scenario.step_hours not in self._loaded:
            if scenario.step_hours < 0.99 * SHORTEST_STEP:
                raise ValueError(
                    f"A record's steps must be a minute or longer, got step_hours = "
                    f"{scenario.step_hours:g}: set it to {SHORTEST_STEP:.6f} or more."
                )
            # Imported late, since it loads pandas.
            from wind_storage_env.sites.joining import join

            self._loaded[scenario.step_hours] = join(self, scenario.step_hours)
        return self._loaded[scenario.step_hours]

    def _prepared(self, scenario: Scenario) -> tuple[Episode, Fitted]:
        key = (scenario.step_hours, scenario.timeline, scenario.timing, scenario.clearing)
        if key not in self._loaded:
            from wind_storage_env.drivers.fitting import fit  # scipy.stats is slow to load

            joined = self._joined(scenario)
            day = scenario.day_steps
            whole = joined.episode
            training = whole[: joined.split]
            wind = whole.wind_forecast
            price = whole.price_forecast
            if self.forecasts != "recorded":
                wind = price = None
            if scenario.timing != "real":
                price = None
            elif price is None:
                prior = training.forward_price.mean()
                price = plain_price_forecast(
                    whole.forward_price, scenario.timeline, scenario.clearing, day, prior
                )
            # A load follows the clock, which says more about it than yesterday's mean does.
            farm = self.forecasts == "recorded" and training.wind.min() >= 0
            if wind is None and farm and scenario.timing == "real":
                wind = plain_wind_forecast(whole.wind, scenario.timeline, day, training.wind.mean())
            whole = replace(whole, wind_forecast=wind, price_forecast=price)
            self._loaded[key] = whole, fit(whole[: joined.split], day)
        return self._loaded[key]

    def model(self, scenario: Scenario) -> Fitted:
        """The generator that is fitted to the training period."""
        return self._prepared(scenario)[1]

    def _planner(self, scenario: Scenario) -> Fitted | NoisyForesight:
        model = self.model(scenario)
        return NoisyForesight(model) if self.forecasts == "paper" else model

    def _span(self, scenario: Scenario, period: str) -> range:
        """The period's steps. Every stretch starts a whole number of days and of gates in."""
        joined = self._joined(scenario)
        stride = math.lcm(scenario.day_steps, scenario.timeline.period)
        first = joined.split + -joined.split % stride if period == "test" else 0
        return range(first, joined.split if period == "train" else len(joined.episode), stride)

    def whole(self, scenario: Scenario, period: str | None = None) -> Episode:
        """All of a period ("train", "test" or "all"), or of the one that is played."""
        span = self._span(scenario, period or self.period)
        return self._stretch(scenario, span.start, span.stop - span.start)

    def _stretch(self, scenario: Scenario, first: int, steps: int) -> Episode:
        whole = self._prepared(scenario)[0]
        since: Any = np.timedelta64(round(first * scenario.step_hours * 3600), "s")
        return replace(whole[first : first + steps], start=whole.start + since)

    def length(self, scenario: Scenario) -> int:
        """The steps of the period that is played."""
        span = self._span(scenario, self.period)
        return span.stop - span.start

    def notes(self, scenario: Scenario) -> list[str]:
        """What was filled, clipped, dropped or assumed."""
        joined = self._joined(scenario)
        whole, _ = self._prepared(scenario)
        notes = list(joined.notes)
        if whole.wind_forecast is not None and joined.episode.wind_forecast is None:
            notes.append("The wind forecast is the mean of the 24 hours up to each gate.")
        if whole.price_forecast is not None and (
            joined.episode.price_forecast is None or self.forecasts != "recorded"
        ):
            notes.append("The price forecast is the last cleared day's price at the same time.")
        if self.forecasts == "paper":
            notes.append(
                "These forecasts are built from the true future, and flatter every policy."
            )
        if self.period != "test":
            notes.append("The period that is played includes the one that policies were fitted on.")
        return notes

    def fingerprint(self, scenario: Scenario) -> str:
        """A digest of the data as they are played."""
        whole = self._prepared(scenario)[0]
        arrays = (whole.table, whole.wind_forecast, whole.price_forecast)
        return hashlib.sha256(b"".join(x.tobytes() for x in arrays if x is not None)).hexdigest()

    def for_training(self, scenario: Scenario) -> Scenario:
        """The scenario on stretches of the training period."""
        steps = scenario.episode_steps or TRAINING_DAYS * scenario.day_steps
        available = self._joined(scenario).split
        driver = replace(self, period="train")
        driver._loaded.update(self._loaded)
        return scenario.replace(driver=driver, episode_steps=min(steps, available))

    def statistics(self, scenario: Scenario) -> Statistics:
        """The mean and deviation of the four series in each phase."""
        return self._planner(scenario).statistics(scenario)

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """A stretch of the period that is played, whose start is drawn with `rng`."""
        span = self._span(scenario, self.period)
        starts = range(span.start, span.stop - scenario.steps + 1, span.step)
        if not starts:
            raise ValueError(
                f"episode_steps is {scenario.steps}, but the {self.period} period of "
                f"{scenario.name} has {self.length(scenario)} steps: lower it, or set period=all."
            )
        episode = self._stretch(scenario, starts[rng.integers(len(starts))], scenario.steps)
        planner = self._planner(scenario)
        if isinstance(planner, NoisyForesight):
            return replace(episode, signals=planner.signals(scenario, episode, rng))
        return episode

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return self._planner(scenario).describe(scenario, view, horizon)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the four series, given what `view` shows: see `Driver.future`."""
        return self._planner(scenario).future(scenario, view, noise)
