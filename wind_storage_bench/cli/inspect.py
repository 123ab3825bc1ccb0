"""`wind-storage inspect`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json


def command(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Exports of wind and prices.")],
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The market's zone, and that of local stamps.")
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Rows of a long table; repeatable.")
    ] = None,
    use: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=COLUMN", help="The column for a role, such as wind=OffshoreWindPower."
        ),
    ] = None,
    settings: options.Set = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR|FILE.toml", help="Save the draft; in a folder, as site.toml."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Show what data files hold, and draft a site file for them."""
    from wind_storage_bench.parsing import parse_settings, split_pairs
    from wind_storage_env.scenarios.files import load_scenario
    from wind_storage_env.sites import draft as site_draft
    from wind_storage_env.support.folders import write_atomically

    path = out and (out if out.suffix == ".toml" else out / "site.toml")
    picks = split_pairs(where or [], "Name=WEST")
    found = [site_draft.examine(file, timezone, day_first, picks) for file in files]
    columns, overrides = split_pairs(use or [], "wind=Power"), parse_settings(settings or [])
    draft = site_draft.draft(
        found,
        timezone,
        columns,
        overrides,
        path.parent if path else Path(),
        load_scenario("dk1-2021"),
    )
    if path and path.exists() and path.read_bytes() != draft.encode():
        raise ValueError(
            f"{path} exists and differs from this draft: delete it, or choose another --out."
        )
    if path:
        write_atomically(path, draft)
    if json:
        described: Any = [site_draft.as_plain(each.summary) for each in found]
        print_json({"files": described, "draft": draft})
    else:
        # All but the draft is written as comments, so that the output can be saved as it is.
        for each in found:
            print(
                "\n".join(f"# {line}".rstrip() for line in site_draft.as_text(each.summary)),
                end="\n\n",
            )
        print(draft, end="")
    if path:
        print(
            f"Saved {path}. Check it, then run: wind-storage benchmark --scenario {path}",
            file=sys.stderr,
        )
