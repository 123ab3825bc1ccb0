"""Whether each series is what its role needs, by its header and its values."""

import re
from itertools import combinations

import numpy as np

from wind_storage_env.sites import roles
from wind_storage_env.sites.findings import ERROR, SERIOUS, Finding
from wind_storage_env.sites.roles import ANCILLARY_ROLES, FORECAST_OF, POWER_ROLES, SETTLEMENT_ROLES
from wind_storage_env.sites.series_rows import SeriesOrigin, SeriesRows
from wind_storage_env.sites.source import SPEED_UNITS
from wind_storage_env.support.checks import Array

FASTEST_WIND = 75  # m/s: no mean over minutes has been higher at a turbine
ADVICE = {
    "a wind speed": "A speed needs a power curve: power_curve = [[m/s, share], ...].",
    "output": "Leave out its power_curve, or name a column of wind speeds.",
}


def overridable_error(kind: str, role: str, origin: SeriesOrigin, text: str) -> Finding:
    """An error inferred from a file's contents. With `trust = true` it is only a warning."""
    if origin.source is None or origin.source.trust:
        return Finding(SERIOUS, kind, role, text)
    override = f" If it is right as it is, set trust = true under [driver.{role}]."
    return Finding(ERROR, kind, role, text + override)


def check_role(readings: SeriesRows) -> list[Finding]:
    """Check that a series' header and values are plausible for its role."""
    role = readings.role
    origin = readings.origin
    if origin.source is None:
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
    if (stopped := (speeds > cut_out).mean()) > 0.02:
        text = (
            f"In {stopped:.0%} of its rows the {role} is above {cut_out:g} m/s, where its "
            "power_curve ends, and so gives no output. Continue the curve to the cut-out speed."
        )
        return [Finding(SERIOUS, "role", role, text)]
    return []


def _role_warning(readings: SeriesRows) -> str | None:
    """A warning if the series looks wrong for its role, though it may be intended."""
    role = readings.role
    header = roles.header_words(readings.origin.column, None)
    if role not in FORECAST_OF and re.search(roles.FORECAST, header):
        return "is named as a forecast, and is played as what happened."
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
            text += ". One column cannot play both roles: name another for one of them."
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
