"""The forecasts that a record's episodes show: those on file, and plain ones for the rest."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wind_storage_env.model.ancillary_prices import weekly_mean_forecast
from wind_storage_env.model.episode import ANCILLARY_FORECASTS, ANCILLARY_PRICES
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.findings import NOTE, Finding
from wind_storage_env.sites.forecasts import (
    plain_price_forecast,
    plain_solar_forecast,
    plain_wind_forecast,
)
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.sites.record import Record

PLAIN = {
    "wind_forecast": "The wind forecast is the mean of the 24 hours up to each gate.",
    "solar_forecast": "The solar forecast is the last output seen at the same time of day.",
    "price_forecast": "The price forecast is the last cleared day's price at the same time.",
}


class Forecasts(NamedTuple):
    """Of the output and of the forward price, where episodes show one, and how they were made."""

    output: Array | None
    price: Array | None
    ancillary: dict[str, Array]
    findings: list[Finding]


def forecasts_for(
    record: "Record", scenario: Scenario, columns: dict[str, Array], split: int
) -> Forecasts:
    """The forecast for each step, as its gate shows it.

    :param record: the site
    :param scenario: for its gates and timing
    :param columns: the series that are played, by role, in MWh per step and per MWh. A forecast is
        NaN where none had been issued by the gate.
    :param split: the steps of the training period, whose mean stands in before anything was seen
    :return: the forecasts
    """
    timeline = scenario.timeline
    day = scenario.day_steps
    on_file = {role: columns[role] for role in record.shown_forecasts(scenario) if role in columns}
    findings = []

    def on_file_or(role: str, plain: Array) -> Array:
        if role in on_file:
            return np.where(np.isnan(on_file[role]), plain, on_file[role])
        findings.append(Finding(NOTE, "assumption", role, PLAIN[role]))
        return plain

    parts = []
    if _shows_output_forecast(record, scenario, columns, split):
        if "wind" in columns or "load" in columns:
            wind = np.subtract(columns.get("wind", 0.0), columns.get("load", 0.0))
            plain = plain_wind_forecast(wind, timeline, day, wind[:split].mean())
            parts.append(on_file_or("wind_forecast", plain))
        if "solar" in columns:
            solar = columns["solar"]
            plain = plain_solar_forecast(solar, timeline, day, solar[:split].mean())
            parts.append(on_file_or("solar_forecast", plain))

    price = None
    if scenario.timing == "real":
        forward = columns["forward_price"]
        prior = forward[:split].mean()
        plain = plain_price_forecast(forward, timeline, scenario.clearing, day, prior)
        price = on_file_or("price_forecast", plain)
    ancillary = {
        name: weekly_mean_forecast(
            columns[role], timeline, scenario.clearing, day, columns[role][:split].mean()
        )
        for role, name in zip(ANCILLARY_PRICES, ANCILLARY_FORECASTS, strict=True)
        if role in columns
    }
    return Forecasts(np.sum(parts, axis=0) if parts else None, price, ancillary, findings)


def _shows_output_forecast(
    record: "Record", scenario: Scenario, columns: dict[str, Array], split: int
) -> bool:
    if record.forecasts not in ("recorded", "learned"):
        return False
    if "wind_forecast" in columns or "solar_forecast" in columns:
        return True
    net = sum(columns.get(role, 0.0) for role in ("wind", "solar")) - columns.get("load", 0.0)
    # A load follows the clock, which says more about it than yesterday's mean does.
    is_farm = np.asarray(net)[:split].min() >= 0
    return bool(is_farm and scenario.timing == "real")
