"""A sizing in words and tables of text."""

import math

import pandas as pd

from wind_storage_bench.reports.rounding import (
    MISSING,
    amount,
    share,
    span,
    tenths,
)
from wind_storage_bench.reports.wording import currency, reference
from wind_storage_bench.results.appraisal import NO_BATTERY, Sizing


def sizes(sizing: Sizing) -> pd.DataFrame:
    """The summary of a sizing as text.

    :param sizing: a sizing
    :return: a row for each size
    """
    rows = sizing.summary.drop(NO_BATTERY)
    table = {
        "yearly gain": rows["yearly_gain"].map(amount),
        "± 95%": (rows["yearly_gain_high"] - rows["yearly_gain"]).map(amount),
        "clairvoyant ceiling": rows["clairvoyant_ceiling"].map(amount),
        "net present value": rows["npv"].map(amount),
        "payback years": rows["payback_years"].map(tenths).replace(MISSING, "never"),
        "break-even per MWh": rows["break_even_cost_per_mwh"].map(amount),
        "cycles a year": rows["cycles_per_year"].map(tenths),
    }
    return pd.DataFrame(table).rename(index="{:g}".format).rename_axis(["MWh", "MW"])


def featured_size(sizing: Sizing) -> tuple[float, float]:
    """The best size, or where none pays, the one that comes nearest for its cost.

    :param sizing: a sizing
    :return: its MWh and MW
    """
    if sizing.best != NO_BATTERY:
        return sizing.best
    rows = sizing.summary.drop(NO_BATTERY)
    capacity, power = (rows["npv"] / rows["capital_cost"]).fillna(0).idxmax()
    return capacity, power


def sizing_answer(sizing: Sizing) -> str:
    """The best size and its worth, or that no battery pays, and how firm that is.

    :param sizing: a sizing
    :return: a few sentences
    """
    size = featured_size(sizing)
    row = sizing.summary.loc[size]
    unit = currency(sizing.results[size])
    name = f"{size[0]:g} MWh with {size[1]:g} MW"
    gain = f"{amount(row['yearly_gain'])} {unit} a year"
    if sizing.best == NO_BATTERY:
        return (
            f"No battery: none of these sizes repays its cost. The nearest is {name}, which gains "
            f"{gain}. It costs {amount(row['capital_cost'])} {unit}, and would break even at "
            f"{amount(row['break_even_cost'])}."
        )
    has_interval = math.isfinite(row["npv_low"])
    interval = f"95%: {span(row['npv_low'], row['npv_high'])}" if has_interval else "no interval"
    text = (
        f"The best size is {name}. It gains {gain}, has a net present value of "
        f"{amount(row['npv'])} {unit} ({interval}), "
        f"and pays back in {tenths(row['payback_years'])} years."
    )
    if sizing.edges:
        edges = " and the ".join(sizing.edges)
        text += f" That is at the edge of the range (the {edges}), so widen the range."
    return text


def sizing_units(sizing: Sizing) -> str:
    """What the figures of a sizing are.

    :param sizing: a sizing
    :return: a few sentences
    """
    costs = sizing.costs
    result = sizing.results[featured_size(sizing)]
    hours = result.metrics["hours"][sizing.policy].sum()
    return (
        f"Money is in {currency(result)}. Yearly figures are undiscounted, scaled from "
        f"{hours / 24:,.0f} days under {sizing.policy}, and over {reference(result)}. "
        f"{result.interval_method} The clairvoyant sees the future, so its ceiling includes the "
        f"worth of perfect forecasts, and no real policy reaches it. Costs: "
        f"{amount(costs.energy_cost)} per MWh, {amount(costs.power_cost)} per MW and "
        f"{share(costs.running_cost)} of that a year, over {costs.lifetime:g} years at "
        f"{share(costs.interest_rate)} interest."
    )
