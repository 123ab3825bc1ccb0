"""`wind-storage benchmark`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_opening, print_table

if TYPE_CHECKING:
    from wind_storage_bench.results.result import Result
    from wind_storage_bench.results.sweep import Sweep


def command(
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B,PATH",
            help="Policy names (as in mpc or stochastic-mpc:samples=100), agents' folders, RL Zoo "
            "runs, Stable-Baselines3 .zip files or FILE.py:NAME. Default: the fast policies.",
        ),
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="Episodes to run for each policy.")] = 64,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Repeat for each value of a setting; repeatable."),
    ] = None,
    reference: options.Reference = "newsvendor",
    bound: Annotated[
        bool, Option("--bound", help="Add an upper bound on the gain, and each optimality gap.")
    ] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run several policies on the same episodes, and rank them by their gain."""
    from wind_storage_bench.parsing import parse_value, split_pairs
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
    else:
        result = studies.benchmark(chosen, entries, **shared)

    if json:
        print_json(result.to_dict())
    elif sweep:
        _print_sweep(result)
    else:
        _print_benchmark(result)
    conclude(result, out, json=json)


def _print_benchmark(result: "Result") -> None:
    from wind_storage_bench.reports.text import benchmark as benchmark_text
    from wind_storage_bench.reports.text import gains as gains_text

    print_opening(result)
    months = gains_text.gains_by_month(result)
    if len(months) > 1:
        print_table(months, "The gain by month, undiscounted")
    if gains_text.has_parts(result):
        print_table(gains_text.parts(result), "Where the gain came from, undiscounted")
    for title, table in gains_text.sources(result).items():
        print_table(table, title)
    print_table(benchmark_text.ranking(result), "Ranking")
    print(f"{benchmark_text.units(result)}\n\n{benchmark_text.answer(result)}")


def _print_sweep(sweep: "Sweep") -> None:
    from wind_storage_bench.reports.text import benchmark as benchmark_text
    from wind_storage_bench.reports.text import gains as gains_text
    from wind_storage_bench.results.sweep import point_name

    best = benchmark_text.best_point(sweep)
    featured = sweep.results[best]
    print_opening(featured, f", at {point_name(sweep.points[best])}")
    if gains_text.has_parts(featured):
        print_table(gains_text.swept_parts(sweep), "Where the gain came from, undiscounted")
    for point, result in zip(sweep.points, sweep.results, strict=True):
        print_table(benchmark_text.ranking(result), f"Ranking at {point_name(point)}")
    print(f"{benchmark_text.units(featured)}\n\n{benchmark_text.sweep_answer(sweep)}")
