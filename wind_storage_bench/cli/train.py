"""`wind-storage train`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json


def command(
    algorithm: Annotated[str, typer.Argument(metavar="ppo|sac|pathwise", show_default=False)],
    scenario: options.Scenario = "pjm-blocks",
    settings: options.Set = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Steps to train for; default: as tuned.")
    ] = None,
    seed: options.Seed = 0,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Train N seeds, each into DIR/seed-K.")
    ] = None,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Train an agent. Its folder is runs/ALGORITHM-SCENARIO unless --out is given."""
    import agents
    from wind_storage_bench.reports.text.formatting import amount, named_currency
    from wind_storage_bench.studies.leaderboard import train_seeds
    from wind_storage_env.support.checks import choice, whole

    choice("algorithm", algorithm, agents.ALGORITHMS)
    chosen = options.load(scenario, settings)
    out = out or Path("runs") / f"{algorithm}-{Path(chosen.name).name}"
    failures: dict[str, str] = {}
    if seeds is None and cluster is None:
        source = chosen if settings else scenario  # the agent remembers a file by its name
        agents.train(algorithm, source, steps=steps, seed=seed, out=out, progress=True)
        folders = [out]
    else:
        count = whole("--seeds", 1 if seeds is None else seeds, 1, 10_000)
        folders, failures = train_seeds(
            algorithm,
            chosen,
            range(whole("--seed", seed), seed + count),
            steps=None if steps is None else whole("--steps", steps, 1),
            out=out,
            jobs=jobs,
            cluster=cluster,
            progress=True,
        )

    trained = {str(folder): agents.load(folder) for folder in folders}
    if json:
        runs = [{"folder": name, **a.metadata, "curve": a.curve} for name, a in trained.items()]
        print_json({"format": 1, "kind": "training", "runs": runs, "failures": failures})
    else:
        for name, agent in trained.items():
            gain = f"{amount(agent.curve['gain'][-1])} {named_currency(chosen.currency)}".strip()
            done = agent.metadata["steps"]
            print(f"{name}: gains {gain} in validation after {done:,} steps")
    for name, reason in failures.items():
        warnings.warn(f"{name} failed. {reason}", stacklevel=1)
    if failures:
        raise typer.Exit(1)
