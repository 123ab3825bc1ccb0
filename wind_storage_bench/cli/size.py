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
    lifetime: Annotated[
        float, Option(metavar="YEARS", help="Over which the battery is judged.")
    ] = 15,
    interest_rate: Annotated[float, Option(metavar="SHARE", help="For each year.")] = 0.07,
    cycle_life: Annotated[
        float | None,
        Option(metavar="N", help="Full cycles to the cells' end of life. Without it nothing ages."),
    ] = None,
    calendar_life: Annotated[
        float, Option(metavar="YEARS", help="How long unused cells would last.")
    ] = 20,
    end_of_life: Annotated[
        float, Option(metavar="SHARE", help="Of the capacity, left when the cells are worn out.")
    ] = 0.7,
    depth_exponent: Annotated[
        float, Option(metavar="X", help="A cycle's damage is its depth to this power.")
    ] = 1,
    replacement_cost: Annotated[
        float, Option(metavar="SHARE", help="Of the energy cost, for new cells where they pay.")
    ] = 1,
    yearly_change: Annotated[
        float, Option(metavar="SHARE", help="Of the gain: -0.05 for spreads that shrink.")
    ] = 0,
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    capacities: Annotated[
        str | None,
        Option(metavar="A,B,C", help="In MWh. By default, a search from the scenario's."),
    ] = None,
    powers: Annotated[
        str | None, Option(metavar="A,B,C", help="In MW. By default, a search from the scenario's.")
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="What runs the battery. By default, the best quick one."),
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="NAME", help="What is run with no battery. By default, the same."),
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
    from wind_storage_bench.reports.text import sizing as sizing_text
    from wind_storage_bench.studies.sizing.search import size

    chosen = options.load(scenario, settings)
    sizing = size(
        chosen,
        energy_cost=energy_cost,
        power_cost=power_cost,
        running_cost=running_cost,
        lifetime=lifetime,
        interest_rate=interest_rate,
        cycle_life=cycle_life,
        calendar_life=calendar_life,
        end_of_life=end_of_life,
        depth_exponent=depth_exponent,
        replacement_cost=replacement_cost,
        yearly_change=yearly_change,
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
        print_table(sizing_text.sizes(sizing), chosen.name)
        print(f"{sizing_text.sizing_units(sizing)}\n")
        title = f"The cash of {sizing_text.size_name(sizing.featured)}"
        print_table(sizing_text.cash_flows(sizing), title)
        print(sizing_text.sizing_answer(sizing))
    conclude(sizing, out, json=json)


def _values(text: str | None) -> list[Any] | None:
    from wind_storage_bench.parsing import parse_value

    return None if text is None else [parse_value(v) for v in text.split(",") if v.strip()]
