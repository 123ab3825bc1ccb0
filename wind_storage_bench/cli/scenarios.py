"""`wind-storage scenarios`."""

from typing import Annotated

from typer import Argument

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json


def command(
    name: Annotated[
        str | None, Argument(metavar="[NAME|FILE]", help="The scenario to print.")
    ] = None,
    settings: options.Set = None,
    json: options.Json = False,
) -> None:
    """List the built-in scenarios, or print one as TOML to copy and edit."""
    from wind_storage_env.scenarios.files import load_scenario, scenario_names, to_dict

    if name is not None:
        scenario = options.load(name, settings)
        if json:
            print_json(to_dict(scenario))
        else:
            print(scenario.to_toml(), end="")
        return
    if settings:
        raise ValueError("--set needs a scenario: wind-storage scenarios NAME --set key=value.")
    descriptions = {each: load_scenario(each).description for each in scenario_names()}
    if json:
        print_json([{"name": each, "description": text} for each, text in descriptions.items()])
    else:
        width = max(map(len, descriptions))
        print("\n".join(f"{each:{width}}  {text}" for each, text in descriptions.items()))
