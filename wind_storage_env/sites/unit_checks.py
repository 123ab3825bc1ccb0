"""Whether the units and currencies that a site declares are those that its files state."""

import math
import re
from typing import NamedTuple

from wind_storage_env.reading import printable
from wind_storage_env.reading.units import currency_in
from wind_storage_env.sites.findings import ERROR, SERIOUS, Finding
from wind_storage_env.sites.role_checks import overridable_error
from wind_storage_env.sites.roles import (
    ANCILLARY_ROLES,
    MONEY_ROLES,
    PRICE_ROLES,
    contradiction,
    header_words,
)
from wind_storage_env.sites.series_rows import SeriesOrigin, SeriesRows
from wind_storage_env.sites.source import (
    CAPACITY_UNITS,
    ENERGY_UNITS,
    POWER_UNITS,
    PRICE_UNITS,
    SPEED_UNITS,
    Source,
)
from wind_storage_env.support.checks import Array

# The currencies that share the signs "$" and "kr".
DOLLARS = frozenset({"USD", "CAD", "AUD", "NZD", "SGD", "MXN"})
KRONER = frozenset({"DKK", "SEK", "NOK", "ISK"})
CENTS = r"\b(c|ct|cents?|p|pence|[øöo]re)\b ?(/|per)? ?[km]wh\b"
PER_HOUR = r"\bmwh\b|\bmw\W*(per |and )?(h|hr|hour)\b"
OTHER_CAPACITY_UNIT = r"\bkwh?\b|\bmw\W*(per |and )?(day|week|month|year|isp)\b|\bcents?\b"
MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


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
    header = header_words(origin.column, origin.unit)
    return next((_HeaderUnit(*unit) for unit in SPEED_UNITS.items() if unit[0] in header), None)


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
    remedy = f'Set unit = "{stated.unit}".' if stated.unit in factors else ""
    if is_share:
        remedy = 'Set unit = "share", a nameplate, and for percentages scale = 0.01.'
    text = (
        f"The {role}, {origin}, is in {stated.unit} by its file, but is taken as {declared}. "
        + (remedy or f"Set scale = {needed:g}.")
    )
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
    units = ", ".join(f'"{unit}"' for unit in CAPACITY_UNITS)
    text = f"The {role}, {origin}, is taken as per MW and hour, but"
    remedy = f"Under [driver.{role}] set unit to one of {units}, and a scale for any other."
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
    if not largest or largest / 50 < wind.max() < 50 * largest:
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
