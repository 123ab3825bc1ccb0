"""A standalone battery, and a site with day-ahead prices alone."""

import numpy as np
import pytest

import wind_storage_bench as bench
from wind_storage_bench.studies.caveats import warnings_about
from wind_storage_env.drivers.calibration import misfits
from wind_storage_env.drivers.fitting import fitted_scenario, side_by_side
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.driver import Extras

NO_PLANT = ("wind",)
NO_REAL_TIME = ("real_time_price", "rule")
SET_UPS = [
    (NO_PLANT, "recorded"),
    (NO_PLANT, "learned"),
    (NO_REAL_TIME, "recorded"),
    (NO_REAL_TIME, "learned"),
    (NO_PLANT + NO_REAL_TIME, "none"),
]
QUARTER_HOURS = {"step_hours": 0.25, "lead": 56, "block": 4, "gate": 40}


def without(site, keys, **overrides):
    for key in keys:
        site.driver.pop(key, None)
    return site.load(**{"power": 5, "min_contract": -5, "max_contract": 25, **overrides})


@pytest.mark.parametrize(("keys", "forecasts"), SET_UPS)
def test_a_benchmark_runs_and_says_only_what_is_true(site, keys, forecasts):
    scenario = without(site, keys, forecasts=forecasts, train_until="2024-03-18")
    extras = Extras(scenario.driver)
    assert extras.has_plant(scenario) == ("wind" not in keys)
    assert extras.has_real_time_prices(scenario) == ("rule" not in keys)
    result = bench.benchmark(scenario, policies=["schedule", "mpc"], reference="bid-forecast")
    assert np.isfinite(result.summary[["gain", "cycles"]]).all(axis=None)
    assert result.summary.loc["schedule", "gain"] > 0
    says_so = any("settled at the day-ahead price" in text for text in result.warnings)
    assert says_so == ("rule" in keys)

    notes = " ".join(extras.notes(scenario))
    reference = result.steps.loc["(no battery)"]
    if "wind" in keys:
        assert "wind" not in notes and "output" not in notes
        assert reference["contract"].abs().max() < 1e-5
    if "rule" in keys:
        assert "spread" not in notes
        earned = site.spot[-72:] @ site.wind[-72:] * ("wind" not in keys)
        assert reference["profit"].sum() == pytest.approx(earned, abs=1e-6)


def test_a_fitted_model_keeps_the_set_up(site):
    scenario = without(site, NO_PLANT + NO_REAL_TIME)
    fitted = fitted_scenario(scenario)
    episode = fitted.sample(0)
    assert not episode.wind.any()
    assert np.array_equal(episode.buy_price, episode.forward_price)
    assert not Extras(fitted.driver).has_plant(fitted)
    assert not Extras(fitted.driver).has_real_time_prices(fitted)
    assert Extras(fitted.driver).warnings(fitted) == scenario.driver.warnings(scenario)
    comparison = side_by_side(scenario, fitted=fitted)
    assert np.isfinite(list(comparison.values())).all()
    assert "wind" not in " ".join([*comparison, *misfits(comparison)])


@pytest.mark.parametrize("market", [{}, QUARTER_HOURS])
def test_a_price_that_settles_imbalances_is_not_shown_before_its_hour_is_over(site, market):
    def observations(prices):
        site.add("forward_price", "Spot", prices)
        scenario = without(site, NO_REAL_TIME, **market)
        env = WindStorageEnv(scenario, period="test")
        idle = np.zeros(env.action_space.shape, np.float32)
        shown = [env.reset(seed=0)[0].copy()]
        return np.array(shown + [env.step(idle)[0].copy() for _ in range(2 * scenario.day_steps)])

    hour = 24 + 7  # of the scored period, which starts after ten days
    raised = site.spot + 50 * (np.arange(480) == 240 + hour)
    differs = (observations(site.spot) != observations(raised)).any(1)
    assert differs.argmax() * market.get("step_hours", 1) == hour + 1


def test_half_a_settlement_is_still_refused(site):
    with pytest.raises(ValueError, match="Without the rule, imbalances are settled"):
        without(site, ["real_time_price"]).sample(0)
    site.add("buy_price", "Imbalance", site.imbalance)
    with pytest.raises(ValueError, match="needs buy_price and sell_price"):
        without(site, ["rule"]).sample(0)


def test_the_observation_still_tells_which_offers_were_rejected(site):
    limit = np.median(site.spot)
    scenario = without(site, NO_REAL_TIME, limit_price=limit)
    env = WindStorageEnv(scenario, period="test")
    env.reset(seed=0)
    idle = np.zeros(env.action_space.shape, np.float32)
    shown = scenario.observations.decode([env.step(idle)[0].copy() for _ in range(200)])
    prices = shown[23:, scenario.observations.index["forward_price_0"]]
    assert np.array_equal(prices < limit, site.spot[264:441] < limit)


@pytest.mark.parametrize(("terms", "is_shown"), [({}, False), ({"limit_price": 0.0}, True)])
def test_an_answer_warns_where_policies_see_the_price_that_settles_imbalances(
    site, terms, is_shown
):
    scenario = without(site, NO_REAL_TIME, **terms)
    assert any("gains from foresight" in text for text in warnings_about(scenario, [0])) == is_shown
