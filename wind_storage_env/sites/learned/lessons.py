"""Fit all of a site's learned forecasts. Later ones use earlier ones as features."""

from dataclasses import dataclass, replace

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.model.episode import ANCILLARY_FORECASTS, ANCILLARY_PRICES, BUY, Episode
from wind_storage_env.sites.learned.auction_prices import (
    fit_day_ahead_forecast,
    fit_reserve_forecast,
)
from wind_storage_env.sites.learned.past import GateCalendar, window_means
from wind_storage_env.sites.learned.plant_output import fit_output_forecast
from wind_storage_env.sites.learned.spread import SpreadCoefficients, fit_spread_forecast
from wind_storage_env.support.checks import Array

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
        spreads = np.abs(record.table[BUY:] - forward).sum(0)
        ratios = [
            self._recent_ratio(np.abs(record.wind - self.forecasts["wind_forecast"])),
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
    output = fit_output_forecast(
        calendar, record.wind, spreads, on_file.get("wind_forecast"), plain["wind_forecast"]
    )
    learned = {"wind_forecast": output}
    if plain["price_forecast"] is not None:  # under other timings, prices are known at the gate
        price = fit_day_ahead_forecast(
            calendar, record.forward_price, output.values, on_file.get("price_forecast")
        )
        learned["price_forecast"] = price
        for name, series in zip(ANCILLARY_FORECASTS, ANCILLARY_PRICES, strict=True):
            if (prices := getattr(record, series)) is not None:
                learned[name] = fit_reserve_forecast(
                    calendar, prices, [output.values, price.values]
                )
    rules, spread_method = fit_spread_forecast(calendar, spreads, output.values)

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
    spread = spreads.mean(0)
    missed = error(spread, rules.forecast(calendar, output.values))
    errors.append(ForecastError("spread", spread_method, missed, plain=error(spread, 0.0)))
    forecasts = {name: forecast.values for name, forecast in learned.items()}
    return FittedForecasts(calendar, forecasts, rules, tuple(errors))
