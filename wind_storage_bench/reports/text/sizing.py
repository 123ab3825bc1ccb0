"""A sizing in words and tables of text."""

import math

import pandas as pd

from wind_storage_bench.reports.text.benchmark import (
    interval_scope,
    interval_title,
    listed,
    money,
    money_note,
    money_unit,
    reference,
)
from wind_storage_bench.reports.text.formatting import MISSING, amount, share, span, tenths
from wind_storage_bench.results.sizing import NO_BATTERY, Size, Sizing

NAMED_TIES = 6
BEST_DAYS = 10
CONCENTRATED = 3  # the best days are named if they hold this many times their share of the gain
REPLACEMENTS = {1: "once", 2: "twice"}


def size_name(size: Size) -> str:
    """A size in a sentence.

    :param size: MWh and MW
    :return: such as `100 MWh with 50 MW`
    """
    return "no battery" if size == NO_BATTERY else f"{size[0]:g} MWh with {size[1]:g} MW"


def sizes(sizing: Sizing) -> pd.DataFrame:
    """The summary of a sizing as text.

    :param sizing: a sizing
    :return: a row for each size
    """
    rows = sizing.summary.drop(NO_BATTERY)
    columns = {
        "yearly gain": rows["yearly_gain"].map(amount),
        "foresight gain": rows["foresight_gain"].map(amount),
        "net present value": rows["npv"].map(amount),
        interval_title(sizing.sweep.results[0]): rows["npv_low"].combine(rows["npv_high"], span),
        "IRR": rows["irr"].map(share),
        "payback years": rows["payback_years"].map(tenths).replace(MISSING, "never"),
        "break-even per MWh": rows["break_even_cost_per_mwh"].map(amount),
        "cycles a year": rows["cycles_per_year"].map("{:,.0f}".format),
        "life years": rows["life_years"].map(tenths),
    }
    if sizing.costs.cycle_life is not None:
        columns["degradation cost"] = rows["wear_price"].map("{:,g}".format)
    table = pd.DataFrame(columns).rename(index="{:g}".format).rename_axis(["MWh", "MW"])
    return table.loc[:, (table != MISSING).any()]


def cash_flows(sizing: Sizing) -> pd.DataFrame:
    """The featured size's cash as text.

    :param sizing: a sizing
    :return: a row for each year, up to the last in which the battery runs
    """
    flows = sizing.investments[sizing.featured].cash_flows()
    flows = flows[(flows["in_service"] > 0) | (flows.index == 0)]
    cash = flows.drop(columns=["in_service", "capacity_share"])
    table = cash.loc[:, cash.any()].map(amount).rename(columns=lambda name: name.replace("_", " "))
    if sizing.costs.cycle_life is not None:
        table.insert(0, "capacity", flows["capacity_share"].map(share))
    return table.rename(index=str)


def sizing_answer(sizing: Sizing) -> str:
    """How much data there is, the best size and its worth or that none pays, and how firm that is.

    :param sizing: a sizing
    :return: a few sentences
    """
    parts = [_basis(sizing), _finding(sizing), _life(sizing), _ties(sizing), _edges(sizing)]
    parts += [_reserve_share(sizing), _best_days(sizing)]
    return " ".join(part for part in parts if part)


def _basis(sizing: Sizing) -> str:
    days = f"{sizing.days:,.0f}" if sizing.days >= 10 else f"{sizing.days:.2g}"
    basis = "1 day stands" if days == "1" else f"{days} days stand"
    text = f"{basis} for a year, and so for the battery's life of {sizing.costs.lifetime:g} years"
    if sizing.has_verdict:
        return f"{text}."
    return f"{text}: that is under three months, so there are figures and no verdict."


def _finding(sizing: Sizing) -> str:
    size = sizing.featured
    row = sizing.summary.loc[size]
    result = sizing.results[size]
    name = size_name(size)
    pays = sizing.best != NO_BATTERY
    if not sizing.has_verdict:
        lead = f"On these days, {name} has the highest value{'' if pays else ' for its cost'}."
    elif pays:
        lead = f"The best size is {name}."
    else:
        lead = f"No battery: none of these sizes repays its cost. The nearest is {name}."
    changes = sizing.costs.cycle_life is not None or sizing.costs.yearly_change
    has_interval = math.isfinite(row["npv_low"])
    interval = f"95%: {span(row['npv_low'], row['npv_high'])}" if has_interval else "no interval"
    text = (
        f"{lead} It costs {money(row['capital_cost'], result)} and gains "
        f"{money(row['yearly_gain'], result)} a year{' when new' if changes else ''}. "
        f"Its net present value is {money(row['npv'], result)} ({interval})"
    )
    if math.isfinite(row["irr"]):
        text += f", with an internal rate of return of {share(row['irr'])}"
    if row["payback_years"] <= sizing.costs.lifetime:
        text += f", and it pays back in {tenths(row['payback_years'])} years"
    if not pays and row["break_even_cost"] > 0:
        text += f". It would break even at a cost of {money(row['break_even_cost'], result)}"
    return f"{text}.{interval_scope(result)}"


def _life(sizing: Sizing) -> str:
    investment = sizing.investments[sizing.featured]
    lifetime = sizing.costs.lifetime
    cycles = sizing.summary["cycles_per_year"][sizing.featured]
    if sizing.costs.cycle_life is None:
        total = f"{cycles * lifetime:,.0f} cycles in all"
        if sizing.pays_for_wear:
            return f"Nothing ages: its {total} are taken to be free but for the cycle_cost."
        return f"Nothing ages: its {total} are taken to be free, since no cycle life is given."
    text = f"At {cycles:,.0f} cycles a year its cells last {tenths(investment.life_years)} years"
    stops = investment.service_years < lifetime
    if count := investment.replacements:
        text += f", and are replaced {REPLACEMENTS.get(count, f'{count:,} times')}"
        if stops:
            return f"{text}. It stops after {tenths(investment.service_years)} years."
    elif stops:
        return f"{text}. New ones would not pay, so it stops then."
    return f"{text}."


def _ties(sizing: Sizing) -> str:
    ties = sizing.ties
    if not ties or not sizing.has_verdict:
        return ""
    # That it may not pay at all is never left among "others".
    named = [size for place, size in enumerate(ties) if place < NAMED_TIES or size == NO_BATTERY]
    names = [size_name(size) for size in named]
    if others := len(ties) - len(named):
        names.append(f"{others} more")
    best = "Having none" if sizing.best == NO_BATTERY else "It"
    return f"{best} cannot be told, with 95% confidence, from {listed(names)}."


def _edges(sizing: Sizing) -> str:
    if not sizing.edges:
        return ""
    return (
        f"It is at the edge of the range (the {' and the '.join(sizing.edges)} that was tried), so "
        "a better size may lie beyond: widen the range."
    )


def _reserve_share(sizing: Sizing) -> str:
    row = sizing.results[sizing.featured].summary.loc[sizing.policy]
    if not (row["gain"] > 0 and row["gain_ancillary"] > 0):
        return ""
    return (
        f"Payments for reserve capacity are {row['gain_ancillary'] / row['gain']:.0%} of the gain, "
        "and the model accepts every offer and never calls the reserve."
    )


def _best_days(sizing: Sizing) -> str:
    daily = sizing.results[sizing.featured].daily
    if daily is None or (gains := daily["gain"][sizing.policy]).sum() <= 0:
        return ""
    part = gains.nlargest(BEST_DAYS).sum() / gains.sum()
    if part < CONCENTRATED * BEST_DAYS / len(gains):
        return ""
    return f"The best {BEST_DAYS} of the {len(gains):,} days bring {part:.0%} of the gain."


def sizing_units(sizing: Sizing) -> str:
    """What the figures of a sizing are.

    :param sizing: a sizing
    :return: a few sentences
    """
    costs = sizing.costs
    result = sizing.results[sizing.featured]
    text = (
        f"{money_note(result)}Gains are those of a new battery under {sizing.policy}, over "
        f"{reference(result)}, undiscounted. {result.interval_method} The foresight gain is what "
        "the battery adds for a trader who knows the future. Costs: "
        f"{amount(costs.energy_cost)} per MWh, {amount(costs.power_cost)} per MW and "
        f"{share(costs.running_cost)} of that a year, at {share(costs.interest_rate)} interest."
    )
    if costs.yearly_change:
        text += f" The gain changes by {share(costs.yearly_change)} a year."
    if costs.cycle_life is not None:
        text += (
            f" The cells fade to {share(costs.end_of_life)} in {costs.cycle_life:,.0f} full cycles "
            f"or {costs.calendar_life:g} years, whose damage adds up, and new ones cost "
            f"{share(costs.replacement_cost)} of the first. The degradation cost "
            f"({money_unit(result, 'per MWh')}) steers the policy, and is never paid."
        )
    return text
