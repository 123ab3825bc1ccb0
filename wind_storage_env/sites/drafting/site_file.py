"""Put a draft together: the battery, the market, the driver and a table for each series."""

import math
from pathlib import Path
from typing import Any

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.drafting.choosing import PAIR, REQUIRED, Choice, Chooser
from wind_storage_env.sites.drafting.currencies import site_currency, write_rate
from wind_storage_env.sites.drafting.examining import Examined
from wind_storage_env.sites.drafting.lines import Draft
from wind_storage_env.sites.drafting.series_tables import SeriesTable
from wind_storage_env.sites.drafting.settlement import SINGLE, write_rule
from wind_storage_env.sites.drafting.wishes import Wishes
from wind_storage_env.sites.roles import ANCILLARY_ROLES, ROLES

FROM_TEMPLATE = ("discount", "charge_efficiency", "discharge_efficiency", "timing")
NAMEPLATE = 100.0  # MW, where the output does not show it
MISSING = {
    "wind": "the farm's output",
    "forward_price": "day-ahead prices",
    "real_time_price": "imbalance or real-time prices",
    "buy_price": "the price of a shortfall",
    "sell_price": "the price of a surplus",
}

Keys = dict[str, tuple[Any, str]]  # each with its value and a remark


def draft_site(
    found: list[Examined], timezone: str | None, wishes: Wishes, folder: Path, template: Scenario
) -> Draft:
    """Draft a site file.

    :param found: the data files
    :param timezone: the market's, if the user gave it
    :param wishes: all else that the user has said
    :param folder: where the site file is to lie
    :param template: the scenario whose battery losses and timing a draft starts from
    :return: the draft
    """
    chosen = Chooser(found, wishes.columns, wishes.settings.get("currency")).choose()
    # The rule decides which prices are drafted, and so comes first, though it is written later.
    rule = Draft()
    real_time = write_rule(rule, chosen, wishes.driver.get("rule"))
    unused = {*PAIR, *SINGLE} - set(real_time)
    chosen = {role: each for role, each in chosen.items() if role not in unused}
    tables = _tables(chosen, wishes)
    _refuse_idle(wishes, chosen, found)
    currency = site_currency(tables, wishes)
    nameplate = wishes.driver.get("nameplate") or _nameplate(tables)

    draft = Draft()
    settings = _settings(tables, currency, nameplate or NAMEPLATE, wishes, template)
    _write_keys(draft, settings, wishes.settings)
    _write_ancillary(draft, chosen, wishes)
    _write_driver(draft, timezone, nameplate, wishes)
    draft.extend(rule)
    needed = ["forward_price", *real_time]
    if not any(chosen[role].is_named for role in chosen.keys() & {"load", "solar"}):
        needed.append("wind")
    for role in ROLES:
        if role in tables and not tables[role].obstacle:
            _write_series(draft, tables[role], chosen[role], folder)
            if "price" in role:
                write_rate(draft, tables[role], currency, wishes)
        elif role in chosen or role in needed:
            _write_open(draft, role, chosen, tables)
    _name_unused(draft, found, chosen)
    return draft


def _tables(chosen: dict[str, Choice], wishes: Wishes) -> dict[str, SeriesTable]:
    tables: dict[str, SeriesTable] = {}
    for role, each in chosen.items():
        if each.series:
            output = tables.get(role.removesuffix("_forecast"))
            tables[role] = SeriesTable(role, each.series, wishes, output)
    return tables


def _refuse_idle(wishes: Wishes, chosen: dict[str, Choice], found: list[Examined]) -> None:
    """Refuse a key or a rate that nothing would take."""
    for role, keys in wishes.series.items():
        if keys and role not in chosen:
            raise ValueError(
                f"--set {role}.{next(iter(keys))} is for a series that the draft does not have: "
                f"name its column with --use {role}=FILE:COLUMN, or leave the setting out."
            )
    named = {column.currency for file in found for column in file.summary.columns}
    for code in wishes.rates.keys() - {name.upper() for name in named if name}:
        raise ValueError(
            f"--rate {code} is for a currency that no column names. For a price whose file names "
            "none, say --set ROLE.rate=RATE."
        )


def _nameplate(tables: dict[str, SeriesTable]) -> float | None:
    """The highest output or load, rounded up to two digits."""
    peaks = [table.peak or 0 for role, table in tables.items() if role in ("wind", "load", "solar")]
    if not (most := sum(peaks)) > 0:
        return None
    digit = 10 ** math.floor(math.log10(most) - 1)
    return float(f"{math.ceil(most / digit) * digit:.2g}")


def _settings(
    tables: dict[str, SeriesTable],
    currency: str | None,
    nameplate: float,
    wishes: Wishes,
    template: Scenario,
) -> Keys:
    forward = tables.get("forward_price")
    hours = wishes.settings.get(
        "step_hours", min(forward.series.step_hours, 1.0) if forward else 1.0
    )

    def steps(span_hours: float) -> int:
        return max(round(span_hours / hours), 1)

    return {
        "format": (1, ""),
        "currency": (currency, "") if currency else ("currency", "CHECK: a label for the output"),
        "step_hours": (hours, ""),
        "reward_scale": (
            round(20 * nameplate * hours, 6),
            "about one step's profit; only training uses it",
        ),
        "capacity": (nameplate, "CHECK: MWh"),
        "power": (nameplate / 2, "CHECK: MW"),
        **{key: (getattr(template, key), "") for key in FROM_TEMPLATE},
        "gate": (steps(10), "CHECK: bids close at 10:00"),
        "clearing": (steps(3), "prices are known three hours later"),
        "lead": (steps(14), "from the gate to midnight"),
        "count": (steps(24), ""),
        "max_contract": (round(nameplate * hours, 6), "MWh per step"),
    }


def _write_keys(draft: Draft, keys: Keys, given: dict[str, Any]) -> None:
    for key, (value, remark) in (keys | {k: (v, "") for k, v in given.items()}).items():
        draft.set(key, value, remark)


def _write_ancillary(draft: Draft, chosen: dict[str, Choice], wishes: Wishes) -> None:
    sold = [role for role in chosen if role in ANCILLARY_ROLES]
    if sold and "ancillary_limit" not in wishes.settings:
        draft.assume(
            "The files have capacity prices, but none is sold until ancillary_limit is set to the "
            "most MW that the battery may offer each way, as in --set ancillary_limit=20"
        )
        draft.set("ancillary_limit", 0, "CHECK: MW")
    if sold == ["ancillary_up_price"] and "ancillary_symmetric" not in wishes.settings:
        draft.offer("ancillary_symmetric", True, "if that price buys both ways, as for FCR")


def _write_driver(
    draft: Draft, timezone: str | None, nameplate: float | None, wishes: Wishes
) -> None:
    draft.table("driver")
    if not (timezone or "timezone" in wishes.driver):
        draft.assume(
            "The market's days and its gate are taken to be in UTC; or say --timezone ZONE"
        )
    keys: Keys = {
        "kind": ("record", ""),
        "timezone": (timezone or "UTC", "the market's clock"),
        "nameplate": (nameplate, "CHECK: MW; this is the highest in the files, rounded up")
        if nameplate
        else (NAMEPLATE, "CHECK: MW; the files do not show it"),
        "gaps": ("error", 'or "skip", "hold", "interpolate", "zero"'),
        "forecasts": ("learned", 'from the past alone; or "recorded", as they are on file'),
    }
    _write_keys(draft, keys, {key: value for key, value in wishes.driver.items() if key != "rule"})
    if "train_until" not in wishes.driver:
        draft.offer("train_until", "2025-01-01", "by default, policies learn from the first half")


def _write_series(draft: Draft, table: SeriesTable, choice: Choice, folder: Path) -> None:
    draft.table(f"driver.{table.role}")
    if choice.assumption:
        draft.assume(choice.assumption)
    table.write(draft, folder)


def _write_open(
    draft: Draft, role: str, chosen: dict[str, Choice], tables: dict[str, SeriesTable]
) -> None:
    """Write the question about a role that has no series yet."""
    # A site could run without this role, so an empty table has to stop it.
    is_optional = role not in REQUIRED or (
        role == "wind" and bool(chosen.keys() & {"solar", "load"})
    )
    draft.table(f"driver.{role}", commented=not is_optional)
    if role in tables:
        draft.ask(tables[role].obstacle or "")
    elif role in chosen:
        draft.ask(chosen[role].question)
    else:
        alone = "; or, for solar alone, --use solar=FILE:COLUMN" if is_optional else ""
        draft.ask(
            f"No column looks like {MISSING[role]}. Add its file, or name it: "
            f"--use {role}=FILE:COLUMN{alone}"
        )


def _name_unused(draft: Draft, found: list[Examined], chosen: dict[str, Choice]) -> None:
    used = {file.path for each in chosen.values() if each.series for file in each.series.files}
    unused = [file.summary.path for file in found if file.summary.path not in used]
    if unused and not draft.questions:
        draft.lines.append("")
        draft.assume(
            f"Nothing is taken from {', '.join(unused)}. "
            "To take a column, say --use ROLE=FILE:COLUMN"
        )
