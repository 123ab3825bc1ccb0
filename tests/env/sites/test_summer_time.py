"""A price is known only once the auction for its own local day has cleared."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.env import WindStorageEnv

COPENHAGEN = "Europe/Copenhagen"
CASES = {
    "a daily product": {"product": "D"},
    "a block product and block bids": {"product": "4h", "block": 4, "count": 6},
    "an hourly product": {},
    "the southern hemisphere": {"zone": "Australia/Sydney", "start": "2024-01-01"},
    "west of Greenwich": {"zone": "America/Chicago", "product": "D"},
    "a series with a zone of its own": {"timezone": "UTC"},
    "a daily product on a fixed offset": {"timezone": "+01:00", "product": "D"},
    "quarter-hours": {"step_hours": 0.25, "lead": 56, "count": 96, "gate": 40, "clearing": 12},
}


def local_site(site, raised=0, zone=COPENHAGEN, start="2024-06-01", product="h", **overrides):
    """A site in local time, whose prices of the 16th day are `raised`; and that day's start."""
    hours = pd.date_range(start, periods=480, freq="h")
    day = hours[15 * 24]
    rows = pd.date_range(start, hours[-1], freq=product)
    reserve = np.random.default_rng(1).uniform(5, 40, len(rows)) + raised * (
        rows.date == day.date()
    )
    unit = {"unit": "per MW and hour"}
    for role, column, times, values, keys in (
        ("wind", "Farm", hours, site.wind, {"unit": "MW"}),
        ("forward_price", "Spot", hours, site.spot + raised * (hours.date == day.date()), {}),
        ("real_time_price", "Imbalance", hours, site.imbalance, {}),
        ("ancillary_up_price", "Reserve", rows, reserve, unit),
        ("ancillary_down_price", "Reserve", rows, reserve + 1, unit),
    ):
        path = site.folder / f"{role}.csv"
        pd.DataFrame({"time": times, column: values}).to_csv(path, index=False)
        site.driver[role] = {"file": str(path), "column": column, "timezone": zone, **keys}
    settings = {"timezone": zone, "clearing": 3, "ancillary_limit": 5, **overrides}
    return site.load(**settings), day.tz_localize(zone).tz_convert(None).to_datetime64()


def observations(scenario):
    """The observation at the start of each scored step, and the episode."""
    episode = scenario.driver.whole(scenario)
    env = WindStorageEnv(scenario.replace(episode_steps=len(episode)), period="test")
    shown = [env.reset(options={"episode": episode})[0].copy()]
    idle = np.zeros(env.action_space.shape, np.float32)
    shown += [env.step(idle)[0].copy() for _ in range(len(episode) - 1)]
    return np.array(shown), episode


@pytest.mark.parametrize("forecasts", ["recorded", "learned"])
@pytest.mark.parametrize("case", CASES)
def test_nothing_moves_with_a_local_days_prices_until_its_auction_clears(site, case, forecasts):
    scenario, day = local_site(site, forecasts=forecasts, **CASES[case])
    before, episode = observations(scenario)
    after, raised = observations(local_site(site, 30, forecasts=forecasts, **CASES[case])[0])

    starts = episode.step_starts(scenario.step_hours)
    noon = np.searchsorted(starts, day + np.timedelta64(12, "h"))
    cleared = (noon // scenario.day_steps - 1) * scenario.day_steps + scenario.gate
    cleared += scenario.clearing
    assert np.flatnonzero((before != after).any(1))[0] == cleared
    # The prices that are paid stay at their true times.
    is_that_day = (starts >= day) & (starts < day + np.timedelta64(24, "h"))
    assert raised.forward_price - episode.forward_price == pytest.approx(30 * is_that_day)


def test_the_last_hour_shows_its_forecast_and_then_its_price(site):
    scenario, _ = local_site(site)
    shown, episode = observations(scenario)
    layout = scenario.observations
    # The gate at step 10 is for the steps 24 to 47, and clears at 13. The next one clears at 37.
    first, second = (next(layout.views(shown[[step]]))[1].known[0, 1] for step in (13, 37))
    assert first[46 - 13] == pytest.approx(episode.forward_price[46], abs=1e-3)
    assert first[47 - 13] == pytest.approx(episode.price_forecast[47], abs=1e-3)
    assert second[47 - 37] == pytest.approx(episode.forward_price[47], abs=1e-3)
    assert any("next local day" in note for note in scenario.driver.notes(scenario))


@pytest.mark.parametrize(
    "keys", [{"start": "2024-01-01", "product": "D"}, {"timezone": "+02:00"}, {"timing": "paper"}]
)
def test_nothing_is_held_back_where_the_days_agree_or_prices_are_known(site, keys):
    scenario, _ = local_site(site, **keys)
    assert scenario.driver.whole(scenario).clears_late is None
