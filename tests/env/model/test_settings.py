"""What follows by itself from declaring a setting, and from a driver's optional members."""

import math
from dataclasses import dataclass, field, replace

import pytest

import wind_storage_env as ws
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import rule
from wind_storage_env.scenarios.files import to_dict
from wind_storage_env.support.checks import added, stored_settings

BASE = ws.load_scenario("pjm-blocks")


@dataclass(frozen=True, kw_only=True)
class Later(ws.Scenario):
    toll: float = rule(off=0.0, added=True)
    cable: float = rule(off=math.inf, megawatts=True, added=True)


def test_a_new_setting_reaches_the_kernels_with_powers_per_step():
    plant = Later(**BASE.__getstate__(), toll=2.5, cable=10).plant[0]
    assert (plant.toll, plant.cable) == (2.5, 60)


def test_a_new_setting_is_stored_only_while_it_is_used():
    later = Later(**BASE.__getstate__())
    assert later.to_toml() == BASE.to_toml()
    assert to_dict(replace(later, toll=2.5)) == {**to_dict(BASE), "toll": 2.5}


def test_so_is_a_new_field_of_a_driver_or_a_series():
    @dataclass
    class Series:
        old: bool = field(default=False)
        new: bool = added(False)

    assert stored_settings(Series()) == {"old": False}
    assert stored_settings(Series(new=True)) == {"old": False, "new": True}


class FourMethods:
    def statistics(self, scenario):
        return BASE.statistics

    def sample(self, scenario, rng):
        return BASE.driver.sample(scenario, rng)

    describe = future = sample  # never called here


def test_a_driver_needs_only_four_methods():
    scenario = BASE.replace(driver=FourMethods())
    extras = Extras(scenario.driver)
    assert scenario.for_training() is scenario
    assert (extras.is_record, extras.overrides, extras.notes(scenario)) == (False, (), [])
    assert extras.fingerprint(scenario) is extras.model(scenario) is None
    with pytest.raises(ValueError, match="Set episode_steps"):
        scenario.replace(episode_steps=None).sample(0)


def test_a_driver_may_have_some_of_a_records_members():
    class Short(FourMethods):
        def length(self, scenario):
            return 17

    scenario = BASE.replace(driver=Short(), episode_steps=None)
    assert len(scenario.sample(0)) == 17
    assert Extras(scenario.driver).is_record
    assert scenario.for_training() is scenario
