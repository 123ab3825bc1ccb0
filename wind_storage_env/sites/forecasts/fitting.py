"""Fit a site's forecasts, and attach the recorded, naive or learned ones to its episode."""

import hashlib
import pickle
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.model.episode import ANCILLARY_FORECASTS, ANCILLARY_PRICES, BUY, Episode
from wind_storage_env.model.reserve_prices import weekly_mean_forecast
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.findings import NOTE, Finding
from wind_storage_env.sites.forecasts.naive import (
    plain_price_forecast,
    plain_solar_forecast,
    plain_wind_forecast,
)
from wind_storage_env.sites.forecasts.output import fit_output_forecast
from wind_storage_env.sites.forecasts.prices import (
    SpreadCoefficients,
    fit_day_ahead_forecast,
    fit_reserve_forecast,
    fit_spread_forecast,
)
from wind_storage_env.sites.forecasts.regression import GateCalendar, window_means
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.sites.record import Record

RECENT_DAYS = 28
RATIO_RANGE = (0.05, 50)
# For each forecast of an episode, the series that it predicts.
OUTCOMES = {
    "wind_forecast": "wind",
    "price_forecast": "forward_price",
    **dict(zip(ANCILLARY_FORECASTS, ANCILLARY_PRICES, strict=True)),
}


@dataclass(frozen=True)
class ForecastError:
    """The mean absolute error of a learned forecast in the scored period.

    :param series: "wind", "forward_price", "spread", or a reserve price
    :param method: the one that earned most in the training period
    :param learned: its error, in MWh a step or in the price's unit
    :param plain: the error of the forecast that needs no file and no learning
    :param on_file: the error of the forecast on file, if any, with the learned one in its gaps
    """

    series: str
    method: str
    learned: float
    plain: float
    on_file: float | None = None


@dataclass(frozen=True, eq=False)
class FittedForecasts:
    """The learned forecasts of a site.
    :param forecasts: by their names in an `Episode`
    :param spread: the coefficients of the spread forecast for each day
    """

    calendar: GateCalendar
    forecasts: dict[str, Array]
    spread: SpreadCoefficients
    errors: tuple[ForecastError, ...]

    def daily_signals(self, record: Episode, model: Fitted) -> Array:
        """The signals of the `Adaptive` driver, with a row for each day of `record`."""
        forward = record.forward_price
        price_forecast = self.forecasts.get("price_forecast", forward)
        output_forecast = self.forecasts.get("wind_forecast", record.wind)
        spreads = np.abs(record.table[BUY:] - forward).sum(0)
        ratios = [
            self._recent_ratio(np.abs(record.wind - output_forecast)),
            self._recent_ratio(np.abs(forward - price_forecast)),
            self._recent_ratio(spreads / model.spread_size(forward)),
        ]
        return np.column_stack([*ratios, self.spread.slope, self.spread.profile])

    def _recent_ratio(self, sizes: Array) -> Array:
        """For each day, the recent mean of `sizes` over their mean in the training days so far."""
        calendar = self.calendar
        daily = calendar.by_day(sizes).mean(1)
        recent = window_means(daily, calendar.days_known, RECENT_DAYS)
        trained = window_means(
            daily, calendar.days_known.clip(0, calendar.training_days), len(daily)
        )
        ratio = np.divide(recent, trained, out=np.ones_like(recent), where=trained > 0)
        return ratio.clip(*RATIO_RANGE)


def fit_forecasts(
    calendar: GateCalendar, record: Episode, on_file: dict[str, Array]
) -> FittedForecasts:
    """Forecast each step's output, prices and spread from what is known at its gate closure.
    :param record: all its days, with a plain forecast of each series that is to have a learned one
    :param on_file: the forecasts on file by their names in an `Episode`, NaN where a gate has none
    """
    spreads = record.table[BUY:] - record.forward_price
    plain = {name: getattr(record, name) for name in OUTCOMES}
    learned = {}
    output = record.wind  # a standalone battery's is zero, and needs no forecast
    if plain["wind_forecast"] is not None:
        learned["wind_forecast"] = fit_output_forecast(
            calendar, record.wind, spreads, on_file.get("wind_forecast"), plain["wind_forecast"]
        )
        output = learned["wind_forecast"].values
    if plain["price_forecast"] is not None:  # under other timings, prices are known at the gate
        price = fit_day_ahead_forecast(
            calendar, record.forward_price, output, on_file.get("price_forecast")
        )
        learned["price_forecast"] = price
        for name, series in zip(ANCILLARY_FORECASTS, ANCILLARY_PRICES, strict=True):
            if (prices := getattr(record, series)) is not None:
                learned[name] = fit_reserve_forecast(calendar, prices, [output, price.values])
    rules, spread_method = fit_spread_forecast(calendar, spreads, output)

    def error(outcome: Array, forecast: Array | float) -> float:
        return float(np.abs(outcome - forecast)[calendar.training_days * calendar.day :].mean())

    errors = []
    for name, (values, method) in learned.items():
        outcome = getattr(record, OUTCOMES[name])
        found = ForecastError(
            OUTCOMES[name], method, error(outcome, values), error(outcome, plain[name])
        )
        if name in on_file:
            recorded = np.where(np.isnan(on_file[name]), values, on_file[name])
            found = replace(found, on_file=error(outcome, recorded))
        errors.append(found)
    if spreads.any():
        spread = spreads.mean(0)
        missed = error(spread, rules.forecast(calendar, output))
        errors.append(ForecastError("spread", spread_method, missed, plain=error(spread, 0.0)))
    forecasts = {name: forecast.values for name, forecast in learned.items()}
    return FittedForecasts(calendar, forecasts, rules, tuple(errors))


Columns = dict[str, Array]
OUTPUT_FORECASTS = ("wind_forecast", "solar_forecast")
PLAIN = {
    "wind_forecast": "The wind forecast is the mean of the 24 hours before gate closure.",
    "solar_forecast": "The solar forecast is the last output seen at the same time of day.",
    "price_forecast": "The price forecast is the last cleared day's price at the same time.",
}
CAPACITY = "The reserve price forecast is the mean at that time on the last 7 cleared days."
# How a note names each series, and the unit of its error.
NAMES = {
    "wind": ("output", "MWh a step"),
    "forward_price": ("day-ahead price", "per MWh"),
    "spread": ("spread", "per MWh"),
    "ancillary_up_price": ("upward reserve price", "per MW and hour"),
    "ancillary_down_price": ("downward reserve price", "per MW and hour"),
}
CACHED_FITS = 4
# Keyed by a digest of the fit's inputs, since every override creates a new `Record`.
_fit_cache: dict[bytes, FittedForecasts] = {}


class EpisodeWithForecasts(NamedTuple):
    """An episode with its forecasts, the notes on them, and the fitted forecasts, if any."""

    episode: Episode
    findings: list[Finding]
    fitted: FittedForecasts | None = None


def with_forecasts(
    record: "Record",
    scenario: Scenario,
    episode: Episode,
    columns: Columns,
    split: int,
    dates: Array,
) -> EpisodeWithForecasts:
    """Attach to the episode the forecasts that policies see at each step's gate closure.
    :param scenario: gives the gates and the timing
    :param episode: all the days that are kept
    :param columns: the series that it was made of, by role, in MWh per step and per MWh. A forecast
        is NaN where none had been issued by the gate.
    :param split: the steps of the training period
    :param dates: the date of each of the episode's days
    """
    on_file = {role: columns[role] for role in record.shown_forecasts(scenario) if role in columns}
    if record.forecasts == "learned":
        # The prior is the first day's mean, since the training period's mean would be look-ahead.
        plain = _plain_forecasts(scenario, columns, scenario.day_steps, episode.clears_late)
        return _learned(_calendar(scenario, episode, split, dates), episode, plain, on_file)

    forecasts = _plain_forecasts(scenario, columns, split, episode.clears_late)
    if not _shows_output_forecast(record, scenario, episode.wind[:split], on_file):
        forecasts = {role: forecasts[role] for role in forecasts if role not in OUTPUT_FORECASTS}
    made = [role for role in PLAIN if role in forecasts and role not in on_file]
    findings = [Finding(NOTE, "assumption", role, PLAIN[role]) for role in made]
    if any(name in forecasts for name in ANCILLARY_FORECASTS):
        findings.append(Finding(NOTE, "assumption", None, CAPACITY))
    for role, recorded in on_file.items():
        forecasts[role] = np.where(np.isnan(recorded), forecasts[role], recorded)
    return EpisodeWithForecasts(_attach(episode, _as_one_output(forecasts)), findings)


def _plain_forecasts(
    scenario: Scenario, columns: Columns, first_steps: int, clears_late: Array | None
) -> Columns:
    """Naive forecasts by role. With no history yet, they are the mean of the `first_steps`."""
    timeline = scenario.timeline
    day = scenario.day_steps
    plain = {}
    if "wind" in columns or "load" in columns:
        wind = np.subtract(columns.get("wind", 0.0), columns.get("load", 0.0))
        plain["wind_forecast"] = plain_wind_forecast(wind, timeline, day, wind[:first_steps].mean())
    if "solar" in columns:
        prior = columns["solar"][:first_steps].mean()
        plain["solar_forecast"] = plain_solar_forecast(columns["solar"], timeline, day, prior)
    if scenario.timing != "real":  # prices are then known at their gate
        return plain
    methods = {"price_forecast": ("forward_price", plain_price_forecast)}
    for name, role in zip(ANCILLARY_FORECASTS, ANCILLARY_PRICES, strict=True):
        methods[name] = (role, weekly_mean_forecast)
    for name, (role, method) in methods.items():
        if role in columns:
            prior = columns[role][:first_steps].mean()
            plain[name] = method(
                columns[role], timeline, scenario.clearing, day, prior, clears_late
            )
    return plain


def _shows_output_forecast(
    record: "Record", scenario: Scenario, training_output: Array, on_file: Columns
) -> bool:
    if record.forecasts != "recorded":
        return False
    if any(role in on_file for role in OUTPUT_FORECASTS):
        return True
    # The time of day predicts a load better than yesterday's mean does.
    return bool(training_output.min() >= 0 and scenario.timing == "real")


def _as_one_output(forecasts: Columns) -> Columns:
    """Add the solar forecast to the wind forecast, since an `Episode` has one output."""
    others = {role: values for role, values in forecasts.items() if role not in OUTPUT_FORECASTS}
    parts = [forecasts[role] for role in OUTPUT_FORECASTS if role in forecasts]
    return {**others, "wind_forecast": np.sum(parts, axis=0)} if parts else others


def _attach(episode: Episode, forecasts: Columns) -> Episode:
    return replace(episode, **forecasts)  # type: ignore[arg-type]


def _calendar(scenario: Scenario, episode: Episode, split: int, dates: Array) -> GateCalendar:
    day = scenario.day_steps
    published = np.arange(0, len(episode), day)  # by the start of each day, in steps
    if episode.price_lag is not None:
        published[1:] -= episode.price_lag[published[1:] - 1].astype(int)
    return GateCalendar(
        timeline=scenario.timeline,
        clearing=scenario.clearing,
        day=day,
        is_weekend=~np.is_busday(dates),
        days_known=published.clip(0) // day,
        training_days=split // day,
        clears_late=episode.clears_late,
    )


def _learned(
    calendar: GateCalendar, episode: Episode, plain: Columns, on_file: Columns
) -> EpisodeWithForecasts:
    if any(role in on_file for role in OUTPUT_FORECASTS):
        # Where only the wind or the sun has a forecast on file, the other's plain one joins it.
        on_file = {role: plain[role] for role in OUTPUT_FORECASTS if role in plain} | on_file
    inputs = (calendar, _attach(episode, _as_one_output(plain)), _as_one_output(on_file))
    digest = hashlib.sha256(pickle.dumps(inputs)).digest()
    if digest not in _fit_cache:
        if len(_fit_cache) == CACHED_FITS:
            del _fit_cache[next(iter(_fit_cache))]
        _fit_cache[digest] = fit_forecasts(*inputs)
    fitted = _fit_cache[digest]
    findings = [Finding(NOTE, "assumption", None, _error_note(error)) for error in fitted.errors]
    return EpisodeWithForecasts(_attach(episode, fitted.forecasts), findings, fitted)


def _error_note(error: ForecastError) -> str:
    name, unit = NAMES[error.series]
    on_file = "" if error.on_file is None else f", and {error.on_file:.4g} for the one on file"
    return (
        f"The learned forecast of the {name} is {error.method}. Its mean absolute error in the "
        f"scored period is {error.learned:.4g} {unit}, against {error.plain:.4g} for the naive "
        f"forecast{on_file}."
    )
