"""What `wind-storage fit` keeps of a record, and what it warns of."""

import json

import numpy as np
import pytest

import wind_storage_env as ws
from baselines.bounds import certified, information_relaxation
from wind_storage_bench.cli import main
from wind_storage_env.drivers.fitting import fitted_scenario
from wind_storage_env.env import WindStorageEnv


def spiky(site, less=0.0):
    """Prices that fall with the wind and spike for half a day, which no plain forecast sees."""
    spot = site.spot + 500 * (np.abs(np.arange(480) - 100) < 6) - less
    site.add("forward_price", "Spot", spot)
    site.add("real_time_price", "Imbalance", spot + site.noise(3))
    return spot[:240]


@pytest.mark.parametrize("less", [0.0, 40.0])
def test_the_generator_keeps_the_negative_prices_and_their_link_to_the_wind(site, less):
    spot = spiky(site, less)
    fitted = fitted_scenario(site.load())
    episodes = [fitted.sample(seed) for seed in range(200)]
    negative = np.mean([episode.forward_price < 0 for episode in episodes])
    link = np.mean([np.corrcoef(e.wind, e.forward_price)[0, 1] for e in episodes])
    assert negative == pytest.approx(np.mean(spot < 0), abs=0.02)
    assert link == pytest.approx(np.corrcoef(site.wind[:240], spot)[0, 1], abs=0.05)

    # What it tells a planner is what it draws.
    drawn = np.mean([episode.forward_price for episode in episodes])
    assert fitted.statistics.mean[1].mean() == pytest.approx(drawn, abs=0.15 * spot.std())
    env = WindStorageEnv(fitted)
    observation, _ = env.reset(seed=0)
    for _ in range(15):
        observation = env.step(env.to_action())[0]
    ((_, view),) = fitted.observations.views(observation[None])
    outlook = fitted.driver.describe(fitted, view, 24)
    assert outlook.mean[0, 1] == pytest.approx(env.episode.forward_price[15:39], abs=1e-2)


def test_fit_saves_the_generator_and_says_what_is_serious(site, tmp_path, capsys):
    spiky(site)
    wind = site.wind.copy()
    wind[20:60] = np.nan
    site.add("wind", "Farm", wind, unit="MW", gaps="hold")
    site.load().save(tmp_path / "site.toml")
    assert main(["fit", str(tmp_path / "site.toml"), "--out", str(tmp_path), "--json"]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    mean = found["statistics"]["wind: mean"]
    assert mean["model"] == pytest.approx(mean["record"], rel=0.1)
    assert ws.load_scenario(found["scenario"]).sample(1).forward_price.min() > 0
    assert "the longest is 40 h" in found["warnings"][0]
    assert "Warning: The model is far from the data" in printed.err
    assert main(["fit", str(tmp_path / "site.toml"), "--set", "max_filled=0.1"]) == 2
    assert main(["fit", "pjm-blocks"]) == 2


def test_the_saved_generator_has_a_bound_between_its_policies_and_the_clairvoyant(
    site, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(information_relaxation, "UPDATES", 32)
    monkeypatch.setattr(certified, "EPISODES", 8)
    fitted = str(tmp_path / "fitted.toml")
    fitted_scenario(site.load()).save(fitted)
    options = ["--set", "episode_steps=72", "--episodes", "16", "--bound", "--json"]
    assert main(["benchmark", "--scenario", fitted, "--policies", "mpc,clairvoyant", *options]) == 0
    rows = {row["policy"]: row for row in json.loads(capsys.readouterr().out)["summary"]}
    assert rows["mpc"]["gap_low"] > 0
    assert rows["mpc"]["gap_high"] < rows["clairvoyant"]["gain"] - rows["mpc"]["gain"]
