"""`wind-storage benchmark`."""

from typing import Annotated, Any

from typer import Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_table


def command(
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B,PATH",
            help="Names (with options: stochastic-mpc:samples=100), agents' folders, RL Zoo runs, "
            "SB3 .zip files and FILE.py:NAME. By default, quick baselines and shipped agents.",
        ),
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="Episodes, shared by all policies.")] = 64,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Repeat for each value of a setting; repeatable."),
    ] = None,
    reference: options.Reference = "newsvendor",
    bound: Annotated[
        bool, Option("--bound", help="Add the certified bound, which takes minutes the first time.")
    ] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Rank policies by their gain on shared episodes, or backtest them on a record."""
    from wind_storage_bench.parsing import parse_value, split_pairs
    from wind_storage_bench.reports import (
        backtest_wording,
        wording,
    )
    from wind_storage_bench.results.swept import point_name
    from wind_storage_bench.studies import benchmark as studies

    chosen = options.load(scenario, settings)
    entries = None if policies is None else options.split_policies(policies)
    shared: dict[str, Any] = {"episodes": episodes, "seed": seed, "reference": reference}
    shared |= {"bound": bound, "jobs": jobs, "cluster": cluster, "out": out, "progress": True}
    result: Any
    if sweep:
        texts = split_pairs(sweep, "capacity=0,50,100")
        grid = {key: [parse_value(v) for v in text.split(",")] for key, text in texts.items()}
        result = studies.sweep(chosen, grid, entries, **shared)
        titles = [f"{chosen.name}, {point_name(point)}" for point in result.points]
        parts = dict(zip(titles, result.results, strict=True))
    else:
        result = studies.benchmark(chosen, entries, **shared)
        parts = {chosen.name: result}

    if json:
        print_json(result.to_dict())
    else:
        for title, part in parts.items():
            for label, table in ({} if sweep else backtest_wording.months(part)).items():
                print_table(table, f"{label} by month, undiscounted {wording.currency(part)}")
            print_table(wording.ranking(part), title)
        print(wording.sweep_answer(result) if sweep else wording.answer(result))
        print(wording.units(part))
    conclude(result, out)
