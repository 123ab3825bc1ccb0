"""Scenarios as TOML files and as command-line flags: loading and saving them."""

import dataclasses
import tomllib
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import tomli_w

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import decode_text, printable
from wind_storage_env.support.checks import build, check_format, choice, stored_settings, unknown

BUILT_IN = Path(__file__).parent
# The module of each kind of driver, whose class is the kind's name. It is imported on first use.
DRIVERS = {
    "periodic": "wind_storage_env.drivers.periodic",
    "interval": "wind_storage_env.drivers.interval",
    "fitted": "wind_storage_env.drivers.fitted",
    "record": "wind_storage_env.sites.record",
}
LABELS = ("name", "description", "currency")
# What a [sizing] table may hold: the options of `wind_storage_bench.size`, which checks their
# values. They are no part of the scenario.
SIZING_OPTIONS = (
    *("energy_cost", "power_cost", "running_cost", "lifetime", "interest_rate", "cycle_life"),
    *("calendar_life", "end_of_life", "depth_exponent", "replacement_cost", "yearly_change"),
    *("tax_rate", "depreciation", "tax_losses", "investment_credit", "debt_share", "debt_rate"),
    *("debt_years", "inflation", "gain_path"),
    *("capacities", "powers", "max_cycles", "policy", "reference", "episodes", "seed"),
)
ScenarioLike = Scenario | str | Path | dict[str, Any]


def scenario_names() -> list[str]:
    """List the built-in scenarios.

    :return: their names, sorted
    """
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(scenario: ScenarioLike = "pjm-blocks", **overrides: Any) -> Scenario:
    """Load a scenario, and override any of its settings.

    >>> import wind_storage_env as ws
    >>> scenario = ws.load_scenario("pjm-hourly", capacity=50)
    >>> scenario.capacity, scenario.lead, scenario.episode_steps
    (50.0, 24, 720)

    :param scenario: a built-in name, a TOML file, a `Scenario`, or a file's tables as a dict
    :param overrides: any of the scenario's settings, such as `capacity=50`, or of its driver's
    :return: the checked scenario
    """
    overrides = _with_record_read(overrides, Path())
    if isinstance(scenario, Scenario):
        return scenario.replace(**overrides)
    if isinstance(scenario, dict):
        return from_dict(scenario).replace(**overrides)
    if not isinstance(scenario, str | Path):
        raise ValueError(f"scenario must be a name, a path or a Scenario, got {scenario!r}.")
    if scenario in scenario_names():
        return _built_in(scenario).replace(**overrides)
    path = Path(scenario)
    if path.is_file():
        return _read(path).replace(**overrides)
    if path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(f"There is no scenario file {printable(path)}.")
    raise unknown("scenario", str(scenario), scenario_names())


@cache
def _built_in(name: str) -> Scenario:
    return _read(BUILT_IN / f"{name}.toml")


def _read(path: Path) -> Scenario:
    try:
        settings = {"name": path.stem, **tomllib.loads(decode_text(path.read_bytes()))}
        for label in LABELS:  # many messages and reports show these
            if isinstance(settings.get(label), str):
                settings[label] = _printable_lines(settings[label])
        return from_dict(settings, path.resolve().parent)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_printable_lines(f"{path} is not valid TOML: {error}.")) from None
    except ValueError as error:
        raise ValueError(_printable_lines(f"{path}: {error}")) from None


def _printable_lines(text: str) -> str:
    return "\n".join(printable(line) for line in text.split("\n"))


def from_dict(settings: dict[str, Any], folder: Path = Path()) -> Scenario:
    """The scenario that `settings` describe. Data files are looked for from `folder`."""
    settings = dict(settings)
    check_format("The scenario", settings.pop("format", None))
    if not isinstance(settings.get("driver"), dict):
        raise ValueError("The scenario needs a [driver] table.")
    _checked_sizing(settings.pop("sizing", {}))
    for name in settings.keys() - {each.name for each in fields(Scenario)}:
        if isinstance(settings[name], dict):
            raise unknown("table", name, ["driver", "sizing"])
    table = dict(settings["driver"])
    kind = choice("driver kind", table.pop("kind", None), DRIVERS)
    driver = getattr(import_module(DRIVERS[kind]), kind.capitalize())
    if kind == "interval":  # `drivers` reads no files
        table = _with_record_read(table, folder)
    settings["driver"] = build(driver, Extras(driver).read_tables(table, folder), "[driver]")
    return build(Scenario, settings, "The scenario")


def _checked_sizing(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"[sizing] must be a table, got {table!r}.")
    for name in table:
        choice("option in [sizing]:", name, SIZING_OPTIONS)
    return table


def sizing_table(scenario: ScenarioLike) -> dict[str, Any]:
    """The `[sizing]` table of a scenario's file.

    :param scenario: as for `load_scenario`
    :return: its options by name; none for a `Scenario`, which does not keep them
    """
    if isinstance(scenario, str | Path) and scenario not in scenario_names():
        load_scenario(scenario)  # which explains any fault of the file
        scenario = tomllib.loads(decode_text(Path(scenario).read_bytes()))
    return _checked_sizing(scenario.get("sizing", {})) if isinstance(scenario, dict) else {}


def _with_record_read(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`settings`, with numbers in place of an interval's `record` that names a series in a file."""
    if not isinstance(settings.get("record"), dict):
        return settings
    from wind_storage_env.sites.series.loading import slot_winds

    return {**settings, "record": slot_winds(settings["record"], folder)}


def is_storable(scenario: Scenario) -> bool:
    """Whether the scenario's driver is one that a file can describe."""
    return type(scenario.driver).__module__ in DRIVERS.values()


def to_dict(scenario: Scenario) -> dict[str, Any]:
    """The scenario in plain values. A user's driver appears by the name of its class alone."""
    kind = type(scenario.driver)
    if is_storable(scenario):
        driver = {"kind": kind.__name__.lower(), **_plain(scenario.driver)}
    else:
        driver = {"kind": "custom", "class": f"{kind.__module__}.{kind.__qualname__}"}
    return {"format": 1, **_plain(scenario, skip="driver"), "driver": driver}


def _plain(value: Any, skip: str = "") -> Any:
    if dataclasses.is_dataclass(value):
        settings = stored_settings(value)
        return {name: _plain(setting) for name, setting in settings.items() if name != skip}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def to_toml(scenario: Scenario) -> str:
    """The text of a file that `load_scenario` reads back as an equal scenario."""
    if not is_storable(scenario):
        raise ValueError(
            f"A scenario with the driver {type(scenario.driver).__name__} cannot be saved as TOML, "
            "which holds only built-in drivers. Pass it in code: load_scenario(..., driver=...)."
        )
    text = tomli_w.dumps(to_dict(scenario), indent=0)
    # One line for each array: tomli-w gives every number a line of its own.
    return text.replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")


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
