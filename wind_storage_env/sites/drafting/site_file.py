"""Draft a whole site file: the battery, the market, imbalance settlement and the series."""

import math
from pathlib import Path
from typing import Any

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.drafting import column_hints
from wind_storage_env.sites.drafting.assignment import (
    DUAL_PRICE_ROLES,
    REQUIRED,
    Assignment,
    RoleAssigner,
)
from wind_storage_env.sites.drafting.draft import Draft, Overrides
from wind_storage_env.sites.drafting.inspection import InspectedFile
from wind_storage_env.sites.drafting.series_tables import SeriesTable, site_currency, write_rate
from wind_storage_env.sites.roles import ANCILLARY_ROLES, ROLES

SINGLE_PRICE_ROLES = ("real_time_price",)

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


def write_rule(draft: Draft, assigned: dict[str, Assignment], rule: str | None) -> tuple[str, ...]:
    """Write the imbalance settlement rule, or ask for it.

    :param draft: in its `[driver]` table
    :param assigned: the assignment of each role
    :param rule: the rule that the user set, if any
    :return: the roles of the real-time prices that the draft is to have
    """
    single = assigned.get("real_time_price")
    has_pair = all(role in assigned for role in DUAL_PRICE_ROLES)
    names_pair = any(assigned[role].is_named for role in DUAL_PRICE_ROLES if role in assigned)
    names_single = single is not None and single.is_named

    if rule == "two-price" and (has_pair or names_pair) and not names_single:
        draft.comment(
            "Two prices: a shortfall is bought at buy_price, a surplus sold at sell_price."
        )
        return DUAL_PRICE_ROLES
    if rule:
        draft.set("rule", rule)
        return SINGLE_PRICE_ROLES
    if names_pair and not names_single:
        return DUAL_PRICE_ROLES
    if single is None and has_pair:
        draft.assume(
            "How are imbalances settled? The files have an upward and a downward price and no "
            "single one, so this draft settles at two. If your market has one imbalance price, "
            "as most now do, add its file."
        )
        return DUAL_PRICE_ROLES
    if single is None:
        draft.suggest("rule", "one-price", 'or "two-price"')
        return (
            DUAL_PRICE_ROLES
            if any(role in assigned for role in DUAL_PRICE_ROLES)
            else SINGLE_PRICE_ROLES
        )
    if has_pair and not names_single and not _is_called_imbalance(single):
        draft.ask(
            "How are imbalances settled? The files have a real-time price, and an upward and a "
            "downward one. Say --set rule=one-price for the first, or --set rule=two-price to buy "
            "at the upward price and sell at the downward one."
        )
        draft.suggest("rule", "one-price")
        return SINGLE_PRICE_ROLES
    draft.assume(
        "How are imbalances settled? The files have one price for them, so this draft settles "
        "at one. If a shortfall and a surplus are priced apart, say --set rule=two-price"
    )
    draft.set("rule", "one-price")
    return SINGLE_PRICE_ROLES


def _is_called_imbalance(choice: Assignment) -> bool:
    series = choice.series
    return series is not None and column_hints.is_imbalance_price(series.column, series.files[0])


def draft_site(
    found: list[InspectedFile],
    timezone: str | None,
    overrides: Overrides,
    folder: Path,
    template: Scenario,
) -> Draft:
    """Draft a site file.

    :param found: the data files
    :param timezone: the market's, if the user gave it
    :param overrides: the user's other settings
    :param folder: where the site file is to lie
    :param template: the scenario whose battery losses and timing a draft starts from
    """
    assigned = RoleAssigner(found, overrides.columns, overrides.settings.get("currency")).assign()
    # The rule decides which prices are drafted, and so comes first, though it is written later.
    rule = Draft()
    real_time = write_rule(rule, assigned, overrides.driver.get("rule"))
    unused = {*DUAL_PRICE_ROLES, *SINGLE_PRICE_ROLES} - set(real_time)
    assigned = {role: each for role, each in assigned.items() if role not in unused}
    tables = _tables(assigned, overrides)
    _refuse_unused_overrides(overrides, assigned, found)
    currency = site_currency(tables, overrides)
    nameplate = overrides.driver.get("nameplate") or _nameplate(tables)

    draft = Draft()
    settings = _settings(tables, currency, nameplate or NAMEPLATE, overrides, template)
    _write_keys(draft, settings, overrides.settings)
    _write_ancillary(draft, assigned, overrides)
    _write_driver(draft, timezone, nameplate, overrides)
    draft.extend(rule)
    needed = ["forward_price", *real_time]
    if not any(assigned[role].is_named for role in assigned.keys() & {"load", "solar"}):
        needed.append("wind")
    for role in ROLES:
        if role in tables and not tables[role].blocking_question:
            _write_series(draft, tables[role], assigned[role], folder)
            if "price" in role:
                write_rate(draft, tables[role], currency, overrides)
        elif role in assigned or role in needed:
            _write_unassigned(draft, role, assigned, tables)
    _note_unused_files(draft, found, assigned)
    return draft


def _tables(assigned: dict[str, Assignment], overrides: Overrides) -> dict[str, SeriesTable]:
    tables: dict[str, SeriesTable] = {}
    for role, each in assigned.items():
        if each.series:
            output = tables.get(role.removesuffix("_forecast"))
            tables[role] = SeriesTable(role, each.series, overrides, output)
    return tables


def _refuse_unused_overrides(
    overrides: Overrides, assigned: dict[str, Assignment], found: list[InspectedFile]
) -> None:
    """Refuse a series key or an exchange rate that applies to nothing in the draft."""
    for role, keys in overrides.series.items():
        if keys and role not in assigned:
            raise ValueError(
                f"--set {role}.{next(iter(keys))} is for a series that the draft does not have: "
                f"name its column with --use {role}=FILE:COLUMN, or leave the setting out."
            )
    named = {column.currency for file in found for column in file.summary.columns}
    for code in overrides.rates.keys() - {name.upper() for name in named if name}:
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
    overrides: Overrides,
    template: Scenario,
) -> Keys:
    forward = tables.get("forward_price")
    hours = overrides.settings.get(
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
    for key, (value, comment) in (keys | {k: (v, "") for k, v in given.items()}).items():
        draft.set(key, value, comment)


def _write_ancillary(draft: Draft, assigned: dict[str, Assignment], overrides: Overrides) -> None:
    sold = [role for role in assigned if role in ANCILLARY_ROLES]
    if sold and "ancillary_limit" not in overrides.settings:
        draft.assume(
            "The files have capacity prices, but none is sold until ancillary_limit is set to the "
            "most MW that the battery may offer each way, as in --set ancillary_limit=20"
        )
        draft.set("ancillary_limit", 0, "CHECK: MW")
    if sold == ["ancillary_up_price"] and "ancillary_symmetric" not in overrides.settings:
        draft.suggest("ancillary_symmetric", True, "if that price buys both ways, as for FCR")


def _write_driver(
    draft: Draft, timezone: str | None, nameplate: float | None, overrides: Overrides
) -> None:
    draft.table("driver")
    if not (timezone or "timezone" in overrides.driver):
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
    _write_keys(
        draft, keys, {key: value for key, value in overrides.driver.items() if key != "rule"}
    )
    if "train_until" not in overrides.driver:
        draft.suggest("train_until", "2025-01-01", "by default, policies learn from the first half")


def _write_series(draft: Draft, table: SeriesTable, choice: Assignment, folder: Path) -> None:
    draft.table(f"driver.{table.role}")
    if choice.assumption:
        draft.assume(choice.assumption)
    table.write(draft, folder)


def _write_unassigned(
    draft: Draft, role: str, assigned: dict[str, Assignment], tables: dict[str, SeriesTable]
) -> None:
    """Write the question about a role that has no series yet."""
    # A site could run without this role, so an empty table has to stop it.
    is_optional = role not in REQUIRED or (
        role == "wind" and bool(assigned.keys() & {"solar", "load"})
    )
    draft.table(f"driver.{role}", commented=not is_optional)
    if role in tables:
        draft.ask(tables[role].blocking_question or "")
    elif role in assigned:
        draft.ask(assigned[role].question)
    else:
        alone = "; or, for solar alone, --use solar=FILE:COLUMN" if is_optional else ""
        draft.ask(
            f"No column looks like {MISSING[role]}. Add its file, or name it: "
            f"--use {role}=FILE:COLUMN{alone}"
        )


def _note_unused_files(
    draft: Draft, found: list[InspectedFile], assigned: dict[str, Assignment]
) -> None:
    used = {file.path for each in assigned.values() if each.series for file in each.series.files}
    unused = [file.summary.path for file in found if file.summary.path not in used]
    if unused and not draft.questions:
        draft.lines.append("")
        draft.assume(
            f"Nothing is taken from {', '.join(unused)}. "
            "To take a column, say --use ROLE=FILE:COLUMN"
        )
