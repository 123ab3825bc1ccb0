"""A record's two clocks: the market's, whose days all have 24 hours, and the local one."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.sites.record import Record

# Their scenarios name only the fixed offset on which the market's days are cut.
ZONE_OF_DATA_SET = {
    "pjm-2004": "America/New_York",
    "caiso-2015": "America/Los_Angeles",
    "dk1-2021": "Europe/Copenhagen",
    "dk2-2024": "Europe/Copenhagen",
    "heftcom-2024": "Europe/London",
}
HOUR = 3600
DAY = 24 * HOUR


def market_offset(scenario: Scenario, start: np.datetime64) -> int:
    """How far the market's clock is ahead of UTC.

    :param scenario: what is simulated
    :param start: an episode's first step
    :return: in seconds
    """
    extras = Extras(scenario.driver)
    if extras.is_record and not is_storable(scenario) and not extras.utc_offset(scenario):
        # A user's record need not state it, but its stretches start at the market's midnight.
        seconds = int(start.astype("datetime64[s]").astype(np.int64))
        return (seconds + DAY // 2) // DAY * DAY - seconds
    return extras.utc_offset(scenario)


def local_zone(scenario: Scenario, offset: int) -> str:
    """The zone of the clock on the site's wall, with its summer time where that is known.

    :param scenario: what is simulated
    :param offset: the market's, in seconds
    :return: an IANA name, or else that offset, such as `+01:00`
    """
    driver = scenario.driver
    if isinstance(driver, Record):
        if _is_named(driver.timezone):
            return driver.timezone
        if driver.data_set in ZONE_OF_DATA_SET:
            return ZONE_OF_DATA_SET[driver.data_set]
    hours, seconds = divmod(abs(offset), HOUR)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{seconds // 60:02}"


def _is_named(timezone: str) -> bool:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True
