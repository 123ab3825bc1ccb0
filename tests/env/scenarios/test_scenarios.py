import numpy as np
import pytest

import wind_storage_env as ws


@pytest.mark.parametrize("name", ws.scenario_names())
def test_a_scenario_survives_its_file(name, tmp_path):
    scenario = ws.load_scenario(name, capacity=0.75, power=2, curtail=True)
    scenario.save(tmp_path / "copy.toml")
    again = ws.load_scenario(tmp_path / "copy.toml")
    assert again == scenario
    assert hash(again) == hash(scenario)
    assert again != ws.load_scenario(name)


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("pjm-blocks", 192080.60053),
        ("pjm-hourly", 130262.48466),
        ("dk1", 102595.82812),
        ("block", 1607.8681906),
        ("building", 174769.01262),
    ],
)
def test_seeded_episodes_never_change(name, total):
    """A change here needs a new version of the env's id."""
    assert ws.load_scenario(name).sample(0).table.sum() == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"capacity": -1}, "capacity must be a finite number at least 0, got -1"),
        ({"capacity": "big"}, "capacity must be"),
        ({"charge_efficiency": 1.2}, "charge_efficiency.*above 0 and at most 1"),
        ({"discount": np.nan}, "discount"),
        ({"lead": 0}, "lead must be a whole number from 1"),
        ({"lead": 1.5}, "lead must be a whole number"),
        ({"reserve": 150}, "half the capacity"),
        ({"initial_level": 900}, "initial_level.*at most 200"),
        ({"episode_steps": 10**9}, "episode_steps.*1,000,000"),
        ({"capcity": 1}, "Did you mean 'capacity'"),
        ({"curtail": "no"}, "true or false"),
        ({"driver": object()}, "statistics, sample, describe and future"),
    ],
)
def test_a_bad_override_is_named(overrides, message):
    with pytest.raises(ValueError, match=message):
        ws.load_scenario("pjm-blocks", **overrides)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2.*upgrade"),
        ("format = 1", "", "no format number"),
        ("capacity =", "capacty =", "Did you mean 'capacity'"),
        ("lead = 4", "", "must set lead"),
        ("lead = 4", "lead = ", "not valid TOML"),
        ("wind_high = [", "wind_high = [1, ", "wind_high must be a list of 4"),
    ],
)
def test_a_bad_file_is_named(old, new, message, tmp_path):
    (tmp_path / "own.toml").write_text(ws.load_scenario("pjm-blocks").to_toml().replace(old, new))
    with pytest.raises(ValueError, match=f"own.toml.*{message}"):
        ws.load_scenario(tmp_path / "own.toml")


def test_an_unknown_scenario_suggests_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'pjm-blocks'"):
        ws.load_scenario("pjm-block")


def test_a_longer_block_is_still_one_interval():
    assert len(ws.load_scenario("block", block=24).sample(0)) == 25


def test_the_interval_draws_its_wind_from_the_scored_half_of_a_record():
    scenario = ws.load_scenario("block", record=np.linspace(0, 1, 200))
    scored, trained = (s.sample(1).wind[1:] for s in (scenario, scenario.for_training()))
    assert np.diff(scored) == pytest.approx(1 / 199)
    assert trained.max() < 0.5 < scored.min()
