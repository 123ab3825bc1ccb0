"""The way back from a scenario to the flags that make it."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario, scenario_names


def spell(value: Any) -> str:
    """A setting's value as it would be typed."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def scenario_flags(scenario: Scenario, source: str | Path | None = None) -> list[str] | None:
    """The `--scenario` and `--set` that make `scenario` of `source`, if any can.

    :param scenario: the one to make
    :param source: a name or a file. The default is the built-in scenario of the same name.
    :return: the flags and their values, or None
    """
    if source is None and scenario.name not in scenario_names():
        return None
    source = source or scenario.name
    base = load_scenario(source)
    if type(base.driver) is not type(scenario.driver):
        return None
    own = [f.name for f in fields(scenario) if f.compare and f.name != "driver"]
    changes = _changes(base, scenario, own)
    changes |= _changes(base.driver, scenario.driver, Extras(base.driver).overrides)
    if not all(isinstance(value, int | float | str) for value in changes.values()):
        return None  # a command line has no way to spell it
    try:
        if base.replace(**changes) != scenario:
            return None
    except ValueError:
        return None
    flags = ["--scenario", str(source)]
    for key, value in changes.items():
        flags += ["--set", f"{key}={spell(value)}"]
    return flags


def _changes(old: object, new: object, keys: Iterable[str]) -> dict[str, Any]:
    """The new value of each of `keys` that differs."""
    return {key: getattr(new, key) for key in keys if getattr(new, key) != getattr(old, key)}
