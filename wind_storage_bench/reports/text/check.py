"""A site's check in words and tables, for the terminal and the page alike."""

import dataclasses
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.reports.text import formatting
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import printable
from wind_storage_env.sites.findings import SeriesFacts, SiteCheck

HEADINGS = {
    "error": "Errors, which stop a run",
    "serious": "Serious: a result may be wrong",
    "note": "Notes",
}
WIDTH = 100
GAPS_SHOWN = 3


def findings_by_level(check: SiteCheck) -> dict[str, list[str]]:
    """The findings' texts under each level that has any, the worst level first."""
    texts = {
        level: [printable(each.text) for each in check.findings if each.level == level]
        for level in HEADINGS
    }
    return {level: found for level, found in texts.items() if found}


def verdict(check: SiteCheck) -> str:
    """One sentence on whether the site can be run and trusted."""
    found = findings_by_level(check)
    counts = [
        _counted(len(found[level]), noun)
        for level, noun in (("error", "error"), ("serious", "serious finding"))
        if level in found
    ]
    if "error" in found:
        return f"The site cannot be run: it has {' and '.join(counts)}."
    if counts:
        return f"The site can be run, but has {counts[0]}."
    return "The site can be run, and the checks found nothing serious."


def periods(check: SiteCheck) -> str:
    """A sentence on the days that are learned from and scored, or "" if the series share none."""
    days = check.market_days
    if days is None:
        return ""
    text = f"The series share {_counted(len(np.unique(days)), 'day')}"
    if check.split is None:
        return f"{text}, from {days[0]} to {days[-1]}."
    text += (
        f". Policies learn from {days[0]} to {days[check.split - 1]}, and the test period is "
        f"{days[check.split]} to {days[-1]}."
    )
    if check.skipped is not None and check.skipped.any():
        skipped = _counted(len(np.unique(days[check.skipped])), "day")
        text += f" Left out: {skipped}, for the reasons that the findings give."
    return text


def opening_lines(check: SiteCheck) -> list[str]:
    """What the terminal shows before the tables: the verdict and all that is serious."""
    lines = [verdict(check), ""]
    for level, texts in findings_by_level(check).items():
        if level != "note":
            lines += [*_listed(HEADINGS[level], texts), ""]
    if text := periods(check):
        lines += [*textwrap.wrap(text, WIDTH, break_on_hyphens=False), ""]
    return lines


def closing_lines(check: SiteCheck) -> list[str]:
    """What the terminal shows after the tables: where the series come from, and the notes."""
    sources = [f"{role}: {origin(facts)}" for role, facts in check.series.items()]
    lines = _listed("Read from", sources) if sources else []
    if notes := findings_by_level(check).get("note"):
        lines += ["", *_listed(HEADINGS["note"], notes)]
    return lines


def origin(facts: SeriesFacts) -> str:
    """The column and the files that a series was read from."""
    names = ", ".join(Path(file).name for file in facts.file.split(", "))
    return printable(f'"{facts.column}" in {names}' if facts.column else names)


def unit(facts: SeriesFacts, scenario: Scenario) -> str:
    """A series' unit, with the currency if it is money and the site names one."""
    if facts.unit.startswith("per ") and scenario.currency != "currency":
        return printable(f"{scenario.currency} {facts.unit}")
    return facts.unit


def values_table(check: SiteCheck, scenario: Scenario) -> pd.DataFrame:
    """Each series' unit and range, as text."""
    rows = {
        role: {
            "unit": unit(facts, scenario),
            "lowest": _figure(facts.low),
            "mean": _figure(facts.mean),
            "highest": _figure(facts.high),
            "missing": _missing(facts.missing_share),
            "gaps": f"{len(facts.gaps):,} ({facts.gap_rule})" if facts.gaps else "0",
        }
        for role, facts in check.series.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def spans_table(check: SiteCheck) -> pd.DataFrame:
    """Each series' span, resolution and longest gap, as text."""
    rows = {
        role: {
            "from": _minute(facts.start),
            "to": _minute(facts.end),
            "every": f"{facts.step_seconds / 60:g} min",
            "longest gap": longest_gaps(facts, 1) or "none",
        }
        for role, facts in check.series.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def longest_gaps(facts: SeriesFacts, most: int = GAPS_SHOWN) -> str:
    """The lengths and starts of the `most` longest gaps; "" if there is none."""
    return ", ".join(f"{gap.hours:,g} h from {_minute(gap.start)}" for gap in facts.gaps[:most])


def as_plain(check: SiteCheck, scenario: Scenario) -> dict[str, Any]:
    """The check in the values that JSON has, without the series' values. Times are in UTC."""
    shared = check.times
    step = np.timedelta64(round(scenario.step_hours * 3600), "s")
    content = {
        "scenario": scenario.name,
        "verdict": verdict(check),
        "runs": not check.errors,
        "start": None if shared is None else shared[0],
        "test_start": None if shared is None or check.split is None else shared[check.split],
        "end": None if shared is None else shared[-1] + step,
        "findings": check.findings,
        "series": check.series,
    }
    return {key: _plain(value) for key, value in content.items()}


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {k: v for k, v in vars(value).items() if not isinstance(v, np.ndarray)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.datetime64):
        return f"{value.astype('datetime64[s]')}Z"
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _listed(heading: str, texts: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        WIDTH, "  - ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [heading, *map(wrapper.fill, texts)]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _minute(time: np.datetime64) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M}"


def _figure(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 0.1 or value == 0 else f"{value:.2g}"


def _missing(share: float) -> str:
    if not share or math.isnan(share):
        return "none" if share == 0 else "n/a"
    return "under 0.1%" if share < 0.001 else formatting.share(share)
