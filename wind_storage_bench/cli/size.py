"""`wind-storage size`."""

from typing import Annotated

from typer import Context, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_opening, print_table


def command(
    context: Context,
    site: options.Site = None,
    energy_cost: Annotated[
        float | None, Option(metavar="MONEY", help="The capital cost of each MWh.")
    ] = None,
    power_cost: Annotated[
        float | None, Option(metavar="MONEY", help="The capital cost of each MW.")
    ] = None,
    running_cost: Annotated[
        float | None,
        Option(metavar="SHARE", help="The yearly running cost as a share of the capital, as 0.02."),
    ] = None,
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
    gain_path: Annotated[
        str | None,
        Option(metavar="A,B,C", help="A factor for each year's gain, in place of that change."),
    ] = None,
    inflation: Annotated[
        float, Option(metavar="SHARE", help="Of running and replacement costs, for each year.")
    ] = 0,
    tax_rate: Annotated[
        float, Option(metavar="SHARE", help="Of the taxable income: 0.21 for 21%.")
    ] = 0,
    depreciation: Annotated[
        str | None,
        Option(metavar="YEARS|macrs-5", help="By default, a straight line over the lifetime."),
    ] = None,
    tax_losses: Annotated[
        str, Option(metavar="used|carried", help="Cash at once, or set against later years.")
    ] = "used",
    investment_credit: Annotated[
        float, Option(metavar="SHARE", help="Of the capital cost, received in year 1.")
    ] = 0,
    debt_share: Annotated[
        float, Option(metavar="SHARE", help="Of the capital cost. Returns are then the equity's.")
    ] = 0,
    debt_rate: Annotated[float, Option(metavar="SHARE", help="The loan's yearly interest.")] = 0,
    debt_years: Annotated[int, Option(metavar="YEARS", help="In which the loan is repaid.")] = 0,
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    capacities: Annotated[
        str | None,
        Option(metavar="A,B,C", help="In MWh. By default, a search from the scenario's."),
    ] = None,
    powers: Annotated[
        str | None, Option(metavar="A,B,C", help="In MW. By default, a search from the scenario's.")
    ] = None,
    max_cycles: options.MaxCycles = None,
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
    """Find what each size of battery is worth, and the best size.

    The first three costs are required. A site file may give them, and any option down to --seed,
    in a [sizing] table. Flags override it.
    """
    from wind_storage_bench.parsing import parse_value
    from wind_storage_bench.reports.text import sizing as sizing_text
    from wind_storage_bench.reports.text.sizing_answer import answer_tables, caveats, verdict
    from wind_storage_bench.studies.sizing.search import size, with_site_options
    from wind_storage_env.scenarios.files import SIZING_OPTIONS

    typed = {
        name: value
        for name, value in context.params.items()
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    if site is not None and "scenario" in typed:
        raise ValueError("Name one site to size: either as SITE.toml or with --scenario.")
    given = {name: value for name, value in typed.items() if name in SIZING_OPTIONS}
    for name in given.keys() & {"capacities", "powers", "gain_path"}:
        given[name] = [parse_value(text) for text in given[name].split(",") if text.strip()]
    if depreciation is not None:
        given["depreciation"] = parse_value(depreciation)
    source = scenario if site is None else site
    chosen = options.load(source, settings)
    terms = with_site_options(source, given)
    sizing = size(chosen, **terms, jobs=jobs, cluster=cluster, out=out, progress=True)
    if json:
        print_json(sizing.to_dict())
    else:
        print(f"{verdict(sizing)}\n")
        for title, table in answer_tables(sizing).items():
            print_table(table, title)
        print(*(f"- {text}" for text in caveats(sizing)), sep="\n", end="\n\n")
        where = f", at {sizing_text.size_name(sizing.featured)}"
        print_opening(sizing.results[sizing.featured], where)
        print_table(sizing_text.sizes(sizing), "Every size")
        title, cash = next(iter(sizing_text.accounts(sizing).items()))
        print_table(cash, title + where)
        print(sizing_text.sizing_units(sizing))
    conclude(sizing, out, json=json)
