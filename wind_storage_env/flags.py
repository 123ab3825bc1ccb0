"""Settings as they are typed on a command line, `key=value`, and the way back from a scenario."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from wind_storage_env.scenario import Scenario
from wind_storage_env.scenario_files import load_scenario, scenario_names


def parse_value(text: str) -> Any:
    """A number or a truth value as TOML spells it, and otherwise the text itself."""
    text = text.strip()
    try:
        value = tomllib.loads(f"value = {text.lower() if text.isalpha() else text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)  # such as .5, which TOML does not allow
        except ValueError:
            return text
    return value if isinstance(value, int | float | str | list) else text


def split_pairs(pairs: Iterable[str], example: str) -> dict[str, str]:
    """The text that each key is given."""
    found: dict[str, str] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        if not (key and text):
            raise ValueError(f"Expected key=value, such as {example}, got {pair!r}.")
        if key in found:
            raise ValueError(f"{key} is given twice, as {found[key]} and as {text}: keep one.")
        found[key] = text
    return found


def parse_settings(pairs: Iterable[str], example: str = "capacity=50") -> dict[str, Any]:
    return {key: parse_value(text) for key, text in split_pairs(pairs, example).items()}


def spell(value: Any) -> str:
    """The inverse of `parse_value`."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def scenario_flags(scenario: Scenario, source: str | Path | None = None) -> list[str] | None:
    """The `--scenario` and `--set` that make `scenario` of `source`, if any can.

    The default `source` is the built-in scenario of the same name.
    """
    if source is None and scenario.name not in scenario_names():
        return None
    base, typed = load_scenario(source := source or scenario.name), dict[str, str]()
    if type(base.driver) is not type(scenario.driver):
        return None
    own = [f.name for f in fields(scenario) if f.compare and f.name != "driver"]
    drivers = getattr(base.driver, "OVERRIDES", ())
    for old, new, keys in ((base, scenario, own), (base.driver, scenario.driver, drivers)):
        typed |= {k: spell(getattr(new, k)) for k in keys if getattr(new, k) != getattr(old, k)}
    pairs = [f"{key}={text}" for key, text in typed.items()]
    with suppress(ValueError):
        if base.replace(**parse_settings(pairs)) == scenario:
            return ["--scenario", str(source), *(word for p in pairs for word in ("--set", p))]
    return None
