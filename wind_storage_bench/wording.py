"""Results in words and rounded figures, for the terminal, the report and the leaderboard alike."""

import math
from collections.abc import Callable

import pandas as pd

from wind_storage_bench.results import Result

MISSING = "n/a"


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
        "imbalance_energy": ("imbalance MWh", amount),
        "unhonoured_energy": ("unhonoured MWh", amount),
        "cycles": ("cycles", tenths),
        "seconds_per_decision": ("per decision", duration),
    }
    if not summary["unhonoured_energy"].any():
        del columns["unhonoured_energy"]
    table = pd.DataFrame(
        {title: summary[name].map(f) for name, (title, f) in columns.items() if name in summary}
    )
    table.insert(2, "95% interval", list(map(span, summary["gain_low"], summary["gain_high"])))
    return table


def months(result: Result) -> dict[str, pd.DataFrame]:
    """For a backtest, each policy's profit and its parts by month, with their totals, as text."""
    if result.monthly is None:
        return {}
    used = result.monthly.loc[:, result.monthly.any()].rename(columns=lambda c: c.replace("_", " "))
    tables = {label: used.loc[label] for label in ranking(result).index}
    return {
        label: pd.concat([table, table.sum().to_frame("total").T]).rename_axis("month").map(amount)
        for label, table in tables.items()
    }


def units(result: Result) -> str:
    """What the figures of the ranking are."""
    discount = result.study["scenario"]["discount"]
    kind = "undiscounted" if discount == 1 else f"discounted by {discount:g} a step"
    return (
        f"Money is in {currency(result)} for an episode, {kind}. "
        f"The gain is over {reference(result)}. {result.interval_method}"
    )


def best_policy(result: Result) -> str | None:
    """The policy with the highest score, of those that cannot see the future."""
    return next((label for label in ranking(result).index if not sees_future(result, label)), None)


def answer(result: Result) -> str:
    """Which policy did best, by how much, and whether its lead is more than chance."""
    best = best_policy(result)
    if best is None or not math.isfinite(result.summary["gain"][best]):
        return "No policy that cannot see the future has a gain to report."
    gain, low, high = result.difference(best)
    text = f"{best} gains {amount(gain)} {currency(result)} over {reference(result)}"
    text += f" (95%: {span(low, high)})." if math.isfinite(low) else "."
    others = [p for p in ranking(result).index if p != best and not sees_future(result, p)]
    if others:
        lead, low, _ = result.difference(best, others[0])
        text += f" It leads {others[0]} by {amount(lead)}"
        text += ", which is within chance." if low <= 0 else "."
    return text
