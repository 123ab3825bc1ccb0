"""The records dk2-2024 and heftcom-2024, against figures that were computed apart from them."""

import numpy as np
import pytest

import baselines
import wind_storage_env as ws


def played(scenario, policy):
    return ws.rollout(scenario, baselines.make(policy, scenario), seed=0)


def test_eastern_denmark_has_its_year(data):
    scenario = ws.load_scenario("dk2-2024", forecasts="recorded")
    year = scenario.sample(0)
    assert (year.start, len(year)) == (np.datetime64("2023-12-31T23:00"), 366 * 24)
    assert len(scenario.driver.whole(scenario, "all")) == 730 * 24
    assert year.wind.sum() == pytest.approx(360_673.6)
    assert year.ancillary_up_price.mean() == pytest.approx(15.617, abs=5e-4)
    assert played(scenario.without_battery(), "bid-forecast").score == pytest.approx(20_082_261)
    assert scenario.driver.warnings(scenario) == []


@pytest.mark.parametrize(("limit", "gain"), [(0, 3_200_000), (20, 4_950_000)])
def test_the_desk_gains_on_learned_forecasts_with_no_more_imbalance(data, limit, gain):
    scenario = ws.load_scenario("dk2-2024", ancillary_limit=limit)
    reference = played(scenario.without_battery(), "bid-forecast")
    desk = played(scenario, "schedule")
    assert desk.score - reference.score >= gain
    assert desk.steps["imbalance"] == pytest.approx(reference.steps["imbalance"], abs=1e-3)
    assert not desk.steps["unheld"].any()


def test_the_ancillary_env_is_fitted_to_2023_alone(data):
    # A record that ends early knows next to nothing of 2024.
    recorded = ws.load_scenario("dk2-2024", end="2024-01-03")
    fitted = recorded.driver.model(recorded)
    shipped = ws.load_scenario("dk2").driver
    for name in ("wind", "wind_error", "price", "buy_spread", "ancillary_up_price"):
        for part in ("mean", "std", "quantiles"):
            found = getattr(getattr(fitted, name), part)
            assert found == pytest.approx(getattr(getattr(shipped, name), part), rel=1e-3, abs=1e-3)


def test_the_competition_keeps_its_clock_and_bids_its_first_day(data):
    scenario = ws.load_scenario("heftcom-2024")
    episode = scenario.sample(0)
    starts = episode.step_starts(scenario.step_hours)
    assert not episode.wind[:48].any()
    assert (starts[48], len(starts[48:])) == (np.datetime64("2024-02-19T23:00"), 4320)
    assert episode.wind.sum() == pytest.approx(1_630_781.54)
    assert scenario.timeline.contractable(np.arange(48, len(episode)), len(episode)).all()
    # The gate's step is over before the bids close, at 09:20.
    assert starts[scenario.gate + 1] == np.datetime64("2024-02-19T09:00")
    assert episode.wind @ episode.forward_price == pytest.approx(92_028_110, abs=1)
    assert np.array_equal(episode.wind_forecast[48:], np.load(data / "heftcom-2024/power_pred.npy"))
    assert scenario.driver.warnings(scenario) == []
