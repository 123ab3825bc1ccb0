"""A benchmark or a sweep in words, for the terminal, the report and the leaderboard alike."""

import math
from collections.abc import Callable

import pandas as pd

from wind_storage_bench.reports.rounding import (
    amount,
    duration,
    share,
    span,
    tenths,
)
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.swept import Sweep, point_name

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


def currency(result: Result) -> str:
    """The unit of money.

    :param result: a benchmark
    :return: its scenario's currency
    """
    return str(result.study["scenario"]["currency"])


def unit_of(setting: str, result: Result) -> str:
    """The unit of a setting, for an axis.

    :param setting: its name
    :param result: a benchmark
    :return: such as `MWh`
    """
    unit = next((unit for unit, names in UNITS.items() if setting in names.split()), "as set")
    return unit.format(currency=currency(result))


def reference(result: Result) -> str:
    """What the gains are measured from.

    :param result: a benchmark
    :return: such as `newsvendor with no battery`
    """
    return f"{result.study['reference'].split(' #')[0]} with no battery"


def sees_future(result: Result, label: str) -> bool:
    """Whether a policy is the clairvoyant, under whatever label.

    :param result: a benchmark
    :param label: one of its policies
    :return: true if so
    """
    return str(result.study["policies"][label]).lower().startswith("clairvoyant")


def ranking(result: Result) -> pd.DataFrame:
    """The summary as text, best first.

    :param result: a benchmark
    :return: a row for each policy
    """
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
    if "seeds" in summary:
        table.insert(3, "95% over seeds", seed_spans(summary))
    return table


def seed_spans(summary: pd.DataFrame) -> list[str]:
    """Each agent's interval over its training seeds, with their number.

    :param summary: it has the columns `seeds`, `seeds_low` and `seeds_high`
    :return: a text for each row, which is empty where there is one seed
    """
    rows = summary[["seeds", "seeds_low", "seeds_high"]].to_numpy()
    return [f"{span(low, high)} ({count:.0f})" if count > 1 else "" for count, low, high in rows]


def units(result: Result) -> str:
    """What the figures of the ranking are.

    :param result: a benchmark
    :return: a few sentences
    """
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
    """The policy with the highest score, of those that cannot see the future.

    :param result: a benchmark
    :return: its label, or None if there is none
    """
    return next((label for label in ranking(result).index if not sees_future(result, label)), None)


def answer(result: Result) -> str:
    """Which policy did best, by how much, and whether its lead is more than chance.

    :param result: a benchmark
    :return: a sentence or two, which start with the policy's label
    """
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
        text += ", which is within chance" if low <= 0 else ""
        # The paired interval leaves out the luck of training.
        has_seeds = {best, others[0]} & result.study.get("training_seeds", {}).keys()
        text += " (for these training seeds)." if has_seeds else "."
    return text


def best_point(sweep: Sweep) -> int:
    """Where in the sweep a policy that cannot see the future gains most.

    :param sweep: a sweep
    :return: an index into its points
    """
    gains = {
        index: result.summary["gain"][best]
        for index, result in enumerate(sweep.results)
        if (best := best_policy(result))
    }
    return max(gains, key=gains.__getitem__, default=0)


def sweep_answer(sweep: Sweep) -> str:
    """The best point, and the best policy there.

    :param sweep: a sweep
    :return: a sentence or two
    """
    index = best_point(sweep)
    point = sweep.points[index]
    result = sweep.results[index]
    return f"The gain is highest at {point_name(point)}, where {answer(result)}"
