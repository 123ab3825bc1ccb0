"""Where a gain came from and when, in tables of text."""

import pandas as pd

from wind_storage_bench.measuring.gain_parts import GAIN_PARTS
from wind_storage_bench.measuring.speculation import GAIN_SOURCES
from wind_storage_bench.reports.text.benchmark import ranked
from wind_storage_bench.reports.text.formatting import HALF_CENT, amount
from wind_storage_bench.results.result import WORST_DAYS, Result
from wind_storage_bench.results.sweep import Sweep, point_name
from wind_storage_env.model.fields import GainPart

PART_NAMES = {part.column: part.label for part in GainPart}
PART_MEANINGS = {part.column: part.meaning for part in GainPart if part.meaning}
SOURCES_TITLE = "Arbitrage, steering and speculation"
SOURCES_LEGEND = (
    "Day-ahead arbitrage is what the battery's schedule earns at the day-ahead price. Real-time "
    "steering is what departing from it earns, balancing included. Speculation is what any other "
    "position earns on the spread. The three add up to the day-ahead and the imbalance part."
)


def has_parts(result: Result) -> bool:
    """Whether the parts of the gains are known.

    :param result: a benchmark
    :return: false if its reference failed, or if release 1.0.0 stored it
    """
    return bool(result.policies) and bool(result.summary[GAIN_PARTS].notna().all(axis=None))


def _used(table: pd.DataFrame) -> list[str]:
    """The parts to show: the two markets always, and the others where there are any."""
    markets = GAIN_PARTS[:2]
    return markets + [part for part in GAIN_PARTS[2:] if (table[part].abs() >= HALF_CENT).any()]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table[_used(table)].map(amount).rename(columns=PART_NAMES)


def parts(result: Result) -> pd.DataFrame:
    """The parts of each policy's gain, and for a backtest its worst days.

    :param result: a benchmark that `has_parts`
    :return: a row for each policy, best first
    """
    summary = result.summary.loc[ranked(result)]
    table = _as_text(summary)
    if result.study["scenario"]["discount"] < 1:  # otherwise it is the ranking's gain
        table["total"] = summary[GAIN_PARTS].sum(axis=1).map(amount)
    if (daily := result.daily) is not None:
        dates = daily["gain"].unstack("policy").idxmin()
        table["worst day"] = summary["worst_day"].map(amount)
        # The training seeds of one row have no one worst day.
        table["its date"] = dates.drop(
            list(result.study.get("training_seeds", ())), errors="ignore"
        )
        table[f"mean of worst {WORST_DAYS:.0%}"] = summary["worst_days_mean"].map(amount)
    return table.fillna("")


def sources(result: Result) -> dict[str, pd.DataFrame]:
    """Each policy's gain from trading energy, split into the battery's work and the bet.

    :param result: a benchmark
    :return: under its title, a row for each policy, best first; nothing if the split is not known
    """
    table = result.summary.loc[ranked(result), list(GAIN_SOURCES)].dropna()
    return {SOURCES_TITLE: table.map(amount).rename(columns=GAIN_SOURCES)} if len(table) else {}


def swept_parts(sweep: Sweep) -> pd.DataFrame:
    """The parts of the gains at each point.

    :param sweep: a sweep
    :return: a row for each point and policy
    """
    pairs = zip(sweep.points, sweep.results, strict=True)
    summaries = {point_name(point): result.summary.loc[ranked(result)] for point, result in pairs}
    return _as_text(pd.concat(summaries, names=["at"]))


def meanings(result: Result) -> str:
    """What the parts of a gain are.

    :param result: a benchmark that `has_parts`
    :return: a sentence for each part that is shown, unless its name says it all
    """
    sentences = [PART_MEANINGS[part] for part in _used(result.summary) if part in PART_MEANINGS]
    return " ".join([*sentences, SOURCES_LEGEND] if sources(result) else sentences)


def legend(result: Result) -> str:
    """What the columns of `parts` are.

    :param result: a benchmark that `has_parts`
    :return: a few sentences
    """
    sentences = [
        "Each figure is the policy's less the reference's, undiscounted.",
        meanings(result),
    ]
    if result.daily is not None:
        sentences.append(f"The last column is the mean gain on the worst {WORST_DAYS:.0%} of days.")
    return " ".join(sentences)


def gains_by_month(result: Result) -> pd.DataFrame:
    """The gain in each month.

    :param result: a backtest
    :return: a column for each policy, best first; none if it is no backtest
    """
    if (monthly := result.monthly) is None:
        return pd.DataFrame()
    return pd.DataFrame(monthly["gain"].unstack("policy"))[ranked(result)].map(amount)


def months(result: Result) -> dict[str, pd.DataFrame]:
    """Each policy's profit, its gain and the gain's parts by month.

    :param result: a benchmark
    :return: a table for each policy, best first; none if it is no backtest
    """
    if (monthly := result.monthly) is None:
        return {}
    table = monthly[["profit", "gain"]].map(amount)
    if has_parts(result):
        table = table.join(_as_text(monthly))
    return {label: table.loc[[label]].droplevel("policy") for label in ranked(result)}
