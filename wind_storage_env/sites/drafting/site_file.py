"""Draft a whole site file: the battery, the market, imbalance settlement and the series."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.drafting import column_hints
from wind_storage_env.sites.drafting.assignment import (
    DUAL_PRICE_ROLES,
    NO_COLUMN,
    Assignment,
    RoleAssigner,
)
from wind_storage_env.sites.drafting.draft import Draft, Overrides, is_time_of_day
from wind_storage_env.sites.drafting.inspection import InspectedFile
from wind_storage_env.sites.drafting.series_tables import SeriesTable, site_currency, write_rate
from wind_storage_env.sites.remedies import flag
from wind_storage_env.sites.roles import ANCILLARY_ROLES, ROLES

SINGLE_PRICE_ROLES = ("real_time_price",)
PLANT_ROLES = ("wind", "solar", "load")

NAMEPLATE = 100.0  # MW, where the output does not show it
CAPACITY = 100.0  # MWh, with no plant to go by
BATTERY_HOURS = 2
GATE_HOUR = 10
CLEARING_HOURS = 3
# For each role that may be missing, what it is and how to do without it.
_DAY_AHEAD_ALONE = "to settle imbalances at the day-ahead price, say --use real_time_price=none"
MISSING = {
    "wind": ("a plant's output", "for a standalone battery, say --use wind=none"),
    "forward_price": ("day-ahead prices", ""),
    "real_time_price": ("imbalance or real-time prices", _DAY_AHEAD_ALONE),
    "buy_price": ("the price of a shortfall", _DAY_AHEAD_ALONE),
    "sell_price": ("the price of a surplus", _DAY_AHEAD_ALONE),
}

Keys = dict[str, tuple[Any, str]]  # each with its value and a remark


def _is_left_out(role: str, overrides: Overrides) -> bool:
    return overrides.columns.get(role, "").lower() == NO_COLUMN


def write_rule(
    draft: Draft, assigned: dict[str, Assignment], overrides: Overrides
) -> tuple[str, ...]:
    """Write the imbalance settlement rule, or ask for it.

    :param draft: in its `[driver]` table
    :param assigned: the assignment of each role
    :param overrides: which may set the rule, or do without real-time prices
    :return: the roles of the real-time prices that the draft is to have
    """
    rule = overrides.driver.get("rule")
    single = assigned.get("real_time_price")
    has_pair = all(role in assigned for role in DUAL_PRICE_ROLES)
    names_pair = any(assigned[role].is_named for role in DUAL_PRICE_ROLES if role in assigned)
    names_single = single is not None and single.is_named

    if _is_left_out("real_time_price", overrides) and not has_pair:
        if rule or names_pair:
            raise ValueError(
                "With --use real_time_price=none, imbalances are settled at the day-ahead price: "
                "leave out the rule, or name both a buy_price and a sell_price."
            )
        draft.comment("CHECK: With no real-time prices, imbalances settle at the day-ahead price.")
        return ()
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
            "single one, so this draft uses dual pricing. If your market has one imbalance price, "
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
        "How are imbalances settled? The files have one price for them, so this draft uses single "
        "pricing. If a shortfall and a surplus are priced apart, say --set rule=two-price"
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
    real_time = write_rule(rule, assigned, overrides)
    unused = {*DUAL_PRICE_ROLES, *SINGLE_PRICE_ROLES} - set(real_time)
    assigned = {role: each for role, each in assigned.items() if role not in unused}
    tables = _tables(assigned, overrides)
    _refuse_unused_overrides(overrides, assigned, found)
    currency = site_currency(tables, overrides)
    plant = _plant(tables, overrides)

    draft = Draft()
    draft.set("format", 1)
    if not (currency or "currency" in overrides.settings):
        draft.assume("The files name no currency. To label the results, say --set currency=EUR")
    label = (currency or "currency", "")
    _write_keys(draft, {"currency": label, "discount": (template.discount, "")}, overrides.settings)
    hours = _write_market(draft, tables, overrides.settings)
    power = _write_battery(draft, plant, hours, overrides.settings, template)
    _write_limits(draft, plant, power, hours, overrides.settings)
    _write_ancillary(draft, assigned, power, overrides)
    for key, value in overrides.settings.items():
        if key not in draft.keys:
            draft.set(key, value)
    _write_driver(draft, timezone, plant, tables, overrides)
    draft.extend(rule)
    needed = ["forward_price", *real_time]
    if not assigned.keys() & PLANT_ROLES and not _is_left_out("wind", overrides):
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


class _Plant(NamedTuple):
    """The plant's size in MW.

    :param nameplate: that of the site file; None if no series is measured against it
    :param is_guess: whether neither the user nor the files give the nameplate
    :param output: the most that wind and solar give together
    :param load: the most that the site consumes
    """

    nameplate: float | None
    is_guess: bool
    output: float
    load: float


def _plant(tables: dict[str, SeriesTable], overrides: Overrides) -> _Plant:
    peaks = {role: tables[role].peak for role in PLANT_ROLES if role in tables}
    # The nameplate bounds the wind and the load, and is what their shares refer to.
    bounded = [peak for role, peak in peaks.items() if role != "solar"]
    nameplate = overrides.driver.get("nameplate")
    is_guess = not nameplate and None in bounded
    if not nameplate:
        highest = max((NAMEPLATE if peak is None else peak for peak in bounded), default=0)
        nameplate = _rounded_up(highest) or None
    sizes = {
        role: _rounded_up((nameplate or 0) * tables[role].scale if peak is None else peak)
        for role, peak in peaks.items()
    }
    if "wind" in sizes and "load" not in sizes:
        sizes["wind"] = nameplate or 0
    output = sizes.get("wind", 0) + sizes.get("solar", 0)
    return _Plant(nameplate, is_guess, output, sizes.get("load", 0))


def _rounded_up(value: float) -> float:
    """A size rounded up to two digits, or 0 if it is not positive."""
    if not value > 0:
        return 0.0
    digit = 10 ** math.floor(math.log10(value) - 1)
    return float(f"{math.ceil(value / digit) * digit:.2g}")


def _write_keys(draft: Draft, keys: Keys, given: dict[str, Any]) -> None:
    """Write each of `keys`, or the value that the user gave in its place."""
    for key, (value, comment) in keys.items():
        draft.set(key, given.get(key, value), "" if key in given else comment)


def _write_market(draft: Draft, tables: dict[str, SeriesTable], given: dict[str, Any]) -> float:
    """Write the steps and the times of a daily auction, and return the hours of a step."""
    forward = tables.get("forward_price")
    product_hours = min(forward.series.step_hours, 1.0) if forward else 1.0
    hours: float = given.get("step_hours", product_hours)
    finest = {role: table.series.finest_hours for role, table in tables.items()}
    if finer := [role for role in tables if finest[role] < 0.99 * hours]:
        listed = ", ".join(f"{role} ({60 * finest[role]:g} min)" for role in finer)
        text = f"Finer series are averaged over steps of {60 * hours:g} min: {listed}."
        if prices := [finest[role] for role in finer if "price" in role]:
            shorter = flag("set", f"step_hours={min(prices)}")
            text += f" The battery earns nothing from prices within a step; or say {shorter}"
        draft.assume(text)

    def steps(span_hours: float) -> int:
        return max(round(span_hours / hours), 1)

    def time_of_day(step: int) -> str:
        return "{:02}:{:02}".format(*divmod(round(step * hours * 60) % 1440, 60))

    # The keys that the user leaves out follow the others, so that a bid still covers one day.
    day = steps(24)
    given = dict(given)
    if is_time_of_day(given.get("gate")):
        hour, minute = map(int, given["gate"].split(":"))
        given["gate"] = int((hour + minute / 60) / hours + 1e-6)  # never later than that
    gate = given.get("gate", -given["lead"] % day if "lead" in given else steps(GATE_HOUR))
    lead = given.get("lead", day - gate % day)
    clearing = given.get("clearing", min(steps(CLEARING_HOURS), lead))
    block = given.get("block", 1 if "count" in given else steps(product_hours))
    keys: Keys = {
        "step_hours": (hours, ""),
        "timing": ("real", "prices are known only once they are published"),
        "gate": (gate, "the steps from midnight to gate closure"),
        "clearing": (clearing, "from gate closure until the prices are known"),
        "lead": (lead, "from gate closure to midnight"),
        "block": (block, "the steps that one bid covers"),
        "count": (max(day // block, 1), "the number of bids in one auction"),
    }
    if not given.keys() >= {"gate", "clearing"}:
        draft.assume(
            f"The day-ahead auction is taken to close at {time_of_day(gate)} and to clear at "
            f"{time_of_day(gate + clearing)}, with a bid for every {60 * hours * block:g} min."
            + " For another gate closure, give inspect its time, as in --set gate=12:00"
            * ("gate" not in given)
        )
    _write_keys(draft, keys, given)
    return hours


def _write_battery(
    draft: Draft, plant: _Plant, hours: float, given: dict[str, Any], template: Scenario
) -> float:
    """Write the battery, and return the most MW that it can take or give."""
    capacity = max(plant.output, plant.load) or CAPACITY
    if math.isfinite(given.get("power", math.inf)):
        capacity = BATTERY_HOURS * given["power"]
    capacity = given.get("capacity", capacity)
    keys: Keys = {
        "capacity": (capacity, "MWh"),
        "power": (capacity / BATTERY_HOURS or math.inf, "MW"),
        "charge_efficiency": (template.charge_efficiency, ""),
        "discharge_efficiency": (template.discharge_efficiency, ""),
        "cycle_cost": (0.0, "the degradation cost of each MWh discharged"),
    }
    if assumed := [f"{key} {value:g}" for key, (value, _) in keys.items() if key not in given]:
        draft.assume(f"The battery is an example: {', '.join(assumed)}. Set these to yours.")
    _write_keys(draft, keys, given)
    power = float(given["power"] if "power" in given else keys["power"][0])
    efficiency = given.get("charge_efficiency", template.charge_efficiency)
    return power if math.isfinite(power) else float(capacity / efficiency / hours)


def _write_limits(
    draft: Draft, plant: _Plant, power: float, hours: float, given: dict[str, Any]
) -> None:
    """Write limits on the bids that hold back neither the plant nor the battery."""
    buys = plant.load + power
    sells = plant.output + power
    limits = {"min_contract": f"buy {buys:g} MW", "max_contract": f"sell {sells:g} MW"}
    if assumed := [text for key, text in limits.items() if key not in given]:
        draft.assume(
            f"Bids may {' and '.join(assumed)}, which leaves the battery its full power. Widen "
            "min_contract and max_contract if you enlarge it later. The grid connection has no "
            "limit unless export_limit and import_limit are set."
        )
    keys: Keys = {
        "min_contract": (round(-buys * hours, 6), "CHECK: MWh per step"),
        "max_contract": (round(sells * hours, 6), "CHECK: MWh per step"),
        "reward_scale": (
            round(20 * (max(plant.output, plant.load, power) or 1) * hours, 6),
            "about one step's profit; only training uses it",
        ),
    }
    _write_keys(draft, keys, given)
    if plant.output and "curtail" not in given:
        draft.assume("The plant runs even at negative prices, unless you say --set curtail=true")


def _write_ancillary(
    draft: Draft, assigned: dict[str, Assignment], power: float, overrides: Overrides
) -> None:
    sold = [role for role in assigned if role in ANCILLARY_ROLES]
    if sold and "ancillary_limit" not in overrides.settings:
        draft.assume(
            "The files have reserve prices, but none is sold until ancillary_limit is set to the "
            f"most MW that the battery may offer each way, as in --set ancillary_limit={power:g}"
        )
        draft.set("ancillary_limit", 0, "CHECK: MW")
    if sold == ["ancillary_up_price"] and "ancillary_symmetric" not in overrides.settings:
        draft.suggest("ancillary_symmetric", True, "CHECK: if it buys both ways, as for FCR")


def _write_driver(
    draft: Draft,
    timezone: str | None,
    plant: _Plant,
    tables: dict[str, SeriesTable],
    overrides: Overrides,
) -> None:
    given = {key: value for key, value in overrides.driver.items() if key != "rule"}
    draft.table("driver")
    if not (timezone or "timezone" in given):
        draft.assume("Market days and gate closure are taken to be in UTC; or say --timezone ZONE")
    keys: Keys = {
        "kind": ("record", ""),
        "timezone": (timezone or "UTC", "the market's time zone"),
        "clock": ("local", 'gates and days follow summer time; or "standard"'),
        "gaps": ("error", 'or "skip", "hold", "interpolate", "zero"'),
        "forecasts": ("learned", 'from the past alone; or "recorded", as they are on file'),
    }
    _write_keys(draft, keys | {k: (v, "") for k, v in given.items() if k not in keys}, given)
    if plant.nameplate and "nameplate" not in given:
        reason = "the files do not show it" if plant.is_guess else "the highest in the files"
        draft.assume(f"The nameplate is taken as {plant.nameplate:g} MW ({reason}).")
        draft.set("nameplate", plant.nameplate)
    if tables and "train_until" not in given:
        first = max(table.series.span[0] for table in tables.values())
        last = min(table.series.span[1] for table in tables.values())
        draft.assume(
            "Forecasts are learned on the first half of the days, and only the second half is "
            "scored. train_until sets the first day that is scored."
        )
        draft.suggest("train_until", f"{first + (last - first) / 2:%Y-%m-%d}")


def _write_series(draft: Draft, table: SeriesTable, choice: Assignment, folder: Path) -> None:
    draft.table(f"driver.{table.role}")
    if choice.assumption:
        draft.assume(choice.assumption)
    table.write(draft, folder)


def _write_unassigned(
    draft: Draft, role: str, assigned: dict[str, Assignment], tables: dict[str, SeriesTable]
) -> None:
    """Write the question about a role that has no series yet."""
    # A site could run without most roles, so an empty table has to stop it.
    draft.table(f"driver.{role}", commented=role == "forward_price")
    if role in tables:
        draft.ask(tables[role].blocking_question or "")
    elif role in assigned:
        draft.ask(assigned[role].question)
    else:
        meaning, without = MISSING[role]
        draft.ask(
            f"No column looks like {meaning}. Add its file, or name it: --use {role}=FILE:COLUMN"
            + f"; or, {without}" * bool(without)
        )
        if without:
            draft.comment("To do without it in this file, delete this table.")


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
