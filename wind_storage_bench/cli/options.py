"""The options that the commands share. Name the parameter after the option."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    import wind_storage_env as ws

Scenario = Annotated[
    str, Option("--scenario", metavar="NAME|FILE", help="A built-in scenario or a TOML file.")
]
Site = Annotated[
    str | None, Argument(metavar="[SITE.toml]", help="A site file, or a built-in site's name.")
]
SiteOption = Annotated[str | None, Option(metavar="NAME|FILE", help="The same as SITE.toml.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a setting; repeatable.")
]
Seed = Annotated[int, Option("--seed", metavar="N", help="The first random seed.")]
Jobs = Annotated[int, Option("--jobs", metavar="N", help="Processes to use; -1 for every core.")]
Cluster = Annotated[
    str | None, Option("--cluster", metavar="ADDRESS", help="Send the work to a Dask scheduler.")
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Save the results here. Repeat the command to resume."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
MaxCycles = Annotated[
    float | None,
    Option("--max-cycles", metavar="N", help="Limit the equivalent full cycles per day."),
]
Reference = Annotated[
    str,
    Option("--reference", metavar="NAME", help="Measure gains from this policy with no battery."),
]


def load(scenario: str, settings: list[str] | None) -> "ws.Scenario":
    """The scenario of `--scenario` and `--set`.

    :param scenario: a built-in name or a file
    :param settings: overrides, each as `key=value`
    :return: the scenario with the overrides
    """
    from wind_storage_bench.parsing import parse_settings
    from wind_storage_env import load_scenario

    overrides = parse_settings(settings or [])
    return load_scenario(scenario).replace(**overrides)


def split_policies(text: str) -> list[str]:
    """The entries of `--policies`. A policy's options may be parted by commas or by colons.

    :param text: as it was typed
    :return: the entries, with colons between their options
    """
    entries: list[str] = []
    for piece in filter(None, map(str.strip, text.split(","))):
        key, equals, _ = piece.partition("=")
        if equals and key.isidentifier() and entries and ":" in entries[-1]:
            entries[-1] += f":{piece}"
        else:
            entries.append(piece)
    return entries
