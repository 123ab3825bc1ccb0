import dataclasses

import pytest

import wind_storage_env as ws
from agents.provenance import as_json, changed_settings, described_like
from wind_storage_env.scenarios.files import to_dict


def as_before_its_defaults_existed(description, described):
    """Remove every setting that is at its default, and count them."""
    removed = 0
    for field in dataclasses.fields(described):
        value = getattr(described, field.name)
        if field.name in description and value == field.default:
            del description[field.name]
            removed += 1
        elif field.name in description and dataclasses.is_dataclass(value):
            removed += as_before_its_defaults_existed(description[field.name], value)
    return removed


@pytest.mark.parametrize("name", ["pjm-blocks", "dk1", "building", "block"])
def test_later_settings_that_are_off_are_no_difference(name):
    scenario = ws.load_scenario(name)
    stored = as_json(to_dict(scenario))
    assert as_before_its_defaults_existed(stored, scenario) > 0
    assert described_like(stored, scenario) == stored
    assert changed_settings(scenario, stored, scenario) == []


def test_a_drivers_later_setting_is_a_difference_once_it_is_on():
    home = ws.load_scenario("pjm-blocks")
    fields = [("storms", float, 0.0)]
    unchecked = {"__post_init__": lambda self: None}
    # The same driver as a later release would have it.
    later = dataclasses.make_dataclass(
        "Periodic", fields, bases=(type(home.driver),), frozen=True, namespace=unchecked
    )
    later.__module__ = type(home.driver).__module__
    settings = {f.name: getattr(home.driver, f.name) for f in dataclasses.fields(home.driver)}
    stored = as_json(to_dict(home))
    off = home.replace(driver=later(**settings))
    on = home.replace(driver=later(**settings, storms=0.5))
    assert changed_settings(home, stored, off) == []
    assert changed_settings(home, stored, on) == ["its wind and prices"]
