import dataclasses

import wind_storage_env as ws
from agents.agent import as_json, changed_settings
from wind_storage_env.scenarios.files import to_dict
from wind_storage_env.support.checks import added


def test_a_drivers_later_setting_is_a_difference_once_it_is_on():
    home = ws.load_scenario("pjm-blocks")
    fields = [("storms", float, added(0.0))]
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
