"""`wind-storage size`."""

from typing import Annotated, Any

from typer import Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_table


def command(
    energy_cost: Annotated[float, Option(metavar="MONEY", help="The capital cost of each MWh.")],
    power_cost: Annotated[float, Option(metavar="MONEY", help="The capital cost of each MW.")],
    running_cost: Annotated[
        float,
        Option(metavar="SHARE", help="The yearly running cost as a share of the capital, as 0.02."),
    ],
    lifetime: Annotated[float, Option(metavar="YEARS", help="How long the battery lasts.")] = 15,
    interest_rate: Annotated[float, Option(metavar="SHARE", help="For each year.")] = 0.07,
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    capacities: Annotated[
        str | None, Option(metavar="A,B,C", help="In MWh. By default, around the scenario's.")
    ] = None,
    powers: Annotated[
        str | None, Option(metavar="A,B,C", help="In MW. By default, around the scenario's.")
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="What runs the battery. By default, the best quick one."),
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="NAME", help="What is played with no battery. By default, the same."),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="The scenario's own episodes, in place of a long one.")
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = -1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Find what each size of battery is worth, and the best size."""
    from wind_storage_bench.reports import (
        sizing_wording,
    )
    from wind_storage_bench.studies.sizing import size

    chosen = options.load(scenario, settings)
    sizing = size(
        chosen,
        energy_cost=energy_cost,
        power_cost=power_cost,
        running_cost=running_cost,
        lifetime=lifetime,
        interest_rate=interest_rate,
        capacities=_values(capacities),
        powers=_values(powers),
        policy=policy,
        reference=reference,
        episodes=episodes,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        out=out,
        progress=True,
    )
    if json:
        print_json(sizing.to_dict())
    else:
        print_table(sizing_wording.sizes(sizing), chosen.name)
        print(f"{sizing_wording.sizing_units(sizing)}\n\n{sizing_wording.sizing_answer(sizing)}")
    conclude(sizing, out, json=json)


def _values(text: str | None) -> list[Any] | None:
    from wind_storage_bench.parsing import parse_value

    return None if text is None else [parse_value(v) for v in text.split(",") if v.strip()]
