"""From a look at some data files to a first site file, with every guess marked."""

import json
import math
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import ColumnSummary, FileSummary, describe_file
from wind_storage_env.sites.record import ROLES
from wind_storage_env.sites.source import ENERGY_UNITS, POWER_UNITS
from wind_storage_env.support.checks import choice, unknown

PRICE = r"price|preis|pris|lb?mp|cleared|[€$£]|(eur|usd|gbp|dkk)\b|/mwh"
FORECAST = r"forecast|fcst|prognos"
REAL_TIME = r"real.?time|\brtm?\b|imbalance|balancing|\breg\b"
# For each role: what its name must hold, and what it must not. A column's name is tried first, and
# then that name with its file's.
CLUES = {
    "wind": (
        r"wind|measurement|obspwr|generation|production",
        f"{FORECAST}|{PRICE}|speed|direction",
    ),
    "wind_forecast": (f"(?=.*({FORECAST}))(?=.*(wind|pwr|power))", PRICE),
    "forward_price": (
        r"spot|day.?ahead|\bdam?(\b|lbmp)|sm cleared",
        f"{FORECAST}|{REAL_TIME}|wind",
    ),
    "price_forecast": (f"(?=.*({FORECAST}))(?=.*({PRICE}|spot|\\bsm\\b))", REAL_TIME),
    "buy_price": (f"(?=.*({PRICE}))(?=.*\\b(up|buy|short)\\b)", FORECAST),
    "sell_price": (f"(?=.*({PRICE}))(?=.*\\b(down|sell|long)\\b)", FORECAST),
    "real_time_price": (f"(?=.*({PRICE}))(?=.*({REAL_TIME}))", f"{FORECAST}|\\b(up|down)\\b"),
}
PARTS_OF_A_PRICE = r"congestion|loss|system energy"
ANSWERS = {"timezone": "Europe/Berlin", "day_first": True, "decimal": ",", "encoding": "cp1252"}
MARKET = ("discount", "charge_efficiency", "discharge_efficiency", "timing")


@dataclass(frozen=True)
class Examined:
    """A file's summary, and the options of `read_series` that it was made with."""

    summary: FileSummary
    options: dict[str, Any]


def examine(
    file: str, timezone: str | None, day_first: bool | None, where: dict[str, str]
) -> Examined:
    """Describe a file, using those of the user's options that it has a question about."""
    summary = describe_file(file)
    labels = {name.strip().lower() for name in summary.labels}
    given = {
        "timezone": timezone if summary.needs_timezone else None,
        "day_first": day_first if "day_first" in summary.questions else None,
        "where": {key: value for key, value in where.items() if key.lower() in labels} or None,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return Examined(describe_file(file, **options) if options else summary, options)


def as_plain(summary: FileSummary) -> Any:
    return json.loads(json.dumps(asdict(summary), default=str), parse_constant=lambda _: None)


def as_text(summary: FileSummary) -> list[str]:
    layout = (
        f"{summary.encoding}, separator {summary.separator!r}"
        if summary.encoding
        else f"sheets {', '.join(summary.sheets)}"
    )
    zone = "UTC" if summary.start.tzinfo else "on the local clock"
    step = (
        "one interval"
        if summary.step is None
        else f"every {summary.step.total_seconds() / 60:g} min"
    )
    gaps = ", ".join(f"{a:%Y-%m-%d %H:%M} to {b:%Y-%m-%d %H:%M}" for a, b in summary.gaps[:5])
    table = pd.DataFrame([asdict(column) for column in summary.columns]).fillna({"unit": ""})
    lines = [
        f"{summary.path}: {summary.rows:,} rows; {layout}",
        f"  time: {' + '.join(summary.time)} (the {summary.stamp} of each interval), {step}",
        f"  span: {summary.start:%Y-%m-%d %H:%M} to {summary.end:%Y-%m-%d %H:%M} {zone}",
        f"  gaps: {len(summary.gaps)}{': ' + gaps if gaps else ''}"
        + ", ..." * (len(summary.gaps) > 5),
        *(
            f"  {line}"
            for line in table.to_string(index=False, float_format="{:,.2f}".format).splitlines()
        ),
        *(f"  rows by {name}: {', '.join(values[:20])}" for name, values in summary.labels.items()),
        *(f"  To settle: {text}" for text in (*summary.questions.values(), *summary.faults)),
    ]
    return [" ".join(line.splitlines()) for line in lines]


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{3})|_", " ", name).lower()


def _candidates(
    found: list[Examined], role: str, named: str | None
) -> list[tuple[Examined, ColumnSummary]]:
    """The columns that could play `role`, the likeliest first."""
    columns = [(file, column) for file in found for column in file.summary.columns]
    if named is not None:
        exact = [pair for pair in columns if pair[1].name.strip().lower() == named.lower()]
        if not (
            chosen := exact or [pair for pair in columns if named.lower() in pair[1].name.lower()]
        ):
            raise unknown("column", named, [column.name for _, column in columns])
        return chosen
    wanted, barred = CLUES.get(role, ("$^", ""))
    columns = [
        pair
        for pair in columns
        if not re.search(f"{barred}|{PARTS_OF_A_PRICE}", _words(pair[1].name))
    ]
    chosen = [pair for pair in columns if re.search(wanted, _words(pair[1].name))]
    if not chosen and "price" in role:
        priced = [pair for pair in columns if re.search(PRICE, _words(pair[1].name))]
        chosen = [
            (f, c)
            for f, c in priced
            if re.search(wanted, _words(f"{Path(f.summary.path).stem} {c.name}"))
        ]
        chosen = chosen or (priced if role == "forward_price" else [])
    # Whole columns first, and among currencies the same one for every price.
    return sorted(
        chosen,
        key=lambda pair: (
            pair[1].missing > pair[0].summary.rows / 2,
            "eur" not in pair[1].name.lower(),
        ),
    )


def _line(key: str, value: Any, comment: str = "") -> str:
    if isinstance(value, dict):
        text = (
            "{ " + ", ".join(f"{json.dumps(k)} = {json.dumps(v)}" for k, v in value.items()) + " }"
        )
    else:
        text = "inf" if value == math.inf else json.dumps(value, ensure_ascii=False)
    return f"{key} = {text}" + (f"  # {' '.join(comment.split())}" if comment else "")


def _unit(column: ColumnSummary) -> tuple[str, str]:
    units = {unit.lower(): unit for unit in (*POWER_UNITS, *ENERGY_UNITS)}
    for word in [(column.unit or "").lower(), *re.findall("[a-z]+", column.name.lower())]:
        if word in units:
            return units[word], ""
    return "share" if column.max <= 1.05 else "MW", "CHECK: the file gives no unit"


def _source(role: str, candidates: list[tuple[Examined, ColumnSummary]], folder: Path) -> list[str]:
    (file, column), others = candidates[0], [column.name for _, column in candidates[1:5]]
    path = Path(file.summary.path)
    lines = [
        f"\n[driver.{role}]",
        _line(
            "file", (path if path.is_absolute() else Path(os.path.relpath(path, folder))).as_posix()
        ),
        _line("column", column.name, f"CHECK: or {', '.join(others)}" if others else ""),
    ]
    if "price" not in role:
        lines.append(_line("unit", *_unit(column)))
    elif re.search("kwh", f"{column.unit} {column.name}".lower()):
        lines.append(_line("unit", "per kWh", "CHECK: for cents, add scale = 0.01"))
    lines += [_line(key, value) for key, value in file.options.items()]
    example = {
        **ANSWERS,
        "where": {name: values[0] for name, values in list(file.summary.labels.items())[:1]},
    }
    return lines + [
        f"# {_line(key, example.get(key, '...'), 'NEEDED: see above')}"
        for key in file.summary.questions
    ]


def draft(
    found: list[Examined],
    timezone: str | None,
    columns: dict[str, str],
    overrides: dict[str, Any],
    folder: Path,
    template: Scenario,
) -> str:
    """The text of a site file in `folder`. `columns` names the column for some roles."""
    for role in columns:
        choice("role", role, ROLES)
    roles = {role: _candidates(found, role, columns.get(role)) for role in ROLES}
    roles = {role: candidates for role, candidates in roles.items() if candidates}
    if "load" in roles and "wind" not in columns:
        roles = {
            role: candidates for role, candidates in roles.items() if not role.startswith("wind")
        }
    two_prices = {"buy_price", "sell_price"} <= set(roles) and "real_time_price" not in columns
    for role in ["real_time_price"] if two_prices else ["buy_price", "sell_price"]:
        roles.pop(role, None)

    steps = [roles[role][0][0].summary.step for role in ("forward_price",) if role in roles]
    hours = min(steps[0].total_seconds() / 3600, 1.0) if steps and steps[0] is not None else 1.0
    hours = overrides.get("step_hours", hours)
    example, nameplate = template.replace(step_hours=hours), 100.0
    for file, column in (roles.get("wind") or roles.get("load") or [])[:1]:
        unit, step = (
            _unit(column)[0],
            (file.summary.step or pd.Timedelta(hours=1)) / pd.Timedelta(hours=1),
        )
        if unit != "share":
            most = column.max * (POWER_UNITS.get(unit) or ENERGY_UNITS[unit] / step)
            digit = 10 ** math.floor(math.log10(max(most, 1e-3)) - 1)
            nameplate = float(f"{math.ceil(most / digit) * digit:.2g}")
    named = " ".join(f"{c.name} {c.unit}" for _, c in roles.get("forward_price", [])[:1]).upper()
    currency = re.search(
        "EUR|USD|GBP|DKK|SEK|NOK", named.replace("€", "EUR").replace("$", "USD").replace("£", "GBP")
    )

    def per_day(count: float) -> int:
        return max(round(count / hours), 1)

    settings: dict[str, tuple[Any, str]] = {
        "format": (1, ""),
        "currency": (currency[0], "")
        if currency
        else ("currency", "CHECK: a label for the output"),
        "step_hours": (hours, ""),
        "reward_scale": (20 * nameplate * hours, "about one step's profit; only training uses it"),
        "capacity": (nameplate, "CHECK: MWh"),
        "power": (nameplate / 2, "CHECK: MW"),
        **{key: (getattr(example, key), "") for key in MARKET},
        "gate": (per_day(10), "CHECK: bids close at 10:00"),
        "clearing": (per_day(3), "prices are known three hours later"),
        "lead": (per_day(14), "from the gate to midnight"),
        "count": (per_day(24), ""),
        "max_contract": (nameplate * hours, "MWh per step"),
    }
    driver: dict[str, tuple[Any, str]] = {
        "kind": ("record", ""),
        "timezone": (timezone, "the market's clock")
        if timezone
        else ("UTC", "CHECK: the market's clock"),
        "nameplate": (nameplate, "CHECK: MW"),
        "gaps": ("error", 'or "hold", "interpolate", "zero"'),
    }
    if not two_prices:
        driver["rule"] = ("two-price", 'CHECK: or "one-price"')
    template.replace(**overrides)  # refuses a wrong name or value
    for key, value in overrides.items():
        (driver if key in getattr(template.driver, "OVERRIDES", ()) else settings)[key] = (
            value,
            "",
        )

    lines = ["# A draft: look at every line marked CHECK or NEEDED."]
    lines += [_line(key, *entry) for key, entry in settings.items()]
    lines += ["\n[driver]", *(_line(key, *entry) for key, entry in driver.items())]
    lines.append('# train_until = "2025-01-01"  # by default, policies learn from the first half')
    for role, candidates in roles.items():
        lines += _source(role, candidates, folder)
    needed = [
        "load" if "load" in roles else "wind",
        "forward_price",
        "buy_price" if two_prices else "real_time_price",
    ]
    lines += [
        f"\n# NEEDED: [driver.{role}]. Add its file, or name its column: --use {role}=COLUMN"
        for role in needed
        if role not in roles
    ]
    return "\n".join(lines) + "\n"
