"""`wind-storage size`."""

from typing import Annotated

from typer import Context, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_opening, print_table


def command(
    context: Context,
    site: options.Site = None,
    energy_cost: Annotated[
        float | None, Option(metavar="MONEY", help="The capital cost (CAPEX) per MWh.")
    ] = None,
    power_cost: Annotated[
        float | None, Option(metavar="MONEY", help="The capital cost (CAPEX) per MW.")
    ] = None,
    running_cost: Annotated[
        float | None,
        Option(metavar="SHARE", help="Yearly operating cost (OPEX) over CAPEX, such as 0.02."),
    ] = None,
    lifetime: Annotated[float, Option(metavar="YEARS", help="The length of the project.")] = 15,
    interest_rate: Annotated[float, Option(metavar="SHARE", help="The discount rate.")] = 0.07,
    cycle_life: Annotated[
        float | None,
        Option(metavar="N", help="Full cycles until end of life. By default cells do not age."),
    ] = None,
    calendar_life: Annotated[
        float, Option(metavar="YEARS", help="How long unused cells would last.")
    ] = 20,
    end_of_life: Annotated[
        float, Option(metavar="SHARE", help="The share of capacity left at end of life.")
    ] = 0.7,
    depth_exponent: Annotated[
        float, Option(metavar="X", help="A cycle's damage is its depth to this power.")
    ] = 1,
    replacement_cost: Annotated[
        float, Option(metavar="SHARE", help="The price of new cells, as a share of --energy-cost.")
    ] = 1,
    yearly_change: Annotated[
        float, Option(metavar="SHARE", help="The gain's change per year, such as -0.05.")
    ] = 0,
    gain_path: Annotated[
        str | None,
        Option(metavar="A,B,C", help="A factor on each year's gain; replaces --yearly-change."),
    ] = None,
    inflation: Annotated[
        float, Option(metavar="SHARE", help="The yearly rise in operating and replacement costs.")
    ] = 0,
    tax_rate: Annotated[
        float, Option(metavar="SHARE", help="The income tax rate, such as 0.21 for 21%.")
    ] = 0,
    depreciation: Annotated[
        str | None,
        Option(metavar="YEARS|macrs-5", help="By default, straight-line over the lifetime."),
    ] = None,
    tax_losses: Annotated[
        str, Option(metavar="used|carried", help="Use tax losses at once, or carry them on.")
    ] = "used",
    investment_credit: Annotated[
        float, Option(metavar="SHARE", help="The share of CAPEX that is refunded in year 1.")
    ] = 0,
    debt_share: Annotated[
        float, Option(metavar="SHARE", help="The share of CAPEX that is borrowed (gearing).")
    ] = 0,
    debt_rate: Annotated[float, Option(metavar="SHARE", help="The loan's interest rate.")] = 0,
    debt_years: Annotated[int, Option(metavar="YEARS", help="The term of the loan.")] = 0,
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    capacities: Annotated[
        str | None, Option(metavar="A,B,C", help="The MWh to try. The default is a search.")
    ] = None,
    powers: Annotated[
        str | None, Option(metavar="A,B,C", help="The MW to try. The default is a search.")
    ] = None,
    max_cycles: options.MaxCycles = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="The battery's policy. The default is the best fast one."),
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="NAME", help="The policy with no battery. The default is --policy."),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="Simulate N episodes in place of one long period.")
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = -1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Find the net present value of each size of battery, and the best size.

    --energy-cost, --power-cost and --running-cost are required. A [sizing] table in the site file
    may set them, and any option down to --seed. The command line overrides that table.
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
