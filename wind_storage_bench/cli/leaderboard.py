"""`wind-storage leaderboard`."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json, print_table


def command(
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show this board alone.")
    ] = None,
    policies: Annotated[
        str,
        typer.Option(
            metavar="PATH,PATH", help="Agents to add: folders, SB3 .zip files, FILE.py:NAME."
        ),
    ] = "",
    episodes: Annotated[
        int | None,
        typer.Option(metavar="N", help="Simulate every row on N episodes, outside the protocol."),
    ] = None,
    bound: Annotated[
        bool, typer.Option(help="Include the certified bound, the gaps to it, and sddp.")
    ] = True,
    rerun: Annotated[
        str,
        typer.Option(
            metavar="all|ROW,ROW",
            help="Simulate these built-in rows again, and rewrite the package's own scores.",
        ),
    ] = "",
    page: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Markdown page whose boards to update.")
    ] = None,
    overview: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A Markdown page to get each environment's best policy."),
    ] = None,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Rank every policy in every environment, and pair your own with the published scores."""
    from wind_storage_bench.reports.pages import leaderboard as pages
    from wind_storage_bench.studies.leaderboard import leaderboard
    from wind_storage_env.support.folders import write_atomically

    boards = leaderboard(
        scenario,
        options.split_policies(policies),
        episodes=episodes,
        bound=bound,
        rerun=options.split_policies(rerun),
        out=out,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    plain = {name: board.to_dict() for name, board in boards.items()}
    content = {"format": 1, "kind": "leaderboard", "boards": plain}
    if out is not None:
        write_atomically(out / "leaderboard.json", dumps(content, allow_nan=False))
        pages.update_page(out / "leaderboard.md", boards)
    if page is not None:
        pages.update_page(page, boards)
    if overview is not None:
        pages.update_overview(overview, boards)
    if json:
        print_json(content)
    else:
        for name, board in boards.items():
            print_table(pages.ranking(board), f"{board.title} ({name})")
            print(pages.caption(board), end="\n\n")
    if any(board.failures for board in boards.values()):
        raise typer.Exit(1)
