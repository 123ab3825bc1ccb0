"""A sizing's tables of text, and what their figures are."""

import pandas as pd

from wind_storage_bench.reports.text.benchmark import (
    interval_title,
    money_note,
    money_unit,
    reference,
)
from wind_storage_bench.reports.text.formatting import MISSING, amount, share, span, tenths
from wind_storage_bench.results.costs import MACRS_5, Costs
from wind_storage_bench.results.finance import statements
from wind_storage_bench.results.sizing import NO_BATTERY, Size, Sizing


def size_name(size: Size) -> str:
    """A size in a sentence.

    :param size: MWh and MW
    :return: such as `100 MWh with 50 MW`
    """
    return "no battery" if size == NO_BATTERY else f"{size[0]:g} MWh with {size[1]:g} MW"


def sizes(sizing: Sizing, chosen: list[Size] | None = None) -> pd.DataFrame:
    """The summary of a sizing as text.

    :param sizing: a sizing
    :param chosen: the sizes to show; by default all
    :return: a row for each size
    """
    rows = sizing.summary.loc[chosen or list(sizing.results)]
    owner = "equity " * bool(sizing.costs.debt_share)
    columns = {
        "capital cost": rows["capital_cost"].map(amount),
        "yearly gain": rows["yearly_gain"].map(amount),
    }
    if sizing.yardstick == "perfect_gain":
        columns["perfect day-ahead"] = rows["perfect_gain"].map(amount)
        columns["share of perfect"] = rows["share_of_perfect"].map(share)
    else:
        columns["foresight gain"] = rows["foresight_gain"].map(amount)
    columns |= {
        "net present value": rows["npv"].map(amount),
        interval_title(sizing.sweep.results[0]): rows["npv_low"].combine(rows["npv_high"], span),
        f"{owner}IRR": rows["irr"].map(share),
        "payback years": rows["payback_years"].map(tenths).replace(MISSING, "never"),
        "lowest DSCR": rows["dscr"].map(_ratio),
        "break-even per MWh": rows["break_even_cost_per_mwh"].map(amount),
        "cycles a year": rows["cycles_per_year"].map("{:,.0f}".format),
        "life years": rows["life_years"].map(tenths),
    }
    if sizing.costs.cycle_life is not None:
        columns["degradation cost"] = rows["wear_price"].map("{:,g}".format)
    table = pd.DataFrame(columns).rename(index="{:g}".format).rename_axis(["MWh", "MW"])
    return table.loc[:, (table != MISSING).any()]


def _ratio(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:z.2f}"


def accounts(sizing: Sizing) -> dict[str, pd.DataFrame]:
    """The featured size's cash flow as text, and where they apply, its tax and its loan.

    :param sizing: a sizing
    :return: by title, a table with a row for each year up to the last in which anything happens
    """
    flows = sizing.investments[sizing.featured].cash_flows()
    last = flows.index[(flows["in_service"] > 0) | (flows["cash_flow"] != 0)][-1]
    tables: dict[str, pd.DataFrame] = {}
    for title, lines in statements(flows.loc[:last], sizing.costs).items():
        table = lines.map(amount)
        if "DSCR" in lines:
            table["DSCR"] = lines["DSCR"].map(_ratio)
        if sizing.costs.cycle_life is not None and not tables:
            table.insert(0, "capacity", flows["capacity_share"].map(share))
        tables[title] = table.rename(index=str)
    return tables


def sizing_units(sizing: Sizing) -> str:
    """What the figures of a sizing are.

    :param sizing: a sizing
    :return: a few sentences
    """
    costs = sizing.costs
    result = sizing.results[sizing.featured]
    yardstick = "The foresight gain is what the battery would add with perfect foresight."
    if sizing.yardstick == "perfect_gain":
        yardstick = (
            "Perfect day-ahead trading is the most that it could gain on the true day-ahead and "
            "reserve prices, with no imbalance."
        )
        if sizing.summary["perfect_gain"].isna().any():
            yardstick += " It was found for the leading sizes only."
    text = (
        f"{money_note(result)}Gains are those of a new battery under {sizing.policy}, over "
        f"{reference(result)}, undiscounted. {result.interval_method} {yardstick} Costs: "
        f"{amount(costs.energy_cost)} per MWh, {amount(costs.power_cost)} per MW and "
        f"{share(costs.running_cost)} of that a year, at {share(costs.interest_rate)} interest."
    )
    if costs.yearly_change:
        text += f" The gain changes by {share(costs.yearly_change)} a year."
    if costs.gain_path is not None:
        text += (
            f" Each year's gain is multiplied by {', '.join(f'{x:.3g}' for x in costs.gain_path)}."
        )
    if costs.cycle_life is not None:
        text += (
            f" The cells fade to {share(costs.end_of_life)} in {costs.cycle_life:,.0f} full "
            f"cycles or {costs.calendar_life:g} years, whose damage adds up, and new ones cost "
            f"{share(costs.replacement_cost)} of the first. The degradation cost "
            f"({money_unit(result, 'per MWh')}) only guides the policy, and is never paid."
        )
    return " ".join([text, *_finance(costs)])


def _finance(costs: Costs) -> list[str]:
    sentences = []
    if costs.inflation:
        sentences.append(f"Running and replacement costs rise by {share(costs.inflation)} a year.")
    if costs.tax_rate:
        method = "five-year MACRS depreciation"
        if costs.depreciation != MACRS_5:
            years = costs.depreciation or costs.lifetime
            method = f"straight-line depreciation over {years:g} years"
        losses = "carried forward" if costs.tax_losses == "carried" else "set against other income"
        sentences.append(f"Tax is {share(costs.tax_rate)}, with {method}, and losses are {losses}.")
    if costs.investment_credit:
        sentences.append(
            f"A credit pays {share(costs.investment_credit)} of the capital in year 1."
        )
    if costs.debt_share:
        sentences.append(
            f"{share(costs.debt_share)} of the capital is borrowed at {share(costs.debt_rate)} for "
            f"{costs.debt_years:g} years, so the net present value, the IRR and the payback are "
            "the equity's. The debt service coverage ratio (DSCR) is a year's gain less running "
            "costs, over its interest and principal."
        )
    return sentences
