"""A backtest in an analyst's terms, for the terminal, the report and the workbook alike."""

import calendar
import math
from collections.abc import Callable

import pandas as pd

from wind_storage_bench.measuring.gain_parts import GAIN_PARTS
from wind_storage_bench.measuring.speculation import GAIN_SOURCES
from wind_storage_bench.reports.text.benchmark import money, money_note, speculation
from wind_storage_bench.reports.text.formatting import (
    HALF_CENT,
    amount,
    share,
    sums,
    tenths,
)
from wind_storage_bench.reports.text.gains import PART_NAMES
from wind_storage_bench.reports.text.overview import opening_lines
from wind_storage_bench.results.result import WORST_DAYS, Result
from wind_storage_bench.selection.policies import REFERENCE
from wind_storage_env.model.fields import PROFIT_PARTS

NO_BATTERY = "no battery"
YEAR_DAYS = 365
NEARLY_A_YEAR = 330  # days: a calendar year that lacks some weeks can still be compared
LISTED_DAYS = 5
LISTED_MONTHS = 15  # more are set out with a column for each year
# The columns of `Result.summary` on the first screen, with their titles and formats.
HEADLINE: dict[str, tuple[str, Callable[[float], str]]] = {
    "profit": ("the site's profit", amount),
    "gain": ("the battery's gain", amount),
    "gain_per_mw_year": ("gain per MW and year", amount),
    "uplift": ("uplift on the plant's profit", share),
    "share_of_perfect": ("share of perfect day-ahead trading", share),
    "capture_price": ("capture price per MWh", amount),
    "cycles": ("full cycles", tenths),
    "cycles_a_day": ("cycles a day", "{:.2f}".format),
}
LEDGER_NAMES = {
    "forward_revenue": "day-ahead sales less purchases",
    "surplus_revenue": "surplus, settled in real time",
    "shortfall_cost": "shortfall, settled in real time",
    "cycling_cost": "degradation cost",
    "ancillary_revenue": "reserve capacity",
}


def has_gains(result: Result) -> bool:
    """Whether anything was measured.

    :param result: a backtest
    :return: false if the reference failed, or every policy did
    """
    return bool(result.policies) and REFERENCE not in result.failures


def _days(result: Result) -> float:
    return float(result.metrics["hours"].mean() / 24)


def _by_policy(table: pd.DataFrame | None, column: str, result: Result) -> pd.DataFrame:
    """One column of `yearly`, `monthly` or `daily`, with a column for each policy."""
    assert table is not None, "A backtest has dates."
    return pd.DataFrame(table[column].unstack("policy"))[result.policies].rename_axis(columns=None)


def figures(result: Result) -> pd.DataFrame:
    """The numbers of the first screen, undiscounted.

    :param result: a backtest that `has_gains`
    :return: the columns of `HEADLINE`, with a row for each policy, and first for any plant alone
    """
    table = result.summary.copy()
    alone = result.metrics.loc[REFERENCE].iloc[0]
    table["gain"] = table["profit"] - alone["profit"]
    table["cycles_a_day"] = table["cycles"] / _days(result)
    if result.has_plant:
        row = {"profit": alone["profit"], "capture_price": result.capture_prices[REFERENCE]}
        table = pd.concat([pd.DataFrame([row], [NO_BATTERY]), table])
    return table[list(HEADLINE)].rename_axis("policy")


def headline(result: Result) -> pd.DataFrame:
    """The table of the first screen.

    :param result: a backtest that `has_gains`
    :return: text, with a column for each policy, and without the rows that have no meaning here
    """
    numbers = figures(result)
    rows = {}
    for name, (title, as_text) in HEADLINE.items():
        if not (result.battery_power or name in ("profit", "capture_price")):
            continue
        if name != "profit" or result.has_plant:
            rows[title] = numbers[name].dropna().map(as_text)
        if name == "gain" and result.study["scenario"]["discount"] == 1:
            for end in ("low", "high"):
                rows[f"its 95% interval, {end}"] = (
                    result.summary[f"gain_{end}"].dropna().map(amount)
                )
    table = pd.DataFrame(rows, numbers.index).dropna(axis="columns", how="all").fillna("")
    return table.T.rename_axis(index="", columns=None)


def answer(result: Result) -> str:
    """What the battery earned under each policy, and how far one can rely on that period.

    :param result: a backtest
    :return: a few sentences
    """
    if not has_gains(result):
        return "No gain could be measured, since the simulation failed."
    if not result.battery_power:
        return "The site has no battery. Give it one with --set capacity=MWH --set power=MW."
    numbers = figures(result)
    first, *others = sorted(result.policies, key=result.sees_future)

    def earned(label: str) -> str:
        gain = numbers.loc[label, "gain"]
        return f"{'lost' if gain < 0 else 'earned'} {money(abs(gain), result)}"

    row = numbers.loc[first]
    text = f"Run by {first}, the battery {earned(first)} in {_days(result):,.0f} days: "
    text += f"{money(row['gain_per_mw_year'], result)} per MW and year"
    if math.isfinite(row["uplift"]):
        text += f", an uplift of {share(row['uplift'])} on the plant's profit"
    text += "."
    if math.isfinite(row["share_of_perfect"]):
        markets = "day-ahead and reserve" if _sells_reserve(result) else "day-ahead"
        text += (
            f" That is {share(row['share_of_perfect'])} of the {money(result.perfect_gain, result)}"
            f" that perfect {markets} trading would have earned."
        )
    for label in others:
        who = f"{label}, which sees the future" if result.sees_future(label) else label
        text += f" Run by {who}, it {earned(label)}."
    return f"{text} {_years_covered(result, first)}"


def _sells_reserve(result: Result) -> bool:
    return bool(result.study["scenario"].get("ancillary_limit"))


def _yearly_rates(result: Result) -> pd.DataFrame:
    """Each calendar year's gain per MW and year, with a column for each policy."""
    years = _by_policy(result.yearly, "days", result) / YEAR_DAYS
    return _by_policy(result.yearly, "gain", result) / years / (result.battery_power or math.nan)


def _years_covered(result: Result, label: str) -> str:
    whole = _by_policy(result.yearly, "days", result)[label] >= NEARLY_A_YEAR
    if whole.sum() > 1:
        rates = _yearly_rates(result)[label][whole]
        return (
            f"The year matters: under {label}, the gain per MW and year runs from "
            f"{money(rates.min(), result)} in {rates.idxmin()} to {money(rates.max(), result)} in "
            f"{rates.idxmax()}."
        )
    days = _days(result)
    if days < NEARLY_A_YEAR:
        return (
            "The backtest covers less than one year, so the yearly figure is scaled up, and other "
            "seasons and years may differ widely."
        )
    extent = "only one year" if days < 1.25 * YEAR_DAYS else f"only {days / YEAR_DAYS:.1f} years"
    return f"The backtest covers {extent}, and other years may differ widely."


def warnings(result: Result) -> list[str]:
    """All that must stand beside the answer.

    :param result: a backtest
    :return: its warnings, and who speculates
    """
    return list(filter(None, [*result.warnings, speculation(result)]))


def terms(result: Result) -> str:
    """What the rows of `headline` mean.

    :param result: a backtest that `has_gains`
    :return: a few sentences
    """
    text = "The gain is the battery's profit, before its capital and running costs. "
    if result.has_plant:
        text = (
            "The gain is what the battery adds to the site's profit, before its capital and "
            "running costs. The capture price is the site's profit for each MWh of output. "
        )
    prices = "day-ahead and reserve prices" if _sells_reserve(result) else "day-ahead prices"
    return (
        f"{text}Perfect day-ahead trading knows all {prices} in advance, keeps to the site's "
        "limits and has no imbalance, so a policy that also earns in real time can pass 100%. "
        f"{result.interval_method}"
    )


def _with_total(parts: pd.DataFrame, total: str) -> pd.DataFrame:
    """The parts that are more than rounding, and their sum."""
    used = parts[(sums(parts) != "0").any(axis="columns")]
    return pd.concat([used, parts.sum().to_frame(total).T]).rename_axis(columns=None)


def gain_by_market(result: Result) -> pd.DataFrame:
    """The parts of the battery's gain.

    :param result: a backtest that `has_gains`
    :return: money, with a row for each part and a column for each policy
    """
    parts = result.summary[GAIN_PARTS].T.rename(index=PART_NAMES)
    return _with_total(parts, "in all").rename_axis("market")


def gain_by_source(result: Result) -> dict[str, pd.DataFrame]:
    """`gain_by_market`, with the trades of energy split into the battery's work and the bet.

    :param result: a backtest that `has_gains`
    :return: that table as text, under its title; nothing if it is all arbitrage, or not known
    """
    parts = result.summary[[*GAIN_SOURCES, *GAIN_PARTS[2:]]].T
    beyond_arbitrage = sums(parts).loc[["gain_steering", "gain_speculation"]] != "0"
    if parts.isna().any(axis=None) or not beyond_arbitrage.any(axis=None):
        return {}
    table = _with_total(parts.rename(index=GAIN_SOURCES | PART_NAMES), "in all")
    return {"The battery's gain by source": sums(table.rename_axis("source"))}


def site_accounts(result: Result) -> pd.DataFrame:
    """The whole site's revenues, and its costs as negative amounts.

    :param result: a backtest that `has_gains`
    :return: money, with a column for each policy, and first for any plant alone
    """
    labels = [REFERENCE] * result.has_plant + result.policies
    cash = result.metrics.droplevel("episode").loc[labels, list(PROFIT_PARTS)]
    parts = (cash * pd.Series(PROFIT_PARTS)).rename(index={REFERENCE: NO_BATTERY}).T
    parts = parts.rename(index=lambda name: LEDGER_NAMES.get(name, name.replace("_", " ")))
    return _with_total(parts, "profit").rename_axis("item")


def gain_by_year(result: Result) -> pd.DataFrame:
    """Each calendar year's days and gains.

    :param result: a backtest that `has_gains`
    :return: text, with a row for each year
    """
    days = _by_policy(result.yearly, "days", result).iloc[:, 0].map("{:.0f}".format).rename("days")
    gains = sums(_by_policy(result.yearly, "gain", result))
    rates = sums(_yearly_rates(result)).add_suffix(" per MW-year")
    return pd.concat([days, gains, rates], axis="columns").rename(index=str)


def gain_by_month(result: Result) -> dict[str, pd.DataFrame]:
    """Each month's gain.

    :param result: a backtest that `has_gains`
    :return: text: one table under no name, or over several years one under each policy's label
    """
    gains = sums(_by_policy(result.monthly, "gain", result))
    if len(gains) <= LISTED_MONTHS:
        return {"": gains}
    gains.index = pd.MultiIndex.from_tuples([month.split("-") for month in gains.index])
    by_year = {label: gains[label].unstack(0, fill_value="").sort_index() for label in gains}
    return {
        label: table.rename(index=lambda month: calendar.month_abbr[int(month)]).rename_axis(
            "month"
        )
        for label, table in by_year.items()
    }


def worst_days(result: Result) -> pd.DataFrame:
    """The days on which the battery gained least.

    :param result: a backtest that `has_gains`
    :return: text, with a column for each policy
    """
    columns = {}
    for label, gains in _by_policy(result.daily, "gain", result).items():
        worst = enumerate(sums(gains.nsmallest(LISTED_DAYS).to_frame())[label].items(), start=1)
        column = {str(rank): f"{gain} on {day}" for rank, (day, gain) in worst}
        mean = result.summary.loc[label, "worst_days_mean"]
        column[f"mean of the worst {WORST_DAYS:.0%}"] = amount(mean)
        column["days with a loss"] = f"{(gains <= -HALF_CENT).sum():,} of {len(gains):,}"
        columns[label] = column
    return pd.DataFrame(columns).rename_axis("")


def breakdowns(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that follow the first screen in a terminal.

    :param result: a backtest that `has_gains`
    :return: text, by title; none with no battery
    """
    if not result.battery_power:
        return {}
    months = gain_by_month(result)
    sources = gain_by_source(result).values()
    return {
        # With no room for a legend, two splits of one gain would seem to disagree.
        "The battery's gain by market": next(iter(sources), sums(gain_by_market(result))),
        "By year": gain_by_year(result),
        **{f"By month{label and f', under {label}'}": table for label, table in months.items()},
        "The worst days": worst_days(result),
    }


def sheets(result: Result) -> dict[str, pd.DataFrame]:
    """The workbook's tables, whose figures are numbers.

    :param result: a backtest
    :return: by the names of their sheets
    """
    lines = [("Site", result.study["scenario"]["name"]), ("Answer", answer(result))]
    lines += opening_lines(result).items()
    lines += [("Warning", text) for text in warnings(result)]
    lines += [("Note", text) for text in result.notes if text not in result.warnings]
    lines += [("Units", f"{money_note(result)}Sums are undiscounted, and shares run from 0 to 1.")]
    lines += [("Command", result.command)] * bool(result.command)
    about = {"About": pd.DataFrame(lines, columns=["topic", "text"])}
    if not has_gains(result):
        return about
    by_time = {"Yearly": result.yearly, "Monthly": result.monthly, "Daily": result.daily}
    return {
        "Summary": figures(result)
        .assign(perfect_gain=result.perfect_gain)
        .join(result.summary[list(GAIN_SOURCES)]),
        **about,
        "Markets": gain_by_market(result),
        "Accounts": site_accounts(result),
        **{name: table for name, table in by_time.items() if table is not None},
    }
