"""Results in words and rounded figures, for the terminal, the report and the leaderboard alike."""

import math
from collections.abc import Callable

import pandas as pd

from wind_storage_bench.results.appraisal import NO_BATTERY, Sizing
from wind_storage_bench.results.result import Result, Sweep, point_name

MISSING = "n/a"
UNITS = {
    "MWh": "capacity reserve initial_level",
    "MWh a step": "min_contract max_contract",
    "MW": "power export_limit import_limit trade_limit",
    "steps": "lead block gate clearing episode_steps",
    "hours": "step_hours",
    "contracts": "count",
    "share": "ramp charge_efficiency discharge_efficiency retention discount",
    "{currency}/MWh": "cycle_cost breach_penalty",
    "{currency}": "reward_scale",
}


def amount(value: float) -> str:
    """Whole units, or cents where the whole figure is small."""
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.0f}" if abs(value) >= 1000 or abs(value) < 0.005 else f"{value:,.2f}"


def span(low: float, high: float) -> str:
    return f"{amount(low)} to {amount(high)}" if math.isfinite(low) else MISSING


def share(value: float) -> str:
    return f"{value:z.1%}" if math.isfinite(value) else MISSING


def tenths(value: float) -> str:
    return f"{value:z,.1f}" if math.isfinite(value) else MISSING


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def currency(result: Result) -> str:
    return str(result.study["scenario"]["currency"])


def unit_of(setting: str, result: Result) -> str:
    unit = next((unit for unit, names in UNITS.items() if setting in names.split()), "as set")
    return unit.format(currency=currency(result))


def reference(result: Result) -> str:
    return f"{result.study['reference'].split(' #')[0]} with no battery"


def sees_future(result: Result, label: str) -> bool:
    return str(result.study["policies"][label]).lower().startswith("clairvoyant")


def ranking(result: Result) -> pd.DataFrame:
    """The summary as text, best first."""
    summary = result.summary.sort_values("score", ascending=False, kind="stable")
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "score": ("score", amount),
        "gain": ("gain", amount),
        "share_of_clairvoyant": ("of clairvoyant", share),
        "share_of_bound": ("of bound", share),
        "imbalance_energy": ("imbalance MWh", tenths),
        "unhonoured_energy": ("unhonoured MWh", amount),
        "cycles": ("cycles", tenths),
        "seconds_per_decision": ("per decision", duration),
    }
    if not summary["unhonoured_energy"].any():
        del columns["unhonoured_energy"]
    table = pd.DataFrame(
        {title: summary[name].map(f) for name, (title, f) in columns.items() if name in summary}
    )
    table.insert(2, "± 95%", (summary["gain_high"] - summary["gain"]).map(amount))
    return table


def money_table(table: pd.DataFrame) -> pd.DataFrame:
    """Sums of money as text, without the parts that a scenario does not have."""
    return table.loc[:, table.any()].map(amount).rename(columns=lambda c: c.replace("_", " "))


def months(result: Result) -> dict[str, pd.DataFrame]:
    """For a backtest, each policy's profit and its parts by month, with their totals, as text."""
    if (monthly := result.monthly) is None:
        return {}
    tables = {label: monthly.loc[label].copy() for label in ranking(result).index}
    for table in tables.values():
        table.loc["total"] = table.sum()
    return {label: money_table(table) for label, table in tables.items()}


def units(result: Result) -> str:
    """What the figures of the ranking are."""
    discount = result.study["scenario"]["discount"]
    kind = "undiscounted" if discount == 1 else f"discounted by {discount:g} a step"
    text = (
        f"Money is in {currency(result)} for an episode, {kind}. "
        f"The gain is over {reference(result)}. {result.interval_method}"
    )
    if result.bound:
        text += (
            f" No policy that cannot see the future can expect to gain more than the certified "
            f"{amount(result.bound['gain'])} (sampling error {amount(result.bound['error'])})."
        )
    return text


def best_policy(result: Result) -> str | None:
    """The policy with the highest score, of those that cannot see the future."""
    return next((label for label in ranking(result).index if not sees_future(result, label)), None)


def answer(result: Result) -> str:
    """Which policy did best, by how much, and whether its lead is more than chance."""
    best = best_policy(result)
    if best is None or not math.isfinite(result.summary["gain"][best]):
        return "no gain was measured for a policy that cannot see the future."
    gain, low, high = result.difference(best)
    text = f"{best} gains {amount(gain)} {currency(result)} over {reference(result)}"
    text += f" (95%: {span(low, high)})." if math.isfinite(low) else "."
    others = [p for p in ranking(result).index if p != best and not sees_future(result, p)]
    if others:
        lead, low, _ = result.difference(best, others[0])
        text += f" It leads {others[0]} by {amount(lead)}"
        text += ", which is within chance." if low <= 0 else "."
    return text


def best_point(sweep: Sweep) -> int:
    """Where in the sweep a policy that cannot see the future gains most."""
    gains = {
        index: result.summary["gain"][best]
        for index, result in enumerate(sweep.results)
        if (best := best_policy(result))
    }
    return max(gains, key=gains.__getitem__, default=0)


def sweep_answer(sweep: Sweep) -> str:
    index = best_point(sweep)
    point, result = sweep.points[index], sweep.results[index]
    return f"The gain is highest at {point_name(point)}, where {answer(result)}"


def sizes(sizing: Sizing) -> pd.DataFrame:
    """The summary of a sizing as text."""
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
    """The best size, or where none pays, the one that comes nearest for its cost."""
    if sizing.best != NO_BATTERY:
        return sizing.best
    rows = sizing.summary.drop(NO_BATTERY)
    capacity, power = (rows["npv"] / rows["capital_cost"]).fillna(0).idxmax()
    return capacity, power


def sizing_answer(sizing: Sizing) -> str:
    """The best size and its worth, or that no battery pays, and how firm that is."""
    size = featured_size(sizing)
    row, unit = sizing.summary.loc[size], currency(sizing.results[size])
    name = f"{size[0]:g} MWh with {size[1]:g} MW"
    gain = f"{amount(row['yearly_gain'])} {unit} a year"
    if sizing.best == NO_BATTERY:
        return (
            f"No battery: none of these sizes repays its cost. The nearest is {name}, which gains "
            f"{gain}. It costs {amount(row['capital_cost'])} {unit}, and would break even at "
            f"{amount(row['break_even_cost'])}."
        )
    text = (
        f"The best size is {name}. It gains {gain}, has a net present value of "
        f"{amount(row['npv'])} {unit} (95%: {span(row['npv_low'], row['npv_high'])}), "
        f"and pays back in {tenths(row['payback_years'])} years."
    )
    if sizing.edges:
        edges = " and the ".join(sizing.edges)
        text += f" That is at the edge of the range (the {edges}), so widen the range."
    return text


def sizing_units(sizing: Sizing) -> str:
    """What the figures of a sizing are."""
    costs, result = sizing.costs, sizing.results[featured_size(sizing)]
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
