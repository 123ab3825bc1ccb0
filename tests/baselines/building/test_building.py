"""Sampat and Kumar's programs."""

import numpy as np
import pytest

import wind_storage_env as ws
from baselines import building

AS_RUN = {
    "power": 1,
    "trade_limit": 1,
    "min_contract": -1 / 12,
    "max_contract": 1 / 12,
    "unmet_load_factor": 12,
}


def hours_of(scenario, steps=72, count=5):
    profiles = [-scenario.sample(i).wind[1392:] for i in range(8)]
    return building.load_paths(scenario.sample(3)[1392 : 1392 + steps], profiles, count)


def as_printed(scenario, episodes):
    """(5) to (9), symbol for symbol, in MW."""
    import cvxpy as cp

    limit, (day_ahead, real_time) = scenario.power, episodes[0].table[1:3]
    trades = scenario.participation in ("both", "real-time")
    hourly = cp.Variable(len(real_time) // 12)
    position, total = hourly[np.arange(len(real_time)) // 12], 0
    rules = [cp.abs(hourly) <= limit * (scenario.participation in ("both", "day-ahead"))]
    for episode in episodes:
        load, trade, supplied = (
            -12 * episode.wind,
            cp.Variable(len(episode)),
            cp.Variable(len(episode)),
        )
        net = position + trade + supplied
        energy = 0.5 - cp.cumsum(net) / 12
        rules += [
            cp.abs(trade) <= limit * trades,
            cp.abs(net) <= limit,
            energy >= 0,
            energy <= 0.5,
            supplied >= 0,
            supplied <= load,
        ]
        total += (
            real_time @ trade
            + day_ahead @ position
            - scenario.unmet_load_factor * real_time @ (load - supplied)
        )
    return cp.Problem(cp.Maximize(total / 12 / len(episodes)), rules).solve(solver="HIGHS")


@pytest.mark.parametrize("settings", [{}, AS_RUN])
@pytest.mark.parametrize("participation", ["both", "day-ahead", "real-time", "none"])
def test_the_extensive_form_is_the_reports(participation, settings):
    scenario = ws.load_scenario("building", participation=participation, **settings)
    episodes = hours_of(scenario)
    for solver in ("auto", "cvxpy"):
        assert building.extensive_form(scenario, episodes, solver=solver).value == pytest.approx(
            as_printed(scenario, episodes), abs=1e-3
        )
    assert building.deterministic(scenario, episodes[0]).value == pytest.approx(
        as_printed(scenario, episodes[:1]), abs=1e-3
    )


def test_more_information_never_earns_less():
    scenario = ws.load_scenario("building", **AS_RUN)
    episodes = hours_of(scenario)
    restricted, extensive, perfect = (
        m(scenario, episodes)
        for m in (building.restricted_states, building.extensive_form, building.perfect_information)
    )
    values = building.values_of_information(scenario, episodes)
    assert np.ptp(restricted.level[:, 11::12], axis=0) == pytest.approx(0, abs=1e-6)
    assert restricted.value < extensive.value < perfect.value
    assert values["stochastic_solution"] > 0
    assert values["perfect_information"] == pytest.approx(perfect.value - extensive.value)
    trained = building.sddp(scenario, episodes, tolerance=0.01)
    assert trained.converged
    assert restricted.value - 1e-3 <= trained.bound
    assert abs(trained.bound - trained.value) < 0.05 + trained.interval[1] - trained.interval[0]


def test_with_one_load_every_method_finds_the_deterministic_plan():
    scenario = ws.load_scenario("building")
    episodes = hours_of(scenario, count=1)
    best, trained = (
        as_printed(scenario, episodes),
        building.sddp(scenario, episodes, tolerance=1e-4),
    )
    assert [trained.bound, trained.value] == pytest.approx([best, best], abs=2e-3)
    assert building.receding_horizon(scenario, episodes).value == pytest.approx(best, abs=1e-3)
    assert building.receding_horizon(scenario, episodes, hours=1).value < best - 0.01


def test_the_weeks_policy_plays_in_the_env():
    import baselines

    scenario = ws.load_scenario("building")
    (episode,) = hours_of(scenario, steps=144, count=1)
    policy = building.sddp(scenario, [episode], tolerance=1e-3).policy
    best = baselines.clairvoyant_bound(scenario, episode)
    idle = ws.rollout(scenario, baselines.make("newsvendor", scenario), episode).score
    assert idle + 0.9 * (best - idle) < ws.rollout(scenario, policy, episode).score <= best + 1e-4
    with pytest.raises(ValueError, match="one week's prices"):
        ws.rollout(scenario, policy, scenario.sample(9)[:144])


def test_profiles_keep_the_mean_and_paths_pick_one_an_hour():
    rng, shape = np.random.default_rng(0), np.linspace(0.2, 5, 48)
    profiles = building.weekly_profiles(
        (shape + rng.normal(0, 0.3, (20, 48))).clip(0).ravel(), 400, week_steps=48
    )
    assert profiles.min() == 0
    assert profiles.mean(0) == pytest.approx(shape, abs=0.25)
    assert np.linalg.matrix_rank(profiles) == 48  # which 20 weeks alone could not give
    week = ws.load_scenario("building").sample(0)[:48]
    (path,) = building.load_paths(week, np.arange(9.0)[:, None] + 0 * shape, 1)
    assert not np.ptp(path.wind.reshape(4, 12), axis=1).any()
    assert np.ptp(path.wind)
    mean, low, high = building.repeated_extensive_form(
        "building", week, profiles / 500, paths=3, repeats=3
    )
    assert low < mean < high


def test_episodes_must_share_their_prices():
    scenario = ws.load_scenario("building", episode_steps=48)
    with pytest.raises(ValueError, match="load_paths"):
        building.extensive_form(scenario, [scenario.sample(0), scenario.sample(1)])
