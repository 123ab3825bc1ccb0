"""`wind-storage leaderboard`."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json, print_table


def command(
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="One board alone, by its scenario.")
    ] = None,
    policies: Annotated[
        str,
        typer.Option(
            metavar="PATH,PATH", help="Agents to add: folders, SB3 .zip files, FILE.py:NAME."
        ),
    ] = "",
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="Leave the protocol, for a quick look.")
    ] = None,
    bound: Annotated[
        bool, typer.Option(help="The certified bound, and sddp, which first trains for minutes.")
    ] = True,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Markdown page whose boards to update.")
    ] = None,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Rank every policy on every env, on the published seeds."""
    from wind_storage_bench.reports.pages.leaderboard import caption, ranking, update_page
    from wind_storage_bench.studies.leaderboard import leaderboard
    from wind_storage_env.support.folders import write_atomically

    boards = leaderboard(
        scenario,
        options.split_policies(policies),
        episodes=episodes,
        bound=bound,
        out=out,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    plain = {name: board.to_dict() for name, board in boards.items()}
    content = {"format": 1, "kind": "leaderboard", "boards": plain}
    if out is not None:
        write_atomically(out / "leaderboard.json", dumps(content, allow_nan=False))
        update_page(out / "leaderboard.md", boards)
    if page is not None:
        update_page(page, boards)
    if json:
        print_json(content)
    else:
        for name, board in boards.items():
            print_table(ranking(board), f"{board.title} ({name})")
            print(caption(name, board), end="\n\n")
    if any(board.result.failures for board in boards.values()):
        raise typer.Exit(1)
