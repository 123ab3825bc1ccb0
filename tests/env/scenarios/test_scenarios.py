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
        ({"step_hours": 1e-9}, "step_hours must be from a second"),
        ({"step_hours": 1e300}, "to a year"),
        ({"step_hours": 1 / 3600, "timing": "known-prices"}, "at most 10,000 steps.*86,400"),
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
        ("format = 1", 'format = "1"', "format.*remove the quotes"),
        ("lead = 4", 'lead = "4"', "lead.*remove the quotes"),
        ("ramp = 1.0", "ramp = '1e-1'", "ramp.*remove the quotes"),
        ("curtail = false", 'curtail = "False"', "curtail.*remove the quotes"),
        ('initial_level = "empty"', 'initial_level = "5"', "initial_level.*remove the quotes"),
        ("wind_low = [", 'wind_low = ["1", ', "wind_low.*remove the quotes"),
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


def test_a_drivers_quoted_truth_value_is_not_taken_for_true(tmp_path):
    text = ws.load_scenario("dk1-2021").to_toml()
    (tmp_path / "own.toml").write_text(text.replace("price = false", 'price = "false"'))
    with pytest.raises(ValueError, match=r"clip_sell_price.*remove the quotes"):
        ws.load_scenario(tmp_path / "own.toml")


def test_a_record_at_steps_of_a_second_is_refused_before_it_is_read():
    with pytest.raises(ValueError, match="a minute or longer"):
        ws.load_scenario("dk1-2021", step_hours=1 / 3600).sample(0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_opens_as_windows_editors_save_it(encoding, tmp_path):
    scenario = ws.load_scenario("pjm-blocks", name="Rødsand", currency="€")
    (tmp_path / "own.toml").write_text(scenario.to_toml(), encoding, newline="\r\n")
    again = ws.load_scenario(tmp_path / "own.toml")
    assert (again, again.name, again.currency) == (scenario, "Rødsand", "€")


def test_a_files_control_characters_are_shown_as_escapes(tmp_path):
    path = tmp_path / "own.toml"
    clear = "\x1b[2J"
    ws.load_scenario("block", name=clear, currency=clear, description="a\nb").save(path)
    scenario = ws.load_scenario(path)
    assert (scenario.name, scenario.currency) == (r"\x1b[2J", r"\x1b[2J")
    assert scenario.description == "a\nb"
    path = path.with_name("bad.toml")
    path.write_text(scenario.to_toml() + '"\\u001b" = 1')
    with pytest.raises(ValueError, match=r"\\x1b") as caught:
        ws.load_scenario(path)
    assert "\x1b" not in str(caught.value)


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
