"""The answer of a sizing: the verdict in one sentence, small tables, and short caveats."""

import dataclasses
import math

import pandas as pd

from wind_storage_bench.reports.text.benchmark import listed, money, money_unit
from wind_storage_bench.reports.text.formatting import MISSING, amount, share, tenths
from wind_storage_bench.reports.text.overview import opening_lines
from wind_storage_bench.reports.text.sizing import size_name, sizes, sizing_units
from wind_storage_bench.results.finance import statements
from wind_storage_bench.results.investment import Cycles
from wind_storage_bench.results.operation import episodes_a_year
from wind_storage_bench.results.sizing import NO_BATTERY, VERDICT_DAYS, Sizing

LEFT_TO_THE_FULL_TABLE = ["perfect day-ahead", "foresight gain", "life years", "degradation cost"]
WHOLE_YEAR = 360  # days, so that a few may be missing
NAMED_TIES = 6
BEST_DAYS = 10
CONCENTRATED = 3  # the best days are named if they hold this many times their share of the gain
REPLACEMENTS = {1: "once", 2: "twice"}


def verdict(sizing: Sizing) -> str:
    """The best size and its worth, or that none pays, or that there is too little data to say.

    :param sizing: a sizing
    :return: one sentence
    """
    if not sizing.has_verdict:
        days = f"{sizing.days:,.0f}" if sizing.days >= 10 else f"{sizing.days:.2g}"
        period = "1 day is" if days == "1" else f"{days} days are"
        return f"There is no verdict, since {period} too short a period: it takes three months."
    costs = sizing.costs
    whose = " to the equity" * bool(costs.debt_share)
    basis = f"{whose} {'after' if costs.tax_rate else 'before'} tax"
    if sizing.best == NO_BATTERY:
        return f"No battery pays: no size that was tried has a positive net present value{basis}."
    npv = money(sizing.investments[sizing.best].npv, sizing.results[sizing.best])
    return f"The best size is {size_name(sizing.best)}, with a net present value of {npv}{basis}."


def answer_tables(sizing: Sizing) -> dict[str, pd.DataFrame]:
    """The leading sizes side by side, and the featured one by calendar year if there are several.

    :param sizing: a sizing
    :return: tables of text, by caption
    """
    ranked = sizing.leading
    table = sizes(sizing, ranked).drop(columns=LEFT_TO_THE_FULL_TABLE, errors="ignore")
    table.index = pd.Index([f"{capacity:g} MWh {power:g}\N{NBSP}MW" for capacity, power in ranked])
    tables = {"": table.T.rename_axis(money_unit(sizing.results[sizing.featured], ""))}
    if sizing.by_year is not None and len(years := sizing.by_year.loc[sizing.featured]) > 1:
        shown = years[["yearly_gain", "npv"]].where(years["days"] >= VERDICT_DAYS).map(amount)
        shown.columns = ["yearly gain", "net present value"]
        shown.insert(0, "days", years["days"].map(_days))
        title = f"If every year were like one of these, at {size_name(sizing.featured)}"
        tables[title] = shown.rename(index=str)
    return tables


def _days(days: float) -> str:
    if math.isnan(days):
        return MISSING
    return f"{days:.0f}" if days >= WHOLE_YEAR else f"only {days:.0f}"


def caveats(sizing: Sizing) -> list[str]:
    """How firm the verdict is, and what it rests on.

    :param sizing: a sizing
    :return: a sentence or two for each
    """
    parts = _featured, _period, _ties, _edges, _return, _life, _reserve_share, _best_days, _steering
    return [text for part in parts if (text := part(sizing))]


def sheets(sizing: Sizing) -> dict[str, pd.DataFrame]:
    """The workbook's tables, whose figures are numbers.

    :param sizing: a sizing
    :return: by the names of their sheets
    """
    result = sizing.results[sizing.featured]
    lines = [("Site", result.study["scenario"]["name"]), ("Answer", verdict(sizing))]
    lines += [("Caveat", text) for text in caveats(sizing)]
    lines += [("Warning", text) for text in sizing.warnings]
    lines += [("Accounts", f"They are for {size_name(sizing.featured)}. Costs are negative.")]
    lines += [*opening_lines(result).items(), ("Figures", sizing_units(sizing))]
    lines += [("Note", text) for text in sizing.notes if text not in sizing.warnings]
    lines += [("Command", sizing.sweep.command)] if sizing.sweep.command else []
    terms = pd.Series(dataclasses.asdict(sizing.costs), name="value").dropna().explode()
    tables = {
        "About": pd.DataFrame(lines, columns=["topic", "text"]),
        "Terms": terms.rename_axis("term").to_frame(),
        "Sizes": sizing.summary,
        **statements(sizing.investments[sizing.featured].cash_flows(), sizing.costs),
        "Cash of every size": sizing.cash_flows,
    }
    return tables if sizing.by_year is None else tables | {"By calendar year": sizing.by_year}


def _featured(sizing: Sizing) -> str:
    if sizing.best != NO_BATTERY:
        return ""
    size = sizing.featured
    row = sizing.summary.loc[size]
    text = f"The details are for {size_name(size)}, which loses the least for what it costs."
    if 0 < row["break_even_cost"] < row["capital_cost"]:
        fall = 1 - row["break_even_cost"] / row["capital_cost"]
        text += f" Its costs would have to fall by {share(fall)} for it to break even."
    return text


def _period(sizing: Sizing) -> str:
    life = f"the battery's {sizing.costs.lifetime:g} years"
    if sizing.by_year is None:
        return f"The mean of {sizing.days:,.0f} simulated days stands for each of {life}."
    years = sizing.by_year.loc[sizing.featured]
    names = listed([str(year) for year in years.index])
    if sizing.days < WHOLE_YEAR:
        text = f"Only {sizing.days:,.0f} days of {names} stand for every season of {life}."
    elif len(years) > 1:
        text = f"The mean of {sizing.days:,.0f} days of {names} stands for all of {life}."
    else:
        text = f"One year, {names}, stands for all of {life}."
    text += " Another year's prices can move the value far beyond its interval."
    if len(years) > 1 and (years["days"] < WHOLE_YEAR).any():
        text += " A part of a year is scaled up, and lacks the other seasons."
        text += " Under three months, it gets no figures." * any(years["days"] < VERDICT_DAYS)
    return text


def _ties(sizing: Sizing) -> str:
    ties = sizing.ties
    if not ties or not sizing.has_verdict:
        return ""
    # That it may not pay at all is never left among "others".
    named = [size for place, size in enumerate(ties) if place < NAMED_TIES or size == NO_BATTERY]
    names = [size_name(size) for size in named]
    if others := len(ties) - len(named):
        names.append(f"{others} more")
    best = "Having no battery" if sizing.best == NO_BATTERY else "The best size"
    return f"{best} cannot be distinguished, with 95% confidence, from {listed(names)}."


def _edges(sizing: Sizing) -> str:
    if not sizing.edges:
        return ""
    return (
        f"{size_name(sizing.best)} is at the edge of the range (the "
        f"{' and the '.join(sizing.edges)} that was tried), so a better size may lie beyond."
    )


def _return(sizing: Sizing) -> str:
    """Where the internal rate of return would mislead."""
    row = sizing.summary.loc[sizing.featured]
    sentences = []
    if row["dscr"] < 1:
        sentences.append(
            "In some years the battery earns less than its debt service, which the owner must make "
            "up: a lender would want a smaller loan."
        )
    if row["npv"] < 0 and row["irr"] > sizing.costs.interest_rate:
        sentences.append(
            "The cash turns negative again in later years, so the IRR is no guide: go by the net "
            "present value."
        )
    return " ".join(sentences)


def _life(sizing: Sizing) -> str:
    investment = sizing.investments[sizing.featured]
    lifetime = sizing.costs.lifetime
    cycles = sizing.summary["cycles_per_year"][sizing.featured]
    if sizing.costs.cycle_life is None:
        total = f"{cycles * lifetime:,.0f} cycles in all"
        if sizing.pays_for_wear:
            return f"The battery does not age: its {total} cost only the cycle_cost."
        return f"The battery does not age: its {total} are free, since no cycle life is given."
    text = f"At {cycles:,.0f} cycles a year the cells last {tenths(investment.life_years)} years"
    stops = investment.service_years < lifetime
    if count := investment.replacements:
        text += f", and are replaced {REPLACEMENTS.get(count, f'{count:,} times')}"
        if stops:
            return f"{text}. The battery stops after {tenths(investment.service_years)} years."
    elif stops:
        return f"{text}. New ones would not pay, so the battery stops then."
    return f"{text}."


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


def _steering(sizing: Sizing) -> str:
    # After `with_costs`, the size at which it was simulated may no longer be the best.
    for size, operation in sizing.operations.items():
        if (result := operation.steered) is None:
            continue
        investment = sizing.investments[size]
        gain, cycles = result.summary.loc["steering", ["gain", "cycles"]] * episodes_a_year(result)
        added = gain - investment.gains[1]
        before = sizing.summary["cycles_per_year"][size]
        # Only the new battery was steered, so the rest is in proportion.
        gains = {part: each + part * added for part, each in investment.gains.items()}
        counts = [count * cycles / (before or 1) for count in investment.cycles.counts]
        ageing = Cycles(investment.cycles.depths, counts) if before else Cycles([1.0], [cycles])
        npv = dataclasses.replace(investment, gains=gains, cycles=ageing).npv
        estimate = money(float(f"{npv:.2g}"), result)
        return (
            f"At {size_name(size)}, steering in real time would {'add' if added >= 0 else 'lose'} "
            f"{money(abs(added), result)} a year, with {cycles:,.0f} cycles in place of "
            f"{before:,.0f}, for a net present value of about {estimate}. "
            "Not every system operator allows it, it needs each imbalance price by the next step, "
            "and a large battery moves that price. To size for it, use the policy steering."
        )
    return ""
