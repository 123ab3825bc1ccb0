"""Forecasts that are learned from a record's past, and the model that follows it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import baselines
import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.sites.forecasts import selection
from wind_storage_env.sites.forecasts.regression import GateCalendar

FORECASTS = ("wind_forecast", "price_forecast", "ancillary_up_forecast")
MARKETS = {
    "auction": {},
    "slow clearing": {"lead": 38, "clearing": 30},
    "rolling": {"lead": 3, "count": 1, "gate": 0, "clearing": 2},
    "blocks": {"count": 2, "block": 5, "gate": 3},
    "paper": {"timing": "paper"},
}


def grow(site, days, seed=0):
    """Make the site `days` long, with forecasts on file and a price of capacity."""
    rng = np.random.default_rng(seed)
    steps = 24 * days
    weather = np.convolve(rng.normal(size=steps + 11), np.ones(12) / 12**0.5, "valid")
    wind = 20 / (1 + np.exp(-1.5 * weather))
    spot = 60 + 20 * np.sin(np.arange(steps) / 12 * np.pi) - 10 * weather + rng.normal(0, 4, steps)
    site.hours = pd.date_range("2024-03-01", periods=steps, freq="h")
    site.driver["forecasts"] = "learned"
    return {
        "wind": wind,
        "wind_forecast": (wind + rng.normal(0, 1, steps)).clip(0),
        "forward_price": spot,
        "price_forecast": spot + rng.normal(0, 15, steps),
        "real_time_price": spot + rng.normal(0, 8, steps),
        "ancillary_up_price": rng.gamma(2, 5, steps),
    }


def write(site, series):
    for role, values in series.items():
        unit = {"unit": "MW"} if role.startswith(("wind", "load", "solar")) else {}
        ahead = {"hours_ahead": 100} if role.endswith("forecast") else {}
        site.add(role, "value", values.round(3), **unit, **ahead)


def observations(scenario, steps):
    env = WindStorageEnv(scenario)
    seen = [env.reset(seed=0)[0]]
    action = np.zeros(scenario.actions.size, np.float32)
    seen += [env.step(action)[0] for _ in range(steps)]
    return np.array(seen)


@pytest.mark.parametrize(
    ("market", "now"),
    # A gate of the training period, a midnight with a refit, and a gate of the scored period.
    [("auction", 12 * 24 + 10), ("auction", 42 * 24 + 10), *((name, 35 * 24) for name in MARKETS)],
)
def test_another_future_changes_no_earlier_forecast(site, market, now):
    series = grow(site, 48)
    settings = {**MARKETS[market], "train_until": "2024-04-03", "ancillary_limit": 2}
    write(site, series)
    scenario = site.load(**settings)
    before = scenario.driver.whole(scenario, "all")
    into_test = now - (len(before) - scenario.steps)
    seen = observations(scenario, into_test) if into_test >= 0 else None

    # All that is not known at `now` is drawn again, and three times as large.
    steps = np.arange(len(before))
    gates = scenario.timeline.signing_step(steps)
    is_real = scenario.timing == "real"
    cleared = gates + is_real * min(scenario.clearing, scenario.lead) <= now
    known = {
        "wind": steps <= now,
        "real_time_price": steps <= now - is_real,
        "forward_price": cleared,
        "ancillary_up_price": cleared,
    }
    other = grow(site, 48, seed=1)
    is_shown = gates <= now
    write(site, {k: np.where(known.get(k, is_shown), v, 3 * other[k]) for k, v in series.items()})
    changed = site.load(**settings)
    after = changed.driver.whole(changed, "all")

    for name in FORECASTS if is_real else FORECASTS[:1]:
        assert np.array_equal(getattr(after, name)[is_shown], getattr(before, name)[is_shown]), name
        assert not np.allclose(getattr(after, name), getattr(before, name))
    if seen is not None:
        assert np.array_equal(observations(changed, into_test), seen)


def test_a_biased_forecast_on_file_is_corrected(site):
    series = grow(site, 40)
    write(site, {**series, "wind_forecast": 0.6 * series["wind_forecast"]})
    scenario = site.load()
    errors = {error.series: error for error in scenario.driver.forecast_errors(scenario)}
    output = errors["wind"]
    assert "corrected" in output.method
    assert output.learned < 0.4 * output.on_file < 0.4 * output.plain
    episode = scenario.sample(0)
    assert output.learned == pytest.approx(np.abs(episode.wind - episode.wind_forecast).mean())
    # The price falls with the wind, which yesterday's price knows nothing of.
    assert errors["forward_price"].learned < 0.6 * errors["forward_price"].plain
    assert f"{output.plain:.4g} for the naive" in " ".join(scenario.driver.notes(scenario))


def test_the_forecasts_do_not_depend_on_the_battery_or_on_what_is_played(site):
    write(site, grow(site, 20))
    small = site.load()
    large = site.load(capacity=500, power=7, ancillary_limit=5, period="all")
    assert small.driver.fingerprint(small) == large.driver.fingerprint(large)


def test_the_method_is_chosen_by_money_and_in_the_training_period_alone():
    days = 30
    timeline = Timeline(lead=14, count=24, block=1, gate=10)
    calendar = GateCalendar(timeline, 3, 24, np.zeros(days, bool), np.arange(days), 10)
    shape = np.tile(np.sin(np.arange(24) / 12 * np.pi), days)
    # After the training period the day's shape turns over, and grows.
    price = 50 + np.where(np.arange(24 * days) < 240, 10, -40) * shape
    methods = {"near, but upside down": 50 - shape, "far, but of the right shape": 150 + shape}

    def earned(forecast):
        return selection.arbitrage(calendar.by_day(forecast), calendar.by_day(price))

    chosen = selection.best_method(calendar, methods, lambda f: earned(50 + 20 * (f - f.mean())))
    assert chosen.method == "far, but of the right shape"
    assert chosen.values[-1] > 100 > chosen.values[0]


def test_the_plain_battery_earns_what_a_linear_program_does():
    price = np.random.default_rng(0).uniform(10, 100, (1, 24))
    level = np.tril(np.ones((24, 24))) @ np.hstack([np.eye(24), -np.eye(24)])
    cost = np.concatenate([price[0] / 0.95, -0.95 * price[0]])
    best = linprog(cost, np.vstack([level, -level]), [2] * 24 + [0] * 24, bounds=(0, 1))
    assert selection.arbitrage(price, price)[0] == pytest.approx(-best.fun)


def outlook_at_last_gate(scenario):
    observation = observations(scenario, scenario.steps - 48 + 10)[-1:]
    ((_, view),) = scenario.observations.views(observation)
    return view, scenario.driver.describe(scenario, view, 38)


def test_the_model_of_the_errors_follows_the_record(site):
    series = grow(site, 70)
    deviations = []
    for factor in (1, 4):
        growth = np.where(np.arange(70 * 24) < 35 * 24, 1, factor)
        spread = series["real_time_price"] - series["forward_price"]
        error = series["wind_forecast"] - series["wind"]
        later = {
            "real_time_price": series["forward_price"] + growth * spread,
            "wind_forecast": (series["wind"] + growth * error).clip(0),
        }
        write(site, {**series, **later})
        view, outlook = outlook_at_last_gate(site.load())
        assert outlook.mean[0, WIND, 14:] == pytest.approx(view.wind_forecast[0, 14:])
        deviations.append(outlook.std[0, [WIND, BUY], 14:].mean(1))
    assert (deviations[1] > 2 * deviations[0]).all()


@pytest.mark.parametrize("rule", ["one-price", "two-price"])
def test_a_spread_that_keeps_to_the_clock_is_learned(site, rule):
    series = grow(site, 90)
    evening = np.where(np.arange(90 * 24) % 24 >= 18, 10, -3)
    write(site, {**series, "real_time_price": series["real_time_price"] + evening})
    _, outlook = outlook_at_last_gate(site.load(rule=rule))
    buy, sell = outlook.mean[0, BUY:, 14:] - outlook.mean[0, FORWARD, 14:]
    found = (buy + sell) / 2 if rule == "one-price" else buy + sell
    assert found[18:].mean() == pytest.approx(10, abs=2.5)
    assert found[:18].mean() == pytest.approx(-3, abs=1)
    if rule == "two-price":
        assert buy.min() >= 0 >= sell.max()


def test_with_too_few_days_to_tell_no_spread_is_expected(site):
    series = grow(site, 20)
    write(site, {**series, "real_time_price": series["real_time_price"] + 5})
    _, outlook = outlook_at_last_gate(site.load())
    assert outlook.mean[0, SELL, 14:] == pytest.approx(outlook.mean[0, FORWARD, 14:])


@pytest.mark.parametrize(
    ("roles", "settings"),
    [
        ({}, {}),
        ({}, {"step_hours": 0.25, "lead": 56, "count": 96, "gate": 40, "rule": "two-price"}),
        ({}, {"step_hours": 24, "lead": 1, "count": 1, "gate": 0, "rule": "double-half"}),
        ({}, {"timing": "known-prices"}),
        ({"load": 1.5}, {"min_contract": -30}),
        ({"solar": 0.3}, {"gaps": "skip"}),
    ],
)
def test_a_week_of_any_kind_is_enough(site, roles, settings):
    series = grow(site, 7)
    more = {role: share * series["wind"][::-1] for role, share in roles.items()}
    if "gaps" in settings:
        series["wind"][30] = np.nan
    write(
        site, {role: series[role] for role in ("wind", "forward_price", "real_time_price")} | more
    )
    scenario = site.load(**settings)
    episode = scenario.sample(0)
    assert np.abs(episode.wind_forecast).max() <= np.abs(site.record(**settings).wind).max() + 1e-9
    ceiling = baselines.clairvoyant_bound(scenario, episode)
    for policy in ("newsvendor", "schedule"):
        assert ws.rollout(scenario, baselines.make(policy, scenario), episode).score < ceiling


def test_a_series_that_never_changes_is_forecast_as_it_is(site):
    series = grow(site, 20)
    write(
        site, {**series, "ancillary_up_price": np.zeros(480), "forward_price": np.full(480, 50.0)}
    )
    del site.driver["price_forecast"]
    episode = site.load().sample(0)
    assert episode.price_forecast == pytest.approx(50)
    assert not episode.ancillary_up_forecast.any()


def test_an_episode_without_signals_is_played_on_the_training_periods_errors(site):
    write(site, grow(site, 10))
    scenario = site.load()
    episode = scenario.sample(0)
    policy = baselines.make("schedule", scenario)
    bare = ws.rollout(scenario, policy, replace(episode, signals=None))
    assert bare.score == ws.rollout(scenario, policy, episode).score
