"""Check that each series has the role, unit and currency that the site file declares."""

import math
import re
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wind_storage_env.reading import printable
from wind_storage_env.reading.units import currency_in
from wind_storage_env.sites import roles
from wind_storage_env.sites.findings import ERROR, SERIOUS, Finding
from wind_storage_env.sites.roles import (
    ANCILLARY_ROLES,
    FORECAST_OF,
    MONEY_ROLES,
    POWER_ROLES,
    PRICE_ROLES,
    SETTLEMENT_ROLES,
    contradiction,
    header_words,
)
from wind_storage_env.sites.series.loading import SeriesOrigin, SeriesRows
from wind_storage_env.sites.source import (
    CAPACITY_UNITS,
    ENERGY_UNITS,
    POWER_UNITS,
    PRICE_UNITS,
    SPEED_UNITS,
    Source,
)
from wind_storage_env.support.checks import Array

FASTEST_WIND = 75  # m/s: no mean over minutes has been higher at a turbine
HIGHEST_MEAN_WIND = 12  # m/s: few sites have a higher mean, and most do in km/h
_SPEED_SPELLINGS = {
    "m/s": r"\b(m ?/ ?s(ec)?|m ?s|mps)\b",
    "km/h": r"\b(km ?/? ?hr?|km?ph)\b",
    "knots": r"\b(knots?|kn|kts?)\b",
    "mph": r"\b(mph|mp/h|mi/h)\b",
}
ADVICE = {
    "a wind speed": "A speed needs a power curve: power_curve = [[m/s, share], ...].",
    "output": "Leave out its power_curve, or name a column of wind speeds.",
}

# The currencies that share the signs "$" and "kr".
DOLLARS = frozenset({"USD", "CAD", "AUD", "NZD", "SGD", "MXN"})
KRONER = frozenset({"DKK", "SEK", "NOK", "ISK"})
CENTS = r"\b(c|ct|cents?|p|pence|[øöo]re)\b ?(/|per)? ?[km]wh\b"
PER_HOUR = r"\bmwh\b|\bmw\W*(per |and )?(h|hr|hour)\b"
OTHER_CAPACITY_UNIT = r"\bkwh?\b|\bmw\W*(per |and )?(day|week|month|year|isp)\b|\bcents?\b"
MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


def overridable_error(kind: str, role: str, origin: SeriesOrigin, text: str) -> Finding:
    """An error inferred from a file's contents. With `trust = true` it is only a warning."""
    if origin.source is None or origin.source.trust:
        return Finding(SERIOUS, kind, role, text)
    override = f" If it is right as it is, set trust = true under [driver.{role}]."
    return Finding(ERROR, kind, role, text + override)


def is_price_named_mw(column: str, file: str) -> bool:
    """Whether a file of prices heads its values "MW", as those of CAISO's OASIS do."""
    name = header_words(Path(file).stem, None)
    return column.strip().upper() == "MW" and bool(re.search(rf"{roles.PRICE}|\bprc\b", name))


def speed_unit_in(column: str, unit: str | None) -> str | None:
    """The unit of speed that a header names, as a site file spells it."""
    header = header_words(column, unit)
    return next((name for name, how in _SPEED_SPELLINGS.items() if re.search(how, header)), None)


def check_role(readings: SeriesRows) -> list[Finding]:
    """Check that a series' header and values are plausible for its role."""
    role = readings.role
    origin = readings.origin
    is_price = role in MONEY_ROLES and is_price_named_mw(origin.column, origin.file)
    if origin.source is None or is_price:
        return []
    curve = origin.source.power_curve
    found = roles.contradiction(role, origin.column, origin.unit, has_curve=bool(curve))
    if found is None and _looks_like_direction(readings["written"]):
        found = "a wind direction, by its jumps between 0 and 360"
    if found:
        advice = ADVICE.get(found) if role.startswith("wind") else None
        text = f"The {role}, {origin}, is {found}. {advice or 'Name another column.'}"
        return [overridable_error("role", role, origin, text)]
    if curve:
        return _check_speeds(readings, origin.source.unit_for(role), curve[-1][0])
    odd = _role_warning(readings)
    return [Finding(SERIOUS, "role", role, f"The {role}, {origin}, {odd}")] if odd else []


def _looks_like_direction(values: Array) -> bool:
    if values.min() < 0 or not 340 < values.max() <= 360:
        return False
    jumps = np.abs(np.diff(values))
    across_north = (jumps > 300).sum()
    # Output and prices make medium-sized jumps more often than very large ones.
    return bool(across_north >= 2 and across_north > ((jumps > 120) & (jumps <= 300)).sum())


def _check_speeds(readings: SeriesRows, unit: str, cut_out: float) -> list[Finding]:
    role = readings.role
    origin = readings.origin
    speeds = readings["written"] * SPEED_UNITS[unit]
    if np.quantile(speeds, 0.99) > FASTEST_WIND or (speeds < 0).mean() > 0.05:
        text = (
            f"The {role}, {origin}, runs from {speeds.min():g} to {speeds.max():g} m/s, which is "
            "no wind speed. Check its column and unit."
        )
        return [overridable_error("role", role, origin, text)]
    is_stated = (origin.source and origin.source.unit) or _speed_unit(origin)
    if not is_stated and speeds.mean() > HIGHEST_MEAN_WIND:
        text = (
            f"The {role}, {origin}, names no unit and is taken as m/s, but its mean of "
            f'{speeds.mean():.3g} is high for that. Under [driver.{role}] set unit = "km/h", or '
            '"knots", "mph" or "m/s".'
        )
        return [Finding(SERIOUS, "unit", role, text)]
    if (stopped := (speeds > cut_out).mean()) > 0.02:
        text = (
            f"In {stopped:.0%} of its rows the {role} is above {cut_out:g} m/s, where its "
            "power_curve ends, and so gives no output. Check the unit of the speeds, or "
            "continue the curve to the cut-out speed."
        )
        return [Finding(SERIOUS, "role", role, text)]
    return []


def _role_warning(readings: SeriesRows) -> str | None:
    """A warning if the series looks wrong for its role, though it may be intended."""
    role = readings.role
    header = roles.header_words(readings.origin.column, None)
    if role not in FORECAST_OF and re.search(roles.FORECAST, header):
        return "is named as a forecast, and is simulated as what happened."
    is_real_time = re.search(roles.REAL_TIME, header)
    is_day_ahead = re.search(roles.DAY_AHEAD, header)
    if role == "forward_price" and is_real_time and not is_day_ahead:
        return "is named as a real-time price. Check that the prices are not swapped."
    if role in SETTLEMENT_ROLES and is_day_ahead and not is_real_time:
        return "is named as a day-ahead price. Check that the prices are not swapped."
    rises = np.diff(readings["written"])
    if role in POWER_ROLES and (rises >= 0).all() and (rises > 0).mean() > 0.5:
        return "never falls, like a meter's running total. Give each interval's own amount."
    return None


def check_copies(readings: dict[str, SeriesRows]) -> list[Finding]:
    """Find series that have the same values in two roles."""
    found = []
    for one, other in combinations(readings.values(), 2):
        pair = {one.role, other.role}
        # A buy price that equals the sell price is one-price settlement, and one price may pay for
        # capacity in both directions.
        if other.origin.source is None or pair in ({"buy_price", "sell_price"}, {*ANCILLARY_ROLES}):
            continue
        if not _same_values(one, other):
            continue
        text = (
            f"The {one.role}, {one.origin}, and the {other.role}, {other.origin}, have the same "
            "values"
        )
        same_column = str(one.origin) == str(other.origin)
        same_kind = roles.unit_of(one.role) == roles.unit_of(other.role)
        if "forward_price" in pair and pair & set(SETTLEMENT_ROLES):
            text += ": an imbalance is settled at the day-ahead price, and costs nothing."
            found.append(Finding(SERIOUS, "role", other.role, text))
        elif same_column or not same_kind:
            text += ". One column cannot fill both roles: name another for one of them."
            found.append(overridable_error("role", other.role, other.origin, text))
        else:
            text += ". Check that the one is no copy of the other."
            found.append(Finding(SERIOUS, "role", other.role, text))
    return found


def _same_values(one: SeriesRows, other: SeriesRows) -> bool:
    """Whether the files contain the same numbers, before any unit conversion."""
    _, here, there = np.intersect1d(one["start"], other["start"], return_indices=True)
    values = one["written"][here]
    # Two constants that happen to agree are no copies.
    return len(here) > 1 and np.ptp(values) > 0 and np.array_equal(values, other["written"][there])


class _HeaderUnit(NamedTuple):
    """A unit in a header, and the factor from it to MW, to per MWh or to m/s."""

    unit: str
    factor: float


def _price_unit(origin: SeriesOrigin) -> _HeaderUnit | None:
    header = header_words(origin.column, origin.unit)
    energy = re.search(r"\b([km])wh\b", header)
    if energy is None:
        return None
    unit = "per kWh" if energy[1] == "k" else "per MWh"
    if re.search(CENTS, header):
        return _HeaderUnit(f"hundredths {unit}", PRICE_UNITS[unit] / 100)
    return _HeaderUnit(unit, PRICE_UNITS[unit])


def _power_unit(origin: SeriesOrigin, hours: float, nameplate: float | None) -> _HeaderUnit | None:
    unit = (origin.unit or "").strip()
    if power := re.fullmatch(r"([kmg]?)w(hr?)?", unit.lower()):
        return _HeaderUnit(unit, MEGA[power[1]] / (hours if power[2] else 1))
    if share := re.fullmatch(r"(%)|p\.?u\.?", unit.lower()):
        # With no nameplate, any large value reveals the mismatch.
        return _HeaderUnit(unit, (nameplate or 1e3) * (0.01 if share[1] else 1))
    return None


def _speed_unit(origin: SeriesOrigin) -> _HeaderUnit | None:
    unit = speed_unit_in(origin.column, origin.unit)
    return _HeaderUnit(unit, SPEED_UNITS[unit]) if unit else None


def check_unit(readings: SeriesRows, nameplate: float | None) -> list[Finding]:
    """Compare the unit that a site declares for a series with the one in its file."""
    role = readings.role
    origin = readings.origin
    source = origin.source
    if source is None or contradiction(role, origin.column, origin.unit, bool(source.power_curve)):
        return []
    declared = source.unit_for(role)
    hours = readings.step_seconds / 3600
    if role in ANCILLARY_ROLES:
        return _check_capacity_unit(role, origin, source, hours)
    factors = {**POWER_UNITS, **PRICE_UNITS, **SPEED_UNITS, "share": nameplate or 1.0}
    factors |= {unit: factor / hours for unit, factor in ENERGY_UNITS.items()}
    if source.power_curve:
        stated = _speed_unit(origin)
    elif role in PRICE_ROLES:
        stated = _price_unit(origin)
    else:
        stated = _power_unit(origin, hours, nameplate)
    if stated is None or math.isclose(stated.factor, factors[declared]):
        return []
    needed = stated.factor / factors[declared]
    # A scale may make up for the unit and hold a share or a rate as well. That of a power curve
    # acts on the output, not on the speed.
    scale = 1.0 if source.power_curve else abs(source.scale) or 1.0
    is_share = "%" in stated.unit or stated.unit.lower().startswith("p.") or stated.unit == "pu"
    if abs(math.log(scale / needed)) < abs(math.log(scale)) or (is_share and scale != 1):
        return []
    remedy = f"Set scale = {needed * source.scale:g}."
    if known := [unit for unit in factors if unit.lower() == stated.unit.lower()]:
        remedy = f'Set unit = "{known[0]}".'
    elif is_share and role.startswith("solar"):
        remedy = "Set its scale to the plant's MW, or to a hundredth of that for percentages."
    elif is_share:
        percent = " and scale = 0.01" if stated.unit == "%" else ""
        remedy = f'Set unit = "share"{percent}, and give [driver] a nameplate.'
    text = f"The {role}, {origin}, is in {stated.unit} by its file, but is taken as {declared}. "
    text += remedy
    if scale != 1 and 1e-3 < needed < 1e3:
        return [Finding(SERIOUS, "unit", role, text)]
    return [overridable_error("unit", role, origin, text)]


def _check_capacity_unit(
    role: str, origin: SeriesOrigin, source: Source, hours: float
) -> list[Finding]:
    """Check a reserve price's unit. "Per MW" may mean per hour, or per product of `hours`."""
    if source.unit is not None or source.scale != 1:
        return []
    header = header_words(origin.column, origin.unit)
    units = " or ".join(f'unit = "{unit}"' for unit in CAPACITY_UNITS)
    text = f"The {role}, {origin}, is taken as per MW and hour, but"
    remedy = f"Under [driver.{role}] set {units}, and a scale for any other."
    if re.search(OTHER_CAPACITY_UNIT, header):
        return [
            overridable_error("unit", role, origin, f"{text} its header says otherwise. {remedy}")
        ]
    if hours != 1 and not re.search(PER_HOUR, header):
        text += f" its rows cover {hours:g} h, and may give the price for all of that. {remedy}"
        return [Finding(ERROR, "unit", role, text)]
    return []


def check_against_contracts(wind: Array, largest: float) -> list[Finding]:
    """Warn if the wind (MWh per step) is orders of magnitude away from the `largest` bid."""
    if not largest or not wind.any() or largest / 50 < wind.max() < 50 * largest:
        return []
    text = (
        f"The wind reaches {wind.max():g} MWh a step, and max_contract is {largest:g}. Check the "
        "wind's unit and scale, and max_contract."
    )
    return [Finding(SERIOUS, "unit", "wind", text)]


def _currencies(text: str) -> frozenset[str]:
    """The currencies that a header or a label may refer to."""
    code = currency_in(text)
    if code == "kr":
        return KRONER
    if code == "USD" and "usd" not in text.lower():
        return DOLLARS
    return frozenset([code] if code else [])


def _has_rate(origin: SeriesOrigin, role: str) -> bool:
    """Whether the series has an exchange rate, or a scale that does more than convert its unit."""
    source = origin.source
    if source is None or source.rate is not None:
        return source is not None
    stated = _price_unit(origin) if role in PRICE_ROLES else None
    for_unit = stated.factor / PRICE_UNITS[source.unit_for(role)] if stated else 1.0
    return source.scale != 1 and not math.isclose(source.scale, for_unit)


def check_currencies(origins: dict[str, SeriesOrigin], label: str) -> list[Finding]:
    """Find the prices that are in another currency than the site, or than each other.

    :param origins: each series' origin, by role
    :param label: the scenario's `currency`, which may name none
    """
    site = _currencies(label) or frozenset(re.findall(r"^[A-Z]{3}$", label))
    reference = f"the site's currency is {printable(label)}"
    headers = {
        role: f"{origin.unit or ''} {origin.column}"
        for role, origin in origins.items()
        if role in MONEY_ROLES and origin.source is not None
    }
    named = {role: header for role, header in headers.items() if _currencies(header)}
    unconverted = [role for role in named if not _has_rate(origins[role], role)]
    if unconverted and not site:  # that of its first price stands in
        site = _currencies(named[unconverted[0]])
        reference = f"the {unconverted[0]} is in {currency_in(named[unconverted[0]])}"
    found = []
    for role, header in named.items():
        origin = origins[role]
        own = _currencies(header)
        name = currency_in(header)
        rate = origin.source.rate if origin.source else None
        if role in unconverted and not own & site:
            text = (
                f"The {role}, {origin}, is in {name}, but {reference}. Under [driver.{role}] set "
                f"rate to what 1 {name} is worth in that, or correct the site's currency."
            )
            found.append(Finding(ERROR, "currency", role, text))
        elif len(own) == 1 and own == site and rate not in (None, 1):
            text = (
                f"The {role}, {origin}, is in {name} and has a rate, though {reference}. Leave "
                "out the rate, or set the site's currency and give every price its rate."
            )
            found.append(overridable_error("currency", role, origin, text))
    return found
