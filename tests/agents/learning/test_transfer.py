import numpy as np
import pytest

import wind_storage_env as ws

pytest.importorskip("torch")

from agents.learning.domain_randomisation import training_and_validation

DAYS = 80  # of which the first 40 are the training period, and its last 7 are held back


def site(folder, dearer_from=DAYS, **overrides):
    """A made-up site, whose prices are ten times as high from one day on."""
    rng = np.random.default_rng(0)
    hours = np.arange(24 * DAYS)
    times = np.datetime64("2023-01-01T00:00") + hours.astype("timedelta64[h]")
    wind = 20 + 15 * np.sin(hours / 17) + rng.uniform(-4, 4, len(hours))
    forward = 50 + 15 * np.sin(hours * np.pi / 12) + rng.normal(0, 4, len(hours))
    prices = np.array([forward, forward + rng.normal(0, 8, len(hours))])
    prices[:, 24 * dearer_from :] *= 10
    rows = (f"{t}Z,{w},{f},{r}" for t, w, f, r in zip(times, wind, *prices, strict=True))
    folder.mkdir(exist_ok=True)
    (folder / "data.csv").write_text("time,wind,day_ahead,imbalance_price\n" + "\n".join(rows))
    (folder / "site.toml").write_text(
        "format = 1\ncapacity = 20\nlead = 4\nmax_contract = 300\nstep_hours = 6\n"
        '[driver]\nkind = "record"\ntimezone = "+00:00"\nrule = "two-price"\n'
        '[driver.wind]\nfile = "data.csv"\ncolumn = "wind"\nunit = "MW"\n'
        '[driver.forward_price]\nfile = "data.csv"\ncolumn = "day_ahead"\n'
        '[driver.real_time_price]\nfile = "data.csv"\ncolumn = "imbalance_price"\n'
    )
    return ws.load_scenario(folder / "site.toml", **overrides)


def test_validation_plays_the_last_whole_weeks_of_the_training_period(tmp_path):
    _, validation = training_and_validation(site(tmp_path))
    starts = validation.sample(0).step_starts(6)
    assert starts[0] == np.datetime64("2023-02-03T00")
    assert starts[-1] == np.datetime64("2023-02-09T18")


@pytest.mark.parametrize(("dearer_from", "same"), [(33, True), (32, False)])
def test_training_knows_nothing_of_the_held_back_weeks_or_after(
    quick_train, tmp_path, dearer_from, same
):
    usual, dear = site(tmp_path / "usual"), site(tmp_path / "dear", dearer_from)
    first, second = (quick_train("pathwise", scenario, evaluations=1) for scenario in (usual, dear))
    equal = [np.array_equal(x, second._weights[name]) for name, x in first._weights.items()]
    assert all(equal) == same
    assert first.curve["gain"] != second.curve["gain"]


def test_training_episodes_range_wider_than_the_record(tmp_path):
    training, _ = training_and_validation(site(tmp_path))
    wind, price = np.array([training.sample(seed).table[:2].mean(1) for seed in range(60)]).T
    assert price.min() < 30 < 85 < price.max()
    assert wind.max() > 1.5 * wind.min()


def test_a_short_training_period_is_flagged(tmp_path):
    with pytest.warns(UserWarning, match="6 days to learn from.*too optimistic"):
        training_and_validation(site(tmp_path, train_until="2023-01-07"))


@pytest.mark.parametrize("forecasts", ["none", "paper"])
def test_an_agent_for_a_record_plays_it(quick_train, tmp_path, forecasts):
    scenario = site(tmp_path, forecasts=forecasts)
    agent = quick_train("ppo", scenario, evaluations=1)
    assert np.isfinite(ws.rollout(scenario, agent, seed=0).score)


@pytest.mark.filterwarnings("ignore:This pathwise agent was not trained")
def test_an_agent_ignores_the_signals_of_learned_forecasts(quick_train, tmp_path):
    market = {"lead": 2, "count": 4, "gate": 2, "timing": "real", "forecasts": "learned"}
    record = site(tmp_path, **market)
    generator = record.replace(driver=record.driver.model(record), episode_steps=40)
    assert len(record.observations.names) > len(generator.observations.names)
    episode = record.sample(0)[:40]
    for home in (record, generator):
        agent = quick_train("pathwise", home, evaluations=1)
        on_record = ws.rollout(record, agent, episode).steps["level"]
        on_generator = ws.rollout(generator, agent, episode).steps["level"]
        np.testing.assert_allclose(on_record, on_generator, atol=1e-3)
