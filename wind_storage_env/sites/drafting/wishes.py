"""The user's command-line overrides for a draft."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.roles import ROLES
from wind_storage_env.sites.source import Source
from wind_storage_env.support.checks import choice, number

SERIES_KEYS = [f.name for f in dataclasses.fields(Source) if f.name not in ("file", "column")]


@dataclass(frozen=True)
class Overrides:
    """The user's command-line overrides, grouped by the table of the site file that they go in.

    :param columns: `COLUMN` or `FILE:COLUMN` for some roles
    :param rates: for some currencies, what one unit is worth in the site's
    :param settings: keys of the scenario
    :param driver: keys of `[driver]`
    :param series: for each role, keys of its table
    """

    columns: Mapping[str, str]
    rates: dict[str, float]
    settings: dict[str, Any]
    driver: dict[str, Any]
    series: dict[str, dict[str, Any]]


def parse_overrides(
    columns: Mapping[str, str],
    rates: Mapping[str, Any],
    overrides: Mapping[str, Any],
    template: Scenario,
) -> Overrides:
    """Validate the user's overrides, and group them by table.
    :param rates: by currency, in any case
    :param overrides: the scenario's and the driver's keys, and a series' as `ROLE.KEY`
    :param template: a recorded scenario, on which the overrides are tried
    :return: the overrides, grouped by table
    """
    series: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
    plain = {}
    for name, value in overrides.items():
        role, dot, key = name.partition(".")
        if dot:
            series[choice("role", role, ROLES)][choice("key of a series:", key, SERIES_KEYS)] = (
                value
            )
        else:
            plain[name] = value
    for keys in filter(None, series.values()):
        Source("", "", **keys)  # refuses a wrong value
    template.replace(**plain)
    of_driver = Extras(template.driver).overrides
    return Overrides(
        columns,
        {
            code.upper(): number(f"The rate of {code}", x, 0, above=True)
            for code, x in rates.items()
        },
        {key: value for key, value in plain.items() if key not in of_driver},
        {key: value for key, value in plain.items() if key in of_driver},
        series,
    )
