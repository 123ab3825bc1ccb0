"""`wind-storage reproduce`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json, print_table


def command(
    paper: Annotated[str, Argument(metavar="chowdhury|bitar|sampat|heftcom")],
    figure: Annotated[
        list[str] | None, Option(metavar="3b", help="chowdhury: only this figure; repeatable.")
    ] = None,
    table: Annotated[
        bool, Option("--table", help="sampat: compute only Table 1 and the fast bounds.")
    ] = False,
    quick: Annotated[bool, Option("--quick", help="Use tiny sizes, as a trial run.")] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = -1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Reproduce a paper's or a competition's figures, as PNG and CSV files in results/PAPER."""
    from wind_storage_bench.reproduce import bitar, chowdhury, heftcom, sampat
    from wind_storage_bench.reproduce.reproduction import Reproduction
    from wind_storage_env.support.checks import choice, whole

    choice("paper", paper, ["chowdhury", "bitar", "sampat", "heftcom"])
    if (figure and paper != "chowdhury") or (table and paper != "sampat"):
        raise ValueError("--figure goes with chowdhury, and --table with sampat.")
    job = Reproduction(out or Path("results") / paper, quick, whole("seed", seed), jobs, cluster)
    if paper == "chowdhury":
        result = chowdhury.reproduce(
            job, [name for text in figure or [] for name in text.split(",")]
        )
    elif paper == "heftcom":
        result = heftcom.reproduce(job)
    else:
        result = bitar.reproduce(job) if paper == "bitar" else sampat.reproduce(job, table)
    if json:
        print_json(result)
    for title, shown in ({} if json else job.tables).items():
        print_table(shown, title, justify="left" if paper == "chowdhury" else "right")
    for note in job.notes:
        print(f"Note: {note}", file=sys.stderr)
    if job.files:
        print(f"Wrote to {job.out}: {', '.join(job.files)}.", file=sys.stderr)
