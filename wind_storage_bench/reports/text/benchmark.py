"""A benchmark or a sweep in words, for the terminal, the report and the leaderboard alike."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from wind_storage_bench.reports.text.formatting import (
    MISSING,
    amount,
    duration,
    named_currency,
    share,
    span,
    tenths,
)
from wind_storage_bench.results.intervals import PERIOD_SCOPE
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sweep import Sweep, point_name
from wind_storage_bench.selection.policies import REFERENCE

UNITS = {
    "MWh": "capacity reserve initial_level",
    "MWh a step": "min_contract max_contract",
    "MW": "power export_limit import_limit trade_limit ancillary_limit",
    "steps": "lead block gate clearing episode_steps",
    "hours": "step_hours ancillary_hours",
    "contracts": "count ancillary_block",
    "share": "ramp charge_efficiency discharge_efficiency retention discount",
}
MONEY_UNITS = {
    "per MWh": "cycle_cost breach_penalty imbalance_fee",
    "per MWh²": "price_impact",
    "for a reward of 1": "reward_scale",
}


def currency(result: Result) -> str:
    """The unit of money.

    :param result: a benchmark
    :return: its scenario's currency, or nothing if it names none
    """
    return named_currency(result.study["scenario"]["currency"])


def money(value: float, result: Result) -> str:
    """A sum of money.

    :param value: the sum
    :param result: a benchmark
    :return: such as `1,234 EUR`, or `1,234` with no currency
    """
    return f"{amount(value)} {currency(result)}".strip()


def money_unit(result: Result, per: str) -> str:
    """The unit of a price or an income.

    :param result: a benchmark
    :param per: such as `a year`
    :return: such as `EUR a year`, or `a year` with no currency
    """
    return f"{currency(result)} {per}".strip()


def money_note(result: Result) -> str:
    """What a table's money is in.

    :param result: a benchmark
    :return: a sentence and a space, or nothing with no currency
    """
    return f"Money is in {currency(result)}. " if currency(result) else ""


def listed(names: list[str]) -> str:
    """Names in a sentence.

    :param names: one or more
    :return: such as `a, b and c`
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def unit_of(setting: str, result: Result) -> str:
    """The unit of a setting, for an axis.

    :param setting: its name
    :param result: a benchmark
    :return: such as `MWh`
    """
    known = UNITS | {money_unit(result, per): names for per, names in MONEY_UNITS.items()}
    return next((unit for unit, names in known.items() if setting in names.split()), "as set")


def reference(result: Result) -> str:
    """What the gains are measured from.

    :param result: a benchmark
    :return: such as `newsvendor with no battery`
    """
    return f"{result.study['reference'].split(' #')[0]} with no battery"


def interval_title(result: Result) -> str:
    """The heading of a column of intervals.

    :param result: a benchmark
    :return: a few words, which say so if the intervals hold for one period alone
    """
    return "95% for this period" if result.is_one_period else "95% interval"


def interval_scope(result: Result) -> str:
    """What an answer's interval covers, where a reader might take it for more.

    :param result: a benchmark
    :return: a space and a sentence if it has intervals on one period; otherwise nothing
    """
    has_interval = result.summary["gain_low"].notna().any()
    return f" {PERIOD_SCOPE}" if result.is_one_period and has_interval else ""


def ranked(result: Result) -> list[str]:
    """The policies, best first.

    :param result: a benchmark
    :return: their labels
    """
    return list(result.summary["score"].sort_values(ascending=False, kind="stable").index)


def ranking(result: Result) -> pd.DataFrame:
    """The summary as text, best first.

    :param result: a benchmark
    :return: a row for each policy
    """
    summary = result.summary.loc[ranked(result)]
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "score": ("score", amount),
        "gain": ("gain", amount),
        "share_of_clairvoyant": ("of clairvoyant", share),
        "share_of_bound": ("of bound", share),
        "imbalance_energy": ("imbalance MWh", amount),
        "imbalance_share": ("imbalance share", share),
        "unhonoured_energy": ("unhonoured MWh", amount),
        "cycles": ("cycles", tenths),
        "seconds_per_decision": ("per decision", duration),
    }
    if not summary["unhonoured_energy"].any():
        del columns["unhonoured_energy"]
    table = pd.DataFrame(
        {title: summary[name].map(f) for name, (title, f) in columns.items() if name in summary}
    )
    table.insert(2, interval_title(result), summary["gain_low"].combine(summary["gain_high"], span))
    if "gap" in summary:
        table.insert(3, "gap to bound", gaps(summary))
    if "seeds" in summary:
        table.insert(3, "95% over seeds", seed_spans(summary))
    if (speculates := summary.index.isin(result.speculators)).any():
        table["speculates"] = np.where(speculates, "yes", "")
    # A column with no figure at all says nothing, but a gain that is missing must show.
    return table.loc[:, (table != MISSING).any() | table.columns.isin(["score", "gain"])]


def seed_spans(summary: pd.DataFrame) -> list[str]:
    """Each agent's interval over its training seeds, with their number.

    :param summary: it has the columns `seeds`, `seeds_low` and `seeds_high`
    :return: a text for each row, which is empty where there is one seed
    """
    rows = summary[["seeds", "seeds_low", "seeds_high"]].to_numpy()
    return [f"{span(low, high)} ({count:.0f})" if count > 1 else "" for count, low, high in rows]


def gaps(summary: pd.DataFrame) -> list[str]:
    """Each policy's gap to the bound, with half of its 95% interval.

    :param summary: it has the columns `gap` and `gap_high`
    :return: such as `1,234 ± 56` for each row; empty for a policy that sees the future
    """
    texts = []
    for gap, high in summary[["gap", "gap_high"]].to_numpy():
        half = f" ± {amount(high - gap)}" if math.isfinite(high) else ""
        texts.append(f"{amount(gap)}{half}" if math.isfinite(gap) else "")
    return texts


def units(result: Result) -> str:
    """What the figures of the ranking are.

    :param result: a benchmark
    :return: a few sentences
    """
    discount = result.study["scenario"]["discount"]
    kind = "undiscounted" if discount == 1 else f"discounted by {discount:g} a step"
    extent = "the whole period" if result.is_backtest else "an episode"
    text = (
        f"Money is {f'in {currency(result)} ' if currency(result) else ''}for {extent}, {kind}. "
        f"The gain is over {reference(result)}. {result.interval_method}"
    )
    if result.bound:
        text += (
            f" No policy that cannot see the future can expect to gain more than the certified "
            f"{amount(result.bound['gain'])} (sampling error {amount(result.bound['error'])})."
        )
    if result.bound and "gap" in result.metrics:
        text += (
            " A gap's interval counts that error too."
            if "margin" in result.bound
            else " A gap is paired with that bound on the same episodes."
        )
    return text


def _contenders(result: Result) -> list[str]:
    """The policies that an answer may lead with, best first: speculators only if all are."""
    honest = [
        label
        for label in ranked(result)
        if not result.sees_future(label) and label not in result.above_bound
    ]
    speculators = result.speculators
    return [label for label in honest if label not in speculators] or honest


def best_policy(result: Result) -> str | None:
    """The policy with the highest score, of those that neither see the future nor speculate.

    :param result: a benchmark
    :return: its label; the best speculator's if there is no other; None if there is none at all
    """
    return next(iter(_contenders(result)), None)


def answer(result: Result) -> str:
    """Which policy did best, by how much, whether its lead is more than chance, and who gambles.

    :param result: a benchmark
    :return: a few sentences, which start with the policy's label
    """
    best = best_policy(result)
    if best is None or not math.isfinite(result.summary["gain"][best]):
        return "no gain was measured for a policy that cannot see the future."
    gain, low, high = result.difference(best)
    text = f"{best} gains {money(gain, result)} over {reference(result)}"
    text += f" (95%: {span(low, high)})." if math.isfinite(low) else "."
    others = _contenders(result)[1:]
    if others:
        lead, low, _ = result.difference(best, others[0])
        text += f" It leads {others[0]} by {amount(lead)}"
        text += ", which is within chance" if low <= 0 else ""
        # The paired interval leaves out the luck of training.
        has_seeds = {best, others[0]} & result.study.get("training_seeds", {}).keys()
        text += " (for these training seeds)." if has_seeds else "."
    if "gap" in result.summary and math.isfinite(result.summary["gap"][best]):
        gap, low, high = result.gap(best)
        if gap < 0:
            text += f" It is {amount(-gap)} above the certified bound, which chance can explain."
        else:
            text += f" It is {amount(gap)} below the certified bound"
            text += f" (95%: {span(low, high)})." if math.isfinite(low) else "."
    return f"{text}{interval_scope(result)} {speculation(result)}".strip()


def speculation(result: Result) -> str:
    """Who bets on the spread between the markets, and what that does to the gains.

    :param result: a benchmark
    :return: a few sentences, or nothing if nobody does
    """
    best = best_policy(result)
    if best is None or result.forecast_bidding is None:
        return ""
    speculators = result.speculators
    sentences = []
    if labels := [label for label in ranked(result) if label in speculators]:
        sentences.append(
            f"{listed(labels)} {'are' if len(labels) > 1 else 'is'} speculating on the spread "
            f"between day-ahead and real-time prices{bets(result, labels)}."
        )
        if best in labels and "schedule" not in result.study["policies"].values():
            sentences.append("For a gain with no speculation, use the policy schedule.")
    if REFERENCE in speculators:
        lead = result.summary["score"][best] - result.forecast_bidding["score"]
        sentences.append(
            f"The reference is speculating{' too' if labels else ''}, which distorts every gain. "
            f"With bid-forecast as the reference, {best} gains {money(lead, result)}."
        )
    return " ".join(sentences)


def bets(result: Result, labels: list[str]) -> str:
    """How large some speculators' bets are.

    :param result: a benchmark
    :param labels: theirs, or the reference's
    :return: the end of a sentence; nothing for a result that was stored without these figures
    """

    def extent(values: pd.Series) -> str:
        lowest, highest = amount(values.min()), amount(values.max())
        return lowest if lowest == highest else f"{lowest} to {highest}"

    energies = result.metrics["speculative_energy"].groupby("policy").mean()[labels]
    if energies.isna().any():
        return ""
    text = (
        f", with {extent(energies)} MWh of day-ahead positions that the site could not have "
        "planned to deliver"
    )
    gains = result.summary["gain_speculation"].reindex(labels)
    return text if gains.isna().any() else f"{text}. Speculation is {extent(gains)} of the gain"


def best_point(sweep: Sweep) -> int:
    """Where in the sweep the best policy gains most. Speculation counts only if nothing else does.

    :param sweep: a sweep
    :return: an index into its points
    """
    merits = {
        index: (best not in result.speculators, result.summary["gain"][best])
        for index, result in enumerate(sweep.results)
        if (best := best_policy(result))
    }
    return max(merits, key=merits.__getitem__, default=0)


def sweep_answer(sweep: Sweep) -> str:
    """The best point, and the best policy there.

    :param sweep: a sweep
    :return: a sentence or two
    """
    index = best_point(sweep)
    point = sweep.points[index]
    result = sweep.results[index]
    return f"The gain is highest at {point_name(point)}, where {answer(result)}"
